"""`run`: `fill` and `correct` in one step."""

import inspect
from typing import Any

from hep_pileup._errors import UsageError, suggest
from hep_pileup._fill.fill import fill
from hep_pileup._options import named
from hep_pileup._result.correct import check_options, correct
from hep_pileup._result.observables import check_observables
from hep_pileup._result.result import Result


def run(inputs: Any, **options: Any) -> Result:
    """Fill a sample from events and correct it. Takes the keywords of `fill` and `correct`."""
    filling, correcting = (inspect.signature(step).parameters for step in (fill, correct))
    known = (filling.keys() | correcting.keys()) - {"hist", "axes", "profiles"}
    for key in options.keys() - known:
        raise UsageError(f"run has no option {key!r}.{suggest(key, known)}")
    for key in {"mult", "count"} - options.keys():
        raise UsageError(f"--{key} is required.")
    for_fill = {k: v for k, v in options.items() if k in filling and v is not None}
    for_correct = {key: value for key, value in options.items() if key in correcting}
    # A mistake in the correction's options must not wait for a long fill to end.
    check_options({key: parameter.default for key, parameter in correcting.items()} | for_correct)
    counts = tuple(named(options["count"], "--count", "N"))
    check_observables(counts, options.get("observable"), options.get("efficiency"))
    return correct(fill(inputs, **for_fill), **for_correct)

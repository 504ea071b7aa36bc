"""`run`: `fill` and `correct` in one step."""

from typing import Unpack

from hep_pileup._analysis.sums.observables import combine
from hep_pileup._analysis.values.derived import DerivedValues
from hep_pileup._api.correct import correct_tally, read_uncut
from hep_pileup._api.fill import fill_tally
from hep_pileup._api.keywords import lists
from hep_pileup._api.result import Result
from hep_pileup._errors import UsageError, suggest
from hep_pileup._formats.readers import READERS
from hep_pileup._math.moments.series import basis
from hep_pileup._options.analysis import AnalysisKeywords, AnalysisOptions
from hep_pileup._options.checks import named
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.cut import UncutKeywords
from hep_pileup._options.fill import EventKeywords
from hep_pileup._options.pileup import CountKeywords, PileupOptions


class RunKeywords(EventKeywords, CountKeywords, AnalysisKeywords, UncutKeywords):
    pass


@lists(COMMANDS["run"].keywords.values())
def run(inputs: object, **options: Unpack[RunKeywords]) -> Result:
    """Fill a sample from events and correct it. It takes the keywords of `fill` and `correct`.

    Parameters
    ----------
    inputs
        Events, as `fill` takes them.
    """
    known = COMMANDS["run"].keywords
    for key in options.keys() - known.keys():
        raise UsageError(f"run has no option {key!r}.{suggest(key, known)}")
    filling = {key: value for key, value in options.items() if value is not None}
    for key in {"mult", "count"} - filling.keys():
        raise UsageError(f"--{key} is required.")
    correcting = {
        key: options.get(key, option.default)
        for key, option in COMMANDS["correct"].keywords.items()
    }
    # A mistake in the correction's options must not wait for a long fill to end.
    pileup = PileupOptions.parse(correcting, READERS)
    analysis = AnalysisOptions.parse(correcting, READERS)
    observables = combine(tuple(named(options["count"], "--count", "N")), analysis.values)
    series = basis(len(observables.texts), observables.order)
    DerivedValues(series, analysis.values.derived, total=len(observables.used) > 1)
    uncut = read_uncut(correcting)
    return correct_tally(fill_tally(inputs, filling), uncut, pileup, analysis, correcting)

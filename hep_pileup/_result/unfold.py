"""`unfold`: the multiplicity distribution split into single collisions and pileup."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from hep_pileup._read.histograms import Axes
from hep_pileup._read.tallies import load_tally
from hep_pileup._result.meta import make_meta
from hep_pileup._result.pileup_options import PileupOptions
from hep_pileup._result.result import Result
from hep_pileup._result.unfolding import Unfolding


def unfold(
    inputs: Any,
    *,
    alpha: float | Literal["auto"] | None = None,
    hist: str | None = None,
    axes: Axes = None,
    skip_bad: bool = False,
    collisions: int | str | Sequence[float] = 2,
    survival: float | Literal["auto"] = 1,
    tail_start: int | None = None,
    start: int = 0,
    trigger_efficiency: Any = None,
    model: Any = None,
    model_singles: Any = None,
    model_pairs: Any = None,
) -> Result:
    """Split a multiplicity distribution into single collisions and pileup.

    The arguments are those of `correct`, but a one-dimensional histogram will do, and without
    `alpha` or a model, alpha is fitted. The result has no values and no classes.
    """
    given = dict(locals())
    if all(value is None for value in (alpha, model, model_singles, model_pairs)):
        given["alpha"] = "auto"
    options = PileupOptions.parse(given)
    tally = load_tally(inputs, hist=hist, axes=axes, skip_bad=skip_bad, counts=False)
    unfolding = Unfolding(tally, options)
    unfolding.check_covers(unfolding.edge)
    found = unfolding.meta() | {"max_mult": unfolding.edge, "observables": [], "values": []}
    found |= {"cumulants": [], "systematics": {}}
    meta = make_meta("unfold", tally, given, found, unfolding.notes())
    return Result(unfolding.table(), {}, np.zeros((0, 0, 0)), meta, None)

"""Systematic errors: the largest shift under each source's variations, added in quadrature."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.centrality import choose_classes
from hep_pileup._analysis.evaluation import Evaluator, evaluators
from hep_pileup._analysis.observables import Observables
from hep_pileup._analysis.separation import Separation, Shifts
from hep_pileup._data.tally import Tally, variation
from hep_pileup._errors import UsageError
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._types import Floats

# The top edge moves by this share, which is about the width over which pileup takes over.
_TOP_VARIATION = 0.02
# The step of the numerical derivative in alpha.
_ALPHA_STEP = 1e-6


@dataclass(frozen=True)
class Systematics:
    """The columns by suffix (``sys``, ``sys_alpha``, ...), and each source's settings."""

    columns: dict[str, Floats]
    tried: dict[str, list[object]]


@dataclass(frozen=True)
class Nominal:
    """The analysis that is varied. `parent` holds the cut variations of `tally`."""

    tally: Tally
    parent: Tally
    observables: Observables
    separation: Separation
    classes: Classes
    evaluate: Evaluator
    options: AnalysisOptions

    def values_of(self, separation: Separation, classes: Classes) -> Floats:
        evaluate = evaluators(separation, classes, per_bin=self.options.classes.per_bin)
        return evaluate.corrected.once(separation.nominal.corrected)


def systematics(nominal: Nominal) -> Systematics:
    values = nominal.evaluate.once(nominal.separation.nominal.corrected)
    sources = {name: shifts for source in _SOURCES for name, shifts in source(nominal)}
    by_source = {
        f"sys_{name}": np.abs(np.array(shifts.outcomes) - values).max(axis=0)
        for name, shifts in sources.items()
    }
    columns = {"sys": np.sqrt(sum(column**2 for column in by_source.values())), **by_source}
    if (nudged := nominal.separation.nudged(_ALPHA_STEP)) is not None:
        columns["slope_alpha"] = (nominal.evaluate.once(nudged) - values) / _ALPHA_STEP
    return Systematics(columns, {name: list(shifts.tried) for name, shifts in sources.items()})


def _pileup(nominal: Nominal) -> Iterator[tuple[str, Shifts]]:
    top = int(nominal.classes.high[0])
    for name, shifts in nominal.separation.variations(nominal.options.errors, top).items():
        yield name, Shifts(shifts.tried, [nominal.evaluate.once(sums) for sums in shifts.outcomes])


def _top_edge(nominal: Nominal) -> Iterator[tuple[str, Shifts]]:
    classes, step = nominal.classes, nominal.options.errors.max_mult_variation
    top, last = int(classes.high[0]), nominal.separation.split.recorded.bins - 1
    if step is None:
        step = max(round(_TOP_VARIATION * top), 1)
    tops = [max(top - step, min(int(classes.low[0]), top)), min(top + step, last)]
    if (percent := nominal.options.classes.centrality) and percent[0] > 0:
        tops = [top]  # No class reaches the top.
    outcomes = [nominal.values_of(nominal.separation, classes.with_top(other)) for other in tops]
    yield "max_mult", Shifts(tops, outcomes)


def _efficiency(nominal: Nominal) -> Iterator[tuple[str, Shifts]]:
    if (share := nominal.options.errors.efficiency_variation) is None:
        return
    if not nominal.observables.corrected(nominal.tally):
        raise UsageError("--efficiency-variation needs an --efficiency or a --track-efficiency.")
    factors = [1 - share, 1 + share]
    varied = [nominal.separation.again(efficiency_factor=factor) for factor in factors]
    yield "efficiency", Shifts(factors, [nominal.values_of(v, nominal.classes) for v in varied])


def _cuts(nominal: Nominal) -> Iterator[tuple[str, Shifts]]:
    for group in nominal.options.errors.cut_variations:
        source = "cut_" + "_".join(group).replace("-", "_").replace(".", "_")
        yield source, Shifts(group, [_under_cut(nominal, name) for name in group])


def _under_cut(nominal: Nominal, name: str) -> Floats:
    """The values of a variation of the fill, in the rows of the nominal ones."""
    other = nominal.separation.again(variation(nominal.parent, name))
    ours, theirs = nominal.separation.split.recorded, other.split.recorded
    classes = nominal.classes
    # The classes stay as they are, unless the multiplicity itself has changed.
    same = np.array_equal(ours.counted.events, theirs.counted.events)
    if not (same or nominal.options.classes.edges):
        classes = choose_classes(other.split, nominal.options.classes)
    by_bin, by_class = np.split(nominal.values_of(other, classes), [theirs.bins])
    padded = np.pad(by_bin, ((0, ours.bins), (0, 0)), constant_values=np.nan)
    return np.concatenate([padded[: ours.bins], by_class])


_SOURCES = (_pileup, _top_edge, _efficiency, _cuts)

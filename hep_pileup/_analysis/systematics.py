"""Systematic errors: the largest shift under each source's variations, added in quadrature."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hep_pileup._analysis.calibration import calibrate
from hep_pileup._analysis.centrality import Centrality
from hep_pileup._analysis.correction import Correction
from hep_pileup._analysis.corrections import choose_corrections
from hep_pileup._analysis.evaluation import Evaluator, evaluators
from hep_pileup._analysis.observables import Observables
from hep_pileup._analysis.restoration import restore
from hep_pileup._analysis.separation import Separation, Shifts
from hep_pileup._analysis.subtraction import subtract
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
    """The columns by suffix (``sys``, ``sys_alpha``, ...), and each source's settings.

    `own` and `own_tried` are what each further correction, by its prefix, adds to them or replaces.
    """

    columns: dict[str, Floats] = field(default_factory=dict)
    tried: dict[str, list[object]] = field(default_factory=dict)
    own: dict[str, dict[str, Floats]] = field(default_factory=dict)
    own_tried: dict[str, dict[str, list[object]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Nominal:
    """The analysis that is varied. `parent` holds the cut variations of `tally`."""

    tally: Tally
    parent: Tally
    observables: Observables
    separation: Separation
    centrality: Centrality
    corrections: Sequence[Correction]
    evaluate: Evaluator
    options: AnalysisOptions

    @property
    def classes(self) -> Classes:
        return self.centrality.classes

    def values_of(self, separation: Separation, classes: Classes) -> Floats:
        evaluate = evaluators(separation, self.centrality, self.corrections, classes)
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
    varied = Systematics(columns, {name: list(shifts.tried) for name, shifts in sources.items()})
    for correction in nominal.corrections:
        own, tried = _of_correction(nominal, correction, values)
        total = np.sqrt(sum(column**2 for column in [columns["sys"], *own.values()]))
        varied.own[correction.prefix] = {"sys": total, **own}
        varied.own_tried[correction.prefix] = tried
    return varied


def _of_correction(
    nominal: Nominal, correction: Correction, values: Floats
) -> tuple[dict[str, Floats], dict[str, list[object]]]:
    """The columns and the settings of the sources that belong to one correction."""

    def values_with(other: Correction) -> Floats:
        chosen = [other if each is correction else each for each in nominal.corrections]
        return replace(nominal, corrections=chosen).values_of(nominal.separation, nominal.classes)

    sources = correction.variations()
    columns = {f"sys_{name}": each.shift(values_with, values) for name, each in sources.items()}
    return columns, {name: list(each.tried) for name, each in sources.items()}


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
    other = _analyse_again(nominal, variation(nominal.parent, name))
    ours, theirs = nominal.separation.split.recorded, other.separation.split.recorded
    # The classes stay as they are, unless the multiplicity itself has changed.
    same = np.array_equal(ours.counted.events, theirs.counted.events)
    classes = nominal.classes if same or nominal.options.classes.edges else other.classes
    by_bin, by_class = np.split(other.values_of(other.separation, classes), [theirs.bins])
    padded = np.pad(by_bin, ((0, ours.bins), (0, 0)), constant_values=np.nan)
    return np.concatenate([padded[: ours.bins], by_class])


def _analyse_again(nominal: Nominal, tally: Tally) -> Nominal:
    """Another tally, with a Glauber fit of its own if the nominal one has one."""
    options, calibration = nominal.options, nominal.centrality.calibration
    if calibration and calibration.loss:
        restored = restore(tally, calibration.loss.pileup, options)
        separation: Separation = subtract(restored.tally, nominal.observables, restored.pileup)
        loss = restored.loss
    else:
        separation, loss = nominal.separation.again(tally), None
    split = separation.split
    centrality = Centrality(split, options.classes, calibrate(split, options, loss, separation))
    corrections = choose_corrections(options, centrality.calibration)
    return replace(nominal, separation=separation, centrality=centrality, corrections=corrections)


_SOURCES = (_pileup, _top_edge, _efficiency, _cuts)

"""Systematic errors: the shift under each source's variations, added in quadrature."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.corrections.protocol import Correction
from hep_pileup._analysis.setup import Setup
from hep_pileup._analysis.values.bootstrap import Estimate
from hep_pileup._errors import UsageError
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


def systematics(nominal: Setup, estimate: Estimate) -> Systematics:
    """`estimate` holds the corrected values of `nominal`."""
    values, asked = estimate.values, nominal.options.errors.systematics
    # The error of a response is no matter of choice, and often the largest.
    kinds = (*(_SOURCES if asked else ()), _response)
    sources = {name: shifts for source in kinds for name, shifts in source(nominal)}
    if not sources:
        return Systematics()
    by_source = {f"sys_{name}": _size(shifts, estimate) for name, shifts in sources.items()}
    columns = {"sys": np.sqrt(sum(column**2 for column in by_source.values())), **by_source}
    if asked and (larger := nominal.method.at_larger_alpha(_ALPHA_STEP)) is not None:
        columns["slope_alpha"] = (nominal.evaluate.corrected.once(larger) - values) / _ALPHA_STEP
    varied = Systematics(columns, {name: list(shifts.tried) for name, shifts in sources.items()})
    for correction in nominal.corrections if asked else ():
        own, tried = _of_correction(nominal, correction, values)
        total = np.sqrt(sum(column**2 for column in [columns["sys"], *own.values()]))
        varied.own[correction.prefix] = {"sys": total, **own}
        varied.own_tried[correction.prefix] = tried
    return varied


def _of_correction(
    nominal: Setup, correction: Correction, values: Floats
) -> tuple[dict[str, Floats], dict[str, list[object]]]:
    """The columns and the settings of the sources that belong to one correction."""

    def values_with(other: Correction) -> Floats:
        chosen = [other if each is correction else each for each in nominal.corrections]
        return replace(nominal, corrections=chosen).values_of(nominal.method, nominal.classes)

    sources = correction.variations()
    columns = {f"sys_{name}": each.shift(values_with, values) for name, each in sources.items()}
    return columns, {name: list(each.tried) for name, each in sources.items()}


def _pileup(nominal: Setup) -> Iterator[tuple[str, Shifts]]:
    sources = nominal.method.variations(nominal.options.errors, nominal.classes.top)
    for name, shifts in sources.items():
        yield name, shifts.each(nominal.evaluate.corrected.once)


def _top_edge(nominal: Setup) -> Iterator[tuple[str, Shifts]]:
    classes, step = nominal.classes, nominal.options.errors.max_mult_variation
    top, last = int(classes.high[0]), nominal.method.singles.recorded.bins - 1
    if step is None:
        step = max(round(_TOP_VARIATION * top), 1)
    tops = [max(top - step, min(int(classes.low[0]), top)), min(top + step, last)]
    options = nominal.options.classes
    if options.descending or (options.centrality and options.centrality[0] > 0):
        tops = [top]  # The most central class does not reach the top.
    outcomes = [nominal.values_of(nominal.method, classes.with_top(other)) for other in tops]
    yield "max_mult", Shifts(tops, outcomes)


def _efficiency(nominal: Setup) -> Iterator[tuple[str, Shifts]]:
    if (share := nominal.options.errors.efficiency_variation) is None:
        return
    if not nominal.observables.corrected(nominal.tally):
        raise UsageError(
            "--efficiency-variation needs an --efficiency, a --track-efficiency or a --response."
        )
    factors = [1 - share, 1 + share]
    varied = [nominal.method.with_efficiency(factor) for factor in factors]
    yield "efficiency", Shifts(factors, [nominal.values_of(v, nominal.classes) for v in varied])


def _response(nominal: Setup) -> Iterator[tuple[str, Shifts]]:
    if any(each.errors[1] for each in nominal.observables.responses.values()):
        evaluate = nominal.evaluate.corrected
        unchanged, *changed = evaluate(nominal.method.under_responses())
        # The changes add in quadrature, so scaled like this their typical size is the error.
        moves = np.sqrt(len(changed)) * (np.array(changed) - unchanged)
        yield "response", Shifts([], list(evaluate.once(nominal.method.nominal.corrected) + moves))


def _cuts(nominal: Setup) -> Iterator[tuple[str, Shifts]]:
    for group in nominal.options.errors.cut_variations:
        source = "cut_" + "_".join(group).replace("-", "_").replace(".", "_")
        values, errors = zip(*(_under_cut(nominal, name) for name in group), strict=True)
        yield source, Shifts(group, values, None, errors if nominal.options.errors.barlow else None)


def _under_cut(nominal: Setup, name: str) -> tuple[Floats, Floats]:
    """The values of a variation of the fill, and with ``--barlow`` their errors."""
    other = nominal.varied(name)
    # Classes in percent are drawn anew if the multiplicity itself has changed.
    classes = nominal.classes if nominal.options.classes.edges else other.classes
    if nominal.options.errors.barlow:
        estimate = other.estimate(classes).corrected
        values, errors = estimate.values, estimate.errors
    else:
        values = other.values_of(other.method, classes)
        errors = np.full(values.shape, np.nan)
    ours, theirs = (each.method.singles.recorded.bins * each.by_bin for each in (nominal, other))

    def in_our_rows(table: Floats) -> Floats:
        padded = np.pad(table[:theirs], ((0, ours), (0, 0)), constant_values=np.nan)
        return np.concatenate([padded[:ours], table[theirs:]])

    return in_our_rows(values), in_our_rows(errors)


def _size(shifts: Shifts, nominal: Estimate) -> Floats:
    """The largest shift. Where the variations have errors, what those leave unexplained.

    That is Barlow's check: if one sample is a subset of the other, the variance of their difference
    is the difference of their variances.
    """
    if shifts.errors is None:
        return shifts.shift(lambda values: values, nominal.values)
    moved = np.array(shifts.choices) - nominal.values
    beyond = moved**2 - np.abs(np.array(shifts.errors) ** 2 - nominal.errors**2)
    return np.asarray(np.sqrt(beyond.clip(0).sum(axis=0) / (beyond > 0).sum(axis=0).clip(1)))


_SOURCES = (_pileup, _top_edge, _efficiency, _cuts)

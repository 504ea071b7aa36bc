"""Warnings about a sample itself, which a fill gives and every result repeats."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, Note, UsageError
from hep_pileup._math.moments.series import basis
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats

# The knee is where this share of the more central half of the events is left.
_KNEE = 0.04
# A vertex cut changes the acceptance, and so the scale of the multiplicity: by at most this
# factor. Beyond the knee the scale may differ by a little more, if most events are rejected.
_MOST_STRETCH, _SPARE = 1.15, 0.025
# Rejected events beyond this multiple of the highest multiplicity that passed are just invalid.
_REACH = 1.4
# The pass rate must fall to this share, by so many standard deviations.
_FALLEN, _SIGNIFICANT = 0.85, 5
# The counts fall if the lowest third of the events has this much more than the highest, which needs
# so many events to tell.
_REVERSED, _ENOUGH = 2, 300
# For some options of the analysis, how the warnings begin that they answer.
_ANSWERED = {
    "descending": ("The counts fall as", "Low multiplicities are lost"),
    "uncut": ("The cut passes fewer", "The cut of the variation"),
}
# Beyond the first share of its range, an estimator with pileup has under the second of its events.
_END, _AT_END = 0.6, 0.25


def with_checks(tally: Tally, given: Collection[str] = ()) -> Tally:
    """Add the warnings. They hold no figures, so that the parts of a sample give the same ones."""
    notes = dict.fromkeys([*tally.warnings, *_notes(tally)])
    return replace(tally, warnings=tuple(that_apply(notes, given)))


def that_apply(notes: Iterable[Note], given: Collection[str]) -> list[Note]:
    """Those that are not answered by one of the options that were `given`."""
    answered = tuple(start for key in given for start in _ANSWERED.get(key, ()))
    return [note for note in notes if not note.startswith(answered)]


def check_descending(tally: Tally, pileup: PileupOptions) -> list[Note]:
    """Pileup is removed only where the estimator adds, and then it doubles the range."""
    if pileup.pileup and (tally.plane or tally.by_slow or tally.uncut):
        raise UsageError(
            "The fit of two multiplicities needs both to grow with the collision. With "
            "--descending, fill the estimator alone."
        )
    cells = tally.cells
    last = int(cells.values[0].max())
    at_end = cells.weights[cells.values[0] >= _END * last].sum()
    if pileup.alpha != 0 and at_end > _AT_END * cells.total:
        raise DataError(
            f"{tally.label}: the estimator stops abruptly at {last}, as a percentile does. The "
            "percentiles of two collisions do not add up, so pileup cannot be removed with them. "
            "Give what the percentile was made from, or --alpha 0 for the measured cumulants."
        )
    note = Note(
        "The counts rise with the estimator, so --descending reverses the classes: 0-5% holds "
        "the most peripheral events. Leave it out."
    )
    return [note] * _counts_fall(tally, rising=False)


def _notes(tally: Tally) -> Iterator[Note]:
    varied = [name for name, each in tally.variations.items() if _cuts_tail(each.before_cut)]
    if (nominal := _cuts_tail(tally.before_cut)) or varied:
        whose = "" if nominal else f" of the variation {varied[0]!r}"
        yield Note(
            f"The cut{whose} passes fewer events toward the tail of the multiplicity, as a cut "
            "against pileup does. What it leaves of the pileup follows no model, and the tail no "
            "longer shows it, so the values can be many errors off. Fill without that part of the "
            "cut, or give it as --band-cut. If it uses a second multiplicity, give that as "
            "--fast-mult."
        )
    if _counts_fall(tally):
        yield Note(
            "The counts fall as the multiplicity rises. If that is a centrality percentile or a "
            "forward wall's charge, the classes are reversed: 0-5% holds the most peripheral "
            "events. Give --descending."
        )


def _cuts_tail(before: Cells | None) -> bool:
    if before is None or not before.values[1].any():
        return False
    mult, passes = before.values
    bins = int(_REACH * mult[passes == 1].max()) + 3
    offered, passed = (
        tail_sums(np.bincount(mult, weights, bins)[:bins].astype(float))
        for weights in (before.weights, before.weights * passes)
    )
    middle = int(np.count_nonzero(passed >= passed[0] / 2)) - 1
    rate = passed[middle] / offered[middle]
    knees = [_place(each, _KNEE * passed[middle]) for each in (rate * offered, passed)]
    stretch = np.clip(knees[0] / max(knees[1], 1), 1, _MOST_STRETCH) + _SPARE * (1 - rate)
    tail = np.arange(int(knees[1]), bins)
    seen = passed[tail]
    due = _FALLEN * rate * np.interp(stretch * tail, np.arange(bins), offered, right=0)
    # The root of a Poisson count has the standard deviation 1/2.
    return bool((2 * (np.sqrt(due) - np.sqrt(seen + 1)) > _SIGNIFICANT).any())


def _place(above: Floats, level: float) -> float:
    """The multiplicity from which on `level` events are left."""
    return float(np.interp(-level, -above, np.arange(len(above))))


def _counts_fall(tally: Tally, *, rising: bool = True) -> bool:
    """Whether every count's mean square does, as the multiplicity is `rising` or falling.

    That serves for a net number too.
    """
    cells, sums = tally.cells, tally.sums
    if len(cells.values) > 1:
        powers = [1, *cells.values[1:] ** 2]
        events, *squares = np.array(
            [np.bincount(cells.values[0], cells.weights * p) for p in powers]
        )
    elif sums and sums.order > 1:
        twice = 2 * np.eye(sums.variables, dtype=int)
        terms = [basis(sums.variables, 2).position[tuple(row)] for row in twice.tolist()]
        events, squares = sums.sums[:, 0], list(2 * sums.sums[:, terms].T)
    else:
        return False
    if not cells.weights.size or cells.effective < _ENOUGH:
        return False
    middles = (np.cumsum(events) - events / 2) / events.sum()
    middles = middles if rising else 1 - middles
    low, high = middles < 1 / 3, middles > 2 / 3
    if not (events[low].any() and events[high].any()):
        return False
    share = events[low].sum() / events[high].sum()
    # A rare count needs enough particles, not only enough events.
    least = _ENOUGH / 10 * events.sum() / cells.effective
    return all(each[low].sum() > _REVERSED * share * each[high].sum() + least for each in squares)

"""Find where the single collisions end."""

import math
from dataclasses import replace

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.tail import ROUGH, Tail, solve_tail
from hep_pileup._types import Floats, Ints

# The bound on the single collisions left in the tail, as a share of alpha's statistical error.
ALLOWED_BIAS = 0.12
# Even at the largest alpha, the tail holds less than this share of all events.
_TAIL_SHARE = 0.3
# The edge of the single collisions lies within this most central share of them.
_EDGE_SHARE = 0.05


def singles_end(
    spectrum: Spectrum,
    model: Collisions,
    *,
    after: int = 0,
    before: int | None = None,
    coarse: bool = False,
) -> int | None:
    """The lowest start of the tail at which too few single collisions remain to bias alpha.

    It is looked for from the multiplicity `after` on, and below `before`. A `coarse` search is
    quicker, and may find a start that is 3% later.
    """
    bins = len(spectrum.events)
    first = max(int(np.argmax(spectrum.above <= _TAIL_SHARE * spectrum.total)), after, 2)
    stop = (bins if spectrum.overflow else 2 * bins) + 1 if before is None else before
    while (end := _scan(spectrum, model, first, stop, coarse)) is None:
        if spectrum.total < 1e7 * spectrum.weight_above(0):
            return None
        # Very many events resolve a slightly wrong model, and no start passes. Look less closely;
        # the goodness of fit reports the mismatch.
        spectrum = replace(
            spectrum,
            variances=10 * spectrum.variances,
            overflow_variance=10 * spectrum.overflow_variance,
        )
    return end


def _scan(spectrum: Spectrum, model: Collisions, end: int, stop: int, coarse: bool) -> int | None:
    while end < stop:
        tail = solve_tail(spectrum, end, model, ROUGH)
        leftover = _leftover(tail) if tail else math.inf
        if tail and leftover < ALLOWED_BIAS and _is_pileup(tail):
            # If hardly any pileup reaches so far, the whole tail was taken for single collisions.
            return end if tail.shape[end:].sum() > 1e-3 else None
        # The steps shrink from 8% to 1% of the multiplicity as the single collisions die out.
        near = leftover < 5 and not coarse
        end += max(1, end // (100 if near else 30 if leftover < 100 else 12))
    return None


def _is_pileup(tail: Tail) -> bool:
    """Whether the tail roughly has the shape of pileup. A large alpha can also mimic the knee."""
    # The allowance grows with the events, because a real tail never fits exactly.
    allowed = 3 * len(tail.lows) + 0.1 * tail.events
    return tail.model.alpha < 0.1 or tail.misfit < allowed


def _leftover(tail: Tail) -> float:
    singles, clear = _clear_singles(tail)
    noise = math.sqrt(max(tail.events, 1))
    return leftover_bound(singles, clear, tail.spectrum.total / tail.weight, noise)


def leftover_bound(singles: Floats, clear: Ints, total: float, noise: float) -> float:
    """A bound on the single collisions in the tail, in units of the `noise` of its count.

    At their edge the single collisions fall faster than any exponential. So wherever they still
    stand out from the pileup, the exponential that touches them there lies above them further on.
    `singles` are those from each multiplicity on up to the tail, and `clear` says where they do.
    """
    end = len(singles)
    anchors = clear[singles[clear] < _EDGE_SHARE * total]
    # An edge that plunges below zero is steep only because too much pileup was subtracted.
    if not anchors.size or singles[-1] < -5 * noise:
        return math.inf
    logs = np.log(singles[clear])
    # The slope over the stretch in which they fell by a factor of e.
    slopes = 1 / (anchors - np.interp(-1 - np.log(singles[anchors]), -logs, clear))
    bound = (singles[anchors] * np.exp(-slopes * (end - anchors))).min()
    return float(bound) / noise


def has_shoulder(tail: Tail) -> bool:
    """Whether the single collisions fall more slowly again after their knee, as pileup does."""
    singles, clear = _clear_singles(tail)
    total = tail.spectrum.total / tail.weight
    # Far above the level of `_clear_singles`, so that the widths below are good to 10%.
    lowest = max(300, 6 * singles[clear].min(initial=np.inf))
    if not lowest < 0.02 * total:
        return False
    levels = np.arange(math.log(0.02 * total), math.log(lowest), -1)
    widths = np.diff(np.interp(-levels, -np.log(singles[clear]), clear))
    return bool((widths > 1.4 * np.minimum.accumulate(widths)).any())


def _clear_singles(tail: Tail) -> tuple[Floats, Ints]:
    """Effective single collisions from each multiplicity on, and where they are significant."""
    spectrum, end, weight = tail.spectrum, tail.end, tail.weight
    events = np.pad(spectrum.above, (0, end))[:end] / weight
    singles = np.minimum.accumulate(events - tail_sums(tail.expected)[:end] / weight)
    return singles, np.flatnonzero(singles > 5 * np.sqrt(events.clip(1)))

"""Find where the single collisions end."""

import math
from dataclasses import replace

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.tail import Tail, deviance, solve_tail
from hep_pileup._types import Floats

# The bound on the single collisions left in the tail, as a share of alpha's statistical error.
_ALLOWED_BIAS = 0.12


def singles_end(spectrum: Spectrum, model: Collisions) -> int | None:
    """The lowest start of the tail at which too few single collisions remain to bias alpha."""
    while (end := _scan(spectrum, model)) is None:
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


def _scan(spectrum: Spectrum, model: Collisions) -> int | None:
    bins = len(spectrum.events)
    end = max(int(np.argmax(spectrum.above <= 0.3 * spectrum.total)), 2)
    while end <= (bins if spectrum.overflow else 2 * bins):
        tail = solve_tail(spectrum, end, model)
        leftover = _leftover(tail) if tail else math.inf
        if tail and leftover < _ALLOWED_BIAS and _is_pileup(tail):
            # If hardly any pileup reaches so far, the whole tail was taken for single collisions.
            return end if tail.shape[end:].sum() > 1e-3 else None
        end += max(1, end // (100 if leftover < 5 else 30 if leftover < 100 else 12))
    return None


def _is_pileup(tail: Tail) -> bool:
    """Whether the tail roughly has the shape of pileup. A large alpha can also mimic the knee."""
    observed, expected = tail.binned(tail.lows)
    # The allowance grows with the events, because a real tail never fits exactly.
    allowed = 3 * len(observed) + 0.1 * observed.sum()
    return tail.model.alpha < 0.1 or deviance(observed, expected) < allowed


def _leftover(tail: Tail) -> float:
    """A bound on the single collisions in the tail, in standard deviations of its count.

    At their edge the single collisions fall faster than any exponential. So wherever they still
    stand out from the pileup, the exponential that touches them there lies above them further on.
    """
    spectrum, end, weight = tail.spectrum, tail.end, tail.weight
    singles, clear = _clear_singles(tail)
    anchors = clear[singles[clear] < 0.05 * spectrum.total / weight]
    noise = math.sqrt(max(tail.events, 1))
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


def _clear_singles(tail: Tail) -> tuple[Floats, np.ndarray]:
    """Effective single collisions from each multiplicity on, and where they are significant."""
    spectrum, end, weight = tail.spectrum, tail.end, tail.weight
    events = np.pad(spectrum.above, (0, end))[:end] / weight
    singles = np.minimum.accumulate(events - tail_sums(tail.expected)[:end] / weight)
    return singles, np.flatnonzero(singles > 5 * np.sqrt(events.clip(1)))

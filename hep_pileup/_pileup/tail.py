"""The pileup that explains all events from a given multiplicity on."""

from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._pileup.collisions import Collisions, thinning
from hep_pileup._pileup.spectrum import Spectrum, tail_sums
from hep_pileup._types import Floats

MAX_ALPHA = 0.6


@dataclass(frozen=True)
class Tail:
    """A solution in which single collisions end below `end`.

    `singles` is their distribution T(m), for m < `end`. `shape` is the distribution of the pileup
    events, normalised to 1, as far as it reaches.
    """

    spectrum: Spectrum
    end: int
    model: Collisions
    singles: Floats
    shape: Floats

    @property
    def observed(self) -> float:
        """Events in the tail."""
        return float(self.spectrum.events[self.end :].sum()) + self.spectrum.overflow

    @property
    def expected(self) -> Floats:
        """Pileup events at each multiplicity."""
        return self.model.alpha * self.spectrum.total * self.shape

    @property
    def alpha_per_event(self) -> float:
        """What one more effective event in the tail would add to alpha."""
        weight = self.spectrum.weight_above(self.end)
        return weight / (self.spectrum.total * float(self.shape[self.end :].sum()))

    def binned(self, lows: Floats) -> tuple[Floats, Floats]:
        """Observed and expected effective counts between lower edges. The last bin is open."""
        index = lows.astype(int)
        weight = self.spectrum.weight_above(self.end)
        observed, expected = (
            -np.diff(above[index.clip(max=len(above) - 1)], append=0) / weight
            for above in (self.spectrum.above, tail_sums(self.expected))
        )
        return observed, expected


def solve_tail(spectrum: Spectrum, end: int, model: Collisions) -> Tail | None:
    """Find the smallest alpha that leaves no single collisions from `end` on, if one exists."""
    total = spectrum.total
    measured = np.pad(spectrum.events, (0, end))[:end] / total
    beyond = (spectrum.events[end:].sum() + spectrum.overflow) / total
    if not measured.any():
        return None
    singles, model = measured / measured.sum(), replace(model, alpha=0.0)
    for _ in range(500):
        shape = _shape(singles, model, len(spectrum.events) + 1)
        reach = shape[end:].sum()
        if reach <= 0 or beyond >= MAX_ALPHA * reach:
            return None
        alpha = float(beyond / reach)
        step = measured - (1 - alpha) * singles - alpha * shape[:end]
        settled = abs(alpha - model.alpha) <= 1e-11 * alpha and np.abs(step).sum() < 1e-11
        model = replace(model, alpha=alpha)
        if settled:
            return Tail(spectrum, end, model, singles, shape)
        singles = singles + step
    return None


def influence(tail: Tail, lows: Floats | None) -> Floats:
    """How alpha and survival move with the events of each bin and of the overflow, to first order.

    The fit solves ``sum(score * (observed - expected)) = 0`` over the tail. For alpha the score is
    1. Survival is fitted if the tail's bin edges `lows` are given, and its score is the slope of
    the logarithm of the expectation. Bins below the tail act through T(m).
    """
    model, end, size, step = tail.model, tail.end, len(tail.shape), 1e-6

    def mixture(model: Collisions) -> Floats:
        shape = np.pad(_shape(tail.singles, model, size), (0, size))[:size]
        return model.alpha * shape + (1 - model.alpha) * np.pad(tail.singles, (0, size - end))

    here = mixture(model)
    slopes = [(mixture(replace(model, alpha=model.alpha + step)) - here) / step]
    scores = [(np.arange(size) >= end).astype(float)]
    if lows is not None:
        slopes.append((here - mixture(replace(model, survival=model.survival - step))) / step)
        index = lows.astype(int)
        score = np.add.reduceat(slopes[1], index) / np.add.reduceat(here, index).clip(1e-300)
        scores.append(np.append(np.zeros(end), np.repeat(score, np.diff(index, append=size))))

    # Weights on the low bins that cancel the response of the equations to a change of T(m).
    for score in scores:
        for _ in range(500):
            change = (1 - model.alpha) * score[:end] + _pull_back(score, tail)
            score[:end] -= change
            if np.abs(change).max() <= 1e-9 * np.abs(score).max():
                break

    equations = np.array(scores)
    response = np.linalg.solve(equations @ np.array(slopes).T, equations)
    spectrum = tail.spectrum
    events = np.append(spectrum.events, spectrum.overflow)
    response = response[:, : len(events)]
    result = np.zeros((2, len(events)))
    result[: len(scores)] = response - (response @ events)[:, None] / spectrum.total
    return result / spectrum.total


def _further(singles: Floats, model: Collisions) -> tuple[Floats, Floats]:
    """What the further collisions add to an event, and its derivative in their distribution."""
    one = singles if model.survival == 1 else thinning(len(singles), model.survival) @ singles
    among = replace(model, alpha=max(model.alpha, 1e-12)).shares[1:]
    among = among / among.sum()
    size = len(among) * len(one)
    added, slope, power = np.zeros(size), np.zeros(size), np.ones(1)
    for k, share in enumerate(among, 1):
        slope[: len(power)] += k * share * power
        power = np.convolve(power, one)
        added[: len(power)] += share * power
    return added, slope


def _shape(singles: Floats, model: Collisions, size: int) -> Floats:
    shape = np.convolve(singles, _further(singles, model)[0])
    return np.pad(shape, (0, max(size - len(shape), 0)))


def _pull_back(score: Floats, tail: Tail) -> Floats:
    """The gradient in T(m) of the sum of `score` over the pileup events."""
    added, slope = _further(tail.singles, tail.model)

    def correlate(kernel: Floats) -> Floats:
        padded = np.pad(score, (0, len(kernel)))[: len(kernel) + tail.end - 1]
        return np.correlate(padded, kernel)

    further = correlate(np.convolve(tail.singles, slope))
    if tail.model.survival < 1:
        further = further @ thinning(tail.end, tail.model.survival)
    return tail.model.alpha * (correlate(added) + further)

"""The pileup that explains all events from a given multiplicity on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.collisions import Collisions, thinning
from hep_pileup._types import Floats, Ints

MAX_ALPHA = 0.6
_STEPS = {"alpha": 1e-5, "survival": -1e-5}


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
    def weight(self) -> float:
        """The weight of one effective event in the tail."""
        return self.spectrum.weight_above(self.end)

    @property
    def events(self) -> float:
        """The effective number of events in the tail."""
        return self.observed / self.weight

    @property
    def expected(self) -> Floats:
        """Pileup events at each multiplicity."""
        return self.model.alpha * self.spectrum.total * self.shape

    @property
    def alpha_per_event(self) -> float:
        """What one more effective event in the tail would add to alpha."""
        return self.weight / (self.spectrum.total * float(self.shape[self.end :].sum()))

    def binned(self, lows: Ints) -> tuple[Floats, Floats]:
        """Observed and expected effective counts between lower edges. The last bin is open."""
        observed = -np.diff(self.spectrum.above[lows.clip(max=len(self.spectrum.events))], append=0)
        return observed / self.weight, np.add.reduceat(self.expected, lows) / self.weight

    @cached_property
    def lows(self) -> Ints:
        """The lower edges of the fit's bins. Each takes a fifth of the events left, and 20 or more.

        So no stray event can steer the fit, and a sparse tail is simply counted.
        """
        above, least = self.spectrum.above[self.end :], 20 * self.weight
        left = [self.observed]
        while left[-1] >= 2 * least:
            left.append(left[-1] - max(left[-1] / 5, least))
        levels = np.array(left[1:])
        lows = self.end + np.unique(np.append(0, np.searchsorted(-above, -levels)))
        reach = min(len(self.spectrum.events), 2 * self.end - 2)
        return np.asarray(lows[(lows == self.end) | (lows <= reach)], dtype=np.int64)

    def under(self, model: Collisions) -> "Tail":
        """Solve again for the single collisions below `end`, under other parameters."""
        measured = np.pad(self.spectrum.events, (0, self.end))[: self.end] / self.spectrum.total
        singles, size = self.singles, len(self.spectrum.events) + 1
        for _ in range(300):
            shape = _shape(singles, model, size)
            step = measured - (1 - model.alpha) * singles - model.alpha * shape[: self.end]
            if not 1e-13 < np.abs(step).sum() < 10:
                break
            singles = singles + step
        return replace(self, model=model, singles=singles, shape=shape)

    def slope(self, parameter: str, lows: Ints) -> Floats:
        """The derivative of the expected counts in a parameter, as the single collisions follow."""
        step = _STEPS[parameter]
        return (
            self.under(_nudged(self.model, parameter)).binned(lows)[1] - self.binned(lows)[1]
        ) / step


def solve_tail(spectrum: Spectrum, end: int, model: Collisions) -> Tail | None:
    """The alpha of highest Poisson likelihood, if there are no single collisions from `end` on.

    Matching only the tail's total is the same at small alpha, but has a second root at large alpha.
    """
    if not spectrum.events[:end].any():
        return None
    tail = Tail(spectrum, end, model, np.zeros(end), np.zeros(0)).under(replace(model, alpha=0.0))
    reach = tail.shape[end:].sum() / tail.singles.sum() ** 2
    if reach <= 0:
        return None
    lows, alpha = tail.lows, float(tail.observed / spectrum.total / reach)
    if alpha == 0:
        return tail
    for _ in range(40):
        if not 0 < alpha < MAX_ALPHA:
            return None
        tail = tail.under(replace(model, alpha=alpha))
        (observed, expected), slope = tail.binned(lows), tail.slope("alpha", lows)
        if not (expected > 0).all():
            return None
        information = (slope**2 / expected).sum()
        step = float(slope @ (observed / expected - 1) / information)
        if abs(step) < max(1e-3 / np.sqrt(information), 1e-9 * alpha):
            return tail
        alpha += max(step, -alpha / 2)
    return None


def influence(tail: Tail, parameters: Sequence[str]) -> Floats:
    """How alpha and survival move with the events of each bin and of the overflow, to first order.

    For each of the fitted `parameters`, ``sum(score * (observed - expected)) = 0`` over the tail,
    where the score is the slope of the logarithm of the expectation. Bins below the tail act
    through T(m).
    """
    model, end, size, lows = tail.model, tail.end, len(tail.shape), tail.lows

    def mixture(model: Collisions) -> Floats:
        shape = np.pad(_shape(tail.singles, model, size), (0, size))[:size]
        return model.alpha * shape + (1 - model.alpha) * np.pad(tail.singles, (0, size - end))

    slopes = [(mixture(_nudged(model, p)) - mixture(model)) / _STEPS[p] for p in parameters]
    scores = []
    for parameter in parameters:
        binned = tail.slope(parameter, lows) / np.add.reduceat(tail.shape, lows)
        score = np.append(np.zeros(end), np.repeat(binned, np.diff(lows, append=size)))
        # Weights on the low bins that cancel the response of the equation to a change of T(m).
        for _ in range(500):
            change = (1 - model.alpha) * score[:end] + _pull_back(score, tail)
            score[:end] -= change
            if np.abs(change).max() <= 1e-9 * np.abs(score).max():
                break
        scores.append(score)

    equations = np.array(scores)
    response = np.linalg.solve(equations @ np.array(slopes).T, equations)
    spectrum = tail.spectrum
    events = np.append(spectrum.events, spectrum.overflow)
    response = response[:, : len(events)]
    result = np.zeros((2, len(events)))
    result[: len(scores)] = response - (response @ events)[:, None] / spectrum.total
    return result / spectrum.total


def deviance(observed: Floats, expected: Floats) -> float:
    """Twice the Poisson log-likelihood ratio."""
    return float(2 * special.kl_div(observed.clip(0), expected.clip(1e-300)).sum())


def _nudged(model: Collisions, parameter: str) -> Collisions:
    return replace(model, **{parameter: getattr(model, parameter) + _STEPS[parameter]})


def _further(singles: Floats, model: Collisions) -> tuple[Floats, Floats]:
    """What the further collisions add to an event, and its derivative in their distribution."""
    one = singles if model.survival == 1 else thinning(len(singles), model.survival) @ singles
    among = model.among_pileup
    size = len(among) * len(one)
    added, slope, power = np.zeros(size), np.zeros(size), np.ones(1)
    for k, share in enumerate(among, 1):
        slope[: len(power)] += k * share * power
        power = np.convolve(power, one)
        added[: len(power)] += share * power
    return added, slope


def _shape(singles: Floats, model: Collisions, size: int) -> Floats:
    shape = np.convolve(singles, _further(singles, model)[0])
    return np.append(shape, np.zeros(max(size - len(shape), 0)))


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

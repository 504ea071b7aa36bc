"""The pileup that explains all events from a given multiplicity on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.chance import deviance
from hep_pileup._math.pileup.collisions import Collisions, thinning
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._types import Floats, Ints

MAX_ALPHA = 0.6
_LEAST_IN_BIN, _FULL_STEPS = 8, 25
# The parameters that can be fitted, with the step of their numerical derivative.
STEPS = {"alpha": 1e-5, "survival": -1e-5, "whole": 1e-5, "crowding": 1e-5}
# A fit has converged once its step is this share of the error.
PRECISION = 1e-3
# That is enough while the start of the tail or the model is looked for.
ROUGH = 0.1
# For so rough a fit. It leaves the numerical derivatives good to a part in a thousand.
_ROUGH_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Tail:
    """A solution in which single collisions end below `end`.

    `singles` is their distribution T(m), for m < `end`. `shape` is the distribution of the pileup
    events, normalised to 1, as far as it reaches. T(m) is solved to within `tolerance`.
    """

    spectrum: Spectrum
    end: int
    model: Collisions
    singles: Floats
    shape: Floats
    tolerance: float = 1e-13

    @cached_property
    def observed(self) -> float:
        """Events in the tail."""
        return float(self.spectrum.events[self.end :].sum()) + self.spectrum.overflow

    @cached_property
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
        return observed / self.weight, self.expected_in(lows)

    def expected_in(self, lows: Ints) -> Floats:
        return np.add.reduceat(self.expected, lows) / self.weight

    @cached_property
    def lows(self) -> Ints:
        """The lower edges of the fit's bins. Each takes a fifth of the events left, but several.

        So no stray event can steer the fit, and a sparse tail is simply counted.
        """
        above, least = self.spectrum.above[self.end :], _LEAST_IN_BIN * self.weight
        left = [self.observed]
        while left[-1] >= 2 * least:
            left.append(left[-1] - max(left[-1] / 5, least))
        levels = np.array(left[1:])
        lows = self.end + np.unique(np.append(0, np.searchsorted(-above, -levels)))
        reach = min(len(self.spectrum.events), 2 * self.end - 2)
        return np.asarray(lows[(lows == self.end) | (lows <= reach)], dtype=np.int64)

    @cached_property
    def misfit(self) -> float:
        """The deviance in the fit's bins."""
        return deviance(*self.binned(self.lows))

    def under(self, model: Collisions) -> "Tail":
        """Solve again for the single collisions below `end`, under other parameters."""
        end, alpha, singles = self.end, model.alpha, self.singles
        measured = resized(self.spectrum.events, end) / self.spectrum.total
        for _ in range(300):
            pileup = _overlap(singles, model, end)[:end]
            step = measured - (1 - alpha) * singles - alpha * pileup
            if not self.tolerance < np.abs(step).sum() < 10:
                break
            singles = singles + step
        size = len(self.spectrum.events) + 1
        return replace(self, model=model, singles=singles, shape=pileup_shape(singles, model, size))

    def slope(self, parameter: str, lows: Ints) -> Floats:
        """The derivative of the expected counts in a parameter, as the single collisions follow."""
        moved = self.under(nudged(self.model, parameter))
        return (moved.expected_in(lows) - self.expected_in(lows)) / STEPS[parameter]


def solve_tail(
    spectrum: Spectrum, end: int, model: Collisions, precision: float = PRECISION
) -> Tail | None:
    """The alpha of highest Poisson likelihood, if there are no single collisions from `end` on.

    Matching only the tail's total is the same at small alpha, but has a second root at large alpha.
    """
    if not spectrum.events[:end].any():
        return None
    below = resized(spectrum.events, end) / spectrum.total
    model = replace(model, alpha=0.0)
    tail = Tail(spectrum, end, model, below, pileup_shape(below, model, len(spectrum.events) + 1))
    if precision > PRECISION:
        tail = replace(tail, tolerance=_ROUGH_TOLERANCE)
    reach = tail.shape[end:].sum() / below.sum() ** 2
    if reach <= 0:
        return None
    lows, alpha = tail.lows, float(tail.observed / spectrum.total / reach)
    if alpha == 0:
        return tail
    slope, step = None, 0.0
    for attempt in range(40):
        if not 0 < alpha < MAX_ALPHA:
            return None
        tail = tail.under(replace(model, alpha=alpha))
        observed, expected = tail.binned(lows)
        if not (expected > 0).all():
            return None
        # A rough fit keeps the first slope, which changes little.
        if slope is None or precision <= PRECISION or abs(step) > alpha / 10:
            slope = tail.slope("alpha", lows)
        information = (slope**2 / expected).sum()
        step = float(slope @ (observed / expected - 1) / information)
        if abs(step) < max(precision / np.sqrt(information), 1e-9 * alpha):
            return tail
        # Whole steps can swing about the solution for ever where the tail fits badly.
        swings = attempt >= _FULL_STEPS and precision <= PRECISION
        alpha += max(step / 2 if swings else step, -alpha / 2)
    return None


def influence(tail: Tail, parameters: Sequence[str]) -> Floats:
    """How the fitted `parameters` move with the events of each bin and of the overflow.

    This is the first order. For each parameter, ``sum(score * (observed - expected)) = 0`` over the
    tail, where the score is the slope of the logarithm of the expectation. Bins below the tail act
    through T(m).
    """
    model, end, size, lows = tail.model, tail.end, len(tail.shape), tail.lows

    def mixture(model: Collisions) -> Floats:
        shape = resized(pileup_shape(tail.singles, model, size), size)
        return model.alpha * shape + (1 - model.alpha) * resized(tail.singles, size)

    slopes = [(mixture(nudged(model, p)) - mixture(model)) / STEPS[p] for p in parameters]
    pull_back = _pull_back(tail)
    scores = []
    for parameter in parameters:
        binned = tail.slope(parameter, lows) / np.add.reduceat(tail.shape, lows)
        score = np.append(np.zeros(end), np.repeat(binned, np.diff(lows, append=size)))
        # Weights on the low bins that cancel the response of the equation to a change of T(m).
        for _ in range(500):
            change = (1 - model.alpha) * score[:end] + pull_back(score)
            score[:end] -= change
            if np.abs(change).max() <= 1e-9 * np.abs(score).max():
                break
        scores.append(score)

    equations = np.array(scores)
    spectrum = tail.spectrum
    events = np.append(spectrum.events, spectrum.overflow)
    response = np.linalg.solve(equations @ np.array(slopes).T, equations)[:, : len(events)]
    return np.asarray((response - (response @ events)[:, None] / spectrum.total) / spectrum.total)


def nudged(model: Collisions, parameter: str) -> Collisions:
    """The model with one parameter moved by its step in `STEPS`."""
    return replace(model, **{parameter: getattr(model, parameter) + STEPS[parameter]})


def _one_further(singles: Floats, model: Collisions) -> Floats:
    """The multiplicity that one further collision adds."""
    if model.survival == 1:
        return singles
    thinned = thinning(len(singles), model.survival) @ singles
    return np.asarray(model.whole * singles + (1 - model.whole) * thinned)


def _further(singles: Floats, model: Collisions, size: int) -> Floats:
    """The multiplicity that all further collisions add, as far as `size`."""
    one, among = _one_further(singles, model), model.among_pileup
    added = among[-1] * one
    for share in among[-2::-1]:
        added[0] += share
        added = np.convolve(added, one)[:size]
    return added


def _overlap(singles: Floats, model: Collisions, size: int) -> Floats:
    """The multiplicity of pileup events, which is complete as far as `size`."""
    added = _further(singles, model, size)
    if not model.crowding:
        return np.convolve(singles, added)
    total = np.zeros(len(singles) + len(added) - 1)
    for _, further, firsts, shares in model.crowded.steps(added, len(singles)):
        part = np.convolve(singles[firsts] * shares, further)
        total[firsts.start :][: len(part)] += part
    return total


def pileup_shape(singles: Floats, model: Collisions, size: int) -> Floats:
    """The distribution of pileup events. From `size` on it may be gathered in its last bin."""
    size = max(size, 2 * len(singles))
    shape = _overlap(singles, model, size)
    if len(shape) <= size:
        return resized(shape, size + 1)
    mass = singles.sum()
    total = sum(share * mass**k for k, share in enumerate(model.among_pileup, 2))
    return np.append(shape[:size], max(total - shape[:size].sum(), shape[size:].sum()))


def _pull_back(tail: Tail) -> Callable[[Floats], Floats]:
    """The function from a score to the gradient in T(m) of its sum over the pileup events."""
    model, end, size = tail.model, tail.end, len(tail.shape)
    one, slope = _one_further(tail.singles, model), np.zeros(1)
    for k, share in reversed(list(enumerate(model.among_pileup, 1))):
        slope = np.convolve(slope, one)[:size] if slope.any() else slope
        slope[0] += k * share
    steps = list(model.crowded.steps(resized(_further(tail.singles, model, size), size), end))

    def gradient(score: Floats) -> Floats:
        as_first, as_added = np.zeros(end), {}
        for survival, further, firsts, shares in steps:
            onward = score[firsts.start :]
            as_first[firsts] += shares * _correlate(onward, further, len(shares))
            as_added[survival] = _correlate(onward, tail.singles[firsts] * shares, size)
        as_further = _correlate(model.crowded.pulled_back(as_added), slope, end)
        if model.survival < 1:
            thinned = as_further @ thinning(end, model.survival)
            as_further = model.whole * as_further + (1 - model.whole) * thinned
        return model.alpha * (as_first + as_further)

    return gradient


def _correlate(score: Floats, kernel: Floats, bins: int) -> Floats:
    """The sum of `score` over `kernel`, moved up by each of `bins`. The last score goes on."""
    reach = len(kernel) + bins - 1
    return np.correlate(np.append(score, np.full(reach, score[-1]))[:reach], kernel)

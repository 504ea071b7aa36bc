"""Carry the errors of the fitted pileup parameters into the bootstrap replicas.

Each replica repeats the fits to first order, in which the sums are very linear.
"""

from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._analysis.pileup.model.count_survival import CountFit
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit import Fit
from hep_pileup._math.pileup.model import Solution
from hep_pileup._math.pileup.tail import STEPS, nudged
from hep_pileup._types import Floats

# The step of the numerical derivative in a count survival.
_STEP = -1e-4


@dataclass(frozen=True)
class FitErrors:
    """Arrays of sums are indexed by direction, bin and term.

    Attributes
    ----------
    influence, slopes
        For the parameters of the multiplicity: how the spectrum moves them, and they the sums.
    excess, count_slopes
        For the count survivals: the weights with which the sums of the single collisions give the
        tail's excess of particles, and the change of the sums that adds one to that excess.
    random
        Changes of the sums that no replica's events decide, each of one standard deviation.
    """

    nominal: Floats
    influence: Floats
    slopes: Floats
    excess: Floats
    count_slopes: Floats
    random: Floats

    def __call__(self, singles: Floats, change: Floats, rng: np.random.Generator) -> Floats:
        """Move the replicas `singles`, whose spectrum and overflow differ by `change`."""
        if len(self.slopes):
            singles += np.tensordot(change @ self.influence.T, self.slopes, 1)
        if len(self.excess):
            excess = np.tensordot(singles - self.nominal, self.excess, ((1, 2), (1, 2)))
            singles -= np.tensordot(excess, self.count_slopes, 1)
        if len(self.random):
            singles += np.tensordot(
                rng.normal(size=(len(singles), len(self.random))), self.random, 1
            )
        return singles


def prepare_fit_errors(solution: Solution, fit: Fit | None, counts: CountFit) -> FitErrors:
    model, nominal = solution.model, solution.singles

    def shift(other: Collisions) -> Floats:
        return replace(solution, model=other).singles - nominal

    slopes, excess, count_slopes, random = [], [], [], []
    if isinstance(model, Collisions):
        if fit:
            slopes = [shift(_moved(model, p, counts)) / STEPS[p] for p in fit.parameters]
            # Alpha is uncertain by one event even where the tail is empty.
            random.append(fit.tail.alpha_per_event * slopes[0])
        for index, count in enumerate(counts.counts):
            if count.fitted and count.tail:
                bins, weights = count.tail.bins, np.zeros(nominal.shape)
                weights[bins, 1 + index] = 1
                means = count.tail.means(model.for_count(index))
                weights[bins, 0] = solution.centre[bins, index] - means
                chances = np.array(counts.survivals) + _STEP * (
                    np.arange(len(counts.counts)) == index
                )
                slope = shift(replace(model, count_survival=tuple(chances.tolist())))
                excess.append(weights)
                count_slopes.append(slope / (weights * slope).sum())
        random += [doubt.weight * shift(doubt.model) for doubt in counts.doubts]
    influence = fit.influence if fit else np.zeros(0)
    return FitErrors(nominal, influence, *map(np.array, (slopes, excess, count_slopes, random)))


def _moved(model: Collisions, parameter: str, counts: CountFit) -> Collisions:
    """`model` with one parameter nudged. A count survival that follows the tracks' goes along."""
    moved = nudged(model, parameter)
    if model.count_survival is None:
        return moved
    chances = (
        moved.mean_survival if count.follows else chance
        for count, chance in zip(counts.counts, model.count_survival, strict=True)
    )
    return replace(moved, count_survival=tuple(chances))

"""Carry what a fit leaves open into the sums of the single collisions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import tail_sums
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.check import Check
from hep_pileup._math.pileup.fit.counts import PileupFit
from hep_pileup._math.pileup.fit.region import TAIL
from hep_pileup._math.pileup.fit.uncertainty import Uncertainty
from hep_pileup._math.pileup.removal import Removal
from hep_pileup._types import Floats

# The effect of a misfit is judged in this most central share of the single collisions.
_CENTRAL = 0.05
# Without counts, a misfit matters if it leaves the pileup there uncertain by this share.
_OF_PILEUP = 0.1


@dataclass(frozen=True, eq=False)
class FitErrors:
    """`variances` are those of the sums that `removal` was given. Shifts are of its `singles`.

    Only a model that was `chosen` has errors beyond the statistical ones.
    """

    fit: PileupFit
    removal: Removal
    variances: Floats
    chosen: bool

    @cached_property
    def check(self) -> Check:
        return Check(self.fit)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.fit)

    def added_to(self, singles: Floats, recorded: Floats, rng: np.random.Generator) -> Floats:
        """Repeat the fit, to the first order, in the replicas `singles` of these `recorded` sums.

        The pure events are in no class, so their fluctuations are drawn on their own.
        """
        if not self.uncertainty.parameters:
            return singles
        statistical, (groups, following) = self.uncertainty.statistical, self._with_singles
        steps = rng.standard_normal((len(singles), len(statistical))) @ statistical
        terms = slice(following.shape[1])
        changes = (recorded[..., terms] - self.removal.recorded[:, terms]) * self.removal.boost[
            :, None
        ]
        steps += np.tensordot(groups @ changes, following)
        return np.asarray(singles + np.tensordot(steps, self._slopes, 1))

    @cached_property
    def of_model(self) -> Floats:
        """Independent shifts, of one standard deviation each, from the model and its misfit."""
        shifts = np.concatenate([self._of_choice, self._of_misfit])
        # Few combinations of them show beside the statistical errors.
        spread = np.sqrt(self.variances + 1e-9 * self.variances.max(axis=0)).clip(1e-100)
        relative = (shifts / spread).reshape(len(shifts), spread.size)
        values, vectors = np.linalg.eigh(relative @ relative.T)
        return np.tensordot(vectors[:, values > 1e-5].T, shifts, 1)

    @cached_property
    def misfit(self) -> float:
        """How far the misfit can move the most central events, in units of all their other errors.

        That is for the worst of their moments up to the fourth. Without counts it is for their
        pileup, in units of a tenth of it.
        """
        if not len(self._of_misfit):
            return 0.0
        removal, series = self.removal, self.removal.series
        singles, events = removal.singles[:, 0], removal.recorded[:, 0] * removal.boost
        pure = np.logical_and.accumulate(tail_sums(singles) > 0.1 * tail_sums(events))
        central = pure & (tail_sums(singles) < _CENTRAL * singles.sum())
        central[np.count_nonzero(pure) - 1] = True

        def variance(shifts: Floats) -> Floats:
            return np.asarray((shifts[:, central].sum(axis=1) ** 2).sum(axis=0))

        others = self.variances[central].sum(axis=0) + variance(self._of_choice)
        others += variance(np.tensordot(self.uncertainty.statistical, self._slopes, 1))
        others[0] += (_OF_PILEUP * (events - singles)[central].sum()) ** 2
        judged = (series.degrees <= 4) & (others > 0)
        return math.sqrt((variance(self._of_misfit)[judged] / others[judged]).max(initial=0))

    def statistical(self, function: Callable[[Collisions], float]) -> float:
        """The statistical error of a `function` of the model."""
        gradient, (groups, following) = self.uncertainty.gradient(function), self._with_singles
        of_singles = groups @ self.variances[:, : following.shape[1]] * (following @ gradient) ** 2
        return math.sqrt(((self.uncertainty.statistical @ gradient) ** 2).sum() + of_singles.sum())

    def of_choice(self, function: Callable[[Collisions], float]) -> float:
        """Its error from the model and its misfit."""
        uncertainty, model = self.uncertainty, self.fit.model
        if not (self.chosen and isinstance(model, Collisions)):
            return 0.0
        changes = np.concatenate(
            [uncertainty.of_priors, uncertainty.of_misfits(self.check.misfits)]
        )
        shifts = [
            each.weight * (function(each.model) - function(model))
            for each in uncertainty.alternatives
        ]
        return math.hypot(*(changes @ uncertainty.gradient(function)), *shifts)

    @cached_property
    def _slopes(self) -> Floats:
        each = (self.removal.slopes(parameter) for parameter in self.uncertainty.parameters)
        return np.concatenate([self._none, *each])

    @property
    def _none(self) -> Floats:
        return np.zeros((0, *self.variances.shape))

    @cached_property
    def _of_choice(self) -> Floats:
        if not self.chosen:
            return self._none
        others = self.uncertainty.alternatives
        shifts = [each.weight * self.removal.shift(each.model)[None] for each in others]
        return np.concatenate([np.tensordot(self.uncertainty.of_priors, self._slopes, 1), *shifts])

    @cached_property
    def _of_misfit(self) -> Floats:
        """The fit may be off, and the pileup's moments in the classes as far as in the tail."""
        if not (self.chosen and (misfits := self.check.misfits)):
            return self._none
        removal, series = self.removal, self.removal.series
        shifts = [np.tensordot(self.uncertainty.of_misfits(misfits), self._slopes, 1)]
        for each in misfits:
            if 0 < each.order <= series.order:
                in_time = removal.solution.sums - removal.singles
                pileup = in_time if each.part == TAIL else removal.out_of_band
                term = each.size * _power(series, each.number, each.order)
                shifts.append(series.multiply(pileup, term)[None])
        return np.concatenate(shifts)

    @cached_property
    def _with_singles(self) -> tuple[Floats, Floats]:
        """Groups of bins, and how the parameters follow each one's events and its fitted counts."""
        singles = self.removal.singles[:, 0]
        left = np.minimum.accumulate(tail_sums(singles) / singles.sum())
        # Each group takes 40% of the single collisions that are left.
        group = np.where(left > 1e-4, np.log(left.clip(1e-4, 1)) // math.log(0.6), -1)
        groups = np.equal.outer(np.unique(group[group >= 0]), group)
        counts = [None, *range(len(self.fit.counts) if self.fit.own else 0)]
        steps = [[self.uncertainty.following(bins, count) for count in counts] for bins in groups]
        return groups.astype(float), np.array(steps)


def _power(series: Basis, variable: int, order: int) -> Floats:
    """The series of that `variable` to this power."""
    wanted = tuple(order * (each == variable) for each in range(series.variables))
    return np.array([power == wanted for power in series.powers], float)

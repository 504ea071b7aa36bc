"""Remove the pileup that a model predicts from the moment sums."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.check import Check, check_model, check_notes
from hep_pileup._analysis.count_fit import CountFit, fit_counts
from hep_pileup._analysis.distribution import Counted, subtracted
from hep_pileup._analysis.moments import Moments, sum_moments
from hep_pileup._analysis.nesting import nesting_notes
from hep_pileup._analysis.observables import Observables
from hep_pileup._analysis.pileup_notes import pileup_notes
from hep_pileup._analysis.recorded import measure
from hep_pileup._analysis.refit import Refit, prepare_refit
from hep_pileup._analysis.separation import Both, Shifts
from hep_pileup._analysis.split import Split
from hep_pileup._analysis.unfolding import Unfolding, unfold
from hep_pileup._data.tally import Tally
from hep_pileup._math.moments.sums import resample
from hep_pileup._math.pileup.model import Model, Solution
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats, Table

# A given alpha has no error of its own. Experiments quote about this share of it.
_ALPHA_VARIATION = 0.1
# The share of the top edge over which a trigger typically turns on.
_START_VARIATION = 0.04


@dataclass(frozen=True)
class Subtraction:
    """Implements `Separation`."""

    tally: Tally
    observables: Observables
    unfolding: Unfolding
    counts: CountFit
    moments: Moments

    @property
    def split(self) -> Split:
        return self.unfolding.split

    @property
    def nominal(self) -> Both[Floats]:
        return Both(self._solution.singles[None], self._solution.sums[None])

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        spectrum = self.split.recorded.spectrum
        sums = self.moments.sums.draw(rng, replicas) * self.split.recorded.boost[:, None]
        overflow = np.zeros(replicas)
        if spectrum.overflow:
            weight, variance = np.array([[spectrum.overflow], [spectrum.overflow_variance]])
            overflow = resample(weight, variance, rng, replicas)[:, 0]
        change = np.column_stack([sums[..., 0] - spectrum.events, overflow - spectrum.overflow])
        return Both(self._refit(self._solution.replicas(sums, overflow), change, rng), sums)

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        alpha, fit, start = self.split.alpha, self.unfolding.fit, self.unfolding.options.start
        # The statistical error of a fitted alpha is already part of the statistical errors.
        by = fit.drift if fit else _ALPHA_VARIATION * alpha
        if options.alpha_variation is not None:
            by = options.alpha_variation * alpha
        alphas = [max(alpha - by, 0), min(alpha + by, (1 + alpha) / 2)]
        step = options.start_variation
        if step is None:
            # Without --start the correction is exact from multiplicity 0, so nothing is in doubt.
            step = max(start // 2, round(_START_VARIATION * top), 1) if start else 0
        starts = [max(start - step, 0), min(start + step, self.split.recorded.bins - 1)]
        sources = {
            "alpha": Shifts(alphas, [self._at_alpha(other) for other in alphas]),
            "start": Shifts(starts, [self._under(self.counts.model, other) for other in starts]),
        }
        if allowed := self.counts.allowed:
            sources["model"] = Shifts(list(allowed), [self._under(m) for m in allowed.values()])
        return sources

    def nudged(self, step: float) -> Floats:
        return self._at_alpha(self.split.alpha + step)

    def again(self, tally: Tally | None = None, efficiency_factor: float = 1) -> "Subtraction":
        if tally is not None:
            return subtract(tally, self.observables, self.unfolding.options, self.unfolding)
        moments = sum_moments(
            self.tally,
            self.observables,
            self.split.recorded,
            separate=self.unfolding.options.thins,
            efficiency_factor=efficiency_factor,
        )
        return replace(self, moments=moments)

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        recorded, start = self.split.recorded, self.unfolding.options.start
        return subtracted(self.tally, self.observables, recorded, self.counts.model, start, top)

    def table(self) -> Table:
        return self.unfolding.table()

    def meta(self) -> dict[str, object]:
        check = self._check and self._check.meta()
        return self.unfolding.meta() | self.counts.meta() | {"check": check}

    def notes(self) -> list[str]:
        check = self._check
        deficit = -min([0, *check.pulls.values()]) if check and check.passed else 0
        return [
            *pileup_notes(self.unfolding, deficit),
            *check_notes(check, self.counts, self.unfolding),
            *nesting_notes(self.tally, self.observables.used, self._thinned),
        ]

    @property
    def _thinned(self) -> set[str]:
        """The counts in which a loss of particles is undone."""
        chances = zip(self.counts.counts, self.counts.survivals, strict=True)
        return {c.name for c, chance in chances if 0 != chance != 1} | {
            *self.observables.efficiencies
        }

    @cached_property
    def _check(self) -> Check | None:
        return check_model(self.counts, self.split.alpha)

    @cached_property
    def _solution(self) -> Solution:
        recorded, sums = self.split.recorded, self.moments.sums
        return Solution(
            self.counts.model,
            sums.basis,
            sums.centre,
            sums.sums * recorded.boost[:, None],
            recorded.spectrum.overflow,
            self.unfolding.options.start,
        )

    @cached_property
    def _refit(self) -> Refit:
        return prepare_refit(self._solution, self.unfolding.fit, self.counts)

    def _at_alpha(self, alpha: float) -> Floats:
        return self._under(self.counts.model.rescaled(self.split.alpha, alpha))

    def _under(self, model: Model, start: int | None = None) -> Floats:
        solution = self._solution
        start = solution.start if start is None else start
        if start != solution.start or model is not solution.model:
            solution = replace(solution, model=model, start=start)
        return solution.singles[None]


def subtract(
    tally: Tally,
    observables: Observables,
    options: PileupOptions,
    known: Unfolding | None = None,
) -> Subtraction:
    """A `known` unfolding under these options serves if the multiplicities are the same."""
    recorded = measure(tally, options.trigger_efficiency)
    if known is None or not known.split.recorded.counted.equals(recorded.counted):
        known = unfold(recorded, options)
    counts = fit_counts(tally, observables, known)
    moments = sum_moments(tally, observables, recorded, separate=options.thins)
    return Subtraction(tally, observables, known, counts, moments)

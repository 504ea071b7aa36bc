"""Remove the pileup that a model predicts from the moment sums."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.method import Both, Description
from hep_pileup._analysis.pileup.model.count_survival import CountFit, fit_counts
from hep_pileup._analysis.pileup.model.distribution import subtracted
from hep_pileup._analysis.pileup.model.fit_errors import FitErrors, prepare_fit_errors
from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel, solve_model
from hep_pileup._analysis.pileup.model.tail_check import check_model, check_notes
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.distribution import Counted
from hep_pileup._analysis.sums.moments import Moments, sum_moments
from hep_pileup._analysis.sums.nesting import nesting_notes
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import measure
from hep_pileup._data.tally import Tally
from hep_pileup._math.moments.sums import resample_overflow
from hep_pileup._math.pileup.model import Model, Solution
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats

# A given alpha has no error of its own. Experiments quote about this share of it.
_ALPHA_VARIATION = 0.1
# The share of the top edge over which a trigger typically turns on.
_START_VARIATION = 0.04


@dataclass(frozen=True)
class ModelMethod:
    """Implements `Method`."""

    tally: Tally
    observables: Observables
    solved: SolvedModel
    counts: CountFit
    moments: Moments
    magnification: float = 1

    @property
    def singles(self) -> Singles:
        return self.solved.singles

    @property
    def nominal(self) -> Both[Floats]:
        return Both(self._solution.singles[None], self._solution.sums[None])

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        spectrum = self.singles.recorded.spectrum
        sums = self.moments.sums.draw(rng, replicas) * self.singles.recorded.boost[:, None]
        overflow = resample_overflow(spectrum, rng, replicas)
        change = np.column_stack([sums[..., 0] - spectrum.events, overflow - spectrum.overflow])
        return Both(
            self._with_fit_errors(self._solution.replicas(sums, overflow), change, rng), sums
        )

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        alpha, fit, start = self.singles.alpha, self.solved.fit, self.solved.options.start
        # The statistical error of a fitted alpha is already part of the statistical errors.
        by = fit.drift if fit else _ALPHA_VARIATION * alpha
        if options.alpha_variation is not None:
            by = options.alpha_variation * alpha
        alphas = [max(alpha - by, 0), min(alpha + by, (1 + alpha) / 2)]
        step = options.start_variation
        if step is None:
            # Without --start the correction is exact from multiplicity 0, so nothing is in doubt.
            step = max(start // 2, round(_START_VARIATION * top), 1) if start else 0
        starts = [max(start - step, 0), min(start + step, self.singles.recorded.bins - 1)]
        sources = {
            "alpha": Shifts(alphas, [self._at_alpha(other) for other in alphas]),
            "start": Shifts(starts, [self._under(self.counts.model, other) for other in starts]),
        }
        if allowed := self.counts.allowed:
            sources["model"] = Shifts(list(allowed), [self._under(m) for m in allowed.values()])
        return sources

    def nudged(self, step: float) -> Floats:
        return self._at_alpha(self.singles.alpha + step)

    def under_responses(self) -> Floats:
        recorded = self.singles.recorded
        sums = self.moments.under_responses() * recorded.boost[:, None]
        return self._solution.replicas(sums, np.full(len(sums), recorded.spectrum.overflow))

    def of_variation(self, name: str, tally: Tally) -> "ModelMethod":
        return subtract(tally, self.observables, self.solved.options, self.solved)

    def with_efficiency(self, factor: float) -> "ModelMethod":
        moments = sum_moments(
            self.tally,
            self.observables,
            self.singles.recorded,
            separate=self.solved.options.thins,
            efficiency_factor=factor,
        )
        return replace(self, moments=moments)

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        recorded, start = self.singles.recorded, self.solved.options.start
        return subtracted(self.tally, self.observables, recorded, self.counts.model, start, top)

    def describe(self) -> Description:
        solved, counts = self.solved, self.counts
        check = check_model(counts, self.singles.alpha)
        deficit = -min([0, *check.pulls.values()]) if check and check.passed else 0
        table, meta, of_events = solved.describe(deficit)
        notes = [
            *of_events,
            *check_notes(check, counts, solved),
            *nesting_notes(self.tally, self.observables.used, self._thinned),
        ]
        meta = {**meta, **counts.meta(), "check": check and check.meta()}
        return Description(table, meta, notes)

    @property
    def _thinned(self) -> set[str]:
        """The counts in which a loss of particles is undone."""
        chances = zip(self.counts.counts, self.counts.survivals, strict=True)
        return {c.name for c, chance in chances if 0 != chance != 1} | self.observables.lossy

    @cached_property
    def _solution(self) -> Solution:
        recorded, sums = self.singles.recorded, self.moments.sums
        return Solution(
            self.counts.model,
            sums.basis,
            sums.centre,
            sums.sums * recorded.boost[:, None],
            recorded.spectrum.overflow,
            self.solved.options.start,
        )

    @cached_property
    def _with_fit_errors(self) -> FitErrors:
        return prepare_fit_errors(self._solution, self.solved.fit, self.counts)

    def _at_alpha(self, alpha: float) -> Floats:
        return self._under(self.counts.model.rescaled(self.singles.alpha, alpha))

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
    known: SolvedModel | None = None,
) -> ModelMethod:
    """A model that is `known` under these options serves if the multiplicities are the same."""
    recorded = measure(tally, options.trigger_efficiency)
    if known is None or not known.singles.recorded.counted.equals(recorded.counted):
        known = solve_model(recorded, options)
    counts = fit_counts(tally, observables, known)
    moments = sum_moments(tally, observables, recorded, separate=options.thins)
    return ModelMethod(tally, observables, known, counts, moments)

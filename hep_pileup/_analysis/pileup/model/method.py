"""Remove the pileup that a model predicts from the moment sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.method import Both, Description
from hep_pileup._analysis.pileup.model.counts import Count, complete
from hep_pileup._analysis.pileup.model.distribution import subtracted
from hep_pileup._analysis.pileup.model.meta import describe, model_name
from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel, solve_model
from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.distribution import Counted
from hep_pileup._analysis.sums.moments import Moments, efficiencies, sum_moments
from hep_pileup._analysis.sums.nesting import nesting_notes
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import UsageError
from hep_pileup._math.moments.sums import MomentSums, resample_overflow
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.counts import PileupFit
from hep_pileup._math.pileup.fit.events import EventFit
from hep_pileup._math.pileup.fit.uncertainty import FitErrors
from hep_pileup._math.pileup.out_of_band import Separated
from hep_pileup._math.pileup.removal import Removal
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats

# A given alpha has no error of its own. Experiments quote about this share of it.
_ALPHA_VARIATION = 0.1
# The share of the top edge over which a trigger typically turns on.
_START_VARIATION = 0.04
# The variation of the band moves its edge out until this share of the single collisions beyond it
# is left.
_WIDER = 0.01


@dataclass(frozen=True)
class ModelMethod:
    """Implements `Method`. `fit` completes the model that was `solved` by the `counts`."""

    observables: Observables
    solved: SolvedModel
    counts: list[Count]
    fit: PileupFit
    efficiency_factor: float = 1
    magnification: float = 1

    @cached_property
    def singles(self) -> Singles:
        # With two multiplicities the counts have a say in the amounts of pileup.
        return self.solved.singles_of(self.removal) if self.solved.banded else self.solved.singles

    @cached_property
    def moments(self) -> Moments:
        return self._moments_of(self.solved.corrected)

    @cached_property
    def nominal(self) -> Both[Floats]:
        return Both(self.removal.singles[None], self._as_measured(self._all.sums[None]))

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        sums = self.moments.sums.draw(rng, replicas)
        overflow = resample_overflow(self.solved.recorded.spectrum, rng, replicas)
        singles = self._errors.added_to(self.removal.of_replicas(sums, overflow), sums, rng)
        measured = self._all.draw(rng, replicas) if self.solved.banded else sums
        return Both(singles, self._as_measured(measured))

    def model_shifts(self) -> Floats | None:
        return self._errors.of_model if self.solved.options.pileup else None

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        others = self._of_band(options) if self.solved.banded else self._of_tail(options, top)
        return {"alpha": of_alpha(self._alpha, self.solved.fit, options, self._at_alpha), **others}

    def at_larger_alpha(self, step: float) -> Floats:
        return self._at_alpha(self._alpha + step)

    def under_responses(self) -> Floats:
        sums = self.moments.under_responses()
        return self.removal.of_replicas(sums, np.full(len(sums), self.removal.overflow))

    def of_variation(self, name: str, tally: Tally) -> "ModelMethod":
        solved = self.solved.for_tally(tally) or solve_model(tally, self.solved.options)
        return ModelMethod(self.observables, solved, *complete(solved, self.observables))

    def with_efficiency(self, factor: float) -> "ModelMethod":
        return replace(self, efficiency_factor=factor)

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        return subtracted(self.solved, self.observables, self.fit.model, top)

    @cached_property
    def outcome(self) -> Outcome:
        return Outcome(self.solved, self.singles, self._errors, self.counts)

    def describe(self) -> Description:
        table, meta, notes, *_ = describe(self.outcome)
        chances = zip(self.counts, self.outcome.survivals, strict=True)
        # The counts in which a loss of particles is undone.
        thinned = {c.name for c, chance in chances if 0 != chance != 1 or self.solved.banded}
        lossy = thinned | self.observables.lossy
        nested = nesting_notes(self.solved.cleaned, self.observables.used, lossy)
        return Description(table, meta, [*notes, *nested])

    def _of_tail(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        removal, start, step = self.removal, self.solved.options.start, options.start_variation
        if step is None:
            # Without --start the correction is exact from multiplicity 0, so nothing is in doubt.
            step = max(start // 2, round(_START_VARIATION * top), 1) if start else 0
        starts = [max(start - step, 0), min(start + step, self.solved.recorded.bins - 1)]
        sources = {"start": Shifts(starts, [removal.under(removal.model, m)[None] for m in starts])}
        if self.solved.options.pileup and self.solved.fit:
            choice, as_model = self.solved.fit.choice, self._errors.uncertainty.as_candidate
            allowed = [features for features in choice.fits if choice.allows(features)]
            names = [model_name(features, choice.fits[features].model) for features in allowed]
            sources["model"] = Shifts(names, [removal.under(as_model(f))[None] for f in allowed])
        return sources

    def _of_band(self, options: ErrorOptions) -> dict[str, Shifts]:
        if options.start_variation is not None:
            raise UsageError(
                "--start-variation belongs to --start, which a fast multiplicity does not need."
            )
        wider = solve_model(self.solved.tally, self.solved.options, _WIDER)
        assert wider.banded is not None
        other = ModelMethod(self.observables, wider, *complete(wider, self.observables))
        sums = other.moments.sums.like(self.moments.sums, other.removal.singles[None])
        return {"band": Shifts([list(wider.banded.band.edge)], [sums])}

    @property
    def _alpha(self) -> float:
        """With two multiplicities, that of the pileup in time."""
        model = self.fit.model
        return model.alpha if isinstance(model, Collisions) else self.singles.alpha

    def _at_alpha(self, alpha: float) -> Floats:
        return self.removal.under(self.fit.model.rescaled(self._alpha, alpha))[None]

    def _moments_of(self, tally: Tally) -> Moments:
        return sum_moments(
            tally,
            self.observables,
            self.solved.recorded,
            separate=self.solved.options.thins,
            efficiency_factor=self.efficiency_factor,
        )

    @cached_property
    def _all(self) -> MomentSums:
        """The sums of the events beyond the band too."""
        return (self._moments_of(self.solved.cleaned) if self.solved.banded else self.moments).sums

    def _as_measured(self, sums: Floats) -> Floats:
        """From those to sums before the trigger, about the centre of `moments`."""
        if self.solved.banded:
            sums = self._all.like(self.moments.sums, sums)
        return np.asarray(sums * self.solved.recorded.boost[:, None])

    @cached_property
    def removal(self) -> Removal:
        solved, sums = self.solved, self.moments.sums
        others = self.separated.in_band if solved.banded else None
        return solved.removal_of(self.fit.model, sums.basis, sums.centre, sums.sums, others)

    @cached_property
    def separated(self) -> Separated:
        """The sums over the plane, if there is one."""
        solved, series = self.solved, self.moments.sums.basis
        assert solved.banded is not None
        lost = efficiencies(solved.tally, self.observables, solved.recorded, self.efficiency_factor)
        plane = solved.banded.sums(self.observables, lost, series)
        return solved.separate(self.fit.model, series, plane)

    @cached_property
    def _errors(self) -> FitErrors:
        variances = self.moments.sums.variances * self.solved.recorded.boost[:, None] ** 2
        return FitErrors(self.fit, self.removal, variances, bool(self.solved.options.pileup))


def of_alpha(
    alpha: float, fit: EventFit | None, options: ErrorOptions, at_alpha: Callable[[float], Floats]
) -> Shifts:
    """The statistical error of a fitted alpha is already part of the statistical errors."""
    by = fit.drift if fit else _ALPHA_VARIATION * alpha
    if options.alpha_variation is not None:
        by = options.alpha_variation * alpha
    alphas = [max(alpha - by, 0), min(alpha + by, (1 + alpha) / 2)]
    return Shifts(alphas, [at_alpha(other) for other in alphas])


def by_model(tally: Tally, observables: Observables, options: PileupOptions) -> ModelMethod:
    solved = solve_model(tally, options)
    return ModelMethod(observables, solved, *complete(solved, observables))

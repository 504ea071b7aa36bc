"""Remove the pileup that a model predicts from the moment sums."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.moments import Moments, sum_moments
from hep_pileup._analysis.observables import Observables
from hep_pileup._analysis.pileup_notes import pileup_notes
from hep_pileup._analysis.recorded import measure
from hep_pileup._analysis.separation import Both, Shifts
from hep_pileup._analysis.split import Split
from hep_pileup._analysis.unfolding import Unfolding, unfold
from hep_pileup._data.tally import Tally
from hep_pileup._math.moments.sums import resample
from hep_pileup._math.pileup.model import Model, singles
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats, Table

# The step of a numerical derivative in a fitted parameter.
_STEP = 1e-5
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
    moments: Moments

    @property
    def split(self) -> Split:
        return self.unfolding.split

    @cached_property
    def nominal(self) -> Both[Floats]:
        return Both(self._singles(self._measured), self._measured)

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        spectrum = self.split.recorded.spectrum
        sums = self.moments.sums.draw(rng, replicas) * self.split.recorded.boost[:, None]
        overflow = np.zeros(replicas)
        if spectrum.overflow:
            weight, variance = np.array([[spectrum.overflow], [spectrum.overflow_variance]])
            overflow = resample(weight, variance, rng, replicas)[:, 0]
        found = self._singles(sums, overflow, rough=True)
        if fit := self.unfolding.fit:
            # Each replica refits the tail, to first order, in which the sums are very linear.
            change = np.column_stack([sums[..., 0] - spectrum.events, overflow - spectrum.overflow])
            shifts = change @ fit.influence.T
            shifts[:, 0] += fit.tail.alpha_per_event * rng.standard_normal(replicas)
            for shift, slope in zip(shifts.T, self._slopes, strict=False):
                found += shift[:, None, None] * slope
        return Both(found, sums)

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        alpha, fit, start = self.split.alpha, self.unfolding.fit, self.unfolding.options.start
        # The statistical error of a fitted alpha is already part of the statistical errors.
        by = fit.drift if fit else _ALPHA_VARIATION * alpha
        if options.alpha_variation is not None:
            by = options.alpha_variation * alpha
        alphas = [max(alpha - by, 0), min(alpha + by, (1 + alpha) / 2)]
        step = options.start_variation
        if step is None:
            step = max(start // 2, round(_START_VARIATION * top), 1)
        starts = [max(start - step, 0), min(start + step, self.split.recorded.bins - 1)]
        return {
            "alpha": Shifts(alphas, [self._at_alpha(other) for other in alphas]),
            "start": Shifts(starts, [self._singles(self._measured, start=m) for m in starts]),
        }

    def nudged(self, step: float) -> Floats:
        return self._at_alpha(self.split.alpha + step)

    def again(self, tally: Tally | None = None, efficiency_factor: float = 1) -> "Subtraction":
        if tally is not None:
            return subtract(tally, self.observables, self.unfolding.options)
        moments = sum_moments(
            self.tally,
            self.observables,
            self.split.recorded,
            separate=self.unfolding.options.thins,
            efficiency_factor=efficiency_factor,
        )
        return replace(self, moments=moments)

    def table(self) -> Table:
        return self.unfolding.table()

    def meta(self) -> dict[str, object]:
        return self.unfolding.meta()

    def notes(self) -> list[str]:
        return list(pileup_notes(self.unfolding))

    @cached_property
    def _measured(self) -> Floats:
        return (self.moments.sums.sums * self.split.recorded.boost[:, None])[None]

    @cached_property
    def _slopes(self) -> list[Floats]:
        """The derivatives of the single-collision sums in the fitted parameters."""
        fit = self.unfolding.fit
        assert fit is not None
        model = fit.tail.model
        moved = [(replace(model, alpha=model.alpha + _STEP), _STEP)]
        if fit.fitted_survival:
            moved.append((replace(model, survival=model.survival - _STEP), -_STEP))
        return [
            (self._singles(self._measured, model=other) - self.nominal.corrected) / step
            for other, step in moved
        ]

    def _at_alpha(self, alpha: float) -> Floats:
        model = self.unfolding.model.rescaled(self.split.alpha, alpha)
        return self._singles(self._measured, model=model)

    def _singles(
        self,
        sums: Floats,
        overflow: Floats | None = None,
        *,
        model: Model | None = None,
        start: int | None = None,
        rough: bool = False,
    ) -> Floats:
        with np.errstate(all="ignore"):
            return singles(
                model or self.unfolding.model,
                self.moments.sums.basis,
                self.moments.sums.centre,
                sums,
                self.split.recorded.spectrum.overflow if overflow is None else overflow,
                start=self.unfolding.options.start if start is None else start,
                rough=rough,
            )


def subtract(tally: Tally, observables: Observables, options: PileupOptions) -> Subtraction:
    recorded = measure(tally, options.trigger_efficiency)
    unfolding = unfold(recorded, options)
    moments = sum_moments(tally, observables, recorded, separate=options.thins)
    return Subtraction(tally, observables, unfolding, moments)

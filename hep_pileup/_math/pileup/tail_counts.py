"""The counts of the events in the tail, beside what a pileup model predicts for them.

Tail events are pure pileup. Each bin's sums are divided by the moment generating function that is
predicted there. If the prediction is right, all terms but the first then add up to zero, and the
logarithm of their sum is the excess of the observed cumulants.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._math.moments.sums import MomentSums
from hep_pileup._math.pileup.collisions import TOLERANCE, Collisions
from hep_pileup._math.pileup.model import Model, Solution
from hep_pileup._types import Floats, Ints

# What a group of bins needs for the order 1, 2, 3 and 4, so that its sums are Gaussian. This counts
# events, or particles if those are fewer.
EVENTS_FOR_ORDER = (5, 200, 3000, 30_000)
MAX_ORDER = len(EVENTS_FOR_ORDER)
_EVENTS_IN_GROUP, _MAX_GROUPS = 200, 6
# The last events may be triples that the model leaves out. They say nothing about the others.
_LAST_EVENTS = 0.5
# The few single collisions at the start of the tail are too few to bias alpha, but their counts are
# far from the pileup's. A tail of so many events can spare this share of them.
_PLENTY, _LEFT_OUT = 1000, 0.2
# A fitted count survival may leave [0, 1], but beyond this the model has no solution.
SURVIVAL_RANGE = (-1, 3)
# The single collisions that predict the means need no more digits than this.
_FOR_MEANS = 1e-8


@dataclass(frozen=True)
class Comparison:
    """Cumulants of one count, indexed by group of bins and order, and how well they agree.

    `excess` and `excess_err` are those of the mean over the whole tail, which is predicted to be
    `mean`.
    """

    mult: Floats
    predicted: Floats
    observed: Floats
    errors: Floats
    chi2: float
    freedom: int
    mean: float
    excess: float
    excess_err: float


@dataclass(frozen=True)
class TailCounts:
    """One count's `moments`, with `solution` made of them, and the tail's first multiplicity.

    `varied` has the solution's sums, and then the same under each error of the detector's response.
    """

    moments: MomentSums
    solution: Solution
    end: int
    varied: Floats

    @cached_property
    def _response_errors(self) -> Floats:
        """How each of those moves the sums in the tail against their prediction."""
        if len(self.varied) == 1:
            return self.varied[1:]
        singles = self.solution.replicas(
            self.varied, np.full(len(self.varied), self.solution.overflow)
        )
        return np.asarray(singles[1:] - singles[0])

    def predicted(self, model: Model, order: int) -> Floats:
        """The sums of the pileup in all bins, about their centres."""
        series, solution = basis(1, order), self.solution
        lower = replace(solution, model=model, series=series, sums=solution.sums[:, : order + 1])
        if not isinstance(model, Collisions):
            return np.asarray(lower.sums - lower.singles)
        # Above the end the solution holds only noise, which must not pile up in turn.
        measured, share = lower.measured[: self.end], _FOR_MEANS if order < 2 else TOLERANCE
        true = model.iterate(measured, series, start=solution.start, share=share)
        return lower.centred(model.overlap(true, series, len(lower.sums)))

    @cached_property
    def bins(self) -> Ints:
        """The bins of the tail in which the model expects events."""
        expected = self.predicted(self.solution.model, 0)[self.end :, 0]
        if not expected.sum() > 0:
            return np.zeros(0, np.int64)
        events = self.moments.sums[self.end :, 0]
        variance = self.moments.covariance[self.end :, 0, 0].sum()
        effective = events.sum() ** 2 / variance if variance else 0
        left = np.cumsum(expected[::-1])[::-1] / expected.sum() * effective
        usable = np.logical_and.accumulate(left >= _LAST_EVENTS) & (expected > 0)
        if effective > _PLENTY:
            usable &= left <= (1 - _LEFT_OUT) * effective
        return np.asarray(self.end + np.flatnonzero(usable))

    @cached_property
    def events(self) -> float:
        """The effective number of events in `bins`."""
        return _effective(self.moments, self.bins)

    def means(self, model: Model) -> Floats:
        """The predicted mean in each of `bins`."""
        sums = self.predicted(model, 1)[self.bins]
        return np.asarray(self.moments.centre[self.bins, 0] + sums[:, 1] / sums[:, 0])

    def fit_survival(self, model: Collisions) -> tuple[float, float] | None:
        """The count's survival with which `model` predicts the tail's mean, and its error.

        None if the tail holds too few events or particles. The value is not confined to [0, 1].
        """
        if self.events < EVENTS_FOR_ORDER[0]:
            return None
        bins, moments = self.bins, self.moments
        events = moments.sums[bins, 0]

        def offsets(chance: float) -> Floats:
            means = self.means(replace(model, count_survival=(chance,)))
            return np.asarray(means - moments.centre[bins, 0])

        chances = [0.0, 1.0]
        excess = [float((moments.sums[bins, 1] - events * offsets(q)).sum()) for q in chances]
        slope = excess[1] - excess[0]
        if -slope / events.sum() * self.events < EVENTS_FOR_ORDER[0]:
            return None
        # The mean is nearly linear in the survival, so the secant method needs few steps.
        for _ in range(20):
            chances.append(float(np.clip(chances[-1] - excess[-1] / slope, *SURVIVAL_RANGE)))
            shift = offsets(chances[-1])
            excess.append(float((moments.sums[bins, 1] - events * shift).sum()))
            residual = np.column_stack([-shift, np.ones(len(bins))])
            variance = np.einsum(
                "mi,mij,mj->", residual, moments.covariance[bins, :2, :2], residual
            )
            variance += (self._response_errors[:, bins, 1].sum(axis=1) ** 2).sum()
            error = math.sqrt(max(variance, 0)) / abs(slope)
            if abs(excess[-1] / slope) <= 1e-3 * error + 1e-13 or excess[-1] == excess[-2]:
                break
            slope = (excess[-1] - excess[-2]) / (chances[-1] - chances[-2])
        return chances[-1], error

    def compare(self, model: Model, unsure: Sequence[Model], alpha: float) -> Comparison | None:
        """Compare with `model`. Each of `unsure` is that model, moved by one error of its fit."""
        highest = min(self.moments.error_order, self.moments.basis.order)
        if self.events < EVENTS_FOR_ORDER[0] or highest < 1:
            return None
        groups = self._groups()
        predicted = self.predicted(model, self.moments.basis.order)
        rarity = min(self._variance(predicted, self.bins), 1)
        fewest = rarity * min(_effective(self.moments, group) for group in groups)
        order = min(sum(fewest >= needed for needed in EVENTS_FOR_ORDER), highest)
        if order < 1:
            return None

        found = [self._in_group(predicted, group, order) for group in groups]
        residuals = np.array([residual for residual, _ in found])
        covariance = np.zeros((len(groups), order, len(groups), order))
        for index, (_, block) in enumerate(found):
            # The prediction fluctuates with the lower bins, by about alpha times this variance.
            covariance[index, :, index] = (1 + alpha) * block
        flat = covariance.reshape(residuals.size, residuals.size)
        for other in unsure:
            moved = self.predicted(other, self.moments.basis.order)
            shift = np.array([self._in_group(moved, g, order)[0] for g in groups]) - residuals
            flat += np.outer(shift, shift)
        shifts = np.hstack([self._response_shifts(predicted, group, order) for group in groups])
        flat += shifts.T @ shifts

        series, weights = basis(1, order), self.solution.sums[:, 0]
        shares = np.array([weights[group].sum() for group in groups]) / weights[self.bins].sum()
        expected = np.array([self._cumulants(predicted, group, series) for group in groups])
        excess = series.log(np.column_stack([np.ones(len(groups)), residuals]))[:, 1:]
        errors = np.sqrt(np.diag(flat))
        pulls = residuals.ravel() / errors
        return Comparison(
            mult=np.array([np.average(group, weights=weights[group]) for group in groups]),
            predicted=expected,
            observed=expected + excess * series.factorials[1:],
            errors=errors.reshape(residuals.shape) * series.factorials[1:],
            chi2=float(pulls @ np.linalg.lstsq(flat / np.outer(errors, errors), pulls)[0]),
            freedom=residuals.size,
            mean=float(shares @ expected[:, 0]),
            excess=float(shares @ residuals[:, 0]),
            excess_err=math.sqrt(shares @ covariance[:, 0, :, 0] @ shares),
        )

    def _groups(self) -> list[Ints]:
        """Runs of bins with about equal numbers of events."""
        events = self.moments.sums[self.bins, 0]
        number = int(np.clip(self.events // _EVENTS_IN_GROUP, 1, _MAX_GROUPS))
        # Counted from the sparse end, so that the last group is no remnant.
        beyond = (np.cumsum(events[::-1])[::-1] - events) / events.sum()
        index = (beyond * number).astype(int).clip(max=number - 1)
        return np.split(self.bins, np.flatnonzero(np.diff(index)) + 1)

    def _variance(self, predicted: Floats, bins: Ints) -> float:
        """The predicted variance of the count, or its mean where no second moment is known."""
        series = basis(1, min(self.moments.basis.order, 2))
        return abs(float(self._cumulants(predicted, bins, series)[-1]))

    def _cumulants(self, predicted: Floats, bins: Ints, series: Basis) -> Floats:
        """The predicted cumulants, averaged over the events in `bins`."""
        logs = series.log(predicted[bins, : series.size]) + series.linear(self.moments.centre[bins])
        average = np.average(logs, axis=0, weights=self.moments.sums[bins, 0])
        return np.asarray(average * series.factorials)[1:]

    def _response_shifts(self, predicted: Floats, bins: Ints, order: int) -> Floats:
        """The change of the mean residual terms by each error of the response."""
        changes = self._response_errors[:, bins, : order + 1] / self.solution.sums[bins, 0].sum()
        return np.asarray(
            np.einsum("kmi,mij->kj", changes, _divider(predicted[bins], order))[:, 1:]
        )

    def _in_group(self, predicted: Floats, bins: Ints, order: int) -> tuple[Floats, Floats]:
        """The events' mean residual terms from order 1 on, and the covariance of that mean."""
        series, terms, divide = basis(1, order), slice(order + 1), _divider(predicted[bins], order)
        total = np.einsum("mi,mij->j", self.moments.sums[bins, terms], divide)
        products = (
            divide.swapaxes(1, 2) @ self.moments.covariance[bins, terms, terms] @ divide
        ).sum(0)
        residual = total[1:] / total[0]
        centring = np.column_stack([-residual, np.eye(order)])
        events = total[0] ** 2 / products[0, 0]
        # The second factor is the variance of Student's t.
        covariance = centring @ products @ centring.T / total[0] ** 2 * events / max(events - 3, 1)
        # A sample that lacks its rare events shows too small a spread. A Gaussian's is the floor.
        floor = self._variance(predicted, bins) ** series.degrees / series.factorials / events
        return residual, covariance + np.diag((floor[1:] - np.diag(covariance)).clip(0))


def _divider(predicted: Floats, order: int) -> Floats:
    """For each bin, the matrix that divides sums by the series of its `predicted` mean event."""
    series = basis(1, order)
    return series.multiplier(series.reciprocal(predicted[:, : order + 1] / predicted[:, :1]))


def _effective(moments: MomentSums, bins: Ints) -> float:
    variance = moments.covariance[bins, 0, 0].sum()
    return float(moments.sums[bins, 0].sum() ** 2 / variance) if variance > 0 else 0.0

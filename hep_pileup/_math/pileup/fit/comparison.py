"""Weigh the sums in a part of the region against a prediction, in standard deviations."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from hep_pileup._data.spectrum import tail_sums
from hep_pileup._math.chance import deviance, deviances
from hep_pileup._math.moments.series import Basis, basis, times
from hep_pileup._math.pileup.fit.region import TAIL, Region, pools
from hep_pileup._types import Floats, Ints

# Patches are pooled until they hold so many events. Then no stray one can steer a fit, and the
# deviance is a chi-square.
_EVENTS_IN_POOL = 10
# What a pool needs for the order 1, 2, 3 and 4, so that its sums are Gaussian. This counts events,
# or particles if those are fewer.
EVENTS_FOR_ORDER = (5, 200, 3000, 30_000)
# A misfit of this share of a pool's events, or of a standard deviation of its count, does no harm.
_HARMLESS = 2e-3
# No pool counts as known to better than this share of all pure events. That matters only from some
# 1e8 of them on, where the farthest pools would else show the rounding of the model.
_RESOLUTION = 3e-7
# So many times below the data, the deviance goes on as a line, which still leads towards them.
_FAR_BELOW = 30


class EventComparison:
    """The Poisson likelihood of the numbers of events."""

    def __init__(self, region: Region, part: str) -> None:
        self.part, self._patches = part, region.parts[part]
        events, first, stop = region.events / region.weight, self._patches.start, self._patches.stop
        bounds = sorted({first, *(each for each in region.breaks if first < each < stop), stop})
        runs = (low + pools(events[low:high], _EVENTS_IN_POOL) for low, high in pairwise(bounds))
        self.starts = np.concatenate(list(runs))
        events = np.add.reduceat(events[:stop], self.starts)
        self._weight = region.weight * _unresolved(events, region)
        self.events = events * region.weight / self._weight
        self.orders = np.zeros(len(self.starts), np.int64)

    def expected(self, predicted: Floats) -> Floats:
        """The effective events in each pool. `predicted` may have a further first axis."""
        sums = predicted[..., : self._patches.stop, 0]
        return np.asarray(np.add.reduceat(sums, self.starts, axis=-1) / self._weight)

    def cost(self, predicted: Floats) -> float:
        expected = self.expected(predicted)

        least = self.events / _FAR_BELOW
        below = float((least - expected).clip(0) @ (self.events > 0))
        return deviance(self.events, np.maximum(expected, least)) + 2 * (_FAR_BELOW - 1) * below

    def residuals(self, predicted: Floats) -> Floats:
        return (self.events - self.expected(predicted)) / self._spread(predicted)

    def deviances(self, predicted: Floats) -> Floats:
        """That of each pool."""
        return deviances(self.events, self.expected(predicted).clip(1e-3))

    def slopes(self, predicted: Floats, changes: Floats) -> Floats:
        return self.expected(changes) / self._spread(predicted)

    def _spread(self, predicted: Floats) -> Floats:
        """An empty part is still uncertain by one event."""
        variances = np.maximum(self.expected(predicted), self.events / 3)
        return np.asarray(np.sqrt(variances + 1 / len(variances)))


class Counted(NamedTuple):
    """One count's moment sums in each patch, about `centre`, and their `covariance`.

    `shifts` are changes of the sums by one error each of the detector's response. No patch is taken
    to have less than the `least_variance`: where a dead detector leaves no particles, a single
    event with some would else be many errors off.
    """

    sums: Floats
    covariance: Floats
    centre: Floats
    shifts: Floats
    least_variance: float = 0


@dataclass(frozen=True)
class Cumulants:
    """One count's cumulants, by pool and order, and the excess of its mean over all pools.

    The pools hold these effective `events`, from the multiplicity `start` on.
    """

    start: int
    events: float
    mult: Floats
    predicted: Floats
    observed: Floats
    errors: Floats
    mean: float
    excess: float
    excess_err: float


class CountComparison:
    """The Gaussian likelihood of one count's moments, given the events in each patch.

    Each patch's sums are divided by the moment generating function that the `reference` predicts
    there. If that is right, all terms but the first add up to zero in each pool. The rows are the
    pools' terms of order 1, then what is independent of those in order 2, and so on.
    """

    def __init__(
        self, region: Region, part: str, counted: Counted, reference: Floats, highest: int
    ) -> None:
        self.part, self._region = part, region
        self.patches = used = _usable(region, part, counted, reference)
        self.total = float(region.events[used].sum()) / region.weight
        self.order, self.orders, self.events = 0, np.zeros(0, np.int64), np.zeros(0)
        if self.total < EVENTS_FOR_ORDER[0] or highest < 1:
            return
        # The sample's own moments give the weights. Small pools would let that bias the fit.
        fewest = max(EVENTS_FOR_ORDER[1], 10 * math.sqrt(self.total))
        events = region.events[used] / region.weight
        self._starts = pools(events, max(fewest, self.total / 6.5 * (part == TAIL)))
        self._weights, sizes = counted.sums[used, 0], np.add.reduceat(events, self._starts)

        own = basis(1, reference.shape[1] - 1)
        centring = own.shift(-counted.centre[used, None])
        each = times(reference[used] / reference[used, :1], centring)
        logs = own.log(each) + own.linear(counted.centre[used, None])
        self._cumulants = self._mean(logs * self._weights[:, None])[:, 1:] * own.factorials[1:]
        # Where no second moment is known, the count is taken for Poisson.
        variances = np.abs(self._cumulants[:, min(own.order, 2) - 1]).clip(counted.least_variance)
        particles = sizes.min() * min(np.average(variances, weights=sizes), 1)
        self.order = min(sum(particles >= needed for needed in EVENTS_FOR_ORDER), highest)
        if self.order < 1:
            return
        self.orders = np.repeat(np.arange(1, self.order + 1), len(sizes))
        self.events = np.tile(sizes, self.order)

        series, terms = basis(1, self.order), slice(self.order + 1)
        divider = series.multiplier(series.reciprocal(each[:, terms]))
        self._reference = reference[used, terms]
        self._divide = centring[:, terms, terms] @ divider
        self._observed = self._mean(times(counted.sums[used, terms], divider))[:, 1:]
        products = divider.swapaxes(1, 2) @ counted.covariance[used, terms, terms] @ divider
        self._statistical = self._covariance(products, variances, series)
        self._statistical *= _unresolved(self.events, region)
        shifts = _rows(self._mean(times(counted.shifts[:, used, terms], divider))[..., 1:])
        self._total_covariance = self._statistical + shifts.T @ shifts
        errors = np.sqrt(np.diag(self._total_covariance))
        # A count with few values leaves its high orders no freedom of their own.
        correlation = self._total_covariance / np.outer(errors, errors) + 1e-6 * np.eye(len(errors))
        lower = np.linalg.cholesky(correlation)
        self._whiten = np.linalg.inv(lower).T / errors[:, None]

    def cost(self, predicted: Floats) -> float:
        return float((self.residuals(predicted) ** 2).sum())

    def residuals(self, predicted: Floats) -> Floats:
        return np.asarray(_rows(self._excess(predicted)) @ self._whiten)

    def slopes(self, predicted: Floats, changes: Floats) -> Floats:
        sums, changes = self._in_patches(predicted), changes[:, self.patches, : self.order + 1]
        of_moments = (changes - changes[..., :1] * sums / sums[:, :1]) / sums[:, :1]
        return np.asarray(_rows(self._divided(of_moments)) @ self._whiten)

    def precision(self, order: int) -> float:
        """The error with which all pools together give a term of that `order`."""
        return float((self._whiten[self.orders == order].sum(axis=0) ** 2).sum() ** -0.5)

    def cumulants(self, predicted: Floats, unsure: Floats) -> Cumulants:
        """`unsure` are the `slopes` under each error of the prediction."""
        series, excess = basis(1, self.order), self._excess(predicted)
        logs = series.log(np.insert(excess, 0, 1, axis=1))[:, 1:]
        moves = np.linalg.solve(self._whiten.T, unsure.T)
        errors = np.sqrt(np.diag(self._total_covariance) + (moves**2).sum(axis=1))
        shares = self.events[self.orders == 1] / self.events[self.orders == 1].sum()
        of_means = self._statistical[: len(shares), : len(shares)]
        low, high = (x[self.patches] for x in (self._region.patches.low, self._region.patches.high))
        expected = self._cumulants[:, : self.order]
        return Cumulants(
            start=int(low[0]),
            events=self.total,
            mult=self._mean((self._weights * (low + high - 1) / 2)[:, None])[:, 0],
            predicted=expected,
            observed=expected + logs * series.factorials[1:],
            errors=errors.reshape(self.order, -1).T * series.factorials[1:],
            mean=float(shares @ expected[:, 0]),
            excess=float(shares @ excess[:, 0]),
            excess_err=math.sqrt(shares @ of_means @ shares),
        )

    def _excess(self, predicted: Floats) -> Floats:
        sums = self._in_patches(predicted)
        return self._observed - self._divided(sums / sums[:, :1])

    def _in_patches(self, predicted: Floats) -> Floats:
        """Another model may leave a patch empty, which then keeps the reference's moments."""
        sums = predicted[self.patches, : self.order + 1]
        return np.where(sums[:, :1] > 1e-3 * self._reference[:, :1], sums, self._reference)

    def _divided(self, moments: Floats) -> Floats:
        return self._mean(times(moments * self._weights[:, None], self._divide))[..., 1:]

    def _mean(self, sums: Floats) -> Floats:
        """For each pool, the mean of an event."""
        events = np.add.reduceat(self._weights, self._starts)[:, None]
        return np.asarray(np.add.reduceat(sums, self._starts, axis=-2) / events)

    def _covariance(self, products: Floats, variances: Floats, series: Basis) -> Floats:
        """That of the pools' mean terms, from the `products` of the events' terms."""
        size = len(self._starts)
        covariance = np.zeros((self.order, size, self.order, size))
        totals = np.add.reduceat(self._weights, self._starts)
        for pool, product in enumerate(np.add.reduceat(products, self._starts)):
            centring = np.column_stack([-self._observed[pool], np.eye(self.order)])
            events = totals[pool] ** 2 / product[0, 0]
            # The last factor is the variance of Student's t.
            own = centring @ product @ centring.T / totals[pool] ** 2 * events / max(events - 3, 1)
            # A sample without its rare events has too small a spread. A Gaussian's is the least.
            floor = (variances[pool] + 1 / events) ** series.degrees / series.factorials / events
            covariance[:, pool, :, pool] = own + np.diag((floor[1:] - np.diag(own)).clip(0))
        return covariance.reshape(self.order * size, -1)


# Both have rows of `residuals`, each with an order, which is 0 for the events, and some `events`.
# `cost` is twice the negative logarithm of the likelihood. `slopes` says how each of some changes
# of the prediction lowers the residuals, by change and row.
Comparison: TypeAlias = EventComparison | CountComparison


def harmful(comparison: Comparison) -> Floats:
    """The share of each row's chi-square that is more than a harmless misfit would give."""
    return 1 / (1 + _HARMLESS**2 * comparison.events)


def _unresolved(events: Floats, region: Region) -> Floats:
    """The factor by which `_RESOLUTION` widens the variance of pools with so many `events`."""
    return np.asarray(1 + (_RESOLUTION * region.events.sum() / region.weight) ** 2 / events.clip(1))


def _rows(by_pool: Floats) -> Floats:
    """From the axes pool and order to one, with all means first."""
    return by_pool.swapaxes(-1, -2).reshape(*by_pool.shape[:-2], math.prod(by_pool.shape[-2:]))


def _usable(region: Region, part: str, counted: Counted, reference: Floats) -> Ints:
    """The patches whose counts the model can be expected to describe."""
    patches = np.arange(len(region.patches))[region.core if part == TAIL else region.beyond]
    patches = patches[counted.sums[patches, 0] > 0]
    events = region.events[patches]
    usable = (reference[patches, 0] > 1e-3 * events) & (events > _RESOLUTION * region.events.sum())
    if part == TAIL and patches.size:
        left = tail_sums(reference[region.core, 0])[patches - region.core.start] / region.weight
        left *= region.tail_events / max(left[0], 1e-100)
        # The last events may be triples that the model leaves out.
        usable &= left >= 0.5
        # The few single collisions at the start are too few to bias alpha, but their counts are far
        # from the pileup's. A large tail can spare its first part, and a steep one may have many.
        if left[0] > 1000 or left[:2].min() < 0.75 * left[0]:
            usable &= left <= 0.85 * left[0]
    return np.asarray(patches[usable])

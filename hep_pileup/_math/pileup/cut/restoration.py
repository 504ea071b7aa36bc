"""Get back the events in time that a cut has removed.

The plane before the cut says how many failed in each cell, and the `Trend` what counts they had.
With those the sample is that of all events in time, to which the usual correction applies. All sums
here are moment sums about zero, of recorded events.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._math.chance import count_distribution
from hep_pileup._math.moments.series import basis
from hep_pileup._math.moments.sums import square_roots
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.cut.geometry import Part
from hep_pileup._math.pileup.cut.passage import ENOUGH_EVENTS, ENOUGH_SHARE, Cut, summed
from hep_pileup._math.pileup.cut.trend import Trend
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._types import Bools, Floats

# The chance to pass is known from this many effective events of the plane on.
_EVENTS_FOR_CHANCE = 10
# Where the inverse of the trigger efficiency is above this, a few events cannot stand for the rest.
MOST_BOOST = 100


@dataclass(frozen=True, eq=False)
class Restoration:
    """The `cut` left the sums `passed` of the events in time, of which the plane had `in_time`."""

    cut: Cut
    trend: Trend
    passed: Floats
    in_time: Floats

    @cached_property
    def kept(self) -> Floats:
        """The share of each multiplicity's events in time that pass, where the plane tells it."""
        before, after = self._before[:, 0], self._after[:, 0]
        known = before >= _EVENTS_FOR_CHANCE * self.cut.band.weight
        kept = np.divide(after, before, out=np.ones(len(before)), where=known).clip(0, 1)
        return np.asarray(kept)

    @cached_property
    def lost(self) -> Bools:
        """The multiplicities of which too little is left."""
        untriggered = (self.cut.entries < ENOUGH_EVENTS) & (self.cut.band.boost > MOST_BOOST)
        return np.asarray((self.kept < ENOUGH_SHARE) | untriggered)

    @cached_property
    def factors(self) -> Floats:
        """The series that takes each multiplicity's sums to those before the cut."""
        return self._ratio(self._before, self._after, self._restored) * ~self.lost[:, None]

    @cached_property
    def inverse(self) -> Floats:
        return self._ratio(self._after, self._before, self._restored) * ~self.lost[:, None]

    @cached_property
    def stand_ins(self) -> Floats:
        """The sums of the `lost` multiplicities, whose collisions still take part in pileup."""
        return np.asarray(self._in_sample(self._before) * self.lost[:, None])

    @cached_property
    def sums(self) -> Floats:
        """Those of all events in time."""
        return self.trend.series.multiply(self.passed, self.factors) + self.stand_ins

    def noise(self, rng: np.random.Generator, replicas: int) -> Floats:
        """Fluctuations of `sums`: by the events that failed, and by the trend."""
        series, roots = self.trend.series, self._roots
        of_failed = rng.standard_normal((len(roots), replicas, series.size)) @ roots
        of_trend = series.multiply(self.trend.noise(rng, replicas), self._slopes).sum(axis=2)
        return np.asarray(of_failed.swapaxes(0, 1) + of_trend)

    def of_pairs(self, model: PlaneModel) -> Floats:
        """The series that takes the pileup in time at each multiplicity to the part that passes."""
        cut, series, bounds = self.cut, self.trend.series, self.cut.band.bounds
        mean, variance, slopes = self._fast_of_pairs(model)
        shares = np.add.reduceat(count_distribution(mean, variance, bounds[-1]), bounds[:-1]).T
        passing, failing = (
            series.exp(series.linear((part.fast - mean[:, None])[..., None] * slopes))
            for part in (cut.geometry.passing, cut.geometry.failing)
        )
        after = summed(shares, cut.passing(passing))
        before = after + summed(shares, cut.failing(failing))
        return self._ratio(after, before, before[:, 0] > 0)

    def _fast_of_pairs(self, model: PlaneModel) -> tuple[Floats, Floats, Floats]:
        """The mean and the variance of their t, and the slope of each count in it.

        The model gives them if t is taken for one more count.
        """
        cut, counts, joint = self.cut, self.trend.series.variables, self._with_fast
        both, each = basis(counts + 1, 2), np.eye(counts + 1, dtype=int)
        model = replace(model, count_survival=(*model.chances(counts), math.nan))
        shares = joint * cut.band.boost[:, None]
        singles = model.iterate(resized(shares, cut.end) / shares[:, 0].sum(), both, precision=1e-8)
        pairs = model.overlap(singles, both, len(joint))
        pairs[pairs[:, 0] <= 0] = both.degrees == 0
        cumulants = both.log(pairs) * both.factorials
        *covariances, variance = (
            cumulants[:, both.position[tuple(each[-1] + one)]] for one in each
        )
        mean, tail = cumulants[:, 1 + counts].clip(1e-3), joint[cut.end :]
        if tail[:, 0].sum() > ENOUGH_EVENTS * cut.band.weight:
            # The fast detector may lose another share of the pileup. The tail shows that.
            mean *= tail[:, 1 + counts].sum() / (tail[:, 0] @ mean[cut.end :])
        variance = variance.clip(mean / 20, 20 * mean)
        return mean, variance, np.transpose(covariances / variance)[:, None]

    def _ratio(self, top: Floats, bottom: Floats, own: Bools) -> Floats:
        """It is 1 but at its `own` multiplicities."""
        series = self.trend.series
        ratio = np.tile((series.degrees == 0).astype(float), (len(own), 1))
        ratio[own] = series.multiply(top[own], series.reciprocal(bottom[own]))
        return ratio

    def _in_sample(self, factors: Floats) -> Floats:
        """From sums of the plane's events times the trend, to sums of as many as the sample had."""
        return self.cut.scale * self.trend.series.multiply(factors, self._middle)

    @cached_property
    def _restored(self) -> Bools:
        return np.asarray(~self.lost & (self.kept < 1))

    @cached_property
    def _of_passing(self) -> Floats:
        return self.cut.passing(self.trend.factors(self.cut.geometry.passing.u))

    @cached_property
    def _of_failing(self) -> Floats:
        return self.cut.failing(self.trend.factors(self.cut.geometry.failing.u))

    @cached_property
    def _after(self) -> Floats:
        return summed(self.in_time, self._of_passing)

    @cached_property
    def _before(self) -> Floats:
        return self._after + summed(self.in_time, self._of_failing)

    @cached_property
    def _middle(self) -> Floats:
        return self.cut.middle(self.passed, self._after)

    @property
    def _parts(self) -> list[tuple[Part, Floats]]:
        geometry = self.cut.geometry
        return [(geometry.passing, self._of_passing), (geometry.failing, self._of_failing)]

    @cached_property
    def _with_fast(self) -> Floats:
        """The sums of the plane's events in time, in the counts and in t, to the second order."""
        series = self.trend.series
        both, each = basis(series.variables + 1, 2), np.eye(series.variables + 1)
        in_both = series.substitution(both.linear(each[:-1]), both)
        total = np.zeros((len(self.passed), both.size))
        for part, factors in self._parts:
            of_fast = both.exp(both.linear(part.fast[..., None] * each[-1]))
            total += summed(self.in_time, both.multiply(factors @ in_both, of_fast))
        return both.multiply(total, self._middle @ in_both)

    @cached_property
    def _roots(self) -> Floats:
        """Those of the covariance of the events that failed."""
        cut, series = self.cut, self.trend.series
        variances = cut.band.variances * cut.band.inside * self._restored[:, None]
        cells = cut.scale * self._of_failing @ series.multiplier(self._middle)
        weights = variances / (1 - cut.geometry.chance).clip(1e-9)
        covariance = (cells.swapaxes(1, 2) * weights[:, None]) @ cells
        return square_roots(covariance, np.ones(series.size, bool))

    @cached_property
    def _slopes(self) -> Floats:
        """The derivative of `sums` in each coefficient of the trend."""
        series = self.trend.series
        passing, failing = (
            (self.in_time[..., None] * self.trend.powers(part.u)).swapaxes(1, 2) @ factors
            for part, factors in self._parts
        )
        slopes = failing - series.multiply(passing, (self.factors - (series.degrees == 0))[:, None])
        slopes = series.multiply(slopes, self.cut.scale * self._middle[:, None])
        return np.asarray(slopes * self._restored[:, None, None])

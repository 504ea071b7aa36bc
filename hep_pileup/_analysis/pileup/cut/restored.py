"""The sample as it was before the cut, with the pileup model that the uncut inputs give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.pileup.cut.chance import chance_to_pass
from hep_pileup._analysis.pileup.model.counts import Count, fit_survivals, in_plane
from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel
from hep_pileup._analysis.pileup.model.plane import Banded
from hep_pileup._analysis.sums.moments import Moments, efficiencies, sum_moments
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import Recorded, measure
from hep_pileup._data.spectrum import Spectrum
from hep_pileup._data.tally import Tally, Uncut
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import Basis, basis, times
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.cut.geometry import Geometry
from hep_pileup._math.pileup.cut.passage import Cut
from hep_pileup._math.pileup.cut.restoration import MOST_BOOST, Restoration
from hep_pileup._math.pileup.cut.trend import Trend
from hep_pileup._math.pileup.fit.comparison import EVENTS_FOR_ORDER, Counted
from hep_pileup._math.pileup.fit.counts import CountData, PileupFit
from hep_pileup._math.pileup.fit.region import Region, of_spectrum
from hep_pileup._math.pileup.losses import factorial
from hep_pileup._math.pileup.out_of_band import OutOfBand
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._math.pileup.removal import Removal
from hep_pileup._types import Bools, Floats

# Two guesses each, where no data tell: the matches for each counted particle, and at given m and t
# its correlation with a further variable that the cut is on.
_UNKNOWN_MATCHES, _UNKNOWN_CORRELATION = (0.5, 0.8), (0.0, 0.25)
# Where data tell that correlation, it is held at zero with the weight of so many events that fail.
# It differs by about the second share between the two sides of the band.
_PRIOR_WEIGHT, _OF_CORRELATION = 20, 0.45
# That variable is higher for late pileup than for single collisions with the same m and t: by so
# many standard deviations, give or take as many.
LATE_OFFSET = 0.5
# The sample's own tail serves the fit where this share of it has passed.
_WHOLE_TAIL = 0.8


@dataclass(frozen=True, eq=False)
class Restored:
    """`before` is the model of the plane before the cut that `tally` has passed.

    A `rival` makes other guesses, so that its result differs by about the uncertainty of those.
    `late_survival` is the guess for a whole late collision, if no uncut input has counts.
    """

    tally: Tally
    observables: Observables
    before: SolvedModel
    efficiency_factor: float = 1
    rival: bool = False
    late_survival: float = 0.5

    @property
    def uncut(self) -> Uncut:
        assert self.tally.uncut is not None
        return self.tally.uncut

    @property
    def banded(self) -> Banded:
        assert self.before.banded is not None
        return self.before.banded

    @cached_property
    def own(self) -> Banded | None:
        """The sample in the plane's band, if it has the fast multiplicity."""
        return self.banded.of(self.tally) if self.tally.plane else None

    @cached_property
    def counted(self) -> Banded | None:
        return self.banded.of(self.uncut.counted) if self.uncut.counted else None

    @cached_property
    def chance(self) -> Floats:
        """That of passing the cut, on the plane's whole grid."""
        chance = chance_to_pass(self.banded.grid, self.uncut)
        if not (chance * self.banded.grid.events[0]).any():
            raise DataError(
                f"--uncut {self.uncut.plane.label}: none of its events passes the band cut. That "
                "must hold for the events that are kept. Check --uncut-axes too."
            )
        return chance

    @cached_property
    def recorded(self) -> Recorded:
        return self._measure(self.tally)

    @cached_property
    def moments(self) -> Moments:
        """Those of the events from which the pileup is subtracted."""
        return self.moments_of(self.own.in_band if self.own else self.tally)

    def moments_of(self, tally: Tally) -> Moments:
        factor = self.efficiency_factor
        return sum_moments(
            tally, self.observables, self.recorded, separate=True, efficiency_factor=factor
        )

    @property
    def series(self) -> Basis:
        return self.moments.sums.basis

    @cached_property
    def cut(self) -> Cut:
        band, sums = self.banded.band, self.moments.sums
        chance = self.chance[:, : len(band.ends)] * (band.inside if self.own else 1)
        geometry = Geometry(band, chance, sharp=callable(self.uncut.cut))
        about_zero = times(sums.sums, sums.basis.shift(sums.centre))
        first = self._fit(self._of_counted)[1]
        scale = float(about_zero[:, 0].sum() / (chance * band.events).sum())
        return Cut(
            geometry, _of_plane(first), self._region.end, sums.basis, about_zero,
            self.recorded.entries, self._selection(geometry), scale, band.inside | (chance > 0),
        )  # fmt: skip

    @cached_property
    def late_cut(self) -> Cut:
        """The cut as the late and the weakly matched events meet it."""
        geometry = self.cut.geometry
        return self.cut.with_chance(geometry.chance - LATE_OFFSET * geometry.softness)

    @cached_property
    def restoration(self) -> Restoration:
        cut, late = self.cut, self.late_cut.passing(self.others)
        in_time = (cut.band.events - self.others[..., 0]) * cut.band.inside
        # What late pileup passes less than the other events of its cell, those pass more.
        more = cut.geometry.chance * self.others[..., 0] - late[..., 0]
        more = np.divide(more, in_time, out=np.zeros(more.shape), where=in_time > 0)
        passed = cut.sums - cut.scale * late.sum(axis=1)
        return Restoration(
            cut.with_chance(cut.geometry.chance + more), self._trend(late), passed, in_time
        )

    @cached_property
    def others(self) -> Floats:
        """The late and the weakly matched events in each cell of the plane."""
        return self.cut.by_cell(self._in_patches(self.cut.model))

    @cached_property
    def completed(self) -> tuple[list[Count], PileupFit]:
        """The sample's own tail says far more of the pileup in time than a small sample's does."""
        passing = self.restoration.of_pairs(self.cut.model)
        usable = (passing[:, 0] >= _WHOLE_TAIL) & (self.cut.sums[:, 0] > 0)
        usable[: self.cut.end] = False
        data = [[_without_tail(one, usable) for one in each] for each in self._of_counted]
        if usable.any() and self.moments.sums.error_order:
            data = [[*each, self._own_tail(i, usable, passing)] for i, each in enumerate(data)]
        return self._fit(data)

    @property
    def model(self) -> PlaneModel:
        return _of_plane(self.completed[1])

    @cached_property
    def removal(self) -> Removal:
        sums, boost = self.moments.sums, self.recorded.boost
        others = self.late_cut.in_sample(self._in_patches, self.restoration.factors)
        return Removal(
            self.model, self.series, sums.centre, self.restore(sums.sums), boost, 0, 0, others
        )

    def restore(self, sums: Floats) -> Floats:
        """From the sample's sums to those before the cut. They may have an axis of replicas."""
        return times(sums, self._restoring) + self.centred(self.restoration.stand_ins)

    def centred(self, sums: Floats) -> Floats:
        return times(sums, self._centring)

    def plane_of(self, banded: Banded) -> Floats:
        """Its moment sums about zero."""
        tally, factor = banded.grid.tally, self.efficiency_factor
        lost = efficiencies(tally, self.observables, self._measure(tally), factor)
        sums = banded.sums(self.observables, lost, self.series)
        return np.asarray(sums @ factorial(self.series)[1])

    @cached_property
    def scatter(self) -> Floats:
        """By multiplicity and count, the variance of one event's estimate of it."""
        variances, counts = self.moments.sums.variances, self.series.variables
        return np.asarray(variances[:, 1 : 1 + counts] / variances[:, :1].clip(1e-300))

    @cached_property
    def _spreads(self) -> Floats:
        """The standard deviations of the counts themselves, which an efficiency leaves smaller."""
        series, sums = self.series, self.moments.sums.sums
        if series.order < 2:
            return np.sqrt(self.scatter)
        squares = [series.position[tuple(row)] for row in 2 * np.eye(series.variables, dtype=int)]
        return np.asarray(np.sqrt((2 * sums[:, squares] / sums[:, :1].clip(1e-300)).clip(0)))

    @cached_property
    def _restoring(self) -> Floats:
        return self.series.multiplier(self.restoration.factors)

    @cached_property
    def _centring(self) -> Floats:
        return self.series.shift(-self.moments.sums.centre)

    @property
    def _region(self) -> Region:
        assert self.before.region is not None
        return self.before.region

    def _fit(self, data: list[list[CountData]]) -> tuple[list[Count], PileupFit]:
        assert isinstance(self.before.model, PlaneModel)
        guess = replace(self.before.model, late_survival=np.array([[self.late_survival, 0, 0]]))
        return fit_survivals(replace(self.before, model=guess), self.tally, self.observables, data)

    def _measure(self, tally: Tally) -> Recorded:
        return measure(tally, self.before.options.trigger_efficiency)

    @cached_property
    def _of_counted(self) -> list[list[CountData]]:
        """The pure events of the small sample, for each count."""
        if not (banded := self.counted):
            return [[] for _ in self.observables.used]
        events, variances = (banded.trimmed(x[..., None])[..., 0] for x in banded.grid.events)
        pure = self._region.patches.summed(events).clip(0)
        region = replace(self._region, events=pure, weight=variances.sum() / events.sum())
        recorded, triggered = self._measure(banded.grid.tally), self.recorded.boost < MOST_BOOST
        each = (
            in_plane(banded, recorded, self.observables, i, region) for i in self.observables.used
        )
        return [[replace(one, sums=one.sums * triggered[:, None, None])] for one in each]

    def _selection(self, geometry: Geometry) -> Floats:
        """The `slopes` of `Cut`. The counted events show them, by those that fail in each cell."""
        if not geometry.softness.any():
            return 0 * self._spreads
        if not (self.counted and self.uncut.failed and self.uncut.failed.cells.weights.size):
            return _UNKNOWN_CORRELATION[self.rival] * self._spreads
        first, every = slice(1, 1 + self.series.variables), self.plane_of(self.counted)
        failed = self.plane_of(self.banded.of(self.uncut.failed))
        softness, events = geometry.softness * geometry.band.inside, every[..., 0]
        means = every[..., first] / every[..., :1].clip(1e-300)
        excess = failed[..., first] - failed[..., :1] * means
        # One event in a cell shows nothing, since its own count is the cell's mean.
        seen = (events - events[events > 0].min()).clip(0) * np.abs(softness)
        weights = seen.sum(axis=1) @ self._spreads + _PRIOR_WEIGHT * self._spreads.mean(axis=0)
        correlations = np.einsum("mr,mrc->c", np.sign(softness), excess) / weights.clip(1e-300)
        return np.asarray(correlations * (1 + _OF_CORRELATION * self.rival) * self._spreads)

    @cached_property
    def _in_patches(self) -> OutOfBand:
        return self.cut.separate(self._trend(None))

    @cached_property
    def _with_fast(self) -> Floats:
        """The moment sums over the band of the sample, or else of the counted events."""
        banded = self.own or self.counted
        assert banded is not None
        return self.plane_of(banded) * self.cut.band.inside[..., None]

    def _trend(self, late: Floats | None) -> Trend:
        """That of all events, or without the `late` ones that pass, that of the events in time."""
        cut, banded, series = self.cut, self.own or self.counted, self.series
        if banded is None:
            # Each particle adds at most one match, and no correlation exceeds 1.
            most = self._spreads * (self._spreads / cut.geometry.spread[:, None]).clip(max=1)
            return Trend.of_slopes(series, _UNKNOWN_MATCHES[self.rival] * most)
        plane, chance, u = self._with_fast, cut.band.inside * 1.0, cut.geometry.whole.u
        if self.own:
            chance, u = cut.geometry.chance, cut.geometry.passing.u
        if late is not None:
            late = late if self.own else self.others * chance[..., None]
            late = late * plane[..., 0].sum() / (chance * cut.band.events).sum()
            plane = (plane - late) * (2 * late[..., :1] < plane[..., :1])
        if self.own and cut.slopes.any():
            selection = np.where(chance[..., None] > 0, cut.chance, series.degrees == 0)
            plane = series.multiply(plane, series.reciprocal(selection / selection[..., :1]))
        events, variances = banded.grid.events.sum(axis=(1, 2))
        return Trend.fitted(series, u, plane * events / variances, self.scatter, self.rival)

    def _own_tail(self, index: int, usable: Bools, passing: Floats) -> CountData:
        """One count's pileup in time, of which that series is `passing` at each multiplicity."""
        cut, series, moments = self.cut, self.series, self.moments.sums
        one = basis(1, min(series.order, len(EVENTS_FOR_ORDER)))
        only = series.substitution(one.linear(np.eye(series.variables)[:, [index]]), one)
        restoring = np.zeros(passing.shape)
        restoring[usable] = series.reciprocal(passing[usable])
        events, variances = cut.sums[:, 0] * usable, moments.variances[:, 0] * usable
        region = of_spectrum(Spectrum(events, variances), cut.end)

        def in_tail(by_bin: Floats) -> Floats:
            return resized((by_bin.T * usable).T[region.end :], len(region.patches))

        sums = in_tail(self.centred(series.multiply(self.restoration.passed, restoring)) @ only)
        covariance = in_tail(only.T @ moments.covariance @ only * restoring[:, :1, None] ** 2)
        no_shifts = np.zeros((0, *sums.shape))
        counted = Counted(sums, covariance, in_tail(moments.centre[:, index]), no_shifts)
        in_time = self.restoration.sums @ only * self.recorded.boost[:, None]
        total = float(in_time[:, 0].sum())
        return CountData(region, counted, moments.error_order, in_time / total, total)


def _of_plane(fit: PileupFit) -> PlaneModel:
    assert isinstance(fit.model, PlaneModel)
    return fit.model


def _without_tail(data: CountData, usable: Bools) -> CountData:
    """Its events in the tail may be the sample's, and must not count twice."""
    region, sums = data.region, data.counted.sums.copy()
    sums[region.core] *= ~usable.take(region.patches.low[region.core], mode="clip")[:, None]
    return replace(data, counted=data.counted._replace(sums=sums))

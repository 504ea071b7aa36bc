"""What passes a cut in the plane of the late pileup and the weakly matched events.

All sums here are moment sums about zero, of recorded events.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.cut.geometry import Geometry
from hep_pileup._math.pileup.cut.trend import Trend
from hep_pileup._math.pileup.fit.band import Band
from hep_pileup._math.pileup.losses import factorial
from hep_pileup._math.pileup.out_of_band import NEVER_RECORDED, OutOfBand, separate
from hep_pileup._math.pileup.plane import Patches, PlaneModel
from hep_pileup._types import Bools, Floats, Ints

# Late pileup is worked out in columns. They span at most the first share of their multiplicity, and
# the second share of the knee.
_COLUMN_SHARES = 1 / 20, 1 / 50
# A multiplicity speaks for its neighbours if the sample has so many effective events in it, and for
# its own events that failed if this share has passed.
ENOUGH_EVENTS, ENOUGH_SHARE = 100, 0.5


@dataclass(frozen=True, eq=False)
class Cut:
    """`model` was fitted to the plane, in which the single collisions lie below `end`.

    The sample has these `sums` in the `series`, which are worth so many unweighted `entries`. For a
    cut on a further variable, `slopes` are those of `Geometry.selection`. Before the cut the
    sample was `scale` times as large as the plane. Only the cells that are `used` matter.
    """

    geometry: Geometry
    model: PlaneModel
    end: int
    series: Basis
    sums: Floats
    entries: Floats
    slopes: Floats
    scale: float
    used: Bools

    @property
    def band(self) -> Band:
        return self.geometry.band

    def with_chance(self, chance: Floats) -> "Cut":
        """The same cut, for a kind of events that passes with another `chance`."""
        return replace(self, geometry=replace(self.geometry, chance=chance.clip(0, 1)))

    @cached_property
    def chance(self) -> Floats:
        """The series that takes each cell's sums to those that pass, but for the trend in it."""
        chance = self.geometry.chance[..., None] * (self.series.degrees == 0)
        if self.slopes.any():
            chance = chance + self.geometry.selection(self.slopes, self.series)
        return np.asarray(chance)

    def passing(self, factors: Floats) -> Floats:
        """The part of each cell's series that passes."""
        if self.slopes.any():
            return self.series.multiply(factors, self.chance)
        return factors * self.chance[..., :1]

    def failing(self, factors: Floats) -> Floats:
        return factors - self.passing(factors)

    def separate(self, trend: Trend) -> OutOfBand:
        """The late and the weakly matched events before the cut, by patch.

        They are made of the plane's events, which get the sample's counts by the `trend`.
        """
        band, series, geometry = self.band, self.series, self.geometry
        passing = summed(band.events, self.passing(trend.factors(geometry.passing.u)))
        middle = series.multiplier(self.middle(self.sums, passing))
        plane = band.events[..., None] * trend.factors(geometry.whole.u) @ middle
        sums = plane @ factorial(series)[0]
        apart = separate(sums, series, band.patches, band.boost, self.end, self.model)
        return apart.within(self._cells[0])

    def by_cell(self, by_patch: Floats) -> Floats:
        _, labels, shares = self._cells
        return np.asarray(by_patch[labels] * shares[..., None])

    def in_sample(self, others: OutOfBand, factors: Floats) -> OutOfBand:
        """From sums by patch to what the sample has of them, times ``factors[m]``."""
        from scipy import sparse

        patches, labels, shares = self._cells
        mult, rows = np.nonzero(weights := self.scale * self.geometry.chance * shares)
        owners, shape = labels[mult, rows], (len(labels), len(patches))
        matrix = sparse.csr_array((weights[mult, rows], (mult, owners)), shape)
        selection = np.zeros((len(patches), self.series.size))
        np.add.at(selection, owners, self.chance[mult, rows])
        selection /= selection[:, :1].clip(1e-300)

        def gather(sums: Floats) -> Floats:
            sums = self.series.multiply(sums, selection) if self.slopes.any() else sums
            each = [matrix @ one for one in sums.reshape(-1, *sums.shape[-2:])]
            return self.series.multiply(
                np.reshape(each, (*sums.shape[:-2], *factors.shape)), factors
            )

        return replace(others, gather=gather)

    def middle(self, sample: Floats, passing: Floats) -> Floats:
        """At each m, the moments at u = 0 that take a trend's `passing` factors to the `sample`.

        Where that has too few events, the cumulants are in proportion to those of a neighbour.
        """
        series, mult = self.series, np.arange(len(sample))
        known = (sample[:, 0] > 0) & (passing[:, 0] > 0)
        kept = passing[:, 0] / self.band.events.sum(axis=1).clip(1e-300)
        known &= kept >= min(ENOUGH_SHARE, kept[known].max())
        full = np.flatnonzero(
            known & (self.entries >= min(ENOUGH_EVENTS, self.entries[known].max()))
        )
        logs = series.log(sample[full]) - series.log(passing[full])
        per_track = [np.interp(mult, full, term / (full + 0.5)) for term in logs.T]
        return series.exp(np.transpose(per_track) * (mult[:, None] + 0.5))

    @cached_property
    def _cells(self) -> tuple[Patches, Ints, Floats]:
        """A patch for each row of each column, and each cell's patch with its share of that."""
        band, lows = self.band, [0]
        while lows[-1] < band.bins:
            width = min(_COLUMN_SHARES[0] * lows[-1], _COLUMN_SHARES[1] * self.model.knee)
            lows.append(min(lows[-1] + max(int(width), 1), band.bins))
        edges = np.array(lows)
        wanted = self.used & (band.events > 0)
        column, row = np.nonzero(np.logical_or.reduceat(wanted, edges[:-1]))
        patches = Patches(edges[column], edges[column + 1], row, row + 1, band.bounds)
        labels = patches.labels(band.bins)
        counted = (labels >= 0) & (band.boost < NEVER_RECORDED)[:, None]
        return patches, labels, counted / (patches.high - patches.low)[labels]


def summed(plane: Floats, factors: Floats) -> Floats:
    """By multiplicity, the sum of each cell's events times its series."""
    return np.asarray((plane[:, None] @ factors)[:, 0])

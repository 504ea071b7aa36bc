"""The plane of the multiplicity m and a fast one t: the model's parameters there, and its regions.

Sums over the plane are indexed by multiplicity, row and term. A row is a range of t. They are
factorial sums, so a loss of particles only scales their terms.
"""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._types import Array, Floats, Ints

# The shares of its tracks that a late collision can keep.
LATE_SHARES = np.arange(1, 41) / 40
# The bounds of the shares of its matches that a weakly matched event can keep. Few matches tell
# that share more precisely, so the steps are even in its root.
WEAK_BOUNDS = np.linspace(0, 1, 25) ** 2
# The weakly matched events are also spread evenly from each of these steps on, to the last.
PLATEAUS = (0, 8, 12, 14)
# How their share can depend on the multiplicity, as polynomials in m / knee.
TRENDS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0]])
# A dead fast detector leaves its noise in up to so many of the lowest rows.
DEAD_ROWS = 16


@dataclass(frozen=True, eq=False)
class PlaneModel(Collisions):
    """`Collisions`, as a slow and a fast detector see them, with what only the two tell apart.

    Attributes
    ----------
    fast_gain
        Pileup in time loses differently in m and in t. At a given m, its t is larger by this share
        than that of whole collisions.
    fast_crowding
        What the fast detector loses to a late collision at the knee, beyond `crowding`.
    late_rates
        The late (out-of-time) collisions in an event, for each of `LATE_SHARES`.
    late_repeats
        How often events have several of them: 1 for Poisson arrival, and 0 for never.
    accidental
        The chance that a late track gets a match.
    late_survival
        For each count, the efficiency of a late collision's particles. It is a parabola in the
        share of the tracks, given by its value at 1, its bend, and its value at 0.
    late_scatter
        The relative variance of that efficiency among collisions that keep the same share.
    weak_shares
        The weakly matched events for each well matched one. There is a row for each of `TRENDS`,
        and a column for each step of `WEAK_BOUNDS` and then for each of `PLATEAUS`.
    weak_survival
        For each count, their particles' efficiency. It is a parabola in the share of the matches
        that ends at 1, given by its value at 0 and its bend.
    dead_shares, dead_survival
        The same for a dead fast detector, by the row in which it leaves its noise.
    """

    fast_gain: float = 0.0
    fast_crowding: float = 0.0
    late_rates: Floats = field(default_factory=lambda: np.zeros(len(LATE_SHARES)))
    late_repeats: float = 1.0
    accidental: float = 0.0
    late_survival: Floats = field(default_factory=lambda: np.zeros((1, 3)))
    late_scatter: float = 0.0
    weak_shares: Floats = field(
        default_factory=lambda: np.zeros((len(TRENDS), len(WEAK_BOUNDS) - 1 + len(PLATEAUS)))
    )
    weak_survival: Floats = field(default_factory=lambda: np.zeros((1, 2)))
    dead_shares: Floats = field(default_factory=lambda: np.zeros((len(TRENDS), DEAD_ROWS)))
    dead_survival: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def alpha_late(self) -> float:
        """The share of the events that have a late collision."""
        rate = float(self.late_rates.sum())
        relative = rate + self.late_repeats * (math.expm1(rate) - rate)
        return relative / (1 + relative)

    @property
    def alpha_in_time(self) -> float:
        """The share of the events that have pileup in time alone."""
        return self.alpha * (1 - self.alpha_late)

    def out_of_band(self) -> tuple[object, ...]:
        """All that sets the late pileup and the weakly matched events, for comparisons."""
        own = fields(self)[len(fields(Collisions)) :]
        values = (np.asarray(getattr(self, each.name)) for each in own if each.name != "fast_gain")
        return self.crowded(len(self.late_survival)), *(each.tobytes() for each in values)

    def share_of_pileup(self, spectrum: Spectrum, singles: Floats) -> float:
        return self.alpha_in_time + self.alpha_late

    def for_count(self, index: int) -> Self:
        one = slice(index, index + 1)
        return replace(
            self,
            count_survival=self.count_survival[one],
            late_survival=self.late_survival[one],
            weak_survival=self.weak_survival[one],
            dead_survival=self.dead_survival[one],
        )


@dataclass(frozen=True, eq=False)
class Patches:
    """Rectangles: the multiplicities from `low` to `high`, in the rows from `bottom` to `top`.

    The upper ends are left out. Row ``r`` has the fast multiplicities from ``bounds[r]`` on, and
    the last bound is their end. One multiplicity has a single row.
    """

    low: Ints
    high: Ints
    bottom: Ints
    top: Ints
    bounds: Ints

    def __len__(self) -> int:
        return len(self.low)

    @property
    def middle(self) -> Floats:
        """The mean multiplicity of each patch, of which an open one is filled only at its start."""
        return np.asarray(self.low + np.minimum(self.high - self.low - 1, self.low / 2) / 2)

    @cached_property
    def corners(self) -> tuple[Ints, Ints]:
        """The multiplicity and the row of each different corner, sorted by row."""
        row, mult = np.divmod(self._keys[0], self.high.max() + 1)
        return mult, row

    def from_corners(self, beyond: Array) -> Array:
        """The sums in the patches, from the sums ``beyond[corner]`` at higher m and t."""
        sums = np.empty((len(self), *beyond.shape[1:]), beyond.dtype)
        # A few patches at a time stay in the cache.
        step = max(50_000 // beyond[0].size, 1)
        for first in range(0, len(self), step):
            a, b, c, d = beyond[self._keys[1][:, first : first + step]]
            sums[first : first + step] = (a - b) - (c - d)
        return sums

    def summed(self, plane: Floats) -> Floats:
        """The sums of the `plane` in each patch."""
        mult, row = self.corners
        return self.from_corners(sums_beyond(plane, 0, 1)[mult.clip(max=len(plane)), row])

    def labels(self, bins: int) -> Ints:
        """The patch of each cell of the plane, or -1."""
        labels = np.full((bins, len(self.bounds) - 1), -1)
        for index, (low, high, bottom, top) in enumerate(
            zip(self.low, self.high, self.bottom, self.top, strict=True)
        ):
            labels[low:high, bottom:top] = index
        return labels

    @cached_property
    def _keys(self) -> tuple[Ints, Ints]:
        size = self.high.max() + 1
        keys = [row * size + m for m in (self.low, self.high) for row in (self.bottom, self.top)]
        different, index = np.unique(np.concatenate(keys), return_inverse=True)
        return different, index.reshape(4, -1)


def sums_beyond(plane: Floats, *axes: int) -> Floats:
    """For each cell, the sum from there to the end of these `axes`, which grow by an empty cell.

    Summed from that side, sparse cells keep their digits.
    """
    sums = np.pad(plane, [(0, axis in axes) for axis in range(plane.ndim)])
    for axis in axes:
        backwards = np.flip(sums, axis)
        np.cumsum(backwards, axis=axis, out=backwards)
    return sums

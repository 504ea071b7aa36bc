"""The events that are pure pileup, cut into patches."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.fit.band import Band
from hep_pileup._math.pileup.fit.edge import LEAK, knee_of
from hep_pileup._math.pileup.plane import DEAD_ROWS, Patches
from hep_pileup._math.pileup.recent import Recent
from hep_pileup._types import Floats, Ints

# The two parts of a region, as the tests name them.
TAIL, BEYOND = "in the tail", "beyond the band"
# The patches beyond the band are this many to the knee, in about as many strips as the second.
_COLUMNS, _STRIPS = 16, 48


@dataclass(frozen=True, eq=False)
class Region:
    """The `events` in the `patches`, where `weight` is that of one effective event.

    The single collisions end below the multiplicity `end`. The patches `beyond` the band come
    first. The rest are the tail, whose last ones are the `core` that holds the pileup in time.
    """

    patches: Patches
    events: Floats
    weight: float
    end: int
    beyond: slice
    core: slice
    band: Band | None = None
    _shares: Recent[Floats] = field(default_factory=lambda: Recent(2), init=False)

    @property
    def parts(self) -> dict[str, slice]:
        tail = slice(self.beyond.stop, len(self.patches))
        return {BEYOND: self.beyond, TAIL: tail} if self.beyond.stop else {TAIL: tail}

    @cached_property
    def breaks(self) -> list[int]:
        """The patches at which another kind of events begins to dominate, so that no pool spans it.

        Beyond the band, weakly matched events end with the single collisions, and late ones go on.
        """
        knee = knee_of(self.band.spectrum.events) if self.band else 0
        past = np.flatnonzero(self.patches.low[self.beyond] >= (knee + self.end) / 2)
        return [*past[:1].tolist(), self.core.start]

    @cached_property
    def tail_events(self) -> float:
        """The effective number of events in the core."""
        return float(self.events[self.core].sum()) / self.weight

    @cached_property
    def bins(self) -> int:
        """Those that pairs can reach, and a last one for all beyond."""
        return max(int(self.patches.low.max()), 2 * self.end) + 1

    def in_patches(self, pairs: Floats, fast_gain: float) -> Floats:
        """Share out the pileup in time of the tail, which is given by multiplicity."""
        patches, mult = self._in_tail
        shares = self._shares.get(fast_gain, lambda: self._shares_of(fast_gain))
        each = [np.bincount(patches, shares * term, len(self.patches)) for term in pairs[mult].T]
        return np.array(each, float).T

    @cached_property
    def _in_tail(self) -> tuple[Ints, Ints]:
        """Each patch, with each of its multiplicities in the tail."""
        low = self.patches.low.clip(self.end)
        widths = (self.patches.high.clip(max=self.bins) - low).clip(0)
        patches = np.repeat(np.arange(len(low)), widths)
        return patches, np.arange(len(patches)) + (low + widths - np.cumsum(widths))[patches]

    def _shares_of(self, fast_gain: float) -> Floats:
        patches, mult = self._in_tail
        if self.band is None:
            return np.ones(len(mult))
        from scipy.special import ndtr

        mean, spread = self.band.fast_of_pairs(mult.astype(float))
        bounds = np.concatenate([[-np.inf], self.band.bounds[1:-1] - 0.5, [np.inf]])
        rows = np.array([self.patches.bottom[patches], self.patches.top[patches]])
        below = ndtr((bounds[rows] - (1 + fast_gain) * mean) / spread)
        return np.asarray(below[1] - below[0])


def of_spectrum(spectrum: Spectrum, end: int) -> Region:
    """A patch for each multiplicity of the tail, and a last one for all beyond the range."""
    bins = len(spectrum.events)
    low = np.arange(end, max(bins, end) + 1)
    high = np.append(low[1:], _far(bins, end))
    patches = Patches(low, high, 0 * low, 0 * low + 1, np.arange(2))
    events = np.append(spectrum.events[end:], spectrum.overflow)
    return Region(patches, events, spectrum.weight_above(end), end, slice(0, 0), slice(0, len(low)))


def of_plane(band: Band, end: int, fast_gain: float) -> Region:
    """The core lies where pileup in time with that `fast_gain` does, or lower."""
    beyond, (shell, core) = _beyond(band), _tail(band, end, min(fast_gain, 0))
    low, high, bottom, top = np.concatenate([beyond, shell, core]).T
    patches = Patches(low, high, bottom, top, band.bounds)
    events = patches.summed(band.events).clip(0)
    in_core = slice(len(beyond) + len(shell), len(low))
    return Region(patches, events, band.weight, end, slice(0, len(beyond)), in_core, band)


def pools(events: Floats, fewest: float) -> Ints:
    """Where each run of patches with at least `fewest` events begins. The last takes the rest."""
    total, starts = np.cumsum(events), [0]
    while True:
        before = total[starts[-1] - 1] if starts[-1] else 0
        # The tolerance keeps weights that were rounded from deciding.
        last = max(int(np.searchsorted(total, before + fewest * (1 - 1e-6))), starts[-1])
        if last >= len(total) - 1 or total[-1] - total[last] < fewest * (1 - 1e-6):
            return np.array(starts)
        starts.append(last + 1)


def column_width(band: Band) -> int:
    return max(knee_of(band.spectrum.events) // _COLUMNS, 2)


def _far(bins: int, end: int) -> int:
    """A multiplicity that no event reaches."""
    return 4 * max(bins, end)


def _beyond(band: Band) -> Ints:
    """A grid, by multiplicity and then by strip. Each row of a dead detector is a strip."""
    rows = len(band.ends)
    strips = np.unique([*range(min(DEAD_ROWS, rows)), *range(rows, 0, -(1 + rows // _STRIPS))])
    columns = np.append(np.arange(0, band.bins, column_width(band)), band.bins)
    low = np.maximum(columns[:-1, None], band.ends[strips[1:] - 1])
    grid = np.stack(np.broadcast_arrays(low, columns[1:, None], strips[:-1], strips[1:]), axis=-1)
    return np.asarray(grid[grid[..., 0] < grid[..., 1]])


def _tail(band: Band, end: int, fast_gain: float) -> tuple[Ints, Ints]:
    """The shell between the band's edge and its core, and the core.

    The shell has more late pileup, and shows how low in t the pileup in time lies.
    """
    rows, last = len(band.ends), max(band.bins, end)
    bounds = np.append(np.arange(end, last, max(end // 50, 1)), last)
    low, high = bounds[:-1], bounds[1:]
    events = band.events[end:].sum() / band.weight
    depth = -NormalDist().inv_cdf(LEAK / math.sqrt(events + 10))
    mean, spread = band.fast_of_pairs(low.astype(float))
    edge = np.searchsorted(band.ends, high)
    lowest = np.searchsorted(band.bounds, (1 + fast_gain) * mean - depth * spread, "right") - 1
    lowest = lowest.clip(edge, rows)
    shell = np.column_stack([low, high, edge, lowest])[edge < lowest]
    core = np.column_stack([low, high, lowest, np.full(len(low), rows)])
    # That no event lies beyond the range counts too, unless they are in an overflow.
    empty = np.array([[last, _far(last, end), 0, rows]])[: not band.overflow]
    return shell, np.concatenate([core, empty])

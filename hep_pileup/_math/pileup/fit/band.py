"""The band on which the collisions in time lie, in the plane of two multiplicities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.band import Edge
from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._errors import FitError
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.fit.edge import LEAK, knee_of, singles_end
from hep_pileup._math.pileup.plane import Patches
from hep_pileup._types import Bools, Floats, Ints

# A slice across the band shows its edge from this many events on, and a curve needs three slices.
_EVENTS_IN_SLICE, _FEWEST_SLICES = 300, 3
# More slices would only take time.
_MOST_SLICES = 16
# A ridge beyond the band is looked for in so many steps, up to half the band's own t over m.
_RIDGE_BINS = 20
# No cut against pileup lies so many standard deviations from the middle of the band.
_FAR = 8
# If even the narrowest row is wider than this share of the knee, few collisions can leave the band.
_TOO_WIDE = 0.75


@dataclass(frozen=True)
class Band:
    """A plane of ``events[m, row]`` and their `variances`. Row r begins at the t ``bounds[r]``.

    Above the curve `edge` of t lie late pileup and weakly matched events. Beyond the curve `strays`
    of m, the fast detector saw too much. The plane holds none of those. `boost` is the inverse of
    the trigger efficiency, and `overflow` says that the multiplicity goes on beyond the plane.
    """

    events: Floats
    variances: Floats
    bounds: Ints
    edge: Edge
    strays: Edge
    boost: Floats
    overflow: bool

    @property
    def bins(self) -> int:
        return len(self.events)

    @cached_property
    def weight(self) -> float:
        """The weight of one effective event."""
        return float(self.variances.sum() / self.events.sum())

    @cached_property
    def middles(self) -> Floats:
        """The fast multiplicity in the middle of each row."""
        return np.asarray((self.bounds[1:] + self.bounds[:-1] - 1) / 2)

    @cached_property
    def ends(self) -> Ints:
        """The first multiplicity beyond the band, in each row."""
        return self.edge(self.bounds[1:] - 1).astype(np.int64) + 1

    @cached_property
    def inside(self) -> Bools:
        return np.asarray(np.arange(self.bins)[:, None] < self.ends)

    @cached_property
    def patches(self) -> Patches:
        """The band, a multiplicity at a time."""
        mult, rows = np.arange(self.bins), len(self.ends)
        bottom = np.searchsorted(self.ends, mult, "right")
        return Patches(mult, mult + 1, bottom, np.full(self.bins, rows), self.bounds)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The events within the band, before the trigger."""
        events, variances = ((x * self.inside).sum(axis=1) for x in (self.events, self.variances))
        return Spectrum(events * self.boost, variances * self.boost**2)

    def ridge(self, knee: int) -> float:
        """The t over m from which on the events beyond the band rise steeply, or 0.

        That is about the chance of an accidental match, since most first collisions are small. A
        fit that starts far from so narrow a ridge does not find it.
        """
        mult = np.arange(knee // 3 + 1, min(knee + 1, self.bins))
        fast = self.middles
        reach = float(self.fast_of_pairs(np.array([knee]))[0][0]) / knee / 2
        events = (self.events * ~self.inside)[mult] / self.weight
        found, edges = np.histogram(fast / mult[:, None], _RIDGE_BINS, (0, reach), weights=events)
        # The first step holds the events of a dead fast detector.
        steep = found[4:] > 3 * np.maximum(found[1:-3], _EVENTS_IN_SLICE / 10)
        return float(edges[4 + np.argmax(found[4:] * steep)]) if steep.any() else 0.0

    def fast_of_pairs(self, mult: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of t, for two whole collisions that add up to `mult`.

        Each has about half of it.
        """
        own, *ratios = self._fast_of_singles
        mean, variance = (mult * np.interp(mult / 2, own, each) for each in ratios)
        return mean, np.sqrt(variance)

    @cached_property
    def _fast_of_singles(self) -> tuple[Ints, Floats, Floats]:
        """Some multiplicities, and for each track there the mean and the variance of t."""
        own = np.arange(1, knee_of(self.spectrum.events) + 1)
        events = (self.events * self.inside)[own]
        fast = self.middles
        total = events.sum(axis=1)
        filled = total >= min(_EVENTS_IN_SLICE * self.weight, total.max() / 10)
        own, chances = own[filled], events[filled] / total[filled, None]
        mean = chances @ fast
        variance = (chances @ fast**2 - mean**2).clip(0.1)
        return own, mean / own, variance / own


def find_edges(events: Floats, bounds: Ints, leak: float = 1) -> tuple[Edge, Edge]:
    """The two curves of `Band`, from a plane of effective events. A `leak` below 1 widens it."""
    knee, highs = knee_of(events.sum(axis=1)), bounds[1:] - 1
    rows = _slices(events.sum(axis=0)[: knee_of(events.sum(axis=0)) + 1])
    if len(rows) < _FEWEST_SLICES:
        raise FitError(
            "no band",
            f"The band cannot be found: that takes {_FEWEST_SLICES} values of the fast "
            f"multiplicity with {_EVENTS_IN_SLICE} events each. Add events.",
        )
    if np.mean([_ends_abruptly(row) for row in events.T[rows]]) > 0.5:
        raise FitError(
            "cut band",
            "The events stop abruptly at the edge of the band, so the sample was cut on it. What "
            "that cut removed is what tells the pileup that is left.",
        )
    per_track = _matches_per_track(events, bounds, knee)
    edge = _late_edge(events[:, rows], highs[rows], per_track, knee, leak)
    middles = (events.cumsum(axis=0) < events.sum(axis=0) / 2).sum(axis=0)
    # A dead fast detector can make a row look narrow, by raising its middle.
    width = np.quantile((edge(highs) - middles)[rows], 0.1)
    if width > _TOO_WIDE * knee:
        raise FitError(
            "no band",
            f"The band is too wide to separate the pileup: a late collision must add {width:.0f} "
            f"tracks to leave it, and central ones have {knee}.",
        )
    mult, widths = _slices(events.sum(axis=1)[: knee + 1], _MOST_SLICES // 2), np.diff(bounds)
    if len(mult) < _FEWEST_SLICES:
        return edge, Edge(float(highs[-1]), 0, 0, 0)
    ends = _ends([np.repeat(column / widths, widths) for column in events[mult]])
    # No model gives back what this edge cuts off, so it lies a standard deviation further out.
    return edge, _through(mult, ends + np.sqrt(ends), events.sum(axis=1)[mult])


def _late_edge(rows: Floats, fast: Ints, per_track: float, knee: int, leak: float) -> Edge:
    """From some `rows` of the plane, which end at these `fast` multiplicities."""
    ends, events = _ends(list(rows.T), leak), rows.sum(axis=0)
    # Where the single collisions end, they bend away from the band that their pairs follow.
    straight = np.flatnonzero(np.isfinite(ends))
    straight = straight[: max(int((ends <= knee).sum()), _FEWEST_SLICES)]
    if len(straight) < _FEWEST_SLICES:
        raise FitError("no band", "The band has no clear edge.")
    fast, ends, events, top = fast[straight], ends[straight], events[straight], fast[-1]
    # So it goes on along its middle, with a width that grows as the root of the multiplicity.
    width = _through(fast, ends, events)(fast[-1:]) - fast[-1] / per_track
    further = top * np.array([1, 1.5, 2])
    beyond = further / per_track + width * np.sqrt((further + 1) / (fast[-1] + 1))
    events = np.pad(events, (0, len(further)), "edge")
    return _through(np.append(fast, further), np.append(ends, beyond), events)


def _matches_per_track(events: Floats, bounds: Ints, knee: int) -> float:
    """The median of t over m, for the collisions just below the knee."""
    mult = np.arange(2 * knee // 3, knee + 1).clip(max=len(events) - 1)
    below = np.append(0, np.cumsum(events[mult].sum(axis=0)))
    middle = np.interp(below[-1] / 2, below, bounds - 0.5)
    return float(max(middle, 0.5) / np.average(mult, weights=events[mult].sum(axis=1)))


def _slices(events: Floats, most: int = _MOST_SLICES) -> Ints:
    """Some of the slices with enough `events`, and more of the low ones, which differ most."""
    full = np.flatnonzero(events >= _EVENTS_IN_SLICE)
    chosen = np.unique(np.linspace(0, np.sqrt(max(len(full) - 0.5, 0)), most) ** 2 // 1).astype(int)
    return np.asarray(full[chosen[chosen < len(full)]])


def _ends(slices: Sequence[Floats], leak: float = 1) -> Floats:
    """The last value of the collisions in time in each slice, or NaN. All share one `LEAK`."""
    padded = (resized(each, 2 * len(each) + 16) for each in slices)
    ends = [singles_end(each, int(each.argmax()), leak * LEAK / 6) for each in padded]
    return np.asarray(np.array(ends, float) - 1)


def _through(x: Ints | Floats, ends: Floats, events: Floats) -> Edge:
    """The curve through the `ends` of slices that hold these `events`."""
    from scipy.optimize import nnls

    known = np.isfinite(ends)
    if known.sum() < _FEWEST_SLICES:
        raise FitError("no band", "The band has no clear edge.")
    terms, ends = Edge.terms(x[known]), ends[known]
    # The end of a fuller slice is known better, but only slowly so.
    weights, misses = np.log(events[known]) / np.sqrt(ends + 1), np.ones(len(ends))
    # Least absolute deviations, which a few odd slices cannot pull away.
    for _ in range(10):
        scale = weights / np.sqrt(np.abs(misses) + 0.05)
        coefficients = nnls(terms * scale[:, None], ends * scale)[0]
        misses = (ends - terms @ coefficients) / np.sqrt(terms @ coefficients + 1)
    # The curve is raised to cover most slices. The digits are those that are printed.
    coefficients[0] += max(np.quantile(ends - terms @ coefficients, 0.75), 0) + 0.5
    return Edge(*(float(f"{each:.4g}") for each in coefficients))


def _ends_abruptly(events: Floats) -> bool:
    """Whether the fall of the last ten events, were it to go on, would give five more.

    Far from the band they are late pileup, which ends abruptly by itself.
    """
    beyond = tail_sums(events)
    low, end = int(np.flatnonzero(beyond >= 10)[-1]), int(np.count_nonzero(beyond))
    before = beyond[max(2 * low - end, 0)] - beyond[low]
    middle, upper = (np.count_nonzero(beyond > share * beyond[0]) for share in (0.5, 0.16))
    return bool(beyond[low] ** 2 > 5 * before and low < middle + _FAR * (upper - middle + 1))

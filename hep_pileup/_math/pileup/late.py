"""Late (out-of-time) pileup, which adds to m and the counts, but to t only by accident.

Let I be the sums of the events without a late collision, and V those of one late collision times
its rate. V is a mixture of single collisions that keep a share of their tracks. The plane holds
``X = I * (1 + V + V * V / 2 + ...)``. So the late pileup is ``X * K``, where the kernel K is 1 less
the inverse of that bracket, and I itself is never needed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._math.chance import count_distribution
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.convolution import by_fourier
from hep_pileup._math.pileup.losses import Crowding, factorial, kept_terms, loss_matrix
from hep_pileup._math.pileup.plane import LATE_SHARES, Patches, PlaneModel, sums_beyond
from hep_pileup._math.pileup.recent import Recent
from hep_pileup._types import Array, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The three terms of `PlaneModel.late_survival` at each share.
_PARABOLA = np.array([LATE_SHARES, LATE_SHARES * (1 - LATE_SHARES), 1 - LATE_SHARES])
# The parameters that change where a late collision takes an event.
_MOVING = ("accidental", "fast_crowding", "crowding")


class FirstCollisions:
    """The events of a `plane` that a late collision takes into each of the `patches`.

    They are worked out for some numbers of late tracks, the `nodes`, up to twice the `end` of the
    single collisions. They are exact for the `reference`, and to the first order for other models.
    """

    def __init__(
        self, plane: Floats, patches: Patches, series: Basis, end: int, reference: PlaneModel
    ) -> None:
        self.patches, self.series, self.end, self.nodes = patches, series, end, nodes_for(end)
        self._beyond, self._reference = sums_beyond(plane, 0, 1), reference
        self._exact = self._quiet = self._moved(reference)
        self._slopes: dict[str, Floats] = {}
        self._recent = Recent[Floats](1)

    def __call__(self, model: PlaneModel) -> Floats:
        """Indexed by patch, term and node. The particles are counted before any crowding."""
        crowding = model.crowded(self.series.variables)
        changes = tuple(getattr(model, name) - getattr(self._reference, name) for name in _MOVING)
        return self._recent.get((changes, crowding), lambda: self._near(changes, crowding))

    def leave_out(self, noise: Floats) -> None:
        """Take this `noise` of each patch out of the events that a small collision leaves in it.

        A fit could else explain the noise by itself, with collisions of hardly any tracks.
        """
        staying = 1 - self.nodes / (self.patches.high - self.patches.low)[:, None]
        self._quiet = self._exact - noise[..., None] * staying.clip(0)[:, None]
        self._recent = Recent[Floats](1)

    def _near(self, changes: tuple[float, ...], crowding: Crowding) -> Floats:
        moved = self._quiet
        for name, change in zip(_MOVING, changes, strict=True):
            if change:
                moved = moved + change * self._slope(name)
        if self.series.order and any(crowding.exposed):
            first = crowding.tracks(self.patches.middle)[:, None] - self.nodes
            moved = moved / crowding.kept_terms(first, self.series).swapaxes(1, 2)
        return moved

    def _slope(self, name: str) -> Floats:
        if name not in self._slopes:
            step = 1e-4
            other = replace(self._reference, **{name: getattr(self._reference, name) + step})
            self._slopes[name] = (self._moved(other) - self._exact) / step
        return self._slopes[name]

    def _moved(self, model: PlaneModel) -> Floats:
        crowding, beyond, nodes = Crowding(model.crowding, model.knee), self._beyond, self.nodes
        (mult, rows), bounds, last = self.patches.corners, self.patches.bounds, len(beyond) - 1
        # Tracks add up before the crowding. A bin's bound is half a track below its multiplicity.
        needed = crowding.seen(crowding.tracks(np.asarray(mult - 0.5))[:, None] - nodes) + 0.5
        lower = needed.clip(0, last).astype(int)
        per_track = crowding.per_track + model.fast_crowding / max(model.knee, 1)
        matches = _Matches(nodes, model.accidental, (1 - per_track * nodes).clip(0.5, 1.5))

        moved = np.zeros((len(mult), self.series.size, len(nodes)))
        for row in np.unique(rows[rows < len(bounds) - 1]):
            corners = slice(*np.searchsorted(rows, [row, row + 1]))
            window, weights = matches.reaching(bounds, row)
            near = np.ascontiguousarray(beyond[:, window])
            moved[corners] = np.einsum("cnwt,nw->ctn", near.take(lower[corners], 0), weights)
            if crowding.loss:
                above = near.take(lower[corners] + 1, 0, mode="clip")
                change = np.einsum("cnwt,nw->ctn", above, weights) - moved[corners]
                moved[corners] += (needed[corners].clip(0, last) - lower[corners])[:, None] * change
        return np.asarray(self.patches.from_corners(moved))


class _Matches:
    """What so many late `tracks` do to t: the share `kept` of it stays, and accidents add to it."""

    def __init__(self, tracks: Ints, accidental: float, kept: Floats) -> None:
        self._kept, self._mean = kept[:, None], accidental * tracks[:, None]
        self._each, largest = np.arange(len(tracks))[:, None], float(self._mean.max())
        self._most = math.ceil(largest + 6 * math.sqrt(largest)) + 2 * (largest > 0)
        mean = self._mean[:, 0].clip(1e-100)
        chances = count_distribution(mean, mean * (1 - accidental), self._most + 2).T
        # The mean of the accidental matches beyond each number of them.
        self._excess = sums_beyond(sums_beyond(chances, 1), 1)[:, 1:]

    def reaching(self, bounds: Ints, row: int) -> tuple[slice, Floats]:
        """The rows whose events may end in `row` or above, and how that chance grows with each."""
        reach = [(bounds[row] - self._most) / self._kept.max(), bounds[row] / self._kept.min()]
        first, last = np.searchsorted(bounds, reach, "right").clip(1, len(bounds) - 1) - 1
        last = min(last + (bounds[last] < reach[1]), len(bounds) - 2)
        # Within a row t is taken as even, so the chance is the slope of the mean excess.
        short = bounds[row] - self._kept * (bounds[first : last + 2] - 0.5) - 0.5
        inside = short.clip(0, self._most + 1)
        whole = inside.astype(int)
        lower, upper = (self._excess[self._each, whole + i] for i in (0, 1))
        excess = lower + (inside - whole) * (upper - lower) - short.clip(max=0)
        chances = np.diff(excess) / -np.diff(short)
        return slice(first, last + 1), np.diff(chances, prepend=0)


class LatePileup:
    """The factorial sums of the late pileup in the patches of `firsts`.

    `singles` are the moment sums of one single collision. The kernel is exact for the
    `reference`, and follows a change of V to the first order.
    """

    def __init__(self, firsts: FirstCollisions, singles: Floats, reference: PlaneModel) -> None:
        self.firsts, self._singles, self._series = firsts, singles, firsts.series
        self._thinned = Recent[Floats](2)
        self._reference, self._onto = reference, _onto_nodes(firsts.end)
        self._one = self.collision(reference)
        one, coefficients = self._spread(self._one), _kernel_series(reference)
        powers, times_one = [one], by_fourier(one, self._series)
        for _ in coefficients[2:]:
            powers.append(times_one(powers[-1][None])[0])
        self._twice = self._onto @ powers[1] / 2
        self._kernel = self._one + self._onto @ np.tensordot(coefficients[2:], powers[1:], 1)
        slopes = np.arange(len(coefficients)) * coefficients
        self._slope = np.tensordot(slopes[2:], powers[:-1], 1)

    def __call__(self, model: PlaneModel) -> Floats:
        kernel = self._kernel + (model.late_repeats - self._reference.late_repeats) * self._twice
        if (change := self.collision(model) - self._one).any():
            kernel += self._in_kernel(change[None])[0]
        return self._pileup(model, kernel)

    def by_share(self, model: PlaneModel) -> Floats:
        """The derivative in each of the `late_rates`."""
        each = self._in_kernel(self.thinned(model) * self._factors(model)[:, None])
        # All at once would take much memory at high orders.
        batches = np.array_split(each, min(-(-(self._series.size**2) // 16), len(each)))
        return np.concatenate([self._pileup(model, batch) for batch in batches])

    def collision(self, model: PlaneModel) -> Floats:
        """V, by node and term."""
        factors = model.late_rates[:, None] * self._factors(model)
        return np.asarray(np.einsum("kt,knt->nt", factors, self.thinned(model)))

    def thinned(self, model: PlaneModel) -> Floats:
        """One collision with each of `LATE_SHARES` of its tracks, and with all its particles."""
        crowding, series = model.crowded(self._series.variables), self._series

        def make() -> Floats:
            one = crowding.undo(self._singles, series) @ factorial(series)[0]
            return thinned_to_nodes(one, self.firsts.end)

        return self._thinned.get(crowding, make)

    def _in_kernel(self, changes: Floats) -> Floats:
        """How the kernel follows each of these `changes` of V."""
        by_node = changes.swapaxes(0, 1)
        several = self._times_slope(self._spread(by_node).swapaxes(0, 1)).swapaxes(0, 1)
        several = self._onto @ several.reshape(len(several), -1)
        return np.asarray(changes + several.reshape(by_node.shape).swapaxes(0, 1))

    @cached_property
    def _times_slope(self) -> Callable[[Floats], Floats]:
        return by_fourier(self._slope, self._series)

    def _spread(self, by_node: Floats) -> Floats:
        """From sums at the nodes to those at each number of tracks."""
        spread = _off_nodes(self.firsts.end) @ by_node.reshape(len(by_node), -1)
        return np.asarray(spread).reshape(-1, *by_node.shape[1:])

    def _factors(self, model: PlaneModel) -> Floats:
        """By share and term, what the loss of particles leaves."""
        series = self._series
        # The moments of a gamma distribution with the mean 1.
        scatter = np.append(1, np.cumprod(1 + np.arange(series.order) * model.late_scatter))
        return np.asarray(kept_terms(late_survivals(model), series) * scatter[series.degrees])

    def _pileup(self, model: PlaneModel, kernels: Floats) -> Floats:
        """`kernels` may have a further first axis."""
        firsts, patches, series = self.firsts(model), self.firsts.patches, self._series
        outer = np.tensordot(firsts, kernels, (2, -2))
        sums = np.moveaxis(series.contract(np.moveaxis(outer, 1, -2)), 0, -2)
        if series.order and any((crowding := model.crowded(series.variables)).exposed):
            sums = sums * crowding.kept_terms(crowding.tracks(patches.middle), series)
        return sums


def late_survivals(model: PlaneModel) -> Floats:
    """The efficiency of a late collision's particles, by share and count."""
    return np.asarray((model.late_survival @ _PARABOLA).T)


def thinned_to_nodes(sums: Array, end: int, share: int | None = None) -> Array:
    """Keep one of `LATE_SHARES` of the tracks, or each. Indexed by share, node and term."""
    matrix, nodes = _thinning(end), len(nodes_for(end))
    if share is not None:
        matrix = matrix[share * nodes : (share + 1) * nodes]
    thinned = matrix @ np.pad(sums, [(0, 2 * end), (0, 0)])[: matrix.shape[1]]
    return np.asarray(thinned).reshape(-1, nodes, sums.shape[1])


def _kernel_series(model: PlaneModel) -> list[float]:
    """The coefficients of the powers of V in the kernel."""
    rate = float(np.clip(model.late_rates.sum(), 1e-4, 0.5))
    powers = range(1 + math.ceil(math.log(1e-8) / math.log(rate)))
    added = [(model.late_repeats if k > 1 else 1) / math.factorial(k) for k in powers]
    inverse = [1.0]
    for k in powers[1:]:
        inverse.append(-sum(added[i] * inverse[k - i] for i in range(1, k + 1)))
    return [0, *(-each for each in inverse[1:])]


@lru_cache(maxsize=2)
def nodes_for(end: int) -> Ints:
    """They lie about as far apart as `LATE_SHARES` do, and what is between is interpolated."""
    nodes = [0]
    while nodes[-1] < 2 * end:
        nodes.append(nodes[-1] + max(nodes[-1] // 32, 1))
    return np.array(nodes)


@lru_cache(maxsize=2)
def _onto_nodes(end: int) -> "csr_array":
    """The matrix that shares each number of tracks between its two nearest nodes."""
    from scipy import sparse

    nodes = nodes_for(end)
    tracks = np.arange(nodes[-1] + 1)
    return sparse.csr_array(np.array([np.interp(tracks, nodes, one) for one in np.eye(len(nodes))]))


@lru_cache(maxsize=2)
def _off_nodes(end: int) -> "csr_array":
    onto = _onto_nodes(end)
    return (onto.T / onto.sum(axis=1)).tocsr()


@lru_cache(maxsize=2)
def _thinning(end: int) -> "csr_array":
    from scipy import sparse

    # Crowding hides up to a third of a single collision's tracks.
    onto = _onto_nodes(end)[:, : 3 * end // 2]
    each = [onto @ loss_matrix(np.full(onto.shape[1], share)) for share in LATE_SHARES]
    return sparse.csr_array(sparse.vstack(each))

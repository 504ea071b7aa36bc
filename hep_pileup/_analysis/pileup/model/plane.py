"""The events of a tally with a fast multiplicity: their sums over the plane, and their band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._analysis.sums.response import Response
from hep_pileup._analysis.sums.tracks import estimate_sums, track_efficiency, without
from hep_pileup._data.plane import ROW_LOWS, ROWS, Plane, without_rows
from hep_pileup._data.tally import Tally
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._math.pileup import matching
from hep_pileup._math.pileup.fit.band import Band, find_edges
from hep_pileup._math.pileup.fit.comparison import Counted
from hep_pileup._math.pileup.losses import factorial, kept_terms
from hep_pileup._math.pileup.plane import DEAD_ROWS, PlaneModel
from hep_pileup._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Grid:
    """The plane of `tally` in `bins` multiplicities, and in the rows that hold events.

    Or it has the `given_rows`. Events between them count for the next one.
    """

    tally: Tally
    plane: Plane
    bins: int
    given_rows: Ints | None = None

    @cached_property
    def rows(self) -> Ints:
        if self.given_rows is not None:
            return self.given_rows
        return np.flatnonzero(np.bincount(self.plane.cells.values[1]))

    @cached_property
    def events(self) -> Floats:
        """The events by multiplicity and row, and their variances."""
        cells, size = self.plane.cells, self.bins * len(self.rows)
        each = [np.bincount(self.places, x, size) for x in (cells.weights, cells.variances)]
        return np.array(each, float).reshape(2, self.bins, -1)

    def of_count(
        self,
        index: int,
        efficiency: Floats,
        responses: Mapping[str, Response],
        labels: Ints,
        size: int,
    ) -> tuple[Floats, Counted]:
        """One count to order 2: its factorial sums over the plane, and its sums in the patches.

        `labels` gives each cell of the plane one of `size` patches, or -1. ``efficiency[m, count]``
        is undone, and so is the mean efficiency of the tracks.
        """
        cells, series = self.plane.cells, basis(1, 2)
        kinds, terms = self._terms([index], series, responses)
        lost = (efficiency * track_efficiency(self.tally, self.bins))[:, [index]] ** series.degrees
        patch = labels.ravel()[self.places]
        pure = np.flatnonzero(patch >= 0)
        own = terms[kinds[pure]] / lost[cells.values[0, pure]] @ factorial(series)[1]
        sums, covariance = np.zeros((size, series.size)), np.zeros((size, series.size, series.size))
        np.add.at(sums, patch[pure], cells.weights[pure, None] * own)
        products = np.einsum("c,ca,cb->cab", cells.variances[pure], own, own)
        np.add.at(covariance, patch[pure], products)
        plane = self._summed(kinds, terms) / lost[:, None]
        # That of a tenth of the mean count, were it Poisson.
        least = abs(plane[..., 1].sum() / plane[..., 0].sum()) / 10
        return plane, Counted(sums, covariance, np.zeros(size), np.zeros((0, *sums.shape)), least)

    def sums(
        self, used: list[int], efficiency: Floats, series: Basis, responses: Mapping[str, Response]
    ) -> Floats:
        """All factorial moments of the counts `used`, by multiplicity, row and term."""
        placed, stored = self.plane.sums, self.tally.sums
        if placed and stored:
            own = basis(stored.variables, stored.order)
            chosen = own.substitution(series.linear(np.eye(stored.variables)[:, used]), series)
            mult, rows = np.divmod(placed.places, ROWS)
            # Events without weight leave a place, but no row.
            filled = placed.sums[:, 0] > 0
            sums = np.zeros((self.bins, len(self.rows), series.size))
            place = mult[filled], np.searchsorted(self.rows, rows[filled])
            np.add.at(sums, place, placed.sums[filled] @ chosen @ series.to_factorial())
        else:
            sums = self._summed(*self._terms(used, series, responses))
        sums /= kept_terms(efficiency[:, used], series)[:, None]
        return sums

    def within(self, region: Bools) -> Tally:
        """The tally of the cells ``region[m, row]``."""
        tally, inside = self.tally, region.ravel()[self.places]
        cells = replace(without_rows(self.plane.cells.where(inside)), sampled=tally.cells.sampled)
        sums, gone = tally.sums, self.plane.cells.where(~inside)
        if sums and (placed := self.plane.sums):
            left, known = (
                sums.sums.copy(),
                np.isin(placed.places, gone.values[0] * ROWS + gone.values[1]),
            )
            np.subtract.at(left, placed.places[known] // ROWS, placed.sums[known])
            sums = without(tally, left, estimate_sums(tally, without_rows(gone)).products)
        return replace(tally, cells=cells, sums=sums, plane=None, by_fast=None)

    def _terms(
        self, used: list[int], series: Basis, responses: Mapping[str, Response]
    ) -> tuple[Ints, Floats]:
        """Many cells have the same terms. Return each cell's kind, and each kind's terms."""
        cells, particles = self.plane.cells, series.log_one_plus()
        estimators = {
            position: response.estimator(cells, 2 + index, self.bins, series.order)
            for position, index in enumerate(used)
            if (response := responses.get(self.tally.names[index]))
        }
        groups = [each.group[cells.values[0]] for each in estimators.values()]
        kinds, found = kinds_of([cells.values[2 + index] for index in used] + groups)
        plain = [position for position in range(len(used)) if position not in estimators]
        logs = found[plain].T @ particles[plain]
        for (position, each), group in zip(estimators.items(), found[len(used) :], strict=True):
            powers = basis(1, series.order).substitution(particles[[position]], series)
            logs += each.logs[0, group, found[position]] @ powers
        return kinds, series.exp(logs)

    def _summed(self, kinds: Ints, terms: Floats) -> Floats:
        from scipy import sparse  # Slow to import, and one multiplicity does not need it.

        shape, weights = (self.bins * len(self.rows), len(terms)), self.plane.cells.weights
        summed = sparse.coo_array((weights, (self.places, kinds)), shape=shape) @ terms
        return np.asarray(summed).reshape(self.bins, len(self.rows), -1)

    @cached_property
    def places(self) -> Ints:
        """Each cell's index in the flattened grid."""
        mult, rows = self.plane.cells.values[:2]
        return np.asarray(mult * len(self.rows) + np.searchsorted(self.rows, np.arange(ROWS))[rows])


def kinds_of(counts: Sequence[Ints] | Ints) -> tuple[Ints, Ints]:
    """Number the different columns of `counts`. Return each column's number, and those columns."""
    kinds, found = np.zeros(len(counts[0]), np.int64), np.zeros((0, 1), np.int64)
    for values in counts:
        low, size = values.min(), np.ptp(values) + 1
        kinds = kinds * size + values - low
        present = np.bincount(kinds) > 0
        earlier, own = np.divmod(np.flatnonzero(present), size)
        kinds, found = (np.cumsum(present) - 1)[kinds], np.vstack([found[:, earlier], own + low])
    return kinds, found


@dataclass(frozen=True)
class Banded:
    """A `grid` with its `band`. The cells `kept` are those without strays."""

    grid: Grid
    band: Band
    kept: Bools

    def of(self, tally: Tally) -> "Banded":
        """Other events in the same band."""
        assert tally.plane is not None
        rows = np.union1d(self.grid.rows, [ROWS - 1])
        kept = np.pad(self.kept, [(0, 0), (0, len(rows) - len(self.grid.rows))])
        return Banded(Grid(tally, tally.plane, self.grid.bins, rows), self.band, kept)

    def sums(self, observables: Observables, efficiency: Floats, series: Basis) -> Floats:
        """The factorial sums of the counts in use, over the band's plane."""
        sums = self.grid.sums(observables.used, efficiency, series, observables.responses)
        return self.trimmed(sums)

    def trimmed(self, sums: Floats) -> Floats:
        """From sums over the grid to those over the band's plane."""
        return np.asarray((sums * self.kept[..., None])[:, : len(self.band.ends)])

    def on_grid(self, cells: np.ndarray, fill: int = 0) -> np.ndarray:
        """The other way round. The strays get the value `fill`."""
        more = self.kept.shape[1] - cells.shape[1]
        return np.where(self.kept, np.pad(cells, [(0, 0), (0, more)]), fill).astype(cells.dtype)

    @cached_property
    def in_band(self) -> Tally:
        return self.grid.within(self.on_grid(self.band.inside))

    @property
    def stray_events(self) -> float:
        return float(self.grid.events[0][~self.kept].sum())

    def weak_events(self, model: PlaneModel) -> Floats:
        """The weakly matched events of each kind, by multiplicity."""
        shares = matching.shares(model).T @ matching.trend(self.band.bins, model.knee)
        return np.asarray(shares / (1 + shares.sum(axis=0)) * self.band.events.sum(axis=1))

    def usable(self, model: PlaneModel) -> Bools:
        """The band, and beyond it the rows that are not mostly those of a dead fast detector."""
        beyond, rows = ~self.band.inside, slice(min(DEAD_ROWS, len(self.band.ends)))
        dead = np.zeros(beyond.shape)
        dead[:, rows] = self.weak_events(model)[rows].T
        mostly_dead = (dead * beyond).sum(axis=0) > (self.band.events * beyond).sum(axis=0) / 2
        return np.asarray(~(beyond & mostly_dead))


def find_band(grid: Grid, recorded: Recorded, leak: float) -> Banded:
    """`leak` is the share of the usual single collisions that may lie beyond the band."""
    (events, variances), lows = grid.events, ROW_LOWS[grid.rows]
    # A histogram's wide bins leave rows empty, which belong to the next filled one.
    bounds = np.append(0, ROW_LOWS[grid.rows + 1])
    edge, strays = find_edges(events * events.sum() / variances.sum(), bounds, leak)
    lows = np.maximum(lows - np.median(lows - bounds[:-1]), bounds[:-1])
    kept = lows <= strays(np.arange(grid.bins))[:, None]
    rows = int(np.flatnonzero((events * kept).any(axis=0))[-1]) + 1
    kept[:, rows:] = False
    events, variances = ((each * kept)[:, :rows] for each in (events, variances))
    overflow = bool(recorded.counted.overflow)
    band = Band(events, variances, bounds[: rows + 1], edge, strays, recorded.boost, overflow)
    return Banded(grid, band, kept)

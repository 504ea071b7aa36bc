"""The events of a tally with a fast multiplicity: those on its band, and those left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.pileup.model.grid import Grid
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._data.plane import ROW_LOWS
from hep_pileup._data.tally import Tally
from hep_pileup._math.pileup import matching
from hep_pileup._math.pileup.fit.band import Band, find_edges
from hep_pileup._math.pileup.plane import DEAD_ROWS, PlaneModel
from hep_pileup._types import Bools, Floats


@dataclass(frozen=True)
class Banded:
    """A `grid` with its `band`. The cells `kept` are those without strays."""

    grid: Grid
    band: Band
    kept: Bools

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

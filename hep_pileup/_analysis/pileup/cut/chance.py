"""The chance to pass the cut, in each cell of the plane before it."""

from collections.abc import Callable

import numpy as np

from hep_pileup._analysis.pileup.model.plane import Grid
from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import ROW_LOWS
from hep_pileup._data.tally import Uncut
from hep_pileup._types import Bools, Floats, Ints

# Far beyond the band a row may span thousands of values. So many of them stand for it.
_MOST_VALUES = 64


def chance_to_pass(grid: Grid, uncut: Uncut) -> Floats:
    """By multiplicity and row. Where the sample's own axis has ended, nothing passes."""
    cut = uncut.cut
    chance = _counted(grid, cut) if isinstance(cut, Cells) else _evaluated(grid, cut)
    chance[len(chance) if uncut.end is None else uncut.end :] = 0
    return chance


def _counted(grid: Grid, cells: Cells) -> Floats:
    """A cell without events is like the nearest one with some."""
    from scipy.ndimage import distance_transform_edt

    cells = cells.where(cells.values[0] < grid.bins)
    mult, rows, passes = cells.values
    events = np.zeros((2, grid.bins, len(grid.rows)))
    rows = np.searchsorted(grid.rows, rows).clip(max=len(grid.rows) - 1)
    np.add.at(events, (passes, mult, rows), cells.weights)
    total = events.sum(axis=0)
    nearest = distance_transform_edt(total == 0, return_distances=False, return_indices=True)
    return np.asarray(events[1][*nearest] / total[*nearest])


def _evaluated(grid: Grid, passes: Callable[[Ints, Ints], Bools]) -> Floats:
    """Within a row the events fall exponentially, as they do from one neighbour to the other."""
    bounds = np.append(0, ROW_LOWS[grid.rows + 1])
    widths, middles = np.diff(bounds), (bounds[1:] + bounds[:-1] - 1) / 2
    logs = np.log(grid.events[0] / widths + grid.plane.cells.weights.min() / widths.max() / 2)
    slopes, chance = np.gradient(logs, middles, axis=1), np.zeros(logs.shape)
    for row, (low, width) in enumerate(zip(bounds, widths, strict=False)):
        mult, fast = np.mgrid[: grid.bins, low : low + width : -(-width // _MOST_VALUES)]
        weights = np.exp((slopes[:, [row]] * (fast - middles[row])).clip(-3, 3))
        passed = passes(mult.ravel(), fast.ravel()).reshape(mult.shape)
        chance[:, row] = (weights * passed).sum(axis=1) / weights.sum(axis=1)
    return chance

"""Count events in a boost-histogram, and in sparse cells once they outgrow it."""

import math
from collections.abc import Sequence

import boost_histogram as bh
import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._types import Array, Floats

# A larger histogram, as of several counts or with an outlier, would be mostly empty bins.
_MAX_BINS = 4_000_000
# So few events, as of a small file, are sorted faster than a histogram is set up.
_FEW = 2**15
# Events are sorted into sparse cells in such numbers that many share a cell.
_SORTED_AT_ONCE = 2_000_000
# Sparse parts are added up once they hold this many cells more than their sum so far.
_SPARE_CELLS = 200_000


class Counter:
    """Counts events over (multiplicity, count, ...), on integer axes that grow as needed.

    The histogram has the axes in reverse, so that its bins lie in memory in the cells' order.
    """

    def __init__(self, axes: int, *, weighted: bool) -> None:
        self._axes, self._weighted = axes, weighted
        self._ranges: list[tuple[int, int]] = []
        self._dense: bh.Histogram[bh.storage.Weight] | bh.Histogram[bh.storage.Int64] | None = None
        self._sparse: list[Cells] = []
        self._waiting: list[tuple[list[Array], Floats | None]] = []

    def add(self, rows: Sequence[Array], weights: Floats | None) -> None:
        """Add one event or more, given as an array of integers for each axis."""
        ranges = [(int(row.min()), int(row.max()) + 1) for row in rows]
        if self._ranges:
            ranges = [
                (min(low, old_low), max(stop, old_stop))
                for (low, stop), (old_low, old_stop) in zip(ranges, self._ranges, strict=True)
            ]
        is_few = len(rows[0]) < _FEW and not (self._ranges or self._waiting)
        if is_few or math.prod(stop - low for low, stop in ranges) > _MAX_BINS:
            self._waiting.append(([row.astype(np.int16) for row in rows], weights))
            if sum(len(part[0]) for part, _ in self._waiting) >= _SORTED_AT_ONCE:
                self._sort_waiting()
            return
        if ranges != self._ranges:
            self._grow(ranges)
        assert self._dense is not None
        self._dense.fill(*(row.astype(np.int32, copy=False) for row in rows[::-1]), weight=weights)

    def cells(self) -> Cells:
        """All events so far."""
        self._sort_waiting()
        if self._dense is None and len(self._sparse) == 1:
            return self._sparse[0]
        if self._dense is None:
            return Cells.join([Cells.merge([np.zeros(0, np.int64)] * self._axes), *self._sparse])
        bins: Array = np.asarray(self._dense.view()).T
        weights, variances = (bins["value"], bins["variance"]) if self._weighted else (bins, bins)
        filled = np.flatnonzero(weights != 0)
        values = np.array(np.unravel_index(filled, bins.shape)) + np.array(self._ranges)[:, :1]
        weights, variances = (array.take(filled).astype(float) for array in (weights, variances))
        counted = Cells(values, weights, variances)
        return Cells.join([counted, *self._sparse]) if self._sparse else counted

    def _grow(self, ranges: list[tuple[int, int]]) -> None:
        """Widen the axes ahead of a fill, which is faster than letting each event do it."""
        axes = [bh.axis.Integer(*span, underflow=False, overflow=False) for span in ranges[::-1]]
        old = self._dense
        if self._weighted:
            self._dense = bh.Histogram(*axes, storage=bh.storage.Weight())
        else:
            self._dense = bh.Histogram(*axes, storage=bh.storage.Int64())
        if old is not None:
            window = tuple(
                slice(old_low - low, old_stop - low)
                for (old_low, old_stop), (low, _) in zip(self._ranges, ranges, strict=True)
            )
            np.asarray(self._dense.view()).T[window] = np.asarray(old.view()).T
        self._ranges = ranges

    def _sort_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        rows = map(np.concatenate, zip(*(rows for rows, _ in waiting), strict=True))
        parts = [part for _, part in waiting if part is not None]
        weights = np.concatenate(parts) if parts else None
        self._sparse.append(Cells.merge(rows, weights, None if weights is None else weights**2))
        total, *others = (part.weights.size for part in self._sparse)
        if sum(others) > _SPARE_CELLS + total:
            self._sparse = [Cells.join(self._sparse)]

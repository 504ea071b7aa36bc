"""Count events in a boost-histogram, and in sparse cells once they outgrow it."""

import math
from collections.abc import Sequence

import boost_histogram as bh
import numpy as np

from hep_pileup._data.tally import Cells
from hep_pileup._types import Array, Floats

# A larger histogram, as of several counts or with an outlier, would be mostly empty bins.
_MAX_BINS = 4_000_000
# Sparse parts are added up once they hold this many cells more than their sum so far.
_SPARE_CELLS = 200_000


class Counter:
    """Counts events over (multiplicity, count, ...), on integer axes that grow as needed."""

    def __init__(self, axes: int, *, weighted: bool) -> None:
        self._weighted = weighted
        self._lows: list[int] = []
        self._dense: bh.Histogram[bh.storage.Weight] | bh.Histogram[bh.storage.Double] | None = None
        self._sparse = [Cells.merge([np.zeros(0, np.int64)] * axes)]

    def add(self, rows: Sequence[Array], weights: Floats | None) -> None:
        """Add one event or more, given as an array of integers for each axis."""
        ranges = [(int(row.min()), int(row.max()) + 1) for row in rows]
        if self._dense is not None:
            ranges = [
                (min(low, int(axis.edges[0])), max(stop, int(axis.edges[-1])))
                for (low, stop), axis in zip(ranges, self._dense.axes, strict=True)
            ]
        shape = tuple(stop - low for low, stop in ranges)
        if math.prod(shape) > _MAX_BINS:
            self._add_sparse(Cells.merge(rows, weights, None if weights is None else weights**2))
            return
        if self._dense is None or self._dense.shape != shape:
            self._grow(ranges)
        assert self._dense is not None
        self._dense.fill(*(row.astype(np.int32, copy=False) for row in rows), weight=weights)

    def cells(self) -> Cells:
        """All events so far."""
        if self._dense is None:
            return Cells.join(self._sparse)
        weights = self._dense.values()
        filled = np.nonzero(weights)
        variances = self._dense.variances() if self._weighted else weights
        assert variances is not None
        values = np.array(filled) + np.array(self._lows)[:, None]
        counted = Cells(values, weights[filled], variances[filled])
        if not any(part.weights.size for part in self._sparse):
            return counted
        return Cells.join([counted, *self._sparse])

    def _grow(self, ranges: Sequence[tuple[int, int]]) -> None:
        """Widen the axes ahead of a fill, which is faster than letting each event do it."""
        axes = [bh.axis.Integer(*span, underflow=False, overflow=False) for span in ranges]
        old, lows = self._dense, [low for low, _ in ranges]
        if self._weighted:
            self._dense = bh.Histogram(*axes, storage=bh.storage.Weight())
        else:
            self._dense = bh.Histogram(*axes, storage=bh.storage.Double())
        if old is not None:
            starts = np.subtract(self._lows, lows)
            window = tuple(map(slice, starts, starts + old.shape))
            np.asarray(self._dense.view())[window] = np.asarray(old.view())
        self._lows = lows

    def _add_sparse(self, cells: Cells) -> None:
        self._sparse.append(cells)
        total, *parts = (part.weights.size for part in self._sparse)
        if sum(parts) > _SPARE_CELLS + total:
            self._sparse = [Cells.join(self._sparse)]

"""Events by their multiplicity and by a second, fast one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._types import Array, Floats, Ints

# The lowest fast multiplicity of each row, and the end. A row is 1 wide up to 16, and doubles each
# time the multiplicity has grown fourfold. So it stays under half of Poisson's standard deviation,
# which costs the band next to nothing and keeps the cells few. Files rest on these.
ROW_LOWS: Ints = np.concatenate(
    [np.arange(4), *(np.arange(4**k, 4 ** (k + 1), 2 ** (k - 1)) for k in range(1, 7)), [4**7]]
)
ROWS = len(ROW_LOWS) - 1
_ROW_OF = np.repeat(np.arange(ROWS, dtype=np.int32), np.diff(ROW_LOWS))
# The parts of a plane are added up once they hold this many times the cells of the largest.
_WAITING = 3


def row_of(fast: Array) -> Array:
    return _ROW_OF.take(fast)


@dataclass(frozen=True)
class PlacedSums:
    """The rows of `PowerSums.sums` for each filled place ``multiplicity * ROWS + row``."""

    places: Ints
    sums: Floats

    @classmethod
    def merge(cls, places: Ints, sums: Floats) -> "PlacedSums":
        order = np.argsort(places, kind="stable")
        places, starts = np.unique(places[order], return_index=True)
        return cls(places, np.add.reduceat(sums[order], starts) if len(places) else sums)

    def __add__(self, other: "PlacedSums") -> "PlacedSums":
        terms = min(self.sums.shape[1], other.sums.shape[1])
        sums = np.concatenate([self.sums[:, :terms], other.sums[:, :terms]])
        return PlacedSums.merge(np.append(self.places, other.places), sums)


@dataclass(frozen=True)
class Plane:
    """Cells with the axes multiplicity, row and counts. `sums` is for track efficiencies.

    The cells can be millions, so `parts` of them wait until adding them up is worth while.
    """

    parts: tuple[Cells, ...]
    sums: PlacedSums | None = None

    @classmethod
    def of(cls, cells: Cells, sums: PlacedSums | None = None) -> "Plane":
        """An overflow is the tally's to keep."""
        return cls((Cells(cells.values.astype(np.int16), cells.weights, cells.variances),), sums)

    @cached_property
    def cells(self) -> Cells:
        first, *others = self.parts
        return (
            Cells.join(self.parts)
            if others
            else replace(first, values=first.values.astype(np.int64))
        )

    def __add__(self, other: "Plane") -> "Plane":
        parts, sums = self.parts + other.parts, self.sums and other.sums and self.sums + other.sums
        sizes = [part.weights.size for part in parts]
        if sum(sizes) > _WAITING * max(sizes):
            return Plane.of(Cells.join(parts), sums)
        return Plane(parts, sums)


def without_rows(cells: Cells) -> Cells:
    """The cells of a plane, added up over the fast multiplicity."""
    return cells.onto([0, *range(2, len(cells.values))])

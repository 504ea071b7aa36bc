"""A histogram as a function of track variables, such as an efficiency against (pT, y)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hep_pileup._data.binned import Binned
from hep_pileup._types import Array, Floats

# More than rounding can move a point, in bin widths.
_MARGIN = 1e-4


@dataclass(frozen=True)
class Map:
    """Gives the content of the bin that holds a point, and NaN outside the axes."""

    edges: list[Floats]
    padded: Floats

    @classmethod
    def of(cls, binned: Binned) -> "Map":
        return cls(binned.edges, np.pad(binned.dense(), 1, constant_values=np.nan))

    def __call__(self, *point: Array) -> Floats:
        bins = [find_bins(edges, x) for edges, x in zip(self.edges, point, strict=True)]
        return np.asarray(self.padded[tuple(bins)])

    def outside(self, *point: float) -> str | None:
        """Say why `point` lies outside, if it does."""
        for letter, edges, x in zip("xyz", self.edges, point, strict=False):
            if not edges[0] <= x < edges[-1]:
                return f"{x:g} is not on its {letter} axis, {edges[0]:g} to {edges[-1]:g}"
        return None


def find_bins(edges: Floats, x: Array) -> NDArray[np.intp]:
    """ROOT's bin numbers: a bin holds its lower edge, and NaN is in the overflow."""
    count, x = len(edges) - 1, np.asarray(x, dtype=np.float64)
    if not np.array_equal(edges, np.linspace(edges[0], edges[-1], count + 1)):
        return np.asarray(np.searchsorted(edges, x, side="right"))
    # Much faster than a search: a guess that can only be too high, checked against its edge.
    scale = count / (edges[-1] - edges[0])
    guess = np.asarray(x * scale)
    guess += 1 + _MARGIN - edges[0] * scale
    bins = np.fmax(np.fmin(guess, count + 1, out=guess), 0, out=guess).astype(np.intp)
    # In this mode NumPy writes straight into `out`, and needs no new array.
    lower_edges = np.append(-np.inf, edges).take(bins, mode="wrap", out=guess)
    bins -= x < lower_edges
    return np.asarray(bins)

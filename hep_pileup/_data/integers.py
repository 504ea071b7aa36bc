"""Which integer each bin of a histogram's axis stands for."""

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._errors import DataError
from hep_pileup._types import Floats, Ints

_TOLERANCE = 1e-6


def axis_integers(binned: Binned, axis: int, role: str) -> Ints:
    """The integer in each bin of `axis`, by bin number, the flow bins included.

    Edges may lie at half-integers, or at integers with bin [n, n + 1) holding n. Narrower bins will
    do if only those that hold an integer are filled.
    """
    edges = binned.edges[axis]
    first = np.ceil(edges - _TOLERANCE).astype(np.int64)
    held, widths = np.diff(first), np.diff(edges)
    contents = np.bincount(binned.bins[axis], np.abs(binned.values), len(edges) + 1)[1:-1].astype(
        float
    )
    filled = contents > 0
    where = (
        f"{binned.label}: the {role} axis ({len(widths)} bins from {edges[0]:g} to {edges[-1]:g})"
    )
    if (widths[filled] > 1 + _TOLERANCE).any():
        raise DataError(
            f"{where} has bins wider than 1, so the exact numbers are lost. Fill one bin for each "
            "integer."
        )
    if (held[filled] == 0).any():
        raise DataError(
            f"{where} has entries in bins that hold no integer, so it is not a number of "
            "particles. Check --hist and --axes."
        )
    unit = np.abs(widths - 1) < _TOLERANCE
    doubled = 2 * edges[:-1][unit & filled]
    if (np.abs(doubled - np.rint(doubled)) > _TOLERANCE).any():
        raise DataError(
            f"{where} has ambiguous edges. They must lie at integers or at half-integers."
        )
    if unit.all() and _shows_rounding(edges, contents, binned):
        raise DataError(
            f"{where} has ambiguous edges: on a boost-histogram Regular axis with edges at "
            "integers, rounding puts some integers into the bin below, and it did here. Fill it "
            "again with an Integer axis or with edges at half-integers."
        )
    return np.append(first[0] - 1, first)


def by_multiplicity(binned: Binned) -> Floats:
    """A one-dimensional histogram's value at each multiplicity from 0; NaN below its range."""
    if len(binned.edges) != 1:
        raise DataError(f"{binned.label}: must have one axis, the multiplicity.")
    edges = binned.edges[0]
    bins = np.searchsorted(edges - _TOLERANCE, np.arange(np.ceil(edges[-1] - _TOLERANCE)), "right")
    return np.append(np.nan, binned.dense())[bins]


def _shows_rounding(edges: Floats, contents: Floats, binned: Binned) -> bool:
    """Whether exactly those bins are empty that boost-histogram's rounding would never fill."""
    count = len(contents)
    if abs(edges[0] - round(edges[0])) > _TOLERANCE:
        return False
    reached = (np.arange(count) / count * count).astype(int)
    holes = np.setdiff1d(np.arange(1, count), reached)
    if not holes.size or contents[holes].any():
        return False
    if binned.from_boost:
        return bool(contents[holes - 1].any())
    around = np.minimum(contents[holes - 1], np.append(contents, 0)[holes + 1])
    return bool(around.sum() > 20 * np.abs(binned.values).min(initial=np.inf))

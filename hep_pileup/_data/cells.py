"""The filled cells of a histogram with integer axes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._types import Array, Bools, Floats, Ints

# Up to this many cells in the bounding box, merging on a dense grid beats sorting.
_DENSE_CELLS = 4_000_000


@dataclass(frozen=True)
class Overflow:
    """Events known only to have a multiplicity of `start` or more."""

    start: int
    weight: float
    variance: float


@dataclass(frozen=True)
class Cells:
    """The filled cells of a histogram over (multiplicity, count, ...), in sorted order.

    `values` has one row for each axis, multiplicity first. Weights are positive. `sampled` is
    false for fractional contents that came without variances; `variances` then repeats `weights`.
    """

    values: Ints
    weights: Floats
    variances: Floats
    overflow: Overflow | None = None
    sampled: bool = True

    @classmethod
    def merge(
        cls,
        values: Iterable[Array],
        weights: Floats | None = None,
        variances: Floats | None = None,
    ) -> "Cells":
        """Add up entries, given as an array of integers for each axis. Zero weights drop out."""
        rows = list(values)
        if not rows[0].size:
            return cls(np.zeros((len(rows), 0), np.int64), np.zeros(0), np.zeros(0))
        low = np.array([[row.min()] for row in rows], dtype=np.int64)
        shape = [int(row.max()) - int(start) + 1 for row, (start,) in zip(rows, low, strict=True)]
        if math.prod(shape) <= min(_DENSE_CELLS, 50 * rows[0].size):
            index = _packed(rows, low, shape, np.int64)
            return cls._summed(
                index, weights, variances, lambda i: np.unravel_index(i, shape) + low
            )
        bits = [(size - 1).bit_length() for size in shape]
        if sum(bits) > 63:
            found, index = np.unique(np.array(rows, np.int64), axis=1, return_inverse=True)
            return cls._summed(index.ravel(), weights, variances, lambda i: found[:, i])
        # Short keys sort faster, and whole bits come apart without a division.
        keys = _packed(rows, low, [1 << n for n in bits], np.int32 if sum(bits) < 32 else np.int64)
        if weights is None:
            keys.sort()
        else:
            # A stable sort is quick on parts that are sorted already.
            order = np.argsort(keys, kind="stable")
            keys, weights = keys[order], weights[order]
            variances = None if variances is None else variances[order]
        first = np.append(True, keys[1:] != keys[:-1])
        starts = np.flatnonzero(first)
        values, keys = np.empty((len(rows), len(starts)), np.int64), keys[starts]
        for axis, size in enumerate(bits):
            np.add((keys >> sum(bits[axis + 1 :])) & (2**size - 1), low[axis], out=values[axis])
        if weights is None:
            events = np.diff(starts, append=len(first)).astype(float)
            return cls(values, events, events)
        return cls._summed(np.cumsum(first) - 1, weights, variances, lambda i: values.take(i, 1))

    @classmethod
    def _summed(
        cls,
        index: Ints,
        weights: Floats | None,
        variances: Floats | None,
        values: Callable[[Ints], Ints],
    ) -> "Cells":
        total = np.bincount(index, weights)
        filled = np.flatnonzero(total != 0)
        squares = total if variances is None else np.bincount(index, variances)
        return cls(values(filled), total[filled].astype(float), squares[filled].astype(float))

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> "Cells":
        """Add up the cells of `parts`, without their overflow."""
        return cls.merge(
            np.concatenate([part.values for part in parts], axis=1),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.variances for part in parts]),
        )

    def where(self, chosen: Bools) -> "Cells":
        values, weights = self.values[:, chosen], self.weights[chosen]
        return replace(self, values=values, weights=weights, variances=self.variances[chosen])

    def onto(self, axes: Iterable[int]) -> "Cells":
        """Add up over all other axes."""
        merged = Cells.merge((self.values[axis] for axis in axes), self.weights, self.variances)
        return replace(merged, overflow=self.overflow, sampled=self.sampled)

    def ending_at(self, start: int) -> "Cells":
        """With an overflow from this multiplicity on, even if that holds no events."""
        return self + replace(Cells.merge(self.values[:, :0]), overflow=Overflow(start, 0, 0))

    @property
    def total(self) -> float:
        """The sum of all weights, overflow included."""
        return float(self.weights.sum()) + (self.overflow.weight if self.overflow else 0.0)

    @property
    def effective(self) -> float:
        """The number of unweighted events that would be as precise."""
        variance = float(self.variances.sum()) + (self.overflow.variance if self.overflow else 0.0)
        return self.total * (self.total / variance)

    def equals(self, other: "Cells") -> bool:
        """Whether the two are the same, but for the rounding of weights that were added up."""
        same_cells = np.array_equal(self.values, other.values)
        return same_cells and np.allclose(self.weights, other.weights, rtol=1e-11, atol=0)

    def __add__(self, other: "Cells") -> "Cells":
        both = Cells.join([self, other])
        sampled = self.sampled and other.sampled
        overflows = [cells.overflow for cells in (self, other) if cells.overflow]
        if not overflows:
            return replace(both, sampled=sampled)
        # Above the lower overflow only one side's events are resolved, so neither side's can be.
        start = min(overflow.start for overflow in overflows)
        keep = both.values[0] < start
        overflow = Overflow(
            start,
            sum(o.weight for o in overflows) + float(both.weights[~keep].sum()),
            sum(o.variance for o in overflows) + float(both.variances[~keep].sum()),
        )
        return replace(both.where(keep), overflow=overflow, sampled=sampled)


def _packed(rows: Sequence[Array], low: Ints, shape: Sequence[int], kind: type) -> Array:
    """Each entry's place in a box of this `shape`, whose corner is `low`."""
    index: Array = np.subtract(rows[0], low[0, 0], dtype=kind, casting="unsafe")
    for row, (start,), size in zip(rows[1:], low[1:].tolist(), shape[1:], strict=True):
        index *= size
        np.add(index, row, out=index, dtype=kind, casting="unsafe")
        if start:
            index -= start
    return index

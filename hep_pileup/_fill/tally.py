"""What is kept of the events: additive sums, and where they came from."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._moments.series import basis
from hep_pileup._types import Floats, Ints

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
    def merge(cls, values: Ints, weights: Floats, variances: Floats) -> "Cells":
        """Add up entries that may repeat, and drop those of zero weight."""
        if not values.shape[1]:
            return cls(values, weights, variances)
        low = values.min(axis=1, keepdims=True)
        shape = tuple(int(n) for n in values.max(axis=1) - low[:, 0] + 1)
        if math.prod(shape) <= min(_DENSE_CELLS, 50 * values.shape[1]):
            index = np.ravel_multi_index(tuple(values - low), shape)
            total = np.bincount(index, weights)
            filled = np.flatnonzero(total)
            merged = np.array(np.unravel_index(filled, shape)) + low
        else:
            order = np.lexsort(values[::-1])
            first = np.append(True, np.diff(values[:, order], axis=1).any(axis=0))
            index = np.empty_like(order)
            index[order] = np.cumsum(first) - 1
            total = np.bincount(index, weights)
            filled = np.flatnonzero(total)
            merged = values[:, order[first][filled]]
        squares = np.bincount(index, variances)
        return cls(merged, total[filled].astype(float), squares[filled].astype(float))

    @property
    def total(self) -> float:
        """The sum of all weights, overflow included."""
        return float(self.weights.sum()) + (self.overflow.weight if self.overflow else 0.0)

    def __add__(self, other: "Cells") -> "Cells":
        both = Cells.merge(
            np.concatenate([self.values, other.values], axis=1),
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.variances, other.variances]),
        )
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
        return Cells(
            both.values[:, keep], both.weights[keep], both.variances[keep], overflow, sampled
        )


@dataclass(frozen=True)
class PowerSums:
    """Sums for each multiplicity (from 0) of a per-event series ``t``, where cells cannot hold it.

    ``t`` estimates ``exp(N_1 x + N_2 y + ...)`` in ``basis(variables, order)``. ``sums[m]`` is the
    sum of ``weight * t``, and ``products[m]`` the sum of ``weight**2 * outer(t, t)`` over the terms
    up to `error_order`. `corrected` says that ``t`` includes a track-by-track efficiency.
    """

    variables: int
    order: int
    error_order: int
    sums: Floats
    products: Floats
    corrected: bool

    def __add__(self, other: "PowerSums") -> "PowerSums":
        order = min(self.order, other.order)
        error_order = min(self.error_order, other.error_order)
        terms = basis(self.variables, order).size
        known = basis(self.variables, error_order).size
        bins = max(len(self.sums), len(other.sums))
        sums, products = np.zeros((bins, terms)), np.zeros((bins, known, known))
        for part in (self, other):
            sums[: len(part.sums)] += part.sums[:, :terms]
            products[: len(part.sums)] += part.products[:, :known, :known]
        return PowerSums(self.variables, order, error_order, sums, products, self.corrected)


@dataclass(frozen=True)
class Tally:
    """Everything that a fill or a histogram gives. Tallies of the same kind add.

    Attributes
    ----------
    names
        The counts: ``("N",)`` for an unnamed one, ``()`` for a bare multiplicity distribution.
    cells
        One axis for the multiplicity and one for each name. Profiles give the first axis alone.
    sums
        Takes the place of `cells` in the correction, for profiles and track efficiencies.
    signed
        The counts that are not plain numbers of tracks, such as a difference or a sum of charges.
    settings
        The fill's options as JSON values, by keyword. Empty for a histogram made elsewhere.
    inputs
        A JSON object for each file: ``path``, ``uuid``, and for trees ``entries`` and ``selected``.
    skipped
        A JSON object for each file left out: ``path`` and ``reason``.
    variations
        Tallies of the same events under other settings. They list no inputs of their own.
    """

    names: tuple[str, ...]
    cells: Cells
    sums: PowerSums | None = None
    signed: frozenset[str] = frozenset()
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: tuple[dict[str, Any], ...] = ()
    skipped: tuple[dict[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    variations: dict[str, "Tally"] = field(default_factory=dict)

    def __add__(self, other: "Tally") -> "Tally":
        self._check_alike(other)
        cells = self.cells + other.cells
        notes = [*self.warnings, *other.warnings]
        if cells.overflow and any(
            (part.cells.values[0] >= cells.overflow.start).any() for part in (self, other)
        ):
            notes.append(
                f"One input has overflow from multiplicity {cells.overflow.start} on, so the "
                "others' events from there on count as overflow too."
            )
        return Tally(
            names=self.names,
            cells=cells,
            sums=self.sums + other.sums if self.sums and other.sums else None,
            signed=self.signed | other.signed,
            settings=self.settings or other.settings,
            inputs=self.inputs + other.inputs,
            skipped=self.skipped + other.skipped,
            warnings=tuple(dict.fromkeys(notes)),
            variations={name: v + other.variations[name] for name, v in self.variations.items()},
        )

    def _check_alike(self, other: "Tally") -> None:
        mine, theirs = self._kind(), other._kind()
        if self.settings and other.settings:
            mine, theirs = self.settings | mine, other.settings | theirs
        for key in sorted(mine.keys() | theirs.keys()):
            if mine.get(key) != theirs.get(key):
                raise DataError(
                    f"Cannot add {other.label} to {self.label}: they differ in {key} "
                    f"({theirs.get(key)!r} against {mine.get(key)!r})."
                )

    def _kind(self) -> dict[str, Any]:
        kind = "profiles" if self.sums else "a histogram"
        return {
            "their counts": list(self.names),
            "their kind": "track efficiency sums" if self.sums and self.sums.corrected else kind,
            "their variations": sorted(self.variations),
        }

    @property
    def label(self) -> str:
        """How a message names this tally."""
        if not self.inputs:
            return "the sample"
        more = f" (and {len(self.inputs) - 1} more)" if len(self.inputs) > 1 else ""
        return f"{self.inputs[0]['path']}{more}"

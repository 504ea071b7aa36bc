"""Sum up variables for each run."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hep_pileup._data.by_run import RunSums, check_runs
from hep_pileup._types import Array, Floats, Ints

# Events count as grouped by run while the run changes in under this share of them.
_GROUPED = 1 / 64
# The sums of so many chunks are added up at once.
_WAITING = 16


class Variable(NamedTuple):
    """A number for each event, or for each of the `lengths` tracks of each event."""

    values: Array
    lengths: Ints | None = None


class RunCounter:
    def __init__(self, names: Collection[str]) -> None:
        self._names, nothing = tuple(names), np.zeros((0, len(names)))
        runs, spectra = np.zeros(0, np.int64), np.zeros((0, 0))
        self._parts = [
            RunSums(self._names, runs, np.zeros(0), nothing, nothing, nothing, nothing, spectra)
        ]

    def add(
        self, runs: Array, variables: Sequence[Variable], weights: Floats | None, rows: Array | None
    ) -> None:
        """Add one event or more. `rows` has the range of each one's multiplicity."""
        groups = _Groups(runs)
        sums = np.zeros((4, len(groups.runs), len(variables)))
        for column, variable in enumerate(variables):
            sums[..., column] = groups.moments(variable, weights)
        spectra = np.zeros((len(groups.runs), 0)) if rows is None else groups.spectra(rows)
        total, squares, means, scatter = sums
        self._parts.append(
            RunSums(
                self._names, groups.runs, groups.events, total, squares, means, scatter, spectra
            )
        )
        if len(self._parts) > _WAITING or len(groups.runs) > _WAITING**2:
            self._parts = [self.total()]

    def total(self) -> RunSums:
        return RunSums.join(self._parts)


class _Groups:
    """The events of a chunk by run. They mostly come one run after another, and need no sorting."""

    def __init__(self, runs: Array) -> None:
        self._order, self._starts = None, _starts(runs)
        heads = runs[self._starts]
        if len(heads) > _GROUPED * len(runs) or len(np.unique(heads)) < len(heads):
            # Small integers sort in linear time.
            offsets = runs.astype(np.int64) - int(runs.min())
            self._order = np.argsort(
                offsets.astype(np.min_scalar_type(offsets.max())), kind="stable"
            )
            self._starts = _starts(runs := runs[self._order])
        self.runs: Ints = runs[self._starts].astype(np.int64)
        self._lengths = np.diff(self._starts, append=len(runs))
        self.events = self._lengths.astype(float)
        check_runs(len(self.runs))

    def moments(self, variable: Variable, weights: Floats | None) -> list[Floats]:
        """The columns of `RunSums`."""
        values, lengths = variable
        # Sums about one of the values keep the digits of a large one, such as a time.
        origin = float(values[0]) if len(values) else 0.0
        first = np.subtract(values, origin, dtype=np.float64)
        second, entries = first * first, np.ones(1)
        if lengths is not None:
            events = np.repeat(np.arange(len(lengths)), lengths)
            first, second = (np.bincount(events, each, len(lengths)) for each in (first, second))
            entries = lengths.astype(float)
        if weights is None:
            total = squares = self.events if lengths is None else self._sum(entries)
        else:
            total, squares = self._sum(weights * entries), self._sum(weights**2 * entries)
            first, second = weights * first, weights * second
        shift = self._sum(first) / np.where(total > 0, total, 1)
        return [total, squares, origin + shift, (self._sum(second) - total * shift**2).clip(0)]

    def spectra(self, rows: Array) -> Floats:
        size, width = len(self.runs), int(rows.max()) + 1
        places = np.repeat(np.arange(size) * width, self._lengths) + self._sorted(rows)
        return np.bincount(places, minlength=size * width).reshape(size, width).astype(float)

    def _sum(self, values: Array) -> Floats:
        return np.add.reduceat(self._sorted(values), self._starts)

    def _sorted(self, values: Array) -> Array:
        return values if self._order is None else values.take(self._order)


def _starts(runs: Array) -> Ints:
    return np.append(0, np.flatnonzero(runs[1:] != runs[:-1]) + 1)

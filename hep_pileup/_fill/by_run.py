"""Sum up variables for each run."""

from typing import NamedTuple

import numpy as np

from hep_pileup._data.by_run import RunSums, check_runs
from hep_pileup._data.columns import offsets_of
from hep_pileup._data.plane import row_of
from hep_pileup._expression.evaluate import Scope
from hep_pileup._expression.values import collapse, reduce_lists
from hep_pileup._fill.kept import Kept
from hep_pileup._fill.plan import ByRun, Expression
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
    def __init__(self, wanted: ByRun) -> None:
        self._wanted, self._names = wanted, tuple(wanted.variables)
        runs, spectra, nothing = (
            np.zeros(0, np.int64),
            np.zeros((0, 0)),
            np.zeros((0, len(self._names))),
        )
        self._parts = [
            RunSums(self._names, runs, np.zeros(0), nothing, nothing, nothing, nothing, spectra)
        ]

    def add(self, scope: Scope, kept: Kept, mult: Array, weights: Floats | None) -> None:
        """Add the `kept` events, of which there is at least one."""
        wanted, runs = self._wanted, _runs(scope, kept, self._wanted.run)
        with kept.about(wanted.run):
            groups = _Groups(runs)
        sums = np.zeros((4, len(groups.runs), len(self._names)))
        for column, expression in enumerate(wanted.variables.values()):
            sums[..., column] = groups.moments(_variable(scope, kept, expression), weights)
        spectra = np.zeros((len(groups.runs), 0))
        if wanted.has_mult:
            start = wanted.tail_start
            spectra = groups.spectra(row_of(mult) if start is None else mult >= start)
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


def _runs(scope: Scope, kept: Kept, expression: Expression) -> Array:
    runs = kept.finite(scope, expression)
    if runs.dtype.kind == "f":
        kept.refuse(runs != np.rint(runs), runs, expression, ", not a whole number")
        exact = 2 ** (np.finfo(runs.dtype).nmant + 1)
        advice = ", too large for its floating-point type, which merges neighbouring runs"
        kept.refuse(np.abs(runs) > exact, runs, expression, advice)
    return runs


def _variable(scope: Scope, kept: Kept, expression: Expression) -> Variable:
    with kept.about(expression):
        value = collapse(scope(expression.node))
    if value.offsets is None:
        return Variable(kept.checked(value, scope.size, expression))
    kept.refuse_missing(value.lacking_events, expression)
    data, lengths = value.data, np.diff(value.offsets)
    if kept.indices is not None:
        passed = np.zeros(scope.size, bool)
        passed[kept.indices] = True
        data, lengths = data[np.repeat(passed, lengths)], lengths[kept.indices]
    if data.dtype.kind == "f" and not (finite := np.isfinite(data)).all():
        events = np.repeat(kept.chosen(np.arange(scope.size)), lengths)
        kept.refuse(~finite, data, expression, " for a track", events)
    return Variable(data, lengths)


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
            offsets = offsets_of(lengths)
            first, second = (reduce_lists(np.add, each, offsets) for each in (first, second))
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

"""Apply the plan to the events of one source."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NoReturn

import numpy as np

from hep_pileup._data.columns import Source, chunks
from hep_pileup._data.limits import MAX_VALUE, check_cells, too_large
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError
from hep_pileup._expression.evaluate import Scope, TrackScope
from hep_pileup._expression.functions import truth
from hep_pileup._expression.parse import Call, Node, walk
from hep_pileup._expression.resolve import Names, is_difference, summand
from hep_pileup._fill.counting import Counter
from hep_pileup._fill.plan import NOMINAL, Expression, Selection
from hep_pileup._fill.tracks import TrackSums, event_logs
from hep_pileup._types import Array, Floats, Ints


def tally_source(
    plan: Mapping[str, Selection], source: Source, label: str, part: int = 0, parts: int = 1
) -> tuple[Tally, int]:
    """Fill one of `parts` shares of `source`. Return the tally and how many events passed."""
    fillers = {name: _Filler(selection, source, label) for name, selection in plan.items()}
    branches = {name for filler in fillers.values() for name in filler.names.used}
    for start, size, columns in chunks(source, branches, part, parts):
        nominal = fillers[NOMINAL]
        shared = Scope(columns, size, nominal.names.definitions, nominal.selection.maps)
        for filler in fillers.values():
            # Variations that differ only in their cuts share every sum over tracks.
            own = Scope(columns, size, filler.names.definitions, filler.selection.maps)
            alike = filler is nominal or (not own.maps and own.definitions == shared.definitions)
            filler.add(shared if alike else own, start)
    tallies = {name: filler.tally() for name, filler in fillers.items()}
    return replace(tallies.pop(NOMINAL), variations=tallies), fillers[NOMINAL].selected


class _Filler:
    """Fills one selection, chunk by chunk. Only events that pass the cut must be valid."""

    def __init__(self, selection: Selection, source: Source, label: str) -> None:
        self.selection, self.selected = selection, 0
        self.names = Names(selection.definitions, source.branches, source.aliases)
        self._label, self._start = label, 0
        self._kept: Ints | None = None
        counts = selection.counts
        self._counter = Counter(1 + len(counts), weighted=selection.weight is not None)
        self._tracks = TrackSums(len(counts), selection.order) if selection.efficiencies else None
        self._signed: set[str] = set()
        if not source.entries:
            return  # An empty tree often has no branches.
        for expression in selection.expressions:
            with self._about(expression):
                self.names.add([expression.node])
        self._signed = {n for n in counts if is_difference(counts[n].node, self.names.definitions)}

    def add(self, scope: Scope, start: int) -> None:
        selection = self.selection
        self._start, self._kept = start, None
        if selection.run_number:
            self._keep(~np.isin(self._finite(scope, selection.run_number), selection.bad_runs))
        if selection.cut:
            self._keep(truth(self._finite(scope, selection.cut)))
        size = scope.size if self._kept is None else len(self._kept)
        if not size:
            return
        self.selected += size
        tracks = {name: self._counted_tracks(scope, name) for name in selection.efficiencies}
        mult = self._whole(scope, selection.mult, lowest=0)
        counts = {n: self._whole(scope, e, lowest=-MAX_VALUE) for n, e in selection.counts.items()}
        weights = None
        if selection.weight:
            weights = self._finite(scope, selection.weight).astype(np.float64)
            self._refuse(weights < 0, weights, selection.weight, "; weights cannot be negative")
        self._counter.add([mult, *counts.values()], weights)
        if self._tracks:
            _check_disjoint(tracks, self._label)
            logs = [self._logs(scope, name, tracks.get(name), n) for name, n in counts.items()]
            self._tracks.add(
                mult.astype(np.int64), np.ones(size) if weights is None else weights, logs
            )

    def tally(self) -> Tally:
        cells = self._counter.cells()
        check_cells(cells, self.selection.roles, self._label, partial=True)
        sums = self._tracks.total() if self._tracks else None
        return Tally(tuple(self.selection.counts), cells, sums, frozenset(self._signed))

    def _keep(self, passed: Array) -> None:
        self._kept = np.flatnonzero(passed) if self._kept is None else self._kept[passed]

    def _chosen(self, values: Array) -> Array:
        return values if self._kept is None else values.take(self._kept, axis=-1)

    def _finite(self, scope: Scope, expression: Expression) -> Array:
        with self._about(expression):
            value = scope.per_event(expression.node)
        self._refuse_missing(value.missing, expression)
        data = self._chosen(value.data)
        if data.dtype.kind == "f":
            self._refuse(~np.isfinite(data), data, expression, ". Remove such events with --cut")
        return data

    def _whole(self, scope: Scope, expression: Expression, lowest: int) -> Array:
        data = self._finite(scope, expression)
        low, high = float(data.min()), float(data.max())
        if low < lowest == 0:
            self._refuse(data < 0, data, expression, "; a multiplicity cannot be negative")
        if max(-low, high) > MAX_VALUE:
            extreme = high if high > MAX_VALUE else low
            raise DataError(f"{self._label}: {too_large(expression.role, extreme)}")
        if data.dtype.kind != "f":
            return data.view(np.uint8) if data.dtype == bool else data
        integers = data.astype(np.int32)
        advice = ", not a whole number. If you mean to round it, write round(...) or floor(...)"
        self._refuse(integers != data, data, expression, advice)
        return integers

    def _counted_tracks(self, scope: Scope, name: str) -> tuple[Ints, Array]:
        """The offsets of the count's tracks, and what each adds to it in the events that passed."""
        count = self.selection.counts[name]
        node = summand(count.node, self.names.definitions)
        assert node is not None
        with self._about(count):
            value = scope.keep(node)
            if value.offsets is None:
                raise DataError("a track efficiency needs a sum over tracks")
        if self._kept is None:
            return value.offsets, value.data
        passed = np.zeros(scope.size, bool)
        passed[self._kept] = True
        within = np.repeat(passed, np.diff(value.offsets))
        data = value.data
        return value.offsets, data & within if data.dtype == bool else np.where(within, data, 0)

    def _logs(
        self, scope: Scope, name: str, found: tuple[Ints, Array] | None, count: Array
    ) -> Floats:
        order = self.selection.order
        if found is None:
            return np.asarray((np.arange(order + 1) == 1)[:, None] * count.astype(np.float64))
        offsets, adds = found
        tracks = np.flatnonzero(truth(adds))
        events = np.repeat(np.arange(scope.size), np.diff(np.searchsorted(tracks, offsets)))
        charges = adds[tracks].astype(np.int64)
        if adds.dtype != bool:
            advice = " for a track, not a whole number"
            self._refuse(
                charges != adds[tracks], adds[tracks], self.selection.counts[name], advice, events
            )
            if (charges != 1).any():
                self._signed.add(name)
        expression = self.selection.efficiencies[name]
        inner = TrackScope(scope, offsets, tracks, events)
        with self._about(expression):
            value = inner.per_event(expression.node)
        efficiency = value.data.astype(np.float64)
        if value.missing is not None:
            efficiency[value.missing] = np.nan
        bad = ~((efficiency > 0) & (efficiency <= 1))
        if bad.any():
            advice = self._outside_map(inner, expression.node, int(bad.argmax()))
            self._refuse(bad, efficiency, expression, advice, events)
        return self._chosen(event_logs(events, charges, efficiency, scope.size, order))

    def _outside_map(self, scope: Scope, node: Node, track: int) -> str:
        for root in (node, *self.names.definitions.values()):
            for call in walk(root):
                if isinstance(call, Call) and call.function in self.selection.maps:
                    point = [float(scope.per_event(a).data[track]) for a in call.arguments]
                    if reason := self.selection.maps[call.function].outside(*point):
                        return (
                            f": a counted track lies outside the map {call.function!r} ({reason}). "
                            "Narrow the count's acceptance, or widen the map"
                        )
        return " for a counted track, but an efficiency must lie in (0, 1]"

    def _refuse_missing(self, missing: Array | None, expression: Expression) -> None:
        if missing is not None and (bad := self._chosen(missing)).any():
            self._fail(
                int(bad.argmax()),
                f"{expression.role} asks for an element that the event's list does not have. Begin "
                "the cut with Length$(x) > 0 &&, or use Alt$(x[0], default)",
            )

    def _refuse(
        self,
        bad: Array,
        data: Array,
        expression: Expression,
        advice: str,
        events: Ints | None = None,
    ) -> None:
        """Stop at the first bad value. They belong to the kept events, unless `events` is given."""
        if bad.any():
            first = int(bad.argmax())
            self._fail(first, f"{expression.role} is {data[first]:.10g}{advice}", events)

    def _fail(self, index: int, message: str, events: Ints | None = None) -> NoReturn:
        events = self._kept if events is None else events
        entry = self._start + (index if events is None else int(events[index]))
        raise DataError(f"{self._label}, entry {entry}: {message}.")

    @contextmanager
    def _about(self, expression: Expression) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            reason = str(error) + ("" if str(error).endswith((".", "?")) else ".")
            raise DataError(f"{self._label}: {expression.role}: {reason}") from None


def _check_disjoint(tracks: Mapping[str, tuple[Ints, Array]], label: str) -> None:
    found = list(tracks.items())
    for index, (name, (offsets, adds)) in enumerate(found):
        for other, (other_offsets, other_adds) in found[:index]:
            if np.array_equal(offsets, other_offsets) and (truth(adds) & truth(other_adds)).any():
                raise DataError(
                    f"{label}: the counts {other!r} and {name!r} share tracks, so their losses are "
                    "not independent. Count separate species, and combine them with --observable."
                )

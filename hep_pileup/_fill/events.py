"""Apply the plan to the events of one source."""

import collections
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.columns import Source, chunks
from hep_pileup._data.limits import MAX_VALUE, check_cells
from hep_pileup._data.plane import ROWS, PlacedSums, Plane, row_of, without_rows
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._errors import DataError, Note
from hep_pileup._expression.entries import SEED, entry_columns
from hep_pileup._expression.evaluate import Scope, Terms
from hep_pileup._expression.functions import truth
from hep_pileup._expression.nodes import Call, Node, walk
from hep_pileup._expression.resolve import Names, is_difference, summand
from hep_pileup._fill.before_cut import BeforeCut
from hep_pileup._fill.by_run import RunCounter
from hep_pileup._fill.counting import Counter
from hep_pileup._fill.kept import Kept
from hep_pileup._fill.plan import NOMINAL, Expression, Selection
from hep_pileup._fill.random_use import check_random
from hep_pileup._fill.removed import removal_record
from hep_pileup._fill.scopes import Scopes
from hep_pileup._fill.tracks import TrackSums, event_logs
from hep_pileup._math.moments.series import basis
from hep_pileup._types import Array, Floats, Ints

# A chunk of tracks has few events, and each fill of a histogram has a fixed cost.
_EVENTS_PER_FILL = 2**14
# A fill does without the sums by the fast multiplicity if those need more products than this.
_MOST_PRODUCTS = 5e7


def tally_source(
    plan: Mapping[str, Selection], source: Source, label: str, part: int = 0, parts: int = 1
) -> tuple[Tally, int]:
    """Fill one of `parts` shares of `source`. Return the tally and how many events passed.

    The tally's one input holds what the source's record is to say of bad runs, if anything.
    """
    if not 0 <= source.weight < math.inf:
        raise DataError(f"{label}: the tree's weight is {source.weight}; it cannot be negative.")
    # The nominal sample of a scan is often one of its windows, and is then filled once.
    twins = {name: selection.same_as or name for name, selection in plan.items()}
    fillers = {name: _Filler(plan[name], source, label) for name in dict.fromkeys(twins.values())}
    branches = {name for filler in fillers.values() for name in filler.names.used}
    counters = {name for filler in fillers.values() for name in filler.names.counters}
    scopes = Scopes()
    for filler in fillers.values():
        scopes.add(filler.selection, filler.names.definitions)
    for start, size, read in chunks(source, branches, part, parts):
        columns = {**read, **entry_columns(counters, source.identity, start, size)}
        for filler, scope in zip(fillers.values(), scopes.for_chunk(columns, size), strict=True):
            filler.add(scope, start)
    filled = {name: filler.tally() for name, filler in fillers.items()}
    tallies = {name: filled[twin] for name, twin in twins.items()}
    removal = removal_record(plan, {name: fillers[twin].removed for name, twin in twins.items()})
    nominal = replace(
        tallies.pop(NOMINAL),
        variations=tallies,
        inputs=({"path": label, **removal},) if removal else (),
        warnings=tuple(dict.fromkeys(d for f in fillers.values() for d in f.names.doubts)),
    )
    return nominal, fillers[twins[NOMINAL]].selected


class _Counted(NamedTuple):
    """The tracks of a count in the events that passed: those at the positions `chosen`."""

    terms: Terms
    chosen: Ints


class _Sums:
    """Gathers events by one multiplicity or two. With an `order`, it sums their tracks' series."""

    def __init__(self, axes: int, counts: int, order: int | None, weighted: bool) -> None:
        self._counter = Counter(axes + counts, weighted=weighted)
        self._tracks = TrackSums(counts, order) if order else None
        self._waiting: list[tuple[list[Array], Floats | None]] = []

    def add(
        self, axes: list[Array], counts: list[Array], weights: Floats | None, logs: list[Floats]
    ) -> None:
        self._waiting.append((axes + counts, weights))
        if sum(len(rows[0]) for rows, _ in self._waiting) >= _EVENTS_PER_FILL:
            self._count_waiting()
        if self._tracks:
            places = ROWS * axes[0].astype(np.int64) + sum(axes[1:])
            self._tracks.add(places, np.ones(len(places)) if weights is None else weights, logs)

    def total(self) -> tuple[Cells, PowerSums | None, PlacedSums | None]:
        self._count_waiting()
        sums, placed = self._tracks.total() if self._tracks else (None, None)
        return self._counter.cells(), sums, placed

    def _count_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        if len(waiting) == 1:
            self._counter.add(*waiting[0])
        elif waiting:
            axes = zip(*(rows for rows, _ in waiting), strict=True)
            weights = [part for _, part in waiting if part is not None]
            joined = [np.concatenate(parts, dtype=np.int32, casting="unsafe") for parts in axes]
            self._counter.add(joined, np.concatenate(weights) if weights else None)


class _Filler:
    """Fills one selection, chunk by chunk. Only events that pass the cut must be valid."""

    def __init__(self, selection: Selection, source: Source, label: str) -> None:
        self.selection, self.selected = selection, 0
        self.names = Names(selection.definitions, source.branches, source.aliases)
        self.removed: collections.Counter[int] = collections.Counter()
        self._label, self._tree_weight, self._events = label, source.weight, Kept(label, 0)
        counts, weighted = selection.counts, selection.weight is not None or source.weight != 1
        order = selection.order if selection.efficiencies else None
        self._main = _Sums(1 + bool(selection.fast_mult), len(counts), order, weighted)
        self._by_fast = _Sums(1, len(counts), order, weighted) if selection.fast_mult else None
        self._signed: set[str] = set()
        self._before_cut: BeforeCut | None = None
        self._runs = RunCounter(selection.by_run) if selection.by_run else None
        if not source.entries:
            return  # An empty tree often has no branches.
        for expression in selection.expressions:
            with self._events.about(expression):
                self.names.add([expression.node])
        if SEED in self.names.counters:
            nodes = [expression.node for expression in selection.expressions]
            self.names.doubts += check_random(nodes, self.names.definitions)
        if (cut := selection.cut) and not selection.failing:
            self._before_cut = BeforeCut(cut.node, selection.mult.node, self.names.definitions)
        self._signed = {n for n in counts if is_difference(counts[n].node, self.names.definitions)}

    def add(self, scope: Scope, start: int) -> None:
        selection = self.selection
        self._events = Kept(self._label, start)
        if selection.run_number:
            self._drop_bad_runs(self._events.finite(scope, selection.run_number))
        if selection.cut:
            self._apply_cut(scope, selection.cut)
        if selection.band_cut:
            self._events.keep(self._passed(scope, selection.band_cut) != selection.failing)
        size = scope.size if self._events.indices is None else len(self._events.indices)
        if not size:
            return
        self.selected += size
        tracks = {name: self._counted_tracks(scope, name) for name in selection.efficiencies}
        mult = self._events.whole(scope, selection.mult, lowest=0)
        counts = {
            n: self._events.whole(scope, e, lowest=-MAX_VALUE) for n, e in selection.counts.items()
        }
        fast = None
        if selection.fast_mult:
            fast = self._events.whole(scope, selection.fast_mult, lowest=0)
        weights = None
        if selection.weight:
            weights = self._events.finite(scope, selection.weight).astype(np.float64)
            self._events.refuse(
                weights < 0, weights, selection.weight, "; weights cannot be negative"
            )
        if self._tree_weight != 1:
            weights = self._tree_weight * (np.ones(size) if weights is None else weights)
        if self._runs:
            self._runs.add(scope, self._events, mult, weights)
        logs = []
        if tracks:
            _check_disjoint(tracks, self._label)
            logs = [self._logs(scope, name, tracks.get(name), n) for name, n in counts.items()]
        axes = [mult] if fast is None else [mult, row_of(fast)]
        self._main.add(axes, list(counts.values()), weights, logs)
        if self._by_fast and fast is not None:
            terms = basis(len(counts), selection.order).size if tracks else 0
            if terms**2 * int(fast.max()) > _MOST_PRODUCTS:
                self._by_fast = None
            else:
                self._by_fast.add([fast], list(counts.values()), weights, logs)

    def tally(self) -> Tally:
        (cells, sums, placed), plane, by_fast = self._main.total(), None, None
        names, signed = tuple(self.selection.counts), frozenset(self._signed)
        if self.selection.fast_mult:
            cells, plane = without_rows(cells), Plane.of(cells, placed)
        if self._by_fast:
            by_fast = Tally(names, *self._by_fast.total()[:2])
        check_cells(cells, self.selection.roles, self._label, partial=True)
        return Tally(
            names, cells, sums, signed, plane=plane, by_fast=by_fast,
            before_cut=self._before_cut.cells() if self._before_cut else None,
            by_run=self._runs.total() if self._runs else None,
        )  # fmt: skip

    def _drop_bad_runs(self, runs: Array) -> None:
        bad = np.isin(runs, self.selection.bad_runs)
        found, events = np.unique(runs[bad].astype(np.int64), return_counts=True)
        self.removed.update(dict(zip(found.tolist(), events.tolist(), strict=True)))
        self._events.keep(~bad)

    def _apply_cut(self, scope: Scope, cut: Expression) -> None:
        offered, passed = self._events.indices, self._passed(scope, cut)
        self._events.keep(passed)
        if self._before_cut:
            with self._events.about(self.selection.mult):
                self._before_cut.add(scope, passed, offered)

    def _passed(self, scope: Scope, cut: Expression) -> Array:
        values = self._events.finite(scope, cut)
        passed = truth(values)
        if values.dtype != bool and (values != passed).any():
            doubt = Note(
                f"{cut.role}: ROOT reads it otherwise. It gives other values than 0 and 1, which "
                "TTree::Draw takes for weights, while here they just pass. Move a weight to "
                "--weight, or write (...) != 0."
            )
            self.names.doubts += [doubt] * (doubt not in self.names.doubts)
        return passed

    def _counted_tracks(self, scope: Scope, name: str) -> _Counted:
        count = self.selection.counts[name]
        node = summand(count.node, self.names.definitions)
        assert node is not None
        with self._events.about(count):
            terms = scope.terms(node)
        counted = truth(terms.values)
        if self._events.indices is not None:
            passed = np.zeros(scope.size, bool)
            passed[self._events.indices] = True
            counted = counted & passed[terms.scope.tracks.events]
        return _Counted(terms, np.flatnonzero(counted))

    def _logs(self, scope: Scope, name: str, found: _Counted | None, count: Array) -> Floats:
        order = self.selection.order
        if found is None:
            return np.asarray((np.arange(order + 1) == 1)[:, None] * count.astype(np.float64))
        inner, chosen = found.terms.scope, found.chosen
        adds, events = found.terms.values[chosen], inner.tracks.events[chosen]
        charges = adds.astype(np.int64)
        if adds.dtype != bool:
            advice = " for a track, not a whole number"
            self._events.refuse(charges != adds, adds, self.selection.counts[name], advice, events)
            if (charges != 1).any():
                self._signed.add(name)
        expression = self.selection.efficiencies[name]
        with self._events.about(expression):
            value = inner.per_event(expression.node)
        efficiency = value.data[chosen].astype(np.float64, copy=False)
        if value.missing is not None:
            efficiency[value.missing[chosen]] = np.nan
        bad = ~((efficiency > 0) & (efficiency <= 1))
        if bad.any():
            advice = self._outside_map(inner, expression.node, int(chosen[bad.argmax()]))
            self._events.refuse(bad, efficiency, expression, advice, events)
        return self._events.chosen(event_logs(events, charges, efficiency, scope.size, order))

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


def _share_tracks(first: _Counted, second: _Counted) -> bool:
    mine, theirs = first.terms.scope.tracks, second.terms.scope.tracks
    if not np.array_equal(mine.offsets, theirs.offsets):
        return False
    counted = np.zeros(mine.offsets[-1], bool)
    counted[mine.indices[first.chosen]] = True
    return bool(counted[theirs.indices[second.chosen]].any())


def _check_disjoint(tracks: Mapping[str, _Counted], label: str) -> None:
    found = list(tracks.items())
    for index, (name, counted) in enumerate(found):
        for other, others in found[:index]:
            if _share_tracks(counted, others):
                raise DataError(
                    f"{label}: the counts {other!r} and {name!r} share tracks, so their losses are "
                    "not independent. Count separate species, and combine them with --observable."
                )

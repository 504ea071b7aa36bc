"""Evaluate a syntax tree on a chunk of events."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial, reduce

import numpy as np

from hep_pileup._data.columns import Column, Jagged
from hep_pileup._errors import DataError
from hep_pileup._expression.elements import pick, pick_nested
from hep_pileup._expression.entries import RANDOM, SEED, uniform
from hep_pileup._expression.functions import (
    ALTERNATIVE,
    FUNCTIONS,
    OPERATORS,
    REDUCTIONS,
    SIZE,
    Function,
    plain_name,
    truth,
)
from hep_pileup._expression.guards import alternative, lacks_choice, lacks_logic, lacks_passed
from hep_pileup._expression.nodes import Call, Chain, Name, Node, Number, walk
from hep_pileup._expression.parse import COMPARISONS
from hep_pileup._expression.values import (
    MISMATCH,
    REDUCERS,
    Value,
    apply,
    apply_guarded,
    collapse,
    either,
    same,
    single,
)
from hep_pileup._types import Array, Ints

_LONG_CHAIN, _MOST_VALUES = 8, 5000


@dataclass(frozen=True)
class Tracks:
    """Some of the tracks in lists with `offsets`, by their sorted `indices`."""

    offsets: Ints
    indices: Ints

    @classmethod
    def where(cls, values: Array, offsets: Ints) -> "Tracks":
        return cls(offsets, np.flatnonzero(truth(values)))

    @cached_property
    def starts(self) -> Ints:
        """The offsets of the lists that hold these tracks alone."""
        return np.searchsorted(self.indices, self.offsets)

    @cached_property
    def events(self) -> Ints:
        """The event of each track."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.starts))


@dataclass(frozen=True)
class Terms:
    """What each track of `scope` adds to a sum. All other tracks add 0."""

    scope: "TrackScope"
    values: Array


class Scope:
    """The columns of a chunk of `size` events, with the definitions and maps that apply."""

    def __init__(
        self,
        columns: Mapping[str, Column],
        size: int,
        definitions: Mapping[str, Node],
        maps: Mapping[str, Function],
    ) -> None:
        self.columns, self.size, self.definitions, self.maps = columns, size, definitions, maps
        self._known: dict[Node, Value] = {}

    def per_event(self, node: Node) -> Value:
        """Evaluate to exactly one number for each event."""
        value = collapse(self(node))
        if value.offsets is not None:
            raise DataError(
                "it gives a list in each event, not one number. Reduce it with Sum$(...) or "
                "Length$(...), or pick an element with [0]"
            )
        if value.data.ndim:
            return value
        return Value(np.broadcast_to(value.data, self.size), None, value.missing)

    def keep(self, node: Node) -> Value:
        """Evaluate `node`, and remember the value for its later uses."""
        if node not in self._known:
            self._known[node] = self(node)
        return self._known[node]

    def terms(self, node: Node) -> Terms:
        """The terms of ``Sum$(node)``."""
        value = self.keep(node)
        if value.offsets is None or value.is_nested:
            raise DataError("a track efficiency needs a sum over tracks")
        tracks = Tracks.where(value.data, value.offsets)
        return Terms(TrackScope(self, tracks), value.data[tracks.indices])

    def __call__(self, node: Node) -> Value:
        match node:
            case Number(value):
                return Value(np.asarray(value))
            case Name(name, ()):
                return self.named(name)
            case Name():
                return self.element(node)
            case Chain():
                return self._chain(node)
        name = plain_name(node.function)
        if name in self.maps:
            return apply(self.maps[name], [self(argument) for argument in node.arguments])
        if name == RANDOM:
            sequence = int(self(node.arguments[0]).data) if node.arguments else 0
            return Value(uniform(self.named(SEED).data, sequence))
        if node.function == ALTERNATIVE:
            return alternative(*map(self, node.arguments))
        if name not in FUNCTIONS:
            return self.reduction(node)
        values = [self(argument) for argument in node.arguments]
        if name == "~" and values[0].data.dtype != bool:
            raise DataError("~ negates a condition, but here it stands before a number")
        if name in ("?", "where"):
            return apply_guarded(FUNCTIONS[name], values, lacks_choice)
        return apply(FUNCTIONS[name], values)

    def named(self, name: str) -> Value:
        if name in self.definitions:
            return self.keep(self.definitions[name])
        value = self._column(name)
        if value.offsets is not None and value.data.ndim > 1:
            width = int(np.prod(value.data.shape[1:]))
            return Value(value.data.reshape(-1), value.offsets * width)
        return value

    def element(self, node: Name) -> Value:
        whole = self.named(node.name) if node.name in self.definitions else self._column(node.name)
        first, *inner = node.indices
        if whole.rows and len(inner) < 2:
            return pick_nested(whole, self._index(first), self._index(inner[0] if inner else None))
        data, offsets = whole.data, whole.offsets
        if offsets is not None and data.ndim == 2 and not inner and single(offsets):
            # An array member of a per-event object: x[1] means x[0][1].
            first, inner = Number(0), [first]
        if offsets is None or len(inner) != data.ndim - 1:
            axes = 0 if offsets is None else data.ndim + bool(whole.rows)
            raise DataError(f"{node.name} takes {axes} index(es), not {len(node.indices)}")
        for index in inner:
            if not isinstance(index, Number) or index.value not in range(data.shape[1]):
                raise DataError(f"the inner index of {node.name} must be 0 to {data.shape[1] - 1}")
            data = data[:, int(index.value)]
        return pick(replace(whole, data=data), self._index(first))

    def _index(self, node: Node | None) -> Value | None:
        return None if node is None else self(node)

    def reduction(self, node: Call) -> Value:
        if node in self._known:
            return self._known[node]
        if node.function == SIZE:
            return self._size(node.arguments[0])
        value, *conditions = (self._known.get(each) or self(each) for each in node.arguments)
        if conditions:
            passed = apply(lambda _, condition: truth(condition), [value, *conditions])
            value = apply_guarded(lambda number, _: number, [value, *conditions], lacks_passed)
        offsets = np.arange(self.size + 1) if value.offsets is None else value.offsets
        data = np.broadcast_to(value.data, offsets[-1])
        if conditions:
            tracks = Tracks.where(np.broadcast_to(passed.data, data.shape), offsets)
            data, offsets = data[tracks.indices], tracks.starts
        kind = REDUCTIONS[plain_name(node.function)]
        reduced = REDUCERS[kind](data, offsets)
        lacking = value.missing if kind == "length" else value.lacking_events
        self._known[node] = Value(reduced, None, lacking)
        return self._known[node]

    def _size(self, node: Node) -> Value:
        assert isinstance(node, Name)
        # Unlike Length$, this does not count the elements of an inner array.
        value = self(node) if node.name in self.definitions else self._column(node.name)
        if value.offsets is None:
            raise DataError(f"{node.name} is one number, and so has no size()")
        if value.rows:
            raise DataError(
                f"{node.name} holds lists within lists, so size() could mean either. Write "
                f"Length$({node.name}) for all elements, or Length$({node.name}[0]) for one list"
            )
        return Value(np.diff(value.offsets))

    def _column(self, name: str) -> Value:
        column = self.columns[name]
        if isinstance(column, Jagged):
            return Value(column.content, column.offsets, rows=column.rows)
        return Value(column)

    def _by_value(self, node: Chain) -> Value | None:
        """A long test of one branch, such as a list of runs, needs each of its values just once."""
        if (name := _only_name(node)) is None:
            return None
        branch = collapse(self(Name(name)))
        if branch.offsets is not None or not branch.data.ndim or not self.size:
            return None
        starts = np.append(0, np.flatnonzero(branch.data[1:] != branch.data[:-1]) + 1)
        values, place = np.unique(branch.data[starts], return_inverse=True)
        if len(values) > min(_MOST_VALUES, self.size // 2):
            return None
        results = _at_values(node, name, values.tobytes(), values.dtype)
        return Value(
            np.repeat(results[place], np.diff(starts, append=self.size)), None, branch.missing
        )

    def _chain(self, node: Chain) -> Value:
        if len(node.operands) > _LONG_CHAIN and (value := self._by_value(node)):
            return value
        left = self(node.operands[0])
        if node.operators[0] in COMPARISONS:
            # As in Python, a < x < b tests both sides.
            tests = []
            for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                right = self(operand)
                tests.append(apply(OPERATORS[operator], [left, right]))
                left = right
            return reduce(lambda a, b: self._binary("&&", a, b), tests)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            left = self._binary(operator, left, self(operand))
        return left

    def _binary(self, operator: str, a: Value, b: Value) -> Value:
        bits = len(operator) == 1 and not a.data.dtype == b.data.dtype == bool
        if operator[0] not in "&|" or bits:
            return apply(OPERATORS[operator], [a, b])
        return apply_guarded(OPERATORS[operator], [a, b], partial(lacks_logic, operator[0] == "|"))


@lru_cache(maxsize=64)
def _only_name(node: Chain) -> str | None:
    """The name that `node` compares with numbers, if it does nothing else."""
    parts = list(walk(node))
    names = {part for part in parts if isinstance(part, Name)}
    if len(names) != 1 or any(isinstance(p, Call) and p.function not in ("!", "-") for p in parts):
        return None
    (name,) = names
    return None if name.indices else name.name


@lru_cache(maxsize=64)
def _at_values(node: Chain, name: str, stored: bytes, kind: np.dtype[np.generic]) -> Array:
    """Consecutive chunks mostly hold the same few runs."""
    values = np.frombuffer(stored, kind)
    return Scope({name: values}, len(values), {}, {})(node).data


class TrackScope(Scope):
    """Evaluates on chosen `tracks` only, each of which then looks like an event."""

    def __init__(self, parent: Scope, tracks: Tracks) -> None:
        super().__init__(parent.columns, len(tracks.indices), parent.definitions, parent.maps)
        self._parent, self.tracks = parent, tracks

    def keep(self, node: Node) -> Value:
        if node not in self._known and node in self._parent._known:
            self._known[node] = self._gather(self._parent._known[node])
        return super().keep(node)

    def named(self, name: str) -> Value:
        if name in self.definitions:
            return super().named(name)
        return self._gather(self._parent.named(name))

    def element(self, node: Name) -> Value:
        return self._gather(self._parent.element(node))

    def reduction(self, node: Call) -> Value:
        return self._gather(self._parent.reduction(node))

    def _gather(self, value: Value) -> Value:
        tracks = self.tracks
        is_own = value.offsets is not None and same(value.offsets, tracks.offsets)
        value = value if is_own else collapse(value)
        missing = None if value.missing is None else value.missing[tracks.events]
        if is_own:
            holes = None if value.holes is None else value.holes[tracks.indices]
            return Value(value.data[tracks.indices], None, either([missing, holes]))
        if value.offsets is not None:
            raise DataError(MISMATCH)
        return Value(value.data[tracks.events] if value.data.ndim else value.data, None, missing)

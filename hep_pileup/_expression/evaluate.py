"""Evaluate a syntax tree on a chunk of events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hep_pileup._data.columns import Column, Jagged
from hep_pileup._errors import DataError
from hep_pileup._expression.functions import (
    ALTERNATIVE,
    FUNCTIONS,
    OPERATORS,
    REDUCTIONS,
    Function,
    double,
    plain_name,
    truth,
)
from hep_pileup._expression.parse import COMPARISONS, Call, Chain, Name, Node, Number
from hep_pileup._types import Array, Bools, Ints


@dataclass(frozen=True)
class Value:
    """One number for all events, one for each event, or (with `offsets`) one for each track.

    `missing` marks the events in which it rests on an element, like ``x[0]``, that does not exist.
    """

    data: Array
    offsets: Ints | None = None
    missing: Bools | None = None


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
        value = _collapse(self(node))
        if value.offsets is not None:
            raise DataError(
                "it gives a list in each event, not one number. Reduce it with Sum$(...) or "
                "Length$(...), or pick an element with [0]"
            )
        return Value(np.broadcast_to(value.data, self.size), None, value.missing)

    def keep(self, node: Node) -> Value:
        """Evaluate `node`, and remember the value for its later uses."""
        if node not in self._known:
            self._known[node] = self(node)
        return self._known[node]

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
            return _apply(self.maps[name], [self(argument) for argument in node.arguments])
        if name not in FUNCTIONS:
            return self.reduction(node)
        values = [self(argument) for argument in node.arguments]
        if name == "~" and values[0].data.dtype != bool:
            raise DataError("~ negates a condition, but here it stands before a number")
        result = _apply(FUNCTIONS[name][1], values)
        if name in ("?", "where") and result.missing is not None and values[0].offsets is None:
            test, a, b = (self._missing(value) for value in values)
            return Value(result.data, result.offsets, test | np.where(truth(values[0].data), a, b))
        return result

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
        data, offsets = whole.data, whole.offsets
        if offsets is not None and data.ndim == 2 and not inner and _single(offsets):
            # An array member of a per-event object: x[1] means x[0][1].
            first, inner = Number(0), [first]
        if offsets is None or len(inner) != data.ndim - 1:
            axes = 0 if offsets is None else data.ndim
            raise DataError(f"{node.name} takes {axes} index(es), not {len(node.indices)}")
        for index in inner:
            if not isinstance(index, Number) or index.value not in range(data.shape[1]):
                raise DataError(f"the inner index of {node.name} must be 0 to {data.shape[1] - 1}")
            data = data[:, int(index.value)]
        if first is None:
            return Value(data, offsets, whole.missing)
        chosen = self.per_event(first)
        position = chosen.data.astype(np.int64)
        exists = (position >= 0) & (position < np.diff(offsets))
        picked = np.zeros(self.size, data.dtype)
        picked[exists] = data[(offsets[:-1] + position)[exists]]
        return Value(picked, None, _either([whole.missing, chosen.missing, ~exists]))

    def reduction(self, node: Call) -> Value:
        if node in self._known:
            return self._known[node]
        if node.function == ALTERNATIVE:
            first, second = (self.per_event(argument) for argument in node.arguments)
            absent = self._missing(first)
            data = np.where(absent, double(second.data), double(first.data))
            return Value(data, None, _either([absent & self._missing(second)]))
        value = self._known.get(node.arguments[0]) or self(node.arguments[0])
        offsets = np.arange(self.size + 1) if value.offsets is None else value.offsets
        data = np.broadcast_to(value.data, offsets[-1])
        reduced = _REDUCERS[REDUCTIONS[plain_name(node.function)]](data, offsets)
        self._known[node] = Value(reduced, None, value.missing)
        return self._known[node]

    def _column(self, name: str) -> Value:
        column = self.columns[name]
        return (
            Value(column.content, column.offsets) if isinstance(column, Jagged) else Value(column)
        )

    def _missing(self, value: Value) -> Bools:
        return np.zeros(self.size, bool) if value.missing is None else value.missing

    def _chain(self, node: Chain) -> Value:
        left = self(node.operands[0])
        if node.operators[0] in COMPARISONS:
            # As in Python, a < x < b tests both sides.
            tests = []
            for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                right = self(operand)
                tests.append(_apply(OPERATORS[operator], [left, right]))
                left = right
            return reduce(lambda a, b: self._binary("&&", a, b), tests)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            left = self._binary(operator, left, self(operand))
        return left

    def _binary(self, operator: str, a: Value, b: Value) -> Value:
        result = _apply(OPERATORS[operator], [a, b])
        missing = result.missing
        if missing is None or result.data.dtype != bool or operator[0] not in "&|":
            return result
        # In `n > 0 && x[0] > 1` the missing element does not matter where the other side decides.
        for side in map(_collapse, (a, b)):
            if side.offsets is None:
                decides = truth(side.data) == (operator[0] == "|")
                missing = missing & ~(decides & ~self._missing(side))
        return Value(result.data, result.offsets, _either([missing]))


class TrackScope(Scope):
    """Evaluates on chosen `tracks` only, each of which then looks like an event."""

    def __init__(self, parent: Scope, offsets: Ints, tracks: Ints, events: Ints) -> None:
        super().__init__(parent.columns, len(tracks), parent.definitions, parent.maps)
        self._parent, self._offsets, self._tracks, self._events = parent, offsets, tracks, events

    def named(self, name: str) -> Value:
        if name in self.definitions and self.definitions[name] not in self._parent._known:
            return super().named(name)
        return self._gather(self._parent.named(name))

    def element(self, node: Name) -> Value:
        return self._gather(self._parent.element(node))

    def reduction(self, node: Call) -> Value:
        return self._gather(self._parent.reduction(node))

    def _gather(self, value: Value) -> Value:
        missing = None if value.missing is None else value.missing[self._events]
        if value.offsets is not None and _same(value.offsets, self._offsets):
            return Value(value.data[self._tracks], None, missing)
        value = _collapse(value)
        if value.offsets is not None:
            raise DataError(_MISMATCH)
        return Value(np.broadcast_to(value.data, self._parent.size)[self._events], None, missing)


_MISMATCH = "it combines lists of different lengths, such as two collections of tracks"


def _apply(function: Function, values: Sequence[Value]) -> Value:
    """Apply elementwise. A number for each event is repeated for that event's tracks."""
    lists = [value.offsets for value in values if value.offsets is not None]
    if not all(_same(offsets, lists[0]) for offsets in lists[1:]):
        values = [_collapse(value) for value in values]
        lists = [value.offsets for value in values if value.offsets is not None]
        if not all(_same(offsets, lists[0]) for offsets in lists[1:]):
            raise DataError(_MISMATCH)
    arguments = [
        np.repeat(v.data, np.diff(lists[0]))
        if lists and v.offsets is None and v.data.ndim
        else v.data
        for v in values
    ]
    with np.errstate(all="ignore"):
        data = np.asarray(function(*arguments))
    return Value(data, lists[0] if lists else None, _either([value.missing for value in values]))


def _collapse(value: Value) -> Value:
    """Lists of exactly one element, as a split per-event object has, are plain numbers."""
    if value.offsets is not None and _single(value.offsets):
        return Value(value.data, None, value.missing)
    return value


def _single(offsets: Ints) -> bool:
    return bool(offsets[-1] == len(offsets) - 1 and (np.diff(offsets) == 1).all())


def _same(a: Ints, b: Ints) -> bool:
    return a is b or np.array_equal(a, b)


def _either(masks: Sequence[Bools | None]) -> Bools | None:
    present = [mask for mask in masks if mask is not None and mask.any()]
    return reduce(np.logical_or, present) if present else None


def reduce_lists(ufunc: np.ufunc, data: Array, offsets: Ints) -> Array:
    """Reduce each event's list. As in ROOT, an empty list gives 0."""
    dtype = np.dtype("int32" if data.dtype == bool else "float64")
    data = data.view(np.uint8) if data.dtype == bool else data
    filled = np.flatnonzero(offsets[1:] > offsets[:-1])
    result = np.zeros(len(offsets) - 1, dtype)
    with np.errstate(all="ignore"):
        result[filled] = ufunc.reduceat(data, offsets[filled], dtype=dtype)
    return result


_REDUCERS: dict[str, Callable[[Array, Ints], Array]] = {
    "sum": lambda data, offsets: reduce_lists(np.add, data, offsets),
    "min": lambda data, offsets: reduce_lists(np.minimum, data, offsets),
    "max": lambda data, offsets: reduce_lists(np.maximum, data, offsets),
    "length": lambda data, offsets: np.diff(offsets),
    "any": lambda data, offsets: reduce_lists(np.add, truth(data), offsets) > 0,
    "all": lambda data, offsets: reduce_lists(np.add, ~truth(data), offsets) == 0,
}

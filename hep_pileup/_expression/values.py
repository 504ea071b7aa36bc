"""What an expression gives for a chunk of events, and how such values combine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hep_pileup._data.columns import Rows
from hep_pileup._errors import DataError
from hep_pileup._expression.functions import Function, truth
from hep_pileup._types import Array, Bools, Ints

MISMATCH = "it combines lists of different lengths, such as two collections of tracks"


@dataclass(frozen=True)
class Value:
    """One number for all events, one for each event, or (with `offsets`) one for each track.

    `missing` marks the events in which it rests on an element, like ``x[0]``, that does not exist.
    `holes` marks such tracks, as of ``x[i]`` where ``i`` is -1. `rows` are those of its branch.
    """

    data: Array
    offsets: Ints | None = None
    missing: Bools | None = None
    holes: Bools | None = None
    rows: Rows | None = None

    @property
    def is_complete(self) -> bool:
        return self.missing is None and self.holes is None

    @property
    def is_nested(self) -> bool:
        """The one inner list of a per-event object is just a list."""
        return self.rows is not None and not single(self.rows.of_events)

    @property
    def lacking_events(self) -> Bools | None:
        """The events that are missing, or that have a hole."""
        if self.holes is None or self.offsets is None:
            return self.missing
        return either([self.missing, reduce_lists(np.add, self.holes, self.offsets) > 0])


def apply(function: Function, values: Sequence[Value]) -> Value:
    """Apply elementwise. A number for each event is repeated for that event's tracks."""
    values, offsets, rows = _aligned(values)
    with np.errstate(all="ignore"):
        data = np.asarray(function(*(_repeated(v.data, v.offsets, offsets) for v in values)))
    missing = either([_missing_for(value, offsets) for value in values])
    return Value(data, offsets, missing, either([v.holes for v in values]), rows)


def _missing_for(value: Value, offsets: Ints | None) -> Bools | None:
    """A missing number does not matter in an event that has no track to combine it with."""
    if value.missing is None or offsets is None or value.offsets is not None:
        return value.missing
    return value.missing & (np.diff(offsets) > 0)


def apply_guarded(function: Function, values: Sequence[Value], lacks: Function) -> Value:
    """Like `apply`, for a function that does not always need all of its arguments.

    `lacks` gets the arguments, and then for each where it is absent. It tells where the result is.
    """
    if all(value.is_complete for value in values):
        return apply(function, values)
    values, offsets, rows = _aligned(values)
    arguments = [_repeated(value.data, value.offsets, offsets) for value in values]
    absent: list[object] = []
    for value in values:
        events = None if value.missing is None else _repeated(value.missing, None, offsets)
        found = either([events, value.holes])
        absent.append(np.False_ if found is None else found)
    with np.errstate(all="ignore"):
        data = np.asarray(function(*arguments))
    lacking = either([np.broadcast_to(lacks(*arguments, *absent), data.shape)])
    if offsets is None:
        return Value(data, None, lacking)
    # A list that is itself missing has no elements to mark.
    lists = either([value.missing for value in values if value.offsets is not None])
    empty = None if lists is None else either([lists & (np.diff(offsets) == 0)])
    return Value(data, offsets, empty, lacking, rows)


def _aligned(values: Sequence[Value]) -> tuple[Sequence[Value], Ints | None, Rows | None]:
    """The values such that all lists among them have the same offsets, and those."""
    if rows := next((value.rows for value in values if value.is_nested), None):
        return [_over_rows(value, rows) for value in values], rows.offsets[rows.of_events], rows
    lists = [value.offsets for value in values if value.offsets is not None]
    if not all(same(offsets, lists[0]) for offsets in lists[1:]):
        values = [collapse(value) for value in values]
        lists = [value.offsets for value in values if value.offsets is not None]
        if not all(same(offsets, lists[0]) for offsets in lists[1:]):
            raise DataError(MISMATCH)
    return values, lists[0] if lists else None, next((v.rows for v in values if v.rows), None)


def _over_rows(value: Value, rows: Rows) -> Value:
    """Repeat a number of each track for the elements of that track's inner list."""
    if value.offsets is None or (value.rows and all(map(same, value.rows, rows))):
        return value
    if not value.rows and same(value.offsets, rows.of_events):
        lengths = np.diff(rows.offsets)
        holes = None if value.holes is None else np.repeat(value.holes, lengths)
        return Value(
            np.repeat(value.data, lengths), rows.offsets[value.offsets], value.missing, holes
        )
    if not single(value.offsets):
        raise DataError(MISMATCH)
    return collapse(value)


def _repeated(data: Array, own: Ints | None, offsets: Ints | None) -> Array:
    """`data` for each of the tracks at `offsets`, unless it has its `own`."""
    if offsets is None or own is not None or not data.ndim:
        return data
    return np.repeat(data, np.diff(offsets))


def collapse(value: Value) -> Value:
    """Lists of exactly one element, as a split per-event object has, are plain numbers."""
    if value.offsets is not None and single(value.offsets):
        return Value(value.data, None, either([value.missing, value.holes]))
    return value


def single(offsets: Ints) -> bool:
    return bool(offsets[-1] == len(offsets) - 1 and (np.diff(offsets) == 1).all())


def same(a: Ints, b: Ints) -> bool:
    return a is b or np.array_equal(a, b)


def either(masks: Sequence[Bools | None]) -> Bools | None:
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


def _extreme(ufunc: np.ufunc, data: Array, offsets: Ints) -> Array:
    """ROOT starts from a list's first element, so a NaN counts there and nowhere else."""
    result = reduce_lists(ufunc, data, offsets)
    if data.dtype.kind == "f":
        filled = np.flatnonzero(offsets[1:] > offsets[:-1])
        result[filled[np.isnan(data[offsets[filled]])]] = np.nan
    return result


REDUCERS: dict[str, Callable[[Array, Ints], Array]] = {
    "sum": lambda data, offsets: reduce_lists(np.add, data, offsets),
    "min": lambda data, offsets: _extreme(np.fmin, data, offsets),
    "max": lambda data, offsets: _extreme(np.fmax, data, offsets),
    "length": lambda data, offsets: np.diff(offsets),
    "any": lambda data, offsets: reduce_lists(np.add, truth(data), offsets) > 0,
    "all": lambda data, offsets: reduce_lists(np.add, ~truth(data), offsets) == 0,
}

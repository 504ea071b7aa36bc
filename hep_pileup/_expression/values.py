"""What an expression gives for a chunk of events, and how such values combine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._expression.functions import Function, truth
from hep_pileup._types import Array, Bools, Ints

MISMATCH = "it combines lists of different lengths, such as two collections of tracks"


@dataclass(frozen=True)
class Value:
    """One number for all events, one for each event, or (with `offsets`) one for each track.

    `missing` marks the events in which it rests on an element, like ``x[0]``, that does not exist.
    """

    data: Array
    offsets: Ints | None = None
    missing: Bools | None = None


def apply(function: Function, values: Sequence[Value]) -> Value:
    """Apply elementwise. A number for each event is repeated for that event's tracks."""
    lists = [value.offsets for value in values if value.offsets is not None]
    if not all(same(offsets, lists[0]) for offsets in lists[1:]):
        values = [collapse(value) for value in values]
        lists = [value.offsets for value in values if value.offsets is not None]
        if not all(same(offsets, lists[0]) for offsets in lists[1:]):
            raise DataError(MISMATCH)
    arguments = [
        np.repeat(v.data, np.diff(lists[0]))
        if lists and v.offsets is None and v.data.ndim
        else v.data
        for v in values
    ]
    with np.errstate(all="ignore"):
        data = np.asarray(function(*arguments))
    return Value(data, lists[0] if lists else None, either([value.missing for value in values]))


def collapse(value: Value) -> Value:
    """Lists of exactly one element, as a split per-event object has, are plain numbers."""
    if value.offsets is not None and single(value.offsets):
        return Value(value.data, None, value.missing)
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

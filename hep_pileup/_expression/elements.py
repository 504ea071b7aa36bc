"""Pick elements of lists: one for each event, as in ``x[0]``, or for each track, as in ``x[i]``."""

import numpy as np

from hep_pileup._data.columns import offsets_of
from hep_pileup._errors import DataError
from hep_pileup._expression.values import Value, apply, collapse, either


def pick(whole: Value, index: Value | None) -> Value:
    """Of each event's list. An `index` of None keeps all. One outside the list finds nothing."""
    if index is None:
        return whole
    assert whole.offsets is not None
    return _within(whole, Value(whole.offsets[:-1]), Value(np.diff(whole.offsets)), index)


def pick_nested(whole: Value, outer: Value | None, inner: Value | None) -> Value:
    """``x[outer][inner]`` of lists within lists."""
    assert whole.rows is not None
    if outer is None and inner is None:
        return whole
    starts, lengths = (
        pick(Value(each, whole.rows.of_events), outer)
        for each in (whole.rows.offsets[:-1], np.diff(whole.rows.offsets))
    )
    if inner is not None:
        return _within(whole, starts, lengths, inner)
    starts, lengths = collapse(starts), collapse(lengths)
    if starts.offsets is not None:
        raise DataError("a list of indices into lists within lists needs a second index")
    offsets = offsets_of(lengths.data)
    places = np.repeat(starts.data - offsets[:-1], lengths.data) + np.arange(offsets[-1])
    return _taken(whole, Value(places, offsets, starts.missing))


def _within(whole: Value, starts: Value, lengths: Value, index: Value) -> Value:
    def place(start: np.ndarray, length: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        position = wanted.astype(np.int64)
        return np.where((position >= 0) & (position < length), start + position, -1)

    return _taken(whole, apply(place, [starts, lengths, index]))


def _taken(whole: Value, places: Value) -> Value:
    """The elements at `places`, in which -1 stands for none."""
    absent = places.data < 0
    data = np.zeros(len(absent), whole.data.dtype)
    if len(whole.data):
        data = np.where(absent, data, whole.data[places.data])
        if whole.holes is not None:
            absent |= whole.holes[places.data]
    missing = [whole.missing, places.missing]
    if places.offsets is None:
        return Value(data, None, either([*missing, absent]))
    return Value(data, places.offsets, either(missing), either([places.holes, absent]), places.rows)

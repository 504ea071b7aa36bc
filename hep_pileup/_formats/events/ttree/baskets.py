"""Decode a branch's baskets into a column. This is the hot path.

A basket that contradicts itself is damaged. A sound one that does not fit its branch's layout is
unsupported, since we may have misjudged the layout.
"""

import struct
from collections.abc import Callable, Sequence

import numpy as np

from hep_pileup._data.columns import Column, Jagged, offsets_of
from hep_pileup._formats.compression import inflate
from hep_pileup._formats.events.root_file.cursor import LARGE_VERSION
from hep_pileup._formats.events.ttree.branches import Basket
from hep_pileup._formats.events.ttree.layouts import Layout
from hep_pileup._formats.events.unsupported import UnsupportedError
from hep_pileup._types import Array, Ints

_KEY, _KEY_END = struct.Struct(">ihi4xh2x8s"), struct.Struct(">iix")
_LENGTH_BYTES, _LONG_STRING = 4, 255


def unpack(stored: memoryview, seek: int) -> Basket:
    """A basket from its bytes at the position `seek` of the file."""
    size, version, unpacked, key_length, position = _KEY.unpack_from(stored)
    if size != len(stored):
        raise ValueError("a basket has the wrong size")
    if int.from_bytes(position if version > LARGE_VERSION else position[:4]) != seek:
        raise ValueError("a basket belongs to another place in the file")
    entries, last = _KEY_END.unpack_from(stored, key_length - _KEY_END.size)
    data = np.frombuffer(inflate(stored[key_length:], unpacked), np.uint8)
    border = last - key_length
    if border == unpacked:
        return Basket(entries, data, None)
    # The positions of the entries follow the data. They may be stored as differences.
    starts = np.frombuffer(data, ">i4", entries, border + _LENGTH_BYTES).astype(np.int64)
    starts = starts - key_length if entries and starts[0] else np.cumsum(starts)
    if entries and (starts[0] or starts[-1] > border or (starts[1:] < starts[:-1]).any()):
        raise ValueError("a basket's entries do not match its data")
    return Basket(entries, data[:border], starts)


def decode(
    baskets: Sequence[Basket],
    leaves: Sequence[Layout],
    wanted: int,
    counted: Callable[[str], Array],
) -> Column:
    """The leaf at the place `wanted`. `counted` reads a counter of another branch."""
    entries = sum(basket.entries for basket in baskets)
    layout, parts, lengths = leaves[wanted], [basket.data for basket in baskets], None
    if layout.nested:
        return _nested(np.concatenate(parts), _bounds(baskets), layout)
    if len(leaves) > 1:
        data, bounds = np.concatenate(parts), _bounds(baskets)
        content, lengths = _from_leaf_list(data, bounds, entries, leaves, wanted, counted)
        parts = [content]
    elif layout.listed:
        if (bounds := _bounds(baskets)) is None:
            lengths = counted(layout.counter or "").astype(np.int64)
            bounds = _offsets(layout.header + layout.item_bytes * lengths)
            _expect(bounds[-1] == sum(map(len, parts)))
        # If a size is no multiple of the item's, the lengths fall short of the data. That is seen.
        lengths = (np.diff(bounds) - layout.header) // layout.item_bytes
        if layout.header:
            parts = [_without_headers(np.concatenate(parts), bounds[:-1], lengths, layout)]
    offsets = None if lengths is None else _offsets(lengths)
    items = entries if offsets is None else offsets[-1]
    _expect(sum(map(len, parts)) == items * layout.item_bytes)
    _expect(not any(len(part) % layout.item_bytes for part in parts))
    assert layout.number is not None
    values = layout.number.values(parts)
    if offsets is not None:
        return Jagged(offsets, values.reshape(-1, *layout.shape))
    if not layout.shape:
        return values
    return Jagged(np.arange(entries + 1) * layout.shape[0], values.reshape(-1, *layout.shape[1:]))


def _expect(holds: object) -> None:
    if not holds:
        raise UnsupportedError("its entries do not have the sizes that its type calls for")


def _offsets(lengths: Ints) -> Ints:
    _expect(lengths.min(initial=0) >= 0)
    return offsets_of(lengths)


def _bounds(baskets: Sequence[Basket]) -> Ints | None:
    """Where each entry begins in the joined data, and where the last ends."""
    parts, size = [], 0
    for basket in baskets:
        if basket.starts is None:
            return None
        parts.append(basket.starts + size)
        size += len(basket.data)
    return np.concatenate([*parts, [size]])


def _without_headers(data: Array, starts: Ints, lengths: Ints, layout: Layout) -> Array:
    header = layout.header
    _expect(lengths.min(initial=0) >= 0)
    if header >= _LENGTH_BYTES:
        stated = _gather(data, starts + header - _LENGTH_BYTES, _LENGTH_BYTES).view(">i4")
        _expect(np.array_equal(stated, lengths))
    # Work in pairs of bytes where all sizes are even, as for std::vector<float>.
    unit = 2 if header % 2 == layout.item_bytes % 2 == 0 else 1
    keep, first_units = np.ones(len(data) // unit, bool), starts // unit
    for position in range(header // unit):
        keep[first_units + position] = False
    return data.view(f"u{unit}")[keep].view(np.uint8)


def _nested(data: Array, bounds: Ints | None, layout: Layout) -> Jagged:
    """Step through the first inner lists of all entries at once, then the second, and so on."""
    _expect(bounds is not None)
    assert bounds is not None
    assert layout.number is not None
    at, ends = bounds[:-1] + layout.header, bounds[1:]
    _expect((at <= ends).all())
    is_item = np.ones(len(data), bool)
    is_item[np.add.outer(bounds[:-1], np.arange(layout.header))] = False
    found = [at[:0]]
    while (left := at < ends).any():
        at, ends = at[left], ends[left]
        _expect((at + _LENGTH_BYTES <= ends).all())
        found.append(at)
        lengths = _gather(data, at, _LENGTH_BYTES).view(">u4").astype(np.int64)
        at = at + _LENGTH_BYTES + layout.item_bytes * lengths
        _expect((at <= ends).all())
    starts = np.sort(np.concatenate(found))
    is_item[np.add.outer(starts, np.arange(_LENGTH_BYTES))] = False
    inner = _offsets(_gather(data, starts, _LENGTH_BYTES).view(">i4").astype(np.int64))
    values = layout.number.values([data[is_item]])
    return Jagged.nested(np.searchsorted(starts, bounds), inner, values)


def _from_leaf_list(
    data: Array,
    bounds: Ints | None,
    entries: int,
    leaves: Sequence[Layout],
    wanted: int,
    counted: Callable[[str], Array],
) -> tuple[Array, Ints | None]:
    """Walk through all leaves of all entries at once, and pick out the bytes of one leaf."""
    if all(layout.number and not layout.listed for layout in leaves):
        edges = np.cumsum([0, *(layout.item_bytes for layout in leaves)])
        _expect(len(data) == entries * edges[-1])
        return data.reshape(entries, -1)[:, edges[wanted] : edges[wanted + 1]].ravel(), None
    _expect(bounds is not None)
    assert bounds is not None
    at, ends = bounds[:-1], bounds[1:]
    names = [layout.leaf for layout in leaves]
    places: list[tuple[Ints, Ints | None]] = []
    for layout in leaves:
        lengths = None
        if layout.counter and layout.counter in names[: len(places)]:
            place = names.index(layout.counter)
            counter = leaves[place]
            assert counter.number is not None
            stored = _gather(data, places[place][0], counter.item_bytes)
            lengths = counter.number.values([stored]).astype(np.int64)
        elif layout.counter:
            lengths = counted(layout.counter).astype(np.int64)
        places.append((at, lengths))
        if layout.number is None:
            at = at + _text_bytes(data, at, ends)
        else:
            at = at + layout.item_bytes * (1 if lengths is None else lengths)
        _expect((at <= ends).all() and (at >= places[-1][0]).all())
    _expect(np.array_equal(at, ends))
    (starts, lengths), size = places[wanted], leaves[wanted].item_bytes
    if lengths is not None:
        firsts = _offsets(lengths)
        starts = np.repeat(starts - size * firsts[:-1], lengths) + size * np.arange(firsts[-1])
    return _gather(data, starts, size), lengths


def _text_bytes(data: Array, at: Ints, ends: Ints) -> Ints:
    """Text follows its length: one byte, or the four after that. Empty text takes no bytes."""
    present = at < ends
    sizes = np.zeros(len(at), np.int64)
    sizes[present] = data[at[present]]
    long = sizes == _LONG_STRING
    _expect((at[long] + _LENGTH_BYTES < ends[long]).all())
    sizes[long] = _LENGTH_BYTES + _gather(data, at[long] + 1, _LENGTH_BYTES).view(">i4")
    return sizes + present


def _gather(data: Array, starts: Ints, size: int) -> Array:
    """The `size` bytes from each of `starts` on, one after another."""
    places = max(len(data) - size + 1, 0)
    return np.ndarray(places, f"V{size}", data, strides=(1,))[starts].view(np.uint8)

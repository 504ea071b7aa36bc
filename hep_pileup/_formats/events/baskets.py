"""Decode the baskets of plain numeric branches straight from a local file.

This is the hot path. It inflates with libdeflate, which uproot can use only through a global
switch, and it skips uproot's per-basket objects. Anything unusual is left to uproot.
"""

import struct
from dataclasses import dataclass
from typing import Any

import cramjam
import deflate
import numpy as np

from hep_pileup._data.columns import Column, Jagged, to_column
from hep_pileup._types import Ints


@dataclass(frozen=True)
class Layout:
    """How a branch stores an entry: one `dtype`, or a list of them after `header` bytes."""

    dtype: np.dtype[Any]
    jagged: bool
    header: int


def decode(baskets: list[bytes], entries: int, layout: Layout) -> Column | None:
    """Decode consecutive baskets, or return None if they are of a kind that uproot must read."""
    contents, lengths = [], []
    for basket in baskets:
        size, _, inflated, _, key_length = struct.unpack_from(">ihiIh", basket)
        count, last = struct.unpack_from(">ii", basket, key_length - 9)
        if size != len(basket):
            raise ValueError("a basket has the wrong size")
        payload = memoryview(basket)[key_length:]
        data = (
            np.frombuffer(payload, np.uint8)
            if len(payload) == inflated
            else inflate(payload, inflated)
        )
        if data is None:
            return None
        if len(data) != inflated:
            raise ValueError("a basket inflates to the wrong size")
        border = last - key_length
        content = data[:border]
        if layout.jagged:
            # The byte positions of the entries follow the data, unless ROOT chose to omit them.
            if inflated - border < 4 * (count + 1) or basket[key_length - 1] >= 80:
                return None
            starts = np.frombuffer(data, ">i4", count, border + 4).astype(np.int64) - key_length
            lengths.append(np.diff(starts, append=border) - layout.header)
            if layout.header:
                content = _without_headers(content, starts, layout)
        contents.append(content)
    joined = contents[0] if len(contents) == 1 else np.concatenate(contents)
    values = np.frombuffer(joined, layout.dtype)
    if not layout.jagged:
        if len(values) != entries:
            raise ValueError("a basket holds the wrong number of entries")
        return to_column(values, "")
    sizes = np.concatenate(lengths)
    offsets = np.append(0, np.cumsum(sizes // layout.dtype.itemsize))
    if len(sizes) != entries or offsets[-1] != len(values) or sizes.min(initial=0) < 0:
        raise ValueError("a basket's entries do not match its data")
    return Jagged(offsets, values)


def _without_headers(content: Any, starts: Ints, layout: Layout) -> Any:
    # Work in pairs of bytes where all sizes are even, as for std::vector<float>.
    unit = 2 if layout.header % 2 == layout.dtype.itemsize % 2 == 0 else 1
    keep = np.ones(len(content) // unit, bool)
    for position in range(layout.header // unit):
        keep[starts // unit + position] = False
    return np.frombuffer(content, f"u{unit}")[keep].view(np.uint8)


def inflate(payload: memoryview, total: int) -> Any:
    """Inflate ROOT's blocks: two letters, a method byte, two 24-bit sizes, then the data."""
    output, filled = np.empty(total, np.uint8), 0
    while len(payload):
        algorithm = bytes(payload[:2])
        size, inflated = (int.from_bytes(payload[at : at + 3], "little") for at in (3, 6))
        block, payload = payload[9 : 9 + size], payload[9 + size :]
        if algorithm == b"ZS":
            filled += cramjam.zstd.decompress_into(block, output[filled:].data)
        elif algorithm == b"ZL":
            data = np.frombuffer(deflate.zlib_decompress(block, inflated), np.uint8)
            if len(data) == total:
                return data
            output[filled : filled + len(data)] = data
            filled += len(data)
        else:
            return None
    return output[:filled]

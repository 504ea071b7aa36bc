"""Decode the pages of an RNTuple, as its binary format specification 1.0 describes them."""

import numpy as np
import xxhash

from hep_pileup._formats.compression import inflate
from hep_pileup._formats.events.unsupported import UnsupportedError
from hep_pileup._types import Array
from hep_pileup._uproot.pages import Page, PagedColumn

CHECKSUM_BYTES, _OBJECT_HEADER_BYTES = 8, 6
# By the numbers of the column types.
_BIT, _TRUNCATED, _QUANTISED = 0x00, 0x1C, 0x1D
_PLAIN = dict(
    enumerate(
        ["u1", "i1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "u4", "i8"],
        0x01,
    )
)
_SPLIT = dict(enumerate(["i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "u4", "i8"], 0x11))
_ZIGZAG, _DELTA = (0x11, 0x13, 0x15), (0x1A, 0x1B)
INDEX_KINDS = (0x0E, 0x0F, *_DELTA)


def check_kind(column: PagedColumn) -> None:
    if column.kind not in (_BIT, _TRUNCATED, _QUANTISED, *_PLAIN, *_SPLIT):
        raise UnsupportedError(f"its column has the unknown type {column.kind}")


def checked(data: memoryview, what: str) -> memoryview:
    """`data` without the XxHash-3 at its end, which must be right."""
    content, checksum = data[:-CHECKSUM_BYTES], data[-CHECKSUM_BYTES:]
    if xxhash.xxh3_64_intdigest(content) != int.from_bytes(checksum, "little"):
        raise ValueError(f"{what} fails its checksum")
    return content


def check_anchor(anchor: memoryview) -> None:
    """The anchor is a ROOT object: its checksum is big-endian, and omits its length and version."""
    checksum = bytes(anchor[-CHECKSUM_BYTES:])
    if xxhash.xxh3_64_digest(anchor[_OBJECT_HEADER_BYTES:-CHECKSUM_BYTES]) != checksum:
        raise ValueError("the anchor of an RNTuple fails its checksum")


def decode_page(stored: memoryview, page: Page, column: PagedColumn) -> Array:
    packed = checked(stored, "a page") if page.has_checksum else stored
    data = np.frombuffer(inflate(packed, (page.numbers * column.bits + 7) // 8), np.uint8)
    if column.kind in _PLAIN:
        return data.view("<" + _PLAIN[column.kind])
    if column.kind in _SPLIT:
        return _from_split(data, column.kind)
    if column.kind == _BIT:
        return np.unpackbits(data, count=page.numbers, bitorder="little").view(bool)
    words = _from_bits(data, page.numbers, column.bits)
    if column.kind == _TRUNCATED:
        return (words << (32 - column.bits)).view(np.float32)
    low, high = column.limits
    step = (high - low) / (2**column.bits - 1)
    return np.asarray(np.clip(low + words * step, low, high))


def _from_split(data: Array, kind: int) -> Array:
    """A split page holds the first byte of every number, then the second, and so on."""
    dtype = np.dtype("<" + _SPLIT[kind])
    planes = data.reshape(dtype.itemsize, -1)
    joined = np.empty(planes.shape[::-1], np.uint8)
    for place, plane in enumerate(planes):
        joined[:, place] = plane
    if kind in _ZIGZAG:
        codes = joined.view(f"<u{dtype.itemsize}").ravel()
        return np.asarray((codes >> 1) ^ -(codes & 1)).view(dtype)
    values = joined.view(dtype).ravel()
    return np.cumsum(values, dtype=np.int64) if kind in _DELTA else values


def _from_bits(data: Array, count: int, bits: int) -> Array:
    """Unsigned numbers of `bits` each, packed without gaps."""
    padded = np.append(data, np.zeros(8, np.uint8))
    windows = np.ndarray(len(data), "<u8", padded, strides=(1,))
    firsts = np.arange(count, dtype=np.uint64) * bits
    return np.asarray(windows[firsts >> 3] >> (firsts & 7) & (2**bits - 1), np.uint32)

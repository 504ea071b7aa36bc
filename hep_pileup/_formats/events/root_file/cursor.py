"""Step through bytes as ROOT streams them."""

import struct
from typing import Any, NamedTuple

import numpy as np

from hep_pileup._types import Array

_LONG_STRING = 255
# From this version on, a key or a directory has positions of 64 bits.
LARGE_VERSION = 1000


class Key(NamedTuple):
    """Where an object lies. Of its `size` bytes the first `length` are the key's own."""

    name: str
    classname: str
    cycle: int
    seek: int
    size: int
    length: int
    unpacked: int


class Cursor:
    """A position in a buffer. Each method reads something and moves past it."""

    def __init__(self, data: bytes | memoryview, at: int = 0) -> None:
        self.data, self.at = memoryview(data), at

    def fields(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self.data, self.at)
        self.at += struct.calcsize(layout)
        return values

    def array(self, dtype: str, count: int) -> Array:
        if count < 0:
            raise ValueError("an array has a negative length")
        values = np.frombuffer(self.data, dtype, count, self.at)
        self.at += values.nbytes
        return values

    def string(self) -> str:
        size = self.data[self.at]
        self.at += 1
        if size == _LONG_STRING:
            (size,) = self.fields(">I")
        self.at += size
        return str(self.data[self.at - size : self.at], "utf-8", "surrogateescape")

    def key(self) -> Key:
        size, version, unpacked, _, length, cycle = self.fields(">ihiIhh")
        seek, _ = self.fields(">qq" if version > LARGE_VERSION else ">ii")
        classname, name, _ = self.string(), self.string(), self.string()
        return Key(name, classname, abs(cycle), seek, size, length, unpacked)

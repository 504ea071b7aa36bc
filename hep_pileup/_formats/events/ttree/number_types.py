"""The number types of a TTree, with the packed Float16_t and Double32_t."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hep_pileup._types import Array

_STORED = {
    "bool": "u1", "float": ">f4", "double": ">f8",
    **{f"int{8 * size}_t": f">i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}_t": f">u{size}" for size in (1, 2, 4, 8)},
}  # fmt: skip
_FULL_BITS, _MOST_MANTISSA_BITS, _FLOAT16_MANTISSA_BITS, _FLOAT_MANTISSA_BITS = 32, 14, 12, 23
# ROOT takes the first of these that a limit contains.
_ANGLES = {"2pi": 2, "2*pi": 2, "twopi": 2, "pi/2": 0.5, "pi/4": 0.25, "pi": 1}


class Number(NamedTuple):
    """How one number is stored: plainly, as steps of ``1 / factor`` above `low`, or in `bits`."""

    name: str
    stored: np.dtype[np.generic]
    low: float = 0
    factor: float = 0
    bits: int = 0

    @property
    def size(self) -> int:
        return self.stored.itemsize

    def values(self, parts: Sequence[Array]) -> Array:
        """The numbers in some contiguous arrays of bytes."""
        if self.bits:
            return _from_mantissa(np.concatenate(parts).reshape(-1, self.size), self.bits)
        # One pass joins the parts and swaps their bytes.
        native = self.stored.newbyteorder("=")
        stored: Array = np.concatenate([part.view(self.stored) for part in parts], dtype=native)
        if self.factor:
            exact = stored / self.factor + self.low
            return exact.astype(np.float32) if self.name == "Float16_t" else exact
        return stored != 0 if self.name == "bool" else stored


def number(name: str, comment: str = "") -> Number:
    """The type called `name`. For a packed float, `comment` may hold ``[low, high, bits]``."""
    if name in _STORED:
        return Number(name, np.dtype(_STORED[name]))
    low, high, bits = _range(comment)
    if low < high:
        steps = 2**bits if bits < _FULL_BITS else 2**_FULL_BITS - 1
        return Number(name, np.dtype(">u4"), low, steps / (high - low))
    # ROOT keeps the number of bits in place of the lower limit.
    bits = bits if bits <= _MOST_MANTISSA_BITS else int(low)
    if not bits and name == "Double32_t":
        return Number(name, np.dtype(">f4"))
    return Number(name, np.dtype("V3"), bits=bits or _FLOAT16_MANTISSA_BITS)


def _range(comment: str) -> tuple[float, float, int]:
    # The first bracket may be an array's length, and then the second counts.
    brackets = re.findall(r"\[([^\]]*)\]", comment)[:2]
    parts = next((text.split(",") for text in brackets if "," in text), None)
    if parts is None:
        return 0, 0, _FULL_BITS
    given = re.match(r"\s*\+?(\d+)", parts[2]) if len(parts) > 2 else None
    bits = int(given[1]) if given and 2 <= int(given[1]) <= _FULL_BITS else _FULL_BITS
    return _limit(parts[0]), _limit(parts[1]), bits


def _limit(text: str) -> float:
    text = text.lower().replace(" ", "")
    for spelling, multiple in _ANGLES.items():
        if spelling in text:
            return math.pi * multiple * (-1 if "-" in text else 1)
    digits = re.match(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text)
    return float(digits[0]) if digits else 0


def _from_mantissa(triples: Array, bits: int) -> Array:
    """Floats from a byte of exponent and two that hold the sign and the mantissa's first `bits`."""
    exponent = triples[:, 0].astype(np.uint32)
    rest = triples[:, 1].astype(np.uint32) << 8 | triples[:, 2]
    sign = 1 << (bits + 1)
    word = exponent << _FLOAT_MANTISSA_BITS | (rest & (sign - 1)) << (_FLOAT_MANTISSA_BITS - bits)
    word |= (rest & sign) << (30 - bits)
    return np.asarray(word.view(np.float32))

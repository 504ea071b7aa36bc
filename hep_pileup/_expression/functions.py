"""The operators and functions that an expression may use, with TTree::Draw's arithmetic.

Every number is a double. Like ROOT, ``x / 0`` and ``log(0)`` give 0, ``sqrt`` takes the absolute
value first, and ``%`` and the bit operators drop the fraction. The ``TMath::`` spellings are the
plain mathematical functions, as they are in ROOT.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from hep_pileup._types import Array

Function: TypeAlias = Callable[..., Any]


def double(x: Array) -> Array:
    return np.asarray(x, dtype=np.float64)


def truth(x: Array) -> Array:
    return x if x.dtype == bool else np.asarray(x != 0)


def _whole(x: Array) -> Array:
    return np.asarray(x).astype(np.int64, copy=False)


def _wide(function: Function) -> Function:
    return lambda *arguments: function(*map(double, arguments))


def _arithmetic(ufunc: np.ufunc) -> Function:
    return lambda *arguments: ufunc(*arguments, dtype=np.float64)


def _comparison(ufunc: np.ufunc) -> Function:
    def compare(a: Array, b: Array) -> Any:
        # Whole numbers compare exactly in their stored type, which is several times faster.
        if a.dtype.kind in "iu" and b.ndim == 0 and float(b).is_integer():
            return ufunc(a, int(b))
        return ufunc(a, b, signature="dd->?")

    return compare


def _bitwise(ufunc: np.ufunc) -> Function:
    return lambda a, b: ufunc(a, b) if a.dtype == b.dtype == bool else ufunc(_whole(a), _whole(b))


def _absolute(x: Array) -> Any:
    # The smallest integer has no opposite in its own type, but it has in the unsigned one.
    return np.abs(x).view(f"u{x.itemsize}") if x.dtype.kind == "i" and x.ndim else np.abs(x)


def _divide(a: Array, b: Array) -> Any:
    return np.where(b == 0, 0, np.divide(a, b, dtype=np.float64))


def _remainder(a: Array, b: Array) -> Any:
    return np.where(_whole(b) == 0, np.nan, np.fmod(_whole(a), _whole(b)))


def _power(a: Array, b: Array) -> Any:
    return np.square(a, dtype=np.float64) if b.ndim == 0 and b == 2 else np.power(double(a), b)


def _zero_outside(ufunc: np.ufunc, outside: Function) -> Function:
    return _wide(lambda x: np.where(outside(x), 0, ufunc(x)))


OPERATORS: dict[str, Function] = {
    "+": _arithmetic(np.add),
    "-": _arithmetic(np.subtract),
    "*": _arithmetic(np.multiply),
    "/": _divide,
    "//": lambda a, b: np.floor(_divide(a, b)),
    "%": _remainder,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "&&": lambda a, b: truth(a) & truth(b),
    "||": lambda a, b: truth(a) | truth(b),
    "&": _bitwise(np.bitwise_and),
    "|": _bitwise(np.bitwise_or),
    "<<": lambda a, b: _whole(a) << _whole(b),
    ">>": lambda a, b: _whole(a) >> _whole(b),
}

# The spellings, the number of arguments, and the function.
_TABLE: list[tuple[str, int, Function]] = [
    ("-", 1, _arithmetic(np.negative)),
    ("! ~", 1, lambda x: ~truth(x)),
    ("^ pow TMath::Power", 2, _power),
    ("? where", 3, lambda test, a, b: np.where(truth(test), double(a), double(b))),
    ("abs fabs TMath::Abs", 1, _absolute),
    ("sq TMath::Sq", 1, _arithmetic(np.square)),
    ("sqrt", 1, _wide(lambda x: np.sqrt(np.abs(x)))),
    ("TMath::Sqrt", 1, _wide(np.sqrt)),
    ("exp TMath::Exp", 1, _wide(np.exp)),
    ("log", 1, _zero_outside(np.log, lambda x: x <= 0)),
    ("TMath::Log", 1, _wide(np.log)),
    ("log10", 1, _zero_outside(np.log10, lambda x: x <= 0)),
    ("TMath::Log10", 1, _wide(np.log10)),
    ("sin TMath::Sin", 1, _wide(np.sin)),
    ("cos TMath::Cos", 1, _wide(np.cos)),
    ("tan TMath::Tan", 1, _wide(np.tan)),
    ("asin arcsin", 1, _zero_outside(np.arcsin, lambda x: np.abs(x) > 1)),
    ("acos arccos", 1, _zero_outside(np.arccos, lambda x: np.abs(x) > 1)),
    ("TMath::ASin", 1, _wide(np.arcsin)),
    ("TMath::ACos", 1, _wide(np.arccos)),
    ("atan arctan TMath::ATan", 1, _wide(np.arctan)),
    ("atan2 arctan2 TMath::ATan2", 2, _wide(np.arctan2)),
    ("sinh TMath::SinH", 1, _wide(np.sinh)),
    ("cosh TMath::CosH", 1, _wide(np.cosh)),
    ("tanh TMath::TanH", 1, _wide(np.tanh)),
    ("asinh arcsinh TMath::ASinH", 1, _wide(np.arcsinh)),
    ("acosh arccosh", 1, _zero_outside(np.arccosh, lambda x: x < 1)),
    ("atanh arctanh", 1, _zero_outside(np.arctanh, lambda x: np.abs(x) > 1)),
    ("TMath::ACosH", 1, _wide(np.arccosh)),
    ("TMath::ATanH", 1, _wide(np.arctanh)),
    ("hypot TMath::Hypot", 2, _wide(np.hypot)),
    ("min minimum TMath::Min", 2, _wide(np.minimum)),
    ("max maximum TMath::Max", 2, _wide(np.maximum)),
    ("fmod", 2, _wide(np.fmod)),
    ("sign", 1, _wide(lambda x: np.where(x < 0, -1.0, 1.0))),
    ("TMath::Sign copysign", 2, _wide(np.copysign)),
    ("int trunc", 1, _wide(np.trunc)),
    ("floor TMath::Floor", 1, _wide(np.floor)),
    ("ceil TMath::Ceil", 1, _wide(np.ceil)),
    ("round rint TMath::Nint", 1, _wide(np.rint)),
    ("isnan TMath::IsNaN", 1, _wide(np.isnan)),
    ("isfinite TMath::Finite", 1, _wide(np.isfinite)),
    ("TMath::Pi", 0, lambda: math.pi),
]
FUNCTIONS = {name: (count, function) for names, count, function in _TABLE for name in names.split()}

# These take the tracks of each event to one number.
REDUCTIONS = {
    "Sum$": "sum", "sum": "sum", "Length$": "length", "len": "length",
    "Min$": "min", "Max$": "max", "any": "any", "all": "all",
}  # fmt: skip
# The second argument stands in where the first asks for an element that does not exist.
ALTERNATIVE = "Alt$"


def plain_name(function: str) -> str:
    """The name without the prefix of NumPy, awkward, ``math`` or C++."""
    for prefix in ("np.", "numpy.", "ak.", "math.", "std::"):
        function = function.removeprefix(prefix)
    return function

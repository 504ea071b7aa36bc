"""The operators and functions that an expression may use, with TTree::Draw's arithmetic.

Every number is a double. Like ROOT, ``x / 0`` and ``log(0)`` give 0, ``sqrt`` takes the absolute
value first, and ``%`` and the bit operators drop the fraction. The ``TMath::`` spellings are the
plain mathematical functions, as they are in ROOT.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from hep_pileup._expression import tmath
from hep_pileup._expression.casts import CASTS, INTEGER_KINDS
from hep_pileup._expression.entries import RANDOM
from hep_pileup._types import Array

Function: TypeAlias = Callable[..., Any]


def double(x: Array) -> Array:
    return np.asarray(x, dtype=np.float64)


def truth(x: Array) -> Array:
    return x if x.dtype == bool else np.asarray(x != 0)


def _whole(x: Array) -> Array:
    """Signed 64-bit integers, or unsigned ones where the highest bit belongs to the number."""
    x = np.asarray(x)
    unsigned = x.dtype == np.uint64 or (x.dtype.kind == "f" and x.ndim == 0 and x >= 2**63)
    return x.astype(np.uint64 if unsigned else np.int64, copy=False)


def _both_whole(a: Array, b: Array) -> tuple[Array, Array]:
    """As in C, both are unsigned if one is."""
    a, b = _whole(a), _whole(b)
    return (a, b) if a.dtype == b.dtype else (a.view(np.uint64), b.view(np.uint64))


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
    return lambda a, b: ufunc(a, b) if a.dtype == b.dtype == bool else ufunc(*_both_whole(a, b))


def _shift(ufunc: np.ufunc) -> Function:
    def shift(a: Array, b: Array) -> Any:
        a = _whole(a)
        shifted = np.asarray(ufunc(a, _whole(b).astype(a.dtype)))
        # 1 << 63 is no negative number.
        return shifted.view(np.uint64) if (shifted < 0).any() and (a >= 0).all() else shifted

    return shift


def _absolute(x: Array) -> Any:
    # The smallest integer has no opposite in its own type, but it has in the unsigned one.
    return np.abs(x).view(f"u{x.itemsize}") if x.dtype.kind == "i" and x.ndim else np.abs(x)


def _divide(a: Array, b: Array) -> Any:
    return np.where(b == 0, 0, np.divide(a, b, dtype=np.float64))


def _remainder(a: Array, b: Array) -> Any:
    a, b = _both_whole(a, np.abs(_whole(b)))
    return np.where(b == 0, np.nan, np.fmod(a, b))


def _power(a: Array, b: Array) -> Any:
    return np.square(a, dtype=np.float64) if b.ndim == 0 and b == 2 else np.power(double(a), b)


def _zero_outside(ufunc: np.ufunc, outside: Function) -> Function:
    return _wide(lambda x: np.where(outside(x), 0, ufunc(x)))


def _constant(value: float) -> Function:
    return lambda: value


def _integer_cast(kind: str) -> Function:
    # What is not finite stays so, to be refused where it matters.
    def cast(x: Array) -> Any:
        whole = _whole(x).astype(kind)
        return np.where(np.isfinite(x), whole, x) if x.dtype.kind == "f" else whole

    return cast


def _round_away(x: Array) -> Any:
    return np.where(np.abs(x - np.trunc(x)) == 0.5, np.trunc(x) + np.sign(x), np.rint(x))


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
    "<<": _shift(np.left_shift),
    ">>": _shift(np.right_shift),
}

# The spellings, the number or numbers of arguments, and the function.
_TABLE: list[tuple[str, int | tuple[int, ...], Function]] = [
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
    # These three pairs differ in what they make of a NaN.
    ("min", 2, _wide(lambda a, b: np.where(b < a, b, a))),
    ("max", 2, _wide(lambda a, b: np.where(a < b, b, a))),
    ("TMath::Min", 2, _wide(lambda a, b: np.where(a <= b, a, b))),
    ("TMath::Max", 2, _wide(lambda a, b: np.where(a >= b, a, b))),
    ("minimum", 2, _wide(np.minimum)),
    ("maximum", 2, _wide(np.maximum)),
    ("TMath::Range", 3, _wide(lambda a, b, x: np.where(x < a, a, np.where(x > b, b, x)))),
    ("fmod", 2, _wide(np.fmod)),
    ("sign", 1, _wide(lambda x: np.where(x < 0, -1.0, 1.0))),
    ("TMath::Sign copysign", 2, _wide(np.copysign)),
    ("int trunc", 1, _wide(np.trunc)),
    ("floor TMath::Floor TMath::FloorNint", 1, _wide(np.floor)),
    ("ceil TMath::Ceil TMath::CeilNint", 1, _wide(np.ceil)),
    ("round rint TMath::Nint", 1, _wide(np.rint)),
    ("isnan TMath::IsNaN", 1, _wide(np.isnan)),
    ("isfinite TMath::Finite", 1, _wide(np.isfinite)),
    ("std::round lround", 1, _wide(_round_away)),
    ("TMath::Even", 1, lambda x: _whole(x) % 2 == 0),
    ("TMath::Odd", 1, lambda x: _whole(x) % 2 == 1),
    ("log2 TMath::Log2", 1, _wide(np.log2)),
    ("cbrt", 1, _wide(np.cbrt)),
    ("erf TMath::Erf", 1, _wide(tmath.special("erf"))),
    ("erfc TMath::Erfc", 1, _wide(tmath.special("erfc"))),
    ("TMath::Freq", 1, _wide(tmath.special("ndtr"))),
    ("tgamma TMath::Gamma", 1, _wide(tmath.special("gamma"))),
    ("lgamma TMath::LnGamma", 1, _wide(tmath.special("gammaln"))),
    ("TMath::Factorial", 1, _wide(tmath.factorial)),
    ("TMath::Binomial", 2, _wide(tmath.binomial)),
    ("TMath::Poisson", 2, _wide(tmath.poisson)),
    ("TMath::Prob", 2, _wide(tmath.chi2_probability)),
    ("TMath::Gaus", (1, 2, 3, 4), _wide(tmath.gaus)),
    ("TMath::BreitWigner", (1, 2, 3), _wide(tmath.breit_wigner)),
    ("TVector2::Phi_mpi_pi", 1, _wide(lambda x: tmath.wrapped(x, -math.pi))),
    ("TVector2::Phi_0_2pi", 1, _wide(lambda x: tmath.wrapped(x, 0))),
    *((f"TMath::{name}", 0, _constant(value)) for name, value in tmath.CONSTANTS.items()),
    *((f"({kind})", 1, _integer_cast(kind)) for kind in INTEGER_KINDS),
    ("(f4)", 1, lambda x: np.asarray(x).astype(np.float32)),
    ("(f8)", 1, double),
    ("(bool)", 1, truth),
]
FUNCTIONS = {name: function for names, _, function in _TABLE for name in names.split()}
# A cast may be written as a call, such as Int_t(x). TTree::Draw's own int(x) never overflows.
FUNCTIONS |= {name: FUNCTIONS[cast] for name, cast in CASTS.items() if name != "int"}

# These take the tracks of each event to one number. A second argument chooses among the tracks.
REDUCTIONS = {
    "Sum$": "sum", "sum": "sum", "Length$": "length", "len": "length", "any": "any", "all": "all",
    "Min$": "min", "Max$": "max", "MinIf$": "min", "MaxIf$": "max",
}  # fmt: skip
# The second argument stands in where the first asks for an element that does not exist.
ALTERNATIVE = "Alt$"
# What v.size() becomes once v is found.
SIZE = "@size"

# Released analyses may have maps of these names.
MAPS_MAY_HIDE = {*CASTS, "cbrt", "erf", "erfc", "lgamma", "log2", "lround", "tgamma"} - {"int"}

# How many arguments each function may have.
ARGUMENTS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(CASTS, (1,)),
    **{
        name: (count,) if isinstance(count, int) else count
        for names, count, _ in _TABLE
        for name in names.split()
    },
    **{name: (2,) if name.endswith("If$") else (1,) for name in REDUCTIONS},
    ALTERNATIVE: (2,),
    RANDOM: (0, 1),
}


def plain_name(function: str) -> str:
    """The name without the prefix of NumPy, awkward, ``math`` or C++."""
    if function in FUNCTIONS:
        return function
    for prefix in ("np.", "numpy.", "ak.", "math.", "std::"):
        function = function.removeprefix(prefix)
    return function

"""Numbers as people read them."""

import math


def with_errors(value: float, *errors: float) -> str:
    """Round to two digits of the largest error. One that is 0 or unknown is left out.

    Of two errors the second is systematic, and says so if it stands alone.
    """
    if math.isnan(value):
        return "n/a"
    if not (known := [error for error in errors if error > 0]):
        return f"{value:.5g}" if abs(value) > 1e-13 else "0"
    digits = 1 - math.floor(math.log10(max(known)))
    if -4 <= digits <= 9:
        parts = [_fixed(value, digits), *(_small(error, digits) for error in known)]
    else:
        parts = [f"{value:.6g}", *(f"{error:.2g}" for error in known)]
    return " +- ".join(parts) + " (sys)" * (not errors[0] > 0)


def _fixed(number: float, digits: int) -> str:
    return f"{round(number, digits) + 0:.{max(digits, 0)}f}"


def _small(error: float, digits: int) -> str:
    """An error that would round to 0 keeps its first digit."""
    return _fixed(error, digits) if round(error, digits) else f"{error:.1g}"

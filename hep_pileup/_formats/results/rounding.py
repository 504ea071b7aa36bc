"""Numbers as people read them."""

import math


def with_errors(value: float, *errors: float) -> str:
    """Round to two digits of the largest error."""
    if math.isnan(value):
        return "n/a"
    largest = max((error for error in errors if error > 0), default=0)
    if not largest:
        return f"{value:.5g}" if abs(value) > 1e-13 else "0"
    digits = 1 - math.floor(math.log10(largest))
    if not -4 <= digits <= 9:
        return " +- ".join([f"{value:.6g}", *(f"{error:.2g}" for error in errors)])
    return " +- ".join(
        "n/a" if math.isnan(x) else f"{round(x, digits) + 0:.{max(digits, 0)}f}"
        for x in (value, *errors)
    )

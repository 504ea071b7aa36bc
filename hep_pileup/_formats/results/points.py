"""Which points of a table can be drawn, in ROOT and in matplotlib alike."""

import numpy as np

from hep_pileup._types import Bools, Floats, Table

# An error is wild if it is this many times what most others stay under, as where a divisor is near
# zero. Among a few points none can be called so.
_WILD_FACTOR, _MOST, _FEWEST = 5, 0.8, 10
# A box for a systematic error reaches this share of the axis to either side.
_BOX = 0.012


def drawable(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Drop a value that lacks the error which the others have: it would look exact."""
    if np.isfinite(errors).any():
        values = np.where(np.isfinite(errors), values, np.nan)
    return values, np.nan_to_num(errors)


def points(table: Table, column: str, error: str = "err") -> tuple[Floats, Floats]:
    """What is `drawable` of a column. A baseline has no errors."""
    return drawable(table[column], table.get(f"{column}_{error}", np.zeros(len(table[column]))))


def wild(values: Floats, errors: Floats) -> Bools:
    """The points whose errors are so large that they would flatten all the others."""
    known = np.isfinite(values)
    if known.sum() <= _FEWEST:
        return np.zeros(len(values), bool)
    usual = _WILD_FACTOR * np.quantile(errors[known], _MOST)
    span = np.ptp(values[known & (errors <= usual)])
    return np.asarray(known & (errors > max(usual, span)))


def box_width(x: Floats) -> float:
    """Half the width of the box that shows a systematic error."""
    known = x[np.isfinite(x)]
    return _BOX * float(np.ptp(known) or abs(known[0]) or 1) if known.size else _BOX


def of_class(table: Table, index: int) -> Table:
    """One class's rows of ``by_scan`` or ``distributions``."""
    chosen = table["class_index"] == index
    return {key: column[chosen] for key, column in table.items()}

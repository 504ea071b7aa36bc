"""Efficiencies and simulated counts against multiplicity, from numbers, arrays or histograms."""

import os

import numpy as np

from hep_pileup._data.curves import Curve
from hep_pileup._data.integers import axis_integers, by_multiplicity
from hep_pileup._errors import DataError
from hep_pileup._formats.histograms.binned import load_binned
from hep_pileup._options.checks import as_number
from hep_pileup._types import Floats


def load_curve(source: object, option: str) -> Curve:
    """An efficiency from a number, an array or a histogram."""
    label = f"{option} {os.fspath(source)}" if isinstance(source, str | os.PathLike) else option
    if isinstance(source, np.ndarray | list | tuple):
        return Curve(label, np.array(source, dtype=float).ravel())
    if isinstance(source, int | float) or (isinstance(source, str) and _is_number(source)):
        return Curve(label, as_number(source, option, 0, 1, "(]"))
    binned = load_binned(source, option, "TH1|TEfficiency|TProfile$", "1D histogram")
    return Curve(label, by_multiplicity(binned))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def load_counts(source: object, option: str, axes: int) -> Floats:
    """An array indexed by multiplicities from 0."""
    if isinstance(source, np.ndarray | list | tuple):
        table = np.array(source, dtype=float)
    else:
        binned = load_binned(source, option, f"TH{axes}", f"TH{axes}")
        sizes = np.array([[len(edges)] for edges in binned.edges])
        index = np.array(
            [axis_integers(binned, a, "multiplicity")[bins] for a, bins in enumerate(binned.bins)]
        )
        if (index < 0).any() or ((binned.bins == 0) | (binned.bins == sizes)).any():
            raise DataError(
                f"{binned.label}: has entries in its underflow or overflow, so the model does not "
                "cover its own events. Fill it again with a wider range."
            )
        table = np.zeros(index.max(axis=1, initial=0) + 1)
        np.add.at(table, tuple(index), binned.values)
    if table.ndim != axes or (table < 0).any() or np.isinf(table).any():
        raise DataError(f"{option}: needs {axes} dimension(s), and no negative or infinite entry.")
    return table

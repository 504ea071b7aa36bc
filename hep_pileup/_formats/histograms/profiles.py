"""From a TProfile for each power of N to a tally."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.integers import axis_integers
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._errors import DataError
from hep_pileup._formats.histograms.binned import to_binned
from hep_pileup._formats.histograms.counts import histogram_tally
from hep_pileup._math.moments.series import basis
from hep_pileup._options.values import MAX_ORDER
from hep_pileup._types import Floats


def profile_tally(profiles: Sequence[tuple[str, Any]]) -> Tally:
    """`profiles` are the labelled TProfiles of N, N^2, ... against the multiplicity."""
    label, first = profiles[0]
    events, variances = _member(first, "fBinEntries"), _member(first, "fBinSumw2")
    variances = variances if variances.size else events
    # Each profile keeps the sum of its power, and the sum of that power's square.
    sums, squares = [events], [events]
    for name, profile in profiles:
        own = _member(profile, "fBinEntries")
        if own.shape != events.shape or not np.allclose(own, events, rtol=1e-9):
            raise DataError(f"{name}: does not hold the same events in the same bins as {label}.")
        sums.append(profile.values(flow=True) * events)
        squares.append(_member(profile, "fSumw2"))
    for power in range(1, len(profiles) // 2 + 1):
        if not np.allclose(squares[power], sums[2 * power], rtol=1e-5):
            raise DataError(
                f"{profiles[2 * power - 1][0]}: is not the profile of the square of "
                f"{profiles[power - 1][0]}. --profiles needs N, N^2, N^3, ... in that order."
            )
    if len(profiles) % 2:
        sums.append(squares[(len(profiles) + 1) // 2])

    filled = np.flatnonzero(events)
    edges = to_binned(first, label).edges
    spectrum = Binned(label, edges, [""], filled[None], events[filled], variances[filled])
    tally = histogram_tally(spectrum, None, counts=False)
    filled = filled[filled < len(events) - 1]
    mult = axis_integers(spectrum, 0, "multiplicity")[filled]

    order = min(len(sums) - 1, MAX_ORDER)
    # The covariance of the powers r and s needs the power r + s, summed with squared weights.
    ratio = variances[filled] / events[filled]
    weighted = not np.allclose(ratio, ratio[:1], rtol=1e-9)
    error_order = 0 if weighted else min((len(sums) - 1) // 2, order)
    table = np.zeros((mult.max(initial=-1) + 1, len(sums)))
    table[mult] = np.column_stack(sums)[filled]
    known = np.arange(error_order + 1)
    factorials = basis(1, order).factorials
    products = table[:, known[:, None] + known] / np.outer(factorials[known], factorials[known])
    products[mult] *= ratio[:, None, None]
    powers = PowerSums(1, order, error_order, table[:, : order + 1] / factorials, products, False)
    signed = frozenset({"N"} if (table < 0).any() else ())
    return replace(tally, names=("N",), sums=powers, signed=signed)


def _member(profile: Any, name: str) -> Floats:
    return np.asarray(profile.member(name), dtype=float)

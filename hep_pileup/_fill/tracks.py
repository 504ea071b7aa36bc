"""Track-by-track efficiency.

For binomial losses, the product over an event's tracks of ``1 + (exp(a x) - 1) / efficiency`` is an
unbiased estimate of ``exp(N x)``, where each track adds ``a`` to the count ``N``. Its Taylor
coefficients stand in for the powers of ``N``, at any order.
"""

from functools import cache

import numpy as np

from hep_pileup._data.plane import ROWS, PlacedSums
from hep_pileup._data.tally import PowerSums
from hep_pileup._math.moments.series import basis
from hep_pileup._types import Floats, Ints

# Events to gather before their products are summed, which has a fixed cost for each multiplicity.
_BUFFERED_NUMBERS = 2**21


def event_logs(events: Ints, charges: Ints, efficiencies: Floats, size: int, order: int) -> Floats:
    """The logarithm of the product for each of `size` events, as a series with terms first.

    The arguments have an entry for each counted track, sorted by event. The logarithm is
    ``sum_k (-1)^(k-1) (exp(a x) - 1)^k / (k efficiency^k)``, so for each ``a`` an event needs only
    the sums of the powers of ``1 / efficiency``.
    """
    logs = np.zeros((order + 1, size))
    if not events.size:
        return logs
    low, high = int(charges.min()), int(charges.max())
    for charge in [low] if low == high else np.unique(charges).tolist():
        chosen = slice(None) if low == high else charges == charge
        owners, inverse = events[chosen], 1 / efficiencies[chosen]
        power, sums = np.ones(len(inverse)), np.empty((order, size))
        for k in range(order):
            power *= inverse
            sums[k] = np.bincount(owners, power, size)
        logs += np.einsum("tk,ke->te", _expansion(charge, order), sums)
    return logs


@cache
def _expansion(charge: int, order: int) -> Floats:
    series = basis(1, order)
    step = series.exp(series.linear(np.array([float(charge)]))) - (series.degrees == 0)
    k = np.arange(1, order + 1)
    return np.asarray(series.substitution(step[None], series)[1:].T * (-1.0) ** (k - 1) / k)


class TrackSums:
    """Gathers the events' series, and their products, by multiplicity."""

    def __init__(self, counts: int, order: int) -> None:
        self._series = basis(counts, order)
        terms = self._series.size
        self._sums, self._products = np.zeros((0, terms)), np.zeros((0, terms, terms))
        self._placed = PlacedSums(np.zeros(0, np.int64), np.zeros((0, terms)))
        self._buffer: list[tuple[Ints, Floats, Floats]] = []

    def add(self, places: Ints, weights: Floats, logs: list[Floats]) -> None:
        """Add events at their `PlacedSums.places`, with the `event_logs` of each count."""
        self._buffer.append((places, weights, np.array(logs)))
        if sum(len(m) for m, _, _ in self._buffer) * self._series.size > _BUFFERED_NUMBERS:
            self._empty_buffer()

    def total(self) -> tuple[PowerSums, PlacedSums]:
        if self._buffer:
            self._empty_buffer()
        counts, order = self._series.variables, self._series.order
        sums = PowerSums(counts, order, order, self._sums.copy(), self._products.copy(), True)
        return sums, self._placed

    def _empty_buffer(self) -> None:
        places, weights, logs = (
            np.concatenate(p, axis=-1) for p in zip(*self._buffer, strict=True)
        )
        self._buffer = []
        # Short integers sort quickly.
        mult, rows = (part.astype(np.int16) for part in np.divmod(places, ROWS))
        ranking = np.lexsort([rows, mult] if rows.any() else [mult])
        each = basis(1, self._series.order).exp(np.moveaxis(logs.take(ranking, axis=-1), 1, -1))
        ends = np.append(0, np.cumsum(np.bincount(mult)))
        terms = weights[ranking]
        for series, exponents in zip(each, np.array(self._series.powers).T, strict=True):
            terms = terms * series.T[exponents]
        starts = np.flatnonzero(np.diff(places[ranking], prepend=-1))
        placed = PlacedSums(places[ranking[starts]], np.add.reduceat(terms, starts, axis=1).T)
        self._placed += placed
        if (more := len(ends) - 1 - len(self._sums)) > 0:
            self._sums = np.pad(self._sums, [(0, more), (0, 0)])
            self._products = np.pad(self._products, [(0, more), (0, 0), (0, 0)])
        np.add.at(self._sums, placed.places // ROWS, placed.sums)
        for m in np.flatnonzero(np.diff(ends)).tolist():
            part = terms[:, ends[m] : ends[m + 1]]
            self._products[m] += np.dot(part, part.T)

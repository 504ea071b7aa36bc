"""Centrality bin width correction: per-bin cumulants, averaged over a class.

The textbook takes the cumulants of each bin and averages them. The pooled estimate first removes a
smooth reference from each bin's cumulants, which needs no division by its count, and then takes
the cumulants of a whole group of bins. With one bin in each group the two are the same.
"""

import math

import numpy as np

from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.series import Basis, by_term
from hep_pileup._types import Floats

# The number of coefficients of the reference, a polynomial in multiplicity, by cumulant order.
_COEFFICIENTS = {1: 4, 2: 2, 3: 2}


class Averager:
    """Averages over `classes`, with groups of bins that stay fixed for all replicas.

    `counts` are the weights of the bins, and `events` their effective numbers of events. Infinite
    `events` put each bin in a group of its own.
    """

    def __init__(self, classes: Classes, counts: Floats, events: Floats) -> None:
        groups: list[np.ndarray] = []
        owners: list[int] = []
        for owner, part in enumerate(classes.slices()):
            found = _groups(np.arange(len(counts))[part], counts[part], events[part].sum())
            groups += found
            owners += [owner] * len(found)
        sizes = [len(group) for group in groups]
        self._bins = np.concatenate([np.zeros(0, int), *groups])
        self._starts = np.cumsum([0, *sizes])[:-1]
        self._group = np.repeat(np.arange(len(groups)), sizes)
        self._members = np.eye(len(classes.low))[:, owners]
        self._design = np.concatenate(
            [np.zeros((0, 4)), *(_design(len(group), events[group].sum()) for group in groups)]
        ).T.copy()

    def __call__(self, series: Basis, centre: Floats, sums: Floats) -> Floats:
        """The cumulants of each class, from ``sums[replica, m, term]`` taken about `centre`."""
        if not self._bins.size:
            return np.full((len(sums), len(self._members), series.size), np.nan)
        sums, centre = by_term(sums[:, self._bins]), centre[self._bins]
        counts = sums[..., 0]
        weights = self._pool(counts)
        usable = weights > 0
        # With the bins on the last axis, and the coefficients in front, the loops are long.
        design = self._design[:, None]
        normal = self._pool(counts * design[:, None] * design, -1).transpose(2, 3, 0, 1)
        normal /= np.where(usable, weights, 1)[..., None, None]
        # The ridge settles coefficients that the filled bins leave free.
        normal = np.where(usable[..., None, None], normal + 1e-10 * np.eye(4), np.eye(4))

        origin = series.linear(centre[self._starts])
        offset = by_term(series.linear(centre) - origin[self._group])
        reference = np.zeros_like(sums)

        def residual(order: int) -> Floats:
            """The sums without the reference so far, up to that order."""
            low = series.up_to(order)
            taken = low.exp(offset[..., : low.size] - reference[..., : low.size])
            return low.multiply(sums[..., : low.size], taken)

        for order, size in list(_COEFFICIENTS.items())[: series.order]:
            terms = np.flatnonzero(series.degrees == order)
            left = residual(order).transpose(2, 0, 1)[terms]
            right = self._pool(design[:size, None] * left, -1) / np.where(usable, weights, 1)
            fitted = np.linalg.solve(normal[..., :size, :size], right.transpose(2, 3, 0, 1))
            in_bins = fitted.transpose(2, 3, 0, 1).take(self._group, axis=-1)
            reference[..., terms] = (design[:size, None] * in_bins).sum(axis=0).transpose(1, 2, 0)

        weighted = weights[..., None] * (series.log(self._pool(residual(series.order))) + origin)
        weighted = weighted + self._pool(counts[..., None] * reference)
        total = self._members @ np.where(usable[..., None], weighted, 0)
        norm = self._members @ (weights * usable)[..., None]
        return np.asarray(total / norm * series.factorials)

    def _pool(self, values: Floats, axis: int = 1) -> Floats:
        return np.add.reduceat(values, self._starts, axis=axis)


def _groups(bins: np.ndarray, counts: Floats, events: float) -> list[np.ndarray]:
    """Split a class into runs of bins with equal counts.

    Each group costs a bias of order 1/events, and the misfit of the reference falls quickly with
    their number. With sqrt(events)/100 groups both stay far below the statistical error.
    """
    counts = counts.clip(0)
    if not counts.any():
        return []
    if math.isinf(events):
        return np.split(bins, len(bins))
    number = max(1, round(math.sqrt(events) / 100))
    middle = (np.cumsum(counts) - counts / 2) / counts.sum()
    return np.split(
        bins, np.flatnonzero(np.diff((middle * number).astype(int).clip(max=number - 1))) + 1
    )


def _design(bins: int, events: float) -> Floats:
    """Legendre polynomials over a group's bins, as many as its bins and events can settle."""
    size = min(bins, 1 if events < 30 else 2 if events < 300 else 4)
    design = np.polynomial.legendre.legvander(np.linspace(-1, 1, bins), 3)
    return np.where(np.arange(4) < size, design, 0.0)

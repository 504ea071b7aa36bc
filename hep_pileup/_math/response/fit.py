"""Describe the moments of the detected count n by polynomials in the true count N.

The powers of n are nearly alike, so small errors in their separate fits would swamp a high
cumulant. The fits are of Krawtchouk's polynomials instead, the coefficients ``k_r`` of
``(1 + (1 - e) t)^n (1 - e t)^(N - n)``. Under binomial losses with the efficiency e their means are
0, and they are uncorrelated. If the efficiency varies from event to event, the mean of ``k_r`` is
``binomial(N, r)`` times its moment about e.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from hep_pileup._math.chance import count_distribution
from hep_pileup._math.moments.sums import square_roots
from hep_pileup._types import Bools, Floats, Ints

# The factor of binomial(N, r) is a polynomial with up to so many coefficients.
_TRENDS = 3
# Further coefficients must lower the chi-square by this many standard deviations beyond chance.
# One that is taken by chance moves the result by several of its errors, so that must be rare.
_NEEDED = 10
_TINY = 1e-9


@dataclass(frozen=True)
class Polynomials:
    """The fit of one table of events.

    Attributes
    ----------
    coefficients
        Those of `columns`, by order from 1. The first row gives the mean of n in place of k_1.
    steps
        The change of the coefficients by each of their independent errors.
    true, pulls, informative
        The values of N with events; by order and N the deviations from the fit over their errors;
        and which of those could be other than 0.
    """

    coefficients: Floats
    steps: Floats
    true: Ints
    pulls: Floats
    informative: Bools

    def mean(self, true: Floats) -> Floats:
        return np.asarray(columns(true, len(self.coefficients))[..., 0, :] @ self.coefficients[0])


def columns(true: Floats, orders: int) -> Floats:
    """By N and order r: ``binomial(N, r)`` times 1, N and N^2, then ``binomial(N, j)`` for j < r.

    The last ones describe particles that are counted although they are not of the species.
    """
    below = np.arange(orders)
    choose = np.cumprod((true[..., None] - below) / (below + 1), axis=-1)
    own = choose[..., None] * true[..., None, None] ** np.arange(_TRENDS)
    lower = np.concatenate([np.ones_like(choose[..., :1]), choose[..., :-1]], axis=-1)
    return np.concatenate([own, lower[..., None, :] * np.tri(orders)], axis=-1)


def reference(coefficients: Floats, true: Floats) -> Floats:
    """The efficiency e at each N on the last axis of `true`."""
    trend = true[..., None] ** np.arange(_TRENDS)
    return np.asarray(np.einsum("...ni,...i->...n", trend, coefficients[..., 0, :_TRENDS]))


def fit_polynomials(true: Ints, weights: Floats, variances: Floats, orders: int) -> Polynomials:
    """``weights[row, n]`` are the events with ``N = true[row]``."""
    rows = _Rows(weights, variances)
    number, detected = true.astype(float), np.arange(weights.shape[1], dtype=float)
    design, counts = columns(number, orders), detected + 0 * weights
    mean, spread = _smooth_moments(rows, number, counts)
    # An efficiency often falls with N. Even where that is not significant, the errors allow for it.
    fits = [rows.fit(design[:, 0], counts, spread, trends=2 if np.count_nonzero(true) > 2 else 1)]
    efficiency = reference(fits[0].coefficients[None], number)
    # A sample lacks the rare events that give a high order its variance, but a smooth one has them.
    reach = np.arange(int((mean + 12 * np.sqrt(spread)).max()) + len(detected), dtype=float)
    chances = count_distribution(mean, spread, len(reach)).T
    terms = _krawtchouk(number, reach, efficiency, orders)
    trend = np.pad(number[:, None] ** np.arange(_TRENDS), [(0, 0), (0, orders)])[:, fits[0].free]
    influences = [fits[0].influence]
    for order, values in enumerate(terms[2:], 2):
        variance = (chances * values**2).sum(axis=1) - (chances * values).sum(axis=1) ** 2
        fits.append(fit := rows.fit(design[:, order - 1], values[:, : len(detected)], variance))
        # An event also moves the efficiency e, and with it k_r.
        slope = (order - 1 - number) * rows.means(terms[order - 1][:, : len(detected)])
        influences.append(fit.influence + fit.solver * slope @ trend @ fits[0].influence)

    coefficients = np.array([each.coefficients for each in fits])
    influence = np.concatenate(influences)
    covariance = influence * variances[weights > 0] @ influence.T
    steps = np.zeros((len(covariance), *coefficients.shape))
    free = np.array([each.free for each in fits])
    steps[:, free] = square_roots(covariance[None], np.ones(len(covariance), bool))[0]
    informative = (true >= np.arange(1, orders + 1)[:, None]) | (
        weights @ detected > true * rows.total
    )
    return Polynomials(coefficients, steps, true, np.array([f.pulls for f in fits]), informative)


@dataclass(frozen=True)
class _Fit:
    """`solver` takes the rows' means to the `free` coefficients.

    `influence` is their change by an event in each filled cell.
    """

    coefficients: Floats
    free: Bools
    pulls: Floats
    solver: Floats
    influence: Floats


class _Rows:
    def __init__(self, weights: Floats, variances: Floats) -> None:
        self._weights, self._variances = weights, variances
        self.total = weights.sum(axis=1)
        self.events = self.total**2 / variances.sum(axis=1)

    def means(self, values: Floats) -> Floats:
        return np.asarray((self._weights * values).sum(axis=1) / self.total)

    def fit(self, design: Floats, values: Floats, variance: Floats, trends: int = 1) -> _Fit:
        """The simplest columns that the means of `values` allow, with at least so many `trends`."""
        place, fits = np.arange(design.shape[1]), []
        for own, lower in product(range(trends, _TRENDS + 1), (False, True)):
            free = (place < own) | (lower & (place >= _TRENDS) & design.any(axis=0))
            fit = self._with(design, free, values, variance.clip(_TINY))
            more = free.sum() - trends
            fits.append(((fit.pulls**2).sum() + more + _NEEDED * math.sqrt(2 * more), fit))
        return min(fits, key=lambda each: each[0])[1]

    def _with(self, design: Floats, free: Bools, values: Floats, variance: Floats) -> _Fit:
        solver, means = least_squares(design[:, free], self.events / variance), self.means(values)
        coefficients = np.zeros(len(free))
        coefficients[free] = solver @ means
        fitted = design @ coefficients
        moves = (values - fitted[:, None]) / self.total[:, None]
        # One far-out event in a short row must not count as a misfit.
        errors = np.sqrt(
            np.maximum(variance / self.events, (self._variances * moves**2).sum(axis=1))
        )
        filled = np.nonzero(self._weights)
        return _Fit(
            coefficients,
            free,
            (means - fitted) / errors,
            solver,
            solver[:, filled[0]] * moves[filled],
        )


def least_squares(design: Floats, weights: Floats) -> Floats:
    """The matrices that take values at the rows of `design` to the coefficients of its columns."""
    roots = np.sqrt(weights)
    weighted = design * roots[..., None]
    sizes = np.linalg.norm(weighted, axis=-2, keepdims=True).clip(1e-300)
    return np.asarray(
        np.linalg.pinv(weighted / sizes, 1e-13) / sizes.swapaxes(-1, -2) * roots[..., None, :]
    )


def _smooth_moments(rows: _Rows, true: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Parabolas for the mean and the variance of n, which weigh the rows."""
    design = true[:, None] ** np.arange(_TRENDS)
    mean = design @ least_squares(design, rows.events / (true + 1)) @ rows.means(counts)
    squares = rows.means((counts - mean[:, None]) ** 2)
    variance = design @ least_squares(design, rows.events / (true + 1) ** 2) @ squares
    # Beyond most of the events a parabola may turn anywhere.
    usual = np.average(squares / (true + 1), weights=rows.events) * (true + 1)
    return mean.clip(1e-3), np.maximum(variance, usual / 4 + _TINY)


def _krawtchouk(true: Floats, detected: Floats, efficiency: Floats, orders: int) -> list[Floats]:
    """``k_0`` to ``k_orders``, each by N and n, from their recursion."""
    true, e = true[:, None], efficiency[:, None]
    found = [np.ones((len(true), len(detected))), detected - e * true]
    for r in range(1, orders):
        following = (found[1] - r * (1 - 2 * e)) * found[r] - e * (1 - e) * (true - r + 1) * found[
            r - 1
        ]
        found.append(following / (r + 1))
    return found

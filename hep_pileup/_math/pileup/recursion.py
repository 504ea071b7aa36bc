"""The recursion of arXiv:2006.15809, on unnormalised series.

With ``*`` the convolution over multiplicity and order, the measured sums ``S`` and the
single-collision sums ``U`` obey ``S = sum_k p_k U^{*k}``. Bin ``m`` of the right-hand side is
linear in ``U[m]`` and otherwise holds lower bins only, so the bins are solved in rising order.
Nothing is divided by a bin's count, and negative fluctuations pass through unclipped.

Arrays are indexed by replica, multiplicity and term.
"""

from collections.abc import Callable

import numpy as np

from hep_pileup._math.moments.series import Basis, times
from hep_pileup._types import Floats


def solve(measured: Floats, shares: Floats, series: Basis, start: int) -> Floats:
    """The pileup part of `measured`, when a share ``shares[k - 1]`` of events has k collisions."""
    replicas, bins, terms = measured.shape
    first = solve_first_bin(measured[:, 0], shares, series, as_measured=start > 0)
    powers = _powers(first, len(shares) - 1, series)
    # slopes[k] multiplies U[m] in bin m of U^{*(k + 1)}.
    slopes = [series.multiplier((k + 1) * power) for k, power in enumerate(powers)]
    gain = sum(share * slope for share, slope in zip(shares[1:], slopes[1:], strict=True))
    assert isinstance(gain, np.ndarray)
    times_first = series.multiplier(first)

    # U, U * U, ... with the multiplicity reversed, so that each bin is one matrix product.
    depth = len(shares) - 1
    reverse = np.zeros((replicas, bins, depth, terms))
    stacked = reverse.reshape(replicas, bins, depth * terms)
    rest = np.zeros((depth + 1, replicas, terms))

    def lower_bins(m: int, true: Floats) -> Floats:
        if m > 1:
            for k in range(depth):
                reverse[:, bins - m, k] = rest[k] + times(true[:, m - 1], slopes[k])
        if depth == 1:
            # In U * U the pairs (i, m - i) and (m - i, i) are the same, which halves the work.
            half = (m + 1) // 2
            outer = true[:, 1:half].swapaxes(1, 2) @ stacked[:, bins - m : bins - m + half - 1]
            middle = true[:, m // 2] * (m % 2 == 0)
            return float(shares[1]) * series.contract(
                2 * outer + middle[:, :, None] * middle[:, None, :]
            )
        outer = true[:, 1:m].swapaxes(1, 2) @ stacked[:, bins - m : bins - 1]
        inner = series.contract(outer.reshape(replicas, terms, depth, terms).swapaxes(1, 2))
        for k in range(depth):
            rest[k + 1] = inner[:, k] + times(rest[k], times_first) if k else inner[:, 0]
        return np.asarray(np.einsum("k,krt->rt", shares, rest))

    pileup = _climb(measured, first, shares[0], gain[:, 0], lower_bins, series, start)[1]
    pileup[:, 0] = sum(p * series.multiply(first, powers[k]) for k, p in enumerate(shares) if k)
    return as_measured_below(start, measured, pileup)


def solve_first_bin(
    measured: Floats, shares: Floats, series: Basis, *, as_measured: bool
) -> Floats:
    """Solve ``sum_k p_k U^k = measured`` at multiplicity 0, where the equation is not linear."""
    # The polynomial is convex and rising, so Newton's method converges from any count >= 0.
    polynomial = np.polynomial.Polynomial([0, *shares])
    count = measured[:, 0].clip(max=1)
    for _ in range(30):
        count = count - (polynomial(count) - measured[:, 0]) / polynomial.deriv()(count)
    if as_measured:
        return with_count(measured, count)
    true = count[:, None] * (series.degrees == 0)
    for _ in range(series.order):
        powers = _powers(true, len(shares), series)[1:]
        residual = measured - sum(p * power for p, power in zip(shares, powers, strict=True))
        true = true + residual / polynomial.deriv()(count)[:, None]
    return np.asarray(true)


def _climb(
    measured: Floats,
    first: Floats,
    share: float,
    gain: Floats,
    lower_bins: Callable[[int, Floats], Floats],
    series: Basis,
    start: int,
) -> tuple[Floats, Floats]:
    """Solve ``measured[m] = (share + gain) U[m] + lower_bins(m, U)`` for m = 1, 2, ..."""
    measured = np.ascontiguousarray(measured)
    true, pileup = np.zeros(measured.shape), np.zeros(measured.shape)
    true[:, 0] = first
    inverse = series.multiplier(series.reciprocal(gain + share * (series.degrees == 0)))
    for m in range(1, measured.shape[1]):
        pileup[:, m] = lower_bins(m, true)
        true[:, m] = times(measured[:, m] - pileup[:, m], inverse)
        if m < start:
            true[:, m] = with_count(measured[:, m], true[:, m, 0])
    return true, pileup + true @ series.multiplier(gain)


def _powers(a: Floats, highest: int, series: Basis) -> list[Floats]:
    powers = [np.ones_like(a) * (series.degrees == 0)]
    for _ in range(highest):
        powers.append(series.multiply(powers[-1], a))
    return powers


def with_count(measured: Floats, count: Floats) -> Floats:
    """The measured moments, scaled to `count` events. An empty bin stays empty."""
    events = measured[..., 0]
    scale = np.divide(count, events, out=np.zeros_like(count), where=events > 0)
    return measured * scale[..., None]


def as_measured_below(start: int, measured: Floats, pileup: Floats) -> Floats:
    """Give the `pileup` below `start` the measured moments, in place."""
    pileup[:, :start] = with_count(measured[:, :start], pileup[:, :start, 0])
    return pileup

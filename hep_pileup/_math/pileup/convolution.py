"""Convolutions over multiplicity and order, of arrays indexed by multiplicity and term."""

from collections.abc import Callable

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._types import Floats


def convolve(a: Floats, b: Floats, series: Basis, bins: int) -> Floats:
    """The first `bins` of ``a * b``. Every bin is as precise as its own size allows."""
    a, b = np.ascontiguousarray(a[:bins].T), np.ascontiguousarray(b[:bins].T)
    reach = min(bins, a.shape[1] + b.shape[1] - 1)
    product = np.zeros((series.size, bins))
    for term, pairs in enumerate(series.factors):
        for i, j in pairs:
            product[term, :reach] += np.convolve(a[i], b[j])[:reach]
    return product.T


def polynomial(coefficients: list[float], one: Floats, series: Basis) -> Floats:
    """The sum over k of ``coefficients[k]`` times the k-fold convolution of `one`."""
    total = np.zeros_like(one) if len(coefficients) == 1 else coefficients[-1] * one
    for coefficient in coefficients[-2:0:-1]:
        total[0, 0] += coefficient
        total = convolve(total, one, series, len(one))
    total[0, 0] += coefficients[0]
    return total


def by_fourier(kernel: Floats, series: Basis) -> Callable[[Floats], Floats]:
    """A function that convolves ``replicas[replica, m, term]`` with `kernel`.

    Its cost is linear in the bins, but every bin gets the rounding error of the largest.
    """
    bins = len(kernel)
    size = fast_length(2 * bins)
    spectrum = np.fft.rfft(kernel, size, axis=0)
    matrices = series.multiplier(spectrum.real) + 1j * series.multiplier(spectrum.imag)

    def apply(replicas: Floats) -> Floats:
        # NumPy transforms several rows at once only if it need not pad them itself.
        padded = np.zeros((size, len(replicas), series.size))
        padded[:bins] = replicas.swapaxes(0, 1)
        product = np.fft.rfft(padded, axis=0) @ matrices
        return np.asarray(np.fft.irfft(product, size, axis=0)[:bins].swapaxes(0, 1))

    return apply


def directly(kernel: Floats, series: Basis) -> Callable[[Floats], Floats]:
    """Like `by_fourier`, with the precision of `convolve`, at a cost quadratic in the bins."""
    matrices = series.multiplier(kernel[::-1]).reshape(-1, series.size)

    def apply(replicas: Floats) -> Floats:
        flat = replicas.reshape(len(replicas), -1)
        widths = series.size * np.arange(1, len(kernel) + 1)
        return np.stack([flat[:, :width] @ matrices[-width:] for width in widths], axis=1)

    return apply


def fast_length(least: int) -> int:
    """A length that has small prime factors only."""
    power = 1 << max(least - 1, 16).bit_length()
    return min(power * part // 16 for part in (9, 10, 12, 15, 16) if power * part >= 16 * least)


def resized(sums: Floats, bins: int) -> Floats:
    """Cut off, or filled up with empty bins."""
    result = np.zeros((bins, *sums.shape[1:]))
    result[: len(sums)] = sums[:bins]
    return result

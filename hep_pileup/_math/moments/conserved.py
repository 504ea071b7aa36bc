"""The cumulants of an ideal gas whose net baryon number B is fixed (arXiv:2007.02463).

The number k of baryon-antibaryon pairs has the weight ``z^(2k) / (k! (k + B)!)``. Each of the
``k + B`` baryons and k antibaryons is counted, or not, independently of the others.
"""

import math
from decimal import Decimal, localcontext

import numpy as np

from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._types import Floats

# Each order of the pairs' cumulants loses as many digits as their number has.
_DIGITS = 70
_NEWTON_STEPS = 8


def conserved_cumulants(series: Basis, particles: Floats, numbers: Floats) -> Floats:
    """For the mean `numbers` of baryons and of antibaryons.

    `particles` has the cumulant generating function of what one particle of each kind adds.
    """
    net = numbers[0] - numbers[1]
    pairs = _pair_cumulants(abs(net), numbers.min(), series.order)
    own = basis(1, series.order)
    of_pairs = pairs / own.factorials @ own.substitution(particles.sum(axis=0)[None], series)
    return np.asarray((abs(net) * particles[int(net < 0)] + of_pairs) * series.factorials)


def _pair_cumulants(net: float, mean: float, order: int) -> Floats:
    """The cumulants of k by order. They are the derivatives of its mean in ``log z^2``.

    So they all follow from ``<k (k + B)> = z^2``, by differentiating it again and again.
    """
    if not mean:
        return np.zeros(order + 1)
    with localcontext(prec=_DIGITS):
        b, wanted = Decimal(float(net)), Decimal(float(mean))
        square = wanted * (wanted + b + 1)
        for _ in range(_NEWTON_STEPS):
            found = _mean_pairs(b, square)
            square *= ((wanted - found) / (square - found * (found + b))).exp()
        kappa = [Decimal(0), _mean_pairs(b, square)]
        for r in range(order - 1):
            products = sum(math.comb(r, j) * kappa[j + 1] * kappa[r - j + 1] for j in range(r + 1))
            kappa.append(square - products - b * kappa[r + 1])
    return np.array(kappa, dtype=float)


def _mean_pairs(net: Decimal, square: Decimal) -> Decimal:
    """A continued fraction, whose error after n terms is about ``exp(-n^2 / z)``."""
    mean = Decimal(0)
    for n in range(_DIGITS + int(math.sqrt(3 * _DIGITS * math.sqrt(square))), 0, -1):
        mean = square / (net + n + mean)
    return mean

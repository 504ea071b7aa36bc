"""The recursion as arXiv:2006.15809 prints it, with the numbers of its equations.

This is the reference, which is written to be read. `recursion` and `weights` give the same numbers
for several counts at once, much faster, and without dividing by a bin's events.
"""

from math import comb

import numpy as np

from hep_pileup._types import Floats


def pileup_weights(singles: Floats, alpha: float) -> tuple[Floats, Floats]:
    """``alpha_m`` and ``w_ij``, from the multiplicity distribution T(m) of single collisions."""
    mult = np.arange(len(singles))
    pairs = np.convolve(singles, singles)
    w_ij = np.outer(singles, singles) / pairs[mult[:, None] + mult]  # Eq. (5)
    pileup = alpha * pairs[mult]
    return pileup / ((1 - alpha) * singles + pileup), w_ij  # Eq. (6)


def true_moments(measured: Floats, alpha_m: Floats, w_ij: Floats) -> Floats:
    """The moments ``<N^r>`` of single collisions from the `measured` ones, both by ``[m, r]``."""
    true = np.zeros(measured.shape)
    true[:, 0] = 1

    def of_pair(i: int, j: int, r: int) -> float:
        return sum(comb(r, k) * true[i, r - k] * true[j, k] for k in range(r + 1))  # Eq. (10)

    for m, alpha in enumerate(alpha_m):
        for r in range(1, measured.shape[1]):
            # true[m, r] is still 0, so this is all that the pairs add without it: Eqs. (17), (18).
            correction = sum(w_ij[i, m - i] * of_pair(i, m - i, r) for i in range(m + 1))
            share = 1 - alpha + 2 * alpha * w_ij[m, 0]
            true[m, r] = (measured[m, r] - alpha * correction) / share  # Eq. (16)
    return true

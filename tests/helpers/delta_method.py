"""Exact errors of first order, from how a whole analysis responds to each part of its input."""

import numpy as np

_STEP = 0.3


def errors(analysis, table, degree):
    """The standard deviations of `analysis(table)`, where `table[m, N]` are Poisson means.

    The analysis must use no moment of N above `degree`. Each row then fluctuates in only so many
    independent directions, which are its orthogonal polynomials.
    """
    variance = 0
    for mult in np.flatnonzero(table.sum(axis=1) > 1):
        root = np.sqrt(table[mult])
        powers = np.vander(np.arange(table.shape[1]), degree + 1, increasing=True)
        for direction in np.linalg.qr(root[:, None] * powers)[0].T:
            change = np.zeros(table.shape)
            # A cell that is nearly empty must not go negative.
            change[mult] = np.clip(_STEP * root * direction, -table[mult] / 2, table[mult] / 2)
            slope = (analysis(table + change) - analysis(table - change)) / (2 * _STEP)
            variance = variance + slope**2
    return np.sqrt(variance)

"""Simulated single collisions like those of a fixed-target run, and kinds of pileup made of them.

"Short" has its knee at multiplicity 60, alpha = 0.5% and a mean N of 27 there. "Long" has its knee
at 300, alpha = 2% and a mean N of 20. N is binomial, with a mean that is concave in m.
"""

import functools
import math

import numpy as np
from common import exact
from scipy import optimize, signal, stats

SPECTRA = {"short": (0.125, 27, 0.005), "long": (0.6, 20, 0.02)}
# Each kind: the survival of the tracks and of the particles, and alpha if the arrival is Poisson.
KINDS = {
    "ideal": (1, 1, None),
    "count survival 0.95": (1, 0.95, None),
    "count survival 0.8": (1, 0.8, None),
    "count survival 0.3": (1, 0.3, None),
    "count survival 0": (1, 0, None),
    "thinned to 0.85": (0.85, 0.85, None),
    "thinned to 0.85, count survival 0.5": (0.85, 0.5, None),
    "Poisson arrival, alpha 0.1": (1, 1, 0.1),
}
_TRIALS = 80


@functools.cache
def single(spectrum):
    """P(m, N) of one collision."""
    mu, mean, _ = SPECTRA[spectrum]
    shape = exact.paper_model(mu=mu).sum(axis=1)
    relative = np.arange(len(shape)) / (480 * mu)
    means = 1.25 * mean * np.tanh(math.atanh(0.8) * relative)
    table = shape[:, None] * stats.binom.pmf(np.arange(_TRIALS), _TRIALS, means[:, None] / _TRIALS)
    return table / table.sum()


def overlap(first, further, shares):
    """The measured table, when shares[k - 1] of the events hold k collisions."""
    parts = [first]
    for _ in shares[1:]:
        parts.append(signal.fftconvolve(parts[-1], further))
    table = sum(s * exact.pad(p, parts[-1].shape) for s, p in zip(shares, parts, strict=True))
    table[table < 1e-16] = 0  # The rounding of the Fourier transform.
    return table[tuple(slice(index.max() + 1) for index in np.nonzero(table))]


@functools.cache
def measured(spectrum, kind):
    tracks, particles, poisson = KINDS[kind]
    alpha = SPECTRA[spectrum][2]
    shares = [1 - alpha, alpha]
    if poisson:
        rate = optimize.brentq(lambda r: 1 - r / math.expm1(r) - poisson, 1e-6, 5)
        shares = stats.poisson.pmf(np.arange(1, 8), rate) / -math.expm1(-rate)
    return overlap(single(spectrum), exact.thin(single(spectrum), [tracks, particles]), shares)


def draw(table, events, rng):
    """A histogram of Poisson counts, over the range that they reach."""
    filled = np.nonzero(table * events > 1e-6)
    counts = np.zeros(table.shape)
    counts[filled] = rng.poisson(events * table[filled])
    return exact.histogram(counts[tuple(slice(index.max() + 1) for index in np.nonzero(counts))])

"""Simulated single collisions like those of a fixed-target run, and kinds of pileup made of them.

"Short" has its knee at multiplicity 60, alpha = 0.5% and a mean N of 27 there. "Long" has its knee
at 300, alpha = 2% and a mean N of 20. N is binomial, with a mean that is concave in m.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from common import exact
from scipy import optimize, signal, stats

SPECTRA = {"short": (0.125, 27, 0.005), "long": (0.6, 20, 0.02)}


class Kind(NamedTuple):
    """The survival of the tracks and of the particles, and alpha if the arrival is Poisson.

    `crowding` is the share of tracks lost at the knee, of which the particles suffer `exposed`.
    """

    tracks: float = 1
    particles: float = 1
    poisson: float | None = None
    crowding: float = 0
    exposed: float = 1


KINDS = {
    "ideal": Kind(),
    "count survival 0.95": Kind(particles=0.95),
    "count survival 0.8": Kind(particles=0.8),
    "count survival 0.3": Kind(particles=0.3),
    "count survival 0": Kind(particles=0),
    "thinned to 0.85": Kind(0.85, 0.85),
    "thinned to 0.85, count survival 0.5": Kind(0.85, 0.5),
    "Poisson arrival, alpha 0.1": Kind(poisson=0.1),
    "crowding 3%": Kind(crowding=0.03),
    "crowding 5%": Kind(crowding=0.05),
    "crowding 10%": Kind(crowding=0.1),
    "crowding 5%, of tracks only": Kind(crowding=0.05, exposed=0),
    "crowding 5%, thinned to 0.85": Kind(0.85, 0.85, crowding=0.05),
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
    tracks, particles, poisson, *_ = KINDS[kind]
    alpha = SPECTRA[spectrum][2]
    shares = [1 - alpha, alpha]
    if poisson:
        rate = optimize.brentq(lambda r: 1 - r / math.expm1(r) - poisson, 1e-6, 5)
        shares = stats.poisson.pmf(np.arange(1, 8), rate) / -math.expm1(-rate)
    further = exact.thin(single(spectrum), [tracks, particles])
    return _crowded(overlap(single(spectrum), further, shares), spectrum, kind)


@functools.cache
def truth(spectrum, kind):
    """The single collisions, as the detector sees them."""
    return _crowded(single(spectrum), spectrum, kind)


def _crowded(table, spectrum, kind):
    *_, crowding, exposed = KINDS[kind]
    per_track = crowding / (480 * SPECTRA[spectrum][0])
    return exact.crowd(table, per_track, exposed) if crowding else table


def draw(table, events, rng):
    """A histogram of Poisson counts, over the range that they reach."""
    filled = np.nonzero(table * events > 1e-6)
    counts = np.zeros(table.shape)
    counts[filled] = rng.poisson(events * table[filled])
    return exact.histogram(counts[tuple(slice(index.max() + 1) for index in np.nonzero(counts))])

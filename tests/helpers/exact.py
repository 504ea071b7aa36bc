"""Exact distributions by brute force, and their cumulants, without the package's mathematics."""

import math
from functools import cache

import boost_histogram as bh
import numpy as np
from scipy import stats

from hep_pileup._math.centrality.glauber import glauber


def convolve(a, b):
    """Term by term. With room for the sums on each axis, that is a convolution of flat arrays."""
    shape = np.add(a.shape, b.shape) - 1
    flat = [np.trim_zeros(pad(each, (len(each), *shape[1:])).ravel(), "b") for each in (a, b)]
    return pad(np.convolve(*flat), [shape.prod()]).reshape(shape)


def pad(a, shape):
    return np.pad(a, [(0, want - have) for want, have in zip(shape, a.shape, strict=True)])


def thin(table, chances):
    """Binomial losses along each axis, with that axis's chance of keeping a track."""
    for axis, chance in enumerate(chances):
        n = np.arange(table.shape[axis])
        matrix = stats.binom.pmf(n[:, None], n[None, :], chance)
        table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
    return table


def mix(single, shares, survival=1.0, counts=None, whole=0.0):
    """The measured table, when shares[k - 1] of the events hold k collisions.

    A further collision is `whole`, or keeps its tracks with `survival` and its particles with the
    chances `counts`.
    """
    chances = [survival] * single.ndim if counts is None else [survival, *counts]
    further = whole * single + (1 - whole) * thin(single, chances)
    parts = [single]
    for _ in shares[1:]:
        parts.append(convolve(parts[-1], further))
    return sum(share * pad(p, parts[-1].shape) for share, p in zip(shares, parts, strict=True))


def crowd(table, per_track, particles=1.0):
    """Each of an event's n tracks is lost with the chance n `per_track`, each of its particles
    with `particles` times that."""
    tracks, counts = (np.arange(size) for size in table.shape)
    lost = (per_track * tracks).clip(max=1)
    kept = [stats.binom.pmf(counts, counts[:, None], 1 - particles * share) for share in lost]
    rows = np.array([row @ matrix for row, matrix in zip(table, kept, strict=True)])
    return stats.binom.pmf(tracks[:, None], tracks, 1 - lost) @ rows


def toy(bins=40, counts=14):
    """P(m, N) that is not Poisson, with <N> well above 0 at m = 0."""
    m, n = np.arange(bins), np.arange(counts)
    spectrum = (m + 2.0) ** -0.7 / (1 + np.exp((m - 0.7 * bins) / (0.04 * bins)))
    rows = stats.nbinom.pmf(n[None, :], 6, 6 / (6 + 0.8 + 3 * m[:, None] / bins))
    table = spectrum[:, None] * rows / rows.sum(axis=1, keepdims=True)
    return table / table.sum()


def histogram(table, *, low=0, names=None):
    """A boost-histogram of event counts; the count axes start at `low`."""
    starts = [0] + [low] * (table.ndim - 1)
    axes = [bh.axis.Integer(s, s + n) for s, n in zip(starts, table.shape, strict=True)]
    for axis, name in zip(axes[1:], names or (), strict=False):
        axis.name = name
    result = bh.Histogram(*axes, storage=bh.storage.Weight())
    result.view().value = result.view().variance = table
    return result


def cumulants(weights, values=None, order=6):
    """C1.. along the last axis, by the textbook recursion on central moments."""
    values = np.arange(weights.shape[-1]) if values is None else values
    with np.errstate(all="ignore"):
        p = weights / weights.sum(axis=-1, keepdims=True)
    mean = (p * values).sum(axis=-1)
    mu = [(p * (values - mean[..., None]) ** r).sum(axis=-1) for r in range(order + 1)]
    c = {}
    for r in range(1, order + 1):
        c[r] = mu[r] - sum(math.comb(r - 1, k - 1) * c[k] * mu[r - k] for k in range(1, r))
    return np.stack([mean, *(c[r] for r in range(2, order + 1))], axis=-1)


def class_truth(single, classes, values=None, order=6):
    """The textbook average of exact per-bin cumulants, over the classes of a result."""
    per_bin, weights = np.nan_to_num(cumulants(single, values, order)), single.sum(axis=1)
    parts = [slice(a, b + 1) for a, b in zip(classes["mult_min"], classes["mult_max"], strict=True)]
    return np.array([np.average(per_bin[s], axis=0, weights=weights[s]) for s in parts])


def columns(table, pattern="C{}", order=6):
    return np.column_stack([table[pattern.format(r)] for r in range(1, order + 1)])


@cache
def paper_model(*, simple=False, mu=1.0, collisions=30_000):
    """P(m, N) of single Au+Au collisions in the paper's two models."""
    npart, ncoll = glauber(collisions, 197, 6.38, 0.535, 33.0)
    sources = np.rint(0.9 * npart + 0.1 * ncoll)
    pairs, repeats = np.unique([sources, npart], axis=1, return_counts=True)
    m, n = np.arange(int(500 * mu + 300 * math.sqrt(mu))), np.arange(56)
    mult = stats.nbinom.pmf(m[:, None], pairs[0], 1 / (1 + mu)) * repeats
    table = mult @ stats.poisson.pmf(
        n, 10 + 0 * pairs[1, :, None] if simple else 0.05 * pairs[1, :, None]
    )
    return table / table.sum()


@cache
def paper_measured(alpha, **model):
    single = paper_model(**model)
    pairs = np.zeros((2 * len(single) - 1, 2 * single.shape[1] - 1))
    for m, row in enumerate(single):
        shifted = np.array([np.roll(np.pad(row, (0, len(row) - 1)), n) for n in range(len(row))])
        pairs[m : m + len(single)] += single @ shifted
    return (1 - alpha) * pad(single, pairs.shape) + alpha * pairs

"""`MomentSums`: what every input becomes, and what every pileup model consumes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.moments.series import Basis
from hep_pileup._types import Bools, Floats, Ints

Draw: TypeAlias = Callable[[np.random.Generator, int], Floats]

# From this many events in a bin on, Gaussian replicas of its sums spread as Poisson replicas of its
# cells do, and need far fewer random numbers.
_GAUSSIAN_EVENTS = 100
# Smaller eigenvalues of a correlation matrix are rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class MomentSums:
    """For each multiplicity from 0, the weighted sum over its events of ``exp((N - centre) x)``.

    Each bin has its own `centre`, its mean, so that high orders lose no digits where N is large.
    ``draw(rng, n)`` gives `n` bootstrap replicas of `sums`; they fluctuate as they should in the
    terms up to `error_order`. ``covariance[m]`` is the sum of the outer products of the events'
    terms, with squared weights.
    """

    basis: Basis
    centre: Floats
    sums: Floats
    covariance: Floats
    draw: Draw
    error_order: int


def resample(weights: Floats, variances: Floats, rng: np.random.Generator, replicas: int) -> Floats:
    """Poisson replicas of histogram cells, each by its effective number of events."""
    scale = variances / weights
    # NumPy cannot draw beyond 9e18, and so many events do not fluctuate visibly anyway.
    scale = np.maximum(scale, weights * 1e-18)
    return rng.poisson(weights / scale, (replicas, *weights.shape)) * scale


def resample_overflow(spectrum: Spectrum, rng: np.random.Generator, replicas: int) -> Floats:
    if not spectrum.overflow:
        return np.zeros(replicas)
    weight, variance = np.array([[spectrum.overflow], [spectrum.overflow_variance]])
    return resample(weight, variance, rng, replicas)[:, 0]


def from_cells(
    values: Ints,
    weights: Floats,
    variances: Floats,
    *,
    combination: Floats,
    efficiency: Floats,
    series: Basis,
) -> MomentSums:
    """Sum histogram cells, sorted by multiplicity, and undo binomial losses.

    `values` has a row for the multiplicity and one for each count. ``combination[s, o]`` is the
    coefficient of count ``s`` in variable ``o`` of `series`, and ``efficiency[m, s]`` its
    efficiency.
    """
    mult, bins = values[0], len(efficiency)
    particle = series.bernoulli(series.linear(combination), 1 / efficiency)
    logs = sum(count[:, None] * particle[mult, s] for s, count in enumerate(values[1:]))
    assert isinstance(logs, np.ndarray)

    events = np.bincount(mult, weights, bins).astype(float)
    first = [np.bincount(mult, weights * logs[:, 1 + o], bins) for o in range(series.variables)]
    centre = _means(np.column_stack(first), events)
    terms = np.ascontiguousarray(series.exp(logs - series.linear(centre)[mult]))
    ends = np.searchsorted(mult, np.arange(bins + 1))
    rows = [slice(ends[m], ends[m + 1]) for m in range(bins)]
    sums = np.array([weights[row] @ terms[row] for row in rows])
    covariance = np.array([terms[row].T * variances[row] @ terms[row] for row in rows])

    effective = events**2 / np.where(events > 0, covariance[:, 0, 0], 1)
    sparse = (effective < _GAUSSIAN_EVENTS) & (events > 0)
    noise = _gaussian(covariance * ~sparse[:, None, None], np.ones(series.size, bool))
    cells = np.flatnonzero(sparse[mult])
    slots = (np.cumsum(sparse)[mult[cells]] - 1, cells - ends[mult[cells]])
    # The cells of the sparse bins in rows of equal length, so that one product sums them all.
    padded = np.zeros((sparse.sum(), slots[1].max(initial=0) + 1, series.size))
    padded[slots] = terms[cells]

    def draw(rng: np.random.Generator, replicas: int) -> Floats:
        drawn = sums[:, None] + noise(rng, replicas)
        counts = np.zeros((*padded.shape[:2], replicas))
        counts[slots] = resample(weights[cells], variances[cells], rng, replicas).T
        drawn[sparse] = counts.swapaxes(1, 2) @ padded
        return np.asarray(drawn.swapaxes(0, 1))

    return MomentSums(series, centre, sums, covariance, draw, series.order)


def from_powers(
    stored: Basis,
    sums: Floats,
    products: Floats,
    *,
    combination: Floats,
    efficiency: Floats,
    series: Basis,
) -> MomentSums:
    """Take sums of per-event series in the basis `stored`, with the sums of their products.

    Replicas are Gaussian, with the covariance that `products` gives. The other arguments are those
    of `from_cells`.
    """
    particle = series.bernoulli(series.linear(combination), 1 / efficiency)
    matrix = stored.substitution(particle, series)
    first = np.einsum("ms,mso->mo", sums, matrix[..., 1 : 1 + series.variables])
    centre = _means(first, sums[:, 0])
    matrix = series.multiply(matrix, series.exp(series.linear(-centre[:, None, :])))
    centred = np.einsum("ms,mst->mt", sums, matrix)

    known = products.shape[-1]
    part = matrix[:, :known]
    covariance = part.swapaxes(1, 2) @ products @ part
    variance = np.einsum("mtt->mt", covariance)
    # Stored about zero, the products cancel when centred. Give up on orders that lose every digit.
    rounding = 1e-15 * np.einsum("mst,mst->t", np.abs(products) @ np.abs(part), np.abs(part))
    lost = series.degrees[rounding > 0.05 * np.abs(variance.sum(axis=0))]
    error_order = int(min(series.order, stored.degrees[known - 1], *(lost - 1)))

    noise = _gaussian(covariance, series.degrees <= error_order)

    def draw(rng: np.random.Generator, replicas: int) -> Floats:
        return np.asarray((centred[:, None] + noise(rng, replicas)).swapaxes(0, 1))

    return MomentSums(series, centre, centred, covariance, draw, error_order)


def with_errors_of_means(moments: MomentSums) -> MomentSums:
    """Give the sums of one count an error of order 1, taking the weights as independent of it."""
    events, covariance = moments.sums[:, 0], np.zeros_like(moments.covariance)
    weight = moments.covariance[:, 0, 0] / np.where(events > 0, events, 1)
    # Without its second moment the count is taken for Poisson.
    poisson = events * np.abs(moments.centre[:, 0])
    covariance[:, 0, 0] = moments.covariance[:, 0, 0]
    covariance[:, 1, 1] = weight * (2 * moments.sums[:, 2] if moments.basis.order > 1 else poisson)
    return replace(moments, covariance=covariance, error_order=1)


def _gaussian(covariance: Floats, known: Bools) -> Draw:
    """Draws ``noise[m, replica, term]`` with each bin's covariance, in the `known` terms."""
    factor = square_roots(covariance, known)
    return lambda rng, replicas: rng.standard_normal((len(factor), replicas, len(known))) @ factor


def square_roots(covariance: Floats, known: Bools) -> Floats:
    """For each bin, the matrix that gives unit noise this covariance, in the `known` terms."""
    variance = np.einsum("mtt->mt", covariance)
    usable = known & (variance > 0)
    spread = np.sqrt(np.where(usable, variance, 0))
    inverse = usable / np.where(usable, spread, 1)
    values, vectors = np.linalg.eigh(covariance * inverse[:, :, None] * inverse[:, None, :])
    roots = np.sqrt(np.where(values > _ROUNDING, values, 0))
    # The symmetric root does not depend on the signs that eigh happens to choose.
    return np.asarray((vectors * roots[:, None, :]) @ vectors.swapaxes(1, 2) * spread[:, None, :])


def _means(first: Floats, events: Floats) -> Floats:
    """Each bin's mean. An empty bin takes its neighbours', which suits the pileup put there."""
    filled = np.flatnonzero(events > 0)
    bins = np.arange(len(events))
    return np.column_stack([np.interp(bins, filled, f[filled] / events[filled]) for f in first.T])

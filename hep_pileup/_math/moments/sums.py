"""`MomentSums`: what every input becomes, and what every pileup model consumes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.moments.series import Basis, times
from hep_pileup._types import Bools, Floats, Ints

Draw: TypeAlias = Callable[[np.random.Generator, int], Floats]
# Takes the `values` of cells to the logarithm of the series that estimates each one's ``exp(N x)``.
Logs: TypeAlias = Callable[[Ints], Floats]

# From this many events in a bin on, Gaussian replicas of its sums spread as Poisson replicas of its
# cells do, and need far fewer random numbers.
_GAUSSIAN_EVENTS = 100
# Smaller eigenvalues of a correlation matrix are rounding.
_ROUNDING = 1e-13
# The terms of about this many numbers are made at a time.
_BLOCK = 2**21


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

    @property
    def variances(self) -> Floats:
        return np.asarray(np.einsum("mtt->mt", self.covariance).clip(0))

    def like(self, other: "MomentSums", sums: Floats) -> Floats:
        """From `sums` about this centre to those about that of `other`."""
        return times(sums, self.basis.shift(self.centre - other.centre))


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
    values: Ints, weights: Floats, variances: Floats, *, logs_of: Logs, series: Basis, bins: int
) -> MomentSums:
    """Sum histogram cells, sorted by multiplicity.

    `values` has a row for the multiplicity and one for each count.
    """
    mult = values[0]
    ends = np.searchsorted(mult, np.arange(bins + 1))
    events, squares = (np.bincount(mult, each, bins).astype(float) for each in (weights, variances))
    sparse = (events**2 < _GAUSSIAN_EVENTS * squares) & (events > 0)
    first, sums = np.zeros((bins, series.variables)), np.zeros((bins, series.size))
    covariance = np.zeros((bins, series.size, series.size))
    # The cells of the sparse bins in rows of equal length, so that one product sums them all.
    padded = np.zeros((sparse.sum(), np.diff(ends)[sparse].max(initial=1), series.size))
    slot = np.cumsum(sparse) - 1
    for block, part in _blocks(ends, series):
        logs = logs_of(values[:, part])
        for variable in range(series.variables):
            first[:, variable] += np.bincount(
                mult[part], weights[part] * logs[:, 1 + variable], bins
            )
        logs[:, 1 : 1 + series.variables] -= first[mult[part]] / events[mult[part], None]
        terms = np.ascontiguousarray(series.exp(logs))
        for m, own in zip(block, np.split(terms, ends[block[1:]] - part.start), strict=True):
            row = slice(ends[m], ends[m + 1])
            sums[m], covariance[m] = weights[row] @ own, own.T * variances[row] @ own
            if sparse[m]:
                padded[slot[m], : len(own)] = own

    noise = _gaussian(covariance * ~sparse[:, None, None], np.ones(series.size, bool))
    cells = np.flatnonzero(sparse[mult])
    slots = (slot[mult[cells]], cells - ends[mult[cells]])

    def draw(rng: np.random.Generator, replicas: int) -> Floats:
        drawn = sums[:, None] + noise(rng, replicas)
        counts = np.zeros((*padded.shape[:2], replicas))
        counts[slots] = resample(weights[cells], variances[cells], rng, replicas).T
        drawn[sparse] = counts.swapaxes(1, 2) @ padded
        return np.asarray(drawn.swapaxes(0, 1))

    return MomentSums(series, _means(first, events), sums, covariance, draw, series.order)


def summed_like(moments: MomentSums, values: Ints, weights: Floats, logs_of: Logs) -> Floats:
    """The sums that the cells of `moments` give with other `logs_of`, about the same centre."""
    series, mult, sums = moments.basis, values[0], np.zeros_like(moments.sums)
    ends = np.searchsorted(mult, np.arange(len(sums) + 1))
    for block, part in _blocks(ends, series):
        terms = series.exp(logs_of(values[:, part]) - series.linear(moments.centre)[mult[part]])
        sums[block] = np.add.reduceat(weights[part, None] * terms, ends[block] - part.start)
    return sums


def _blocks(ends: Ints, series: Basis) -> Iterator[tuple[Ints, slice]]:
    """The bins with cells, a few at a time to bound the memory, and the range of their cells."""
    filled = np.flatnonzero(np.diff(ends))
    numbers = ends[filled] * series.size // _BLOCK
    for block in np.split(filled, np.flatnonzero(np.diff(numbers)) + 1) if filled.size else ():
        yield block, slice(ends[block[0]], ends[block[-1] + 1])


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

    Replicas are Gaussian, with the covariance that `products` gives. ``combination[s, o]`` is the
    coefficient of count ``s`` in variable ``o`` of `series`, and ``efficiency[m, s]`` its binomial
    efficiency.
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

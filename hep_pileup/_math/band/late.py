"""Late collisions, which add to the multiplicity and the counts but not to the fast multiplicity.

Let P be the sums of the events without a late collision, and V those of one late collision times
its rate. Each row of the plane then holds ``P * (1 + V + V * V / 2 + ...)``, where ``*`` convolves
over multiplicity and order. V is a mixture of single collisions that keep a share of their tracks.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.collisions import thinning
from hep_pileup._math.pileup.convolution import polynomial, resized
from hep_pileup._types import Array, Floats, Ints

# The shares of its tracks that a late collision can keep.
SHARES = np.arange(1, 41) / 40
# A count's survival is a parabola in that share. Its coefficients are its value at 1, its bend,
# and its value at 0.
_PARABOLA = np.array([SHARES, SHARES * (1 - SHARES), 1 - SHARES])
# Powers of V are summed until they are this small.
_NEGLIGIBLE = 1e-10
# The matrices that thin are made for a multiple of this many bins, so that they can be used again.
_CACHED_BINS = 64


class Late(NamedTuple):
    """What lies on the late side of the band.

    Attributes
    ----------
    rates
        The late collisions in an event, for each of `SHARES`.
    survivals
        For each count, the coefficients of its survival.
    scatter
        The relative variance of the survivals among collisions that keep the same share.
    repeats
        How often events have several late collisions: 1 for Poisson arrival, and 0 for never.
    dead, dead_survivals
        The events of a dead fast detector in each of the lowest rows, relative to all others, and
        the chance that it leaves a particle of each count.
    """

    rates: Floats
    survivals: Floats
    scatter: Floats
    repeats: Floats
    dead: Floats
    dead_survivals: Floats

    @property
    def vector(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])

    def at(self, vector: Floats) -> "Late":
        parts = np.split(vector, np.cumsum([part.size for part in self])[:-1])
        return Late(*(new.reshape(old.shape) for new, old in zip(parts, self, strict=True)))

    def of_count(self, index: int) -> "Late":
        one = slice(index, index + 1)
        return self._replace(survivals=self.survivals[one], dead_survivals=self.dead_survivals[one])

    @property
    def share(self) -> float:
        """The share of the events that have a late collision."""
        rate = float(self.rates.sum())
        relative = rate + float(self.repeats) * (math.expm1(rate) - rate)
        return relative / (1 + relative)

    @property
    def count_survivals(self) -> Floats:
        """Indexed by count and share."""
        return np.asarray(self.survivals @ _PARABOLA)

    def factors(self, series: Basis) -> Floats:
        """What each term of the thinned collisions of each share counts for in V."""
        chances = self.count_survivals.T[:, None] ** np.array(series.powers)
        # The moments of a gamma distribution with the mean 1.
        moments = np.append(1, np.cumprod(1 + np.arange(series.order) * self.scatter))
        return np.asarray(self.rates[:, None] * chances.prod(axis=-1) * moments[series.degrees])

    def collision(self, thinned: Floats, series: Basis) -> Floats:
        """V, from the outcome of `thin`."""
        return np.asarray(np.einsum("kt,kmt->mt", self.factors(series), thinned))

    def several(self, one: Floats, series: Basis, bins: int) -> Floats:
        """``V * V / 2 + ...``, from V."""
        coefficients = [1 / math.factorial(k) * (k > 1) for k in range(self._powers)]
        return polynomial(coefficients, resized(one, bins), series)

    def added(self, one: Floats, series: Basis, bins: int) -> Floats:
        """``V + V * V / 2 + ...``: convolved with the events in time it gives the others."""
        return resized(one, bins) + self.repeats * self.several(one, series, bins)

    def removed(self, one: Floats, series: Basis, bins: int) -> Floats:
        """The kernel that gives the late pileup from all the events, itself included."""
        forward = [
            (float(self.repeats) if k > 1 else 1) / math.factorial(k) for k in range(self._powers)
        ]
        inverse = [1.0]
        for k in range(1, len(forward)):
            inverse.append(-sum(forward[i] * inverse[k - i] for i in range(1, k + 1)))
        return -polynomial([0, *inverse[1:]], resized(one, bins), series)

    def dead_events(self, marginal: Floats, series: Basis) -> Floats:
        """The sums of a unit of `dead`, given the `marginal` sums over all rows."""
        kept = (self.dead_survivals ** np.array(series.powers)).prod(axis=-1)
        return np.asarray(marginal * kept / (1 + self.dead.sum() * kept))

    def alive(self, sums: Floats, series: Basis) -> Floats:
        """The sums over the plane without those of a dead fast detector."""
        if not self.dead.size:
            return sums
        alive = sums.copy()
        alive[: len(self.dead)] -= self.dead[:, None, None] * self.dead_events(sums.sum(0), series)
        return alive

    @property
    def _powers(self) -> int:
        rate = np.clip(self.rates.sum(), 1e-4, 0.5)
        return 1 + math.ceil(math.log(_NEGLIGIBLE) / math.log(rate))


def thin(singles: Floats) -> Floats:
    """The sums of one single collision with each of `SHARES` of its tracks, and all particles."""
    one = singles / singles[:, 0].sum()
    return np.array([matrix @ one for matrix in thinning_by_share(len(one))])


@lru_cache(maxsize=4)
def thinning_by_share(bins: int) -> list[sparse.csr_array]:
    size = -(-bins // _CACHED_BINS) * _CACHED_BINS
    if size > bins:
        return [matrix[:bins, :bins] for matrix in thinning_by_share(size)]
    matrices = (thinning(bins, share) for share in SHARES.tolist())
    return [sparse.csr_array(matrix * (matrix > 1e-18)) for matrix in matrices]


def in_band(sums: Floats, edges: Ints, kernels: Floats, series: Basis) -> Floats:
    """Convolve each row with each of `kernels`, and add up the rows as far as their `edges`."""
    total = np.zeros((sums.shape[1], len(kernels) * series.size))
    for shift, inside in gathered(sums, edges, kernels.shape[1]):
        total[shift:] += inside @ np.hstack(list(series.multiplier(kernels[:, shift])))
    return total.reshape(len(total), len(kernels), -1).swapaxes(0, 1)


def gathered(sums: Array, edges: Ints, shifts: int) -> Iterator[tuple[int, Array]]:
    """For each shift from the largest down, the sum of the cells that it leaves within the band."""
    bins, filled = sums.shape[1], sums[..., 0] != 0
    room = (edges - filled.argmax(axis=1))[filled.any(axis=1)].max(initial=0)
    shifts = min(room + 1, shifts, bins)
    inside = summed(sums, edges - shifts)
    for shift in reversed(range(shifts)):
        rows = np.flatnonzero((edges >= shift) & (edges - shift < bins))
        np.add.at(inside, edges[rows] - shift, sums[rows, edges[rows] - shift])
        yield shift, inside[: bins - shift]


def summed(sums: Array, edges: Ints) -> Array:
    """The sums over the rows, each as far as its edge."""
    return np.asarray(np.einsum("rm,rmt->mt", np.arange(sums.shape[1]) <= edges[:, None], sums))

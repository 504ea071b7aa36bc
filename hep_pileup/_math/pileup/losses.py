"""Binomial losses of tracks and particles, with a fixed efficiency or with crowding.

In crowding, each of an event's n tracks is lost with the chance c n. So collisions add up in n, and
not in the multiplicity that is seen. To overlay them, undo the loss of each and apply it to their
sum.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# From this loss on the multiplicity keeps its slope, so that more tracks always give a higher one.
_MOST_LOST = 0.35


def loss_matrix(efficiency: Floats) -> "csc_array":
    """The chances that ``i`` (row) of ``n`` (column) tracks are kept, with ``efficiency[n]``."""
    from scipy import sparse  # Slow to import, and the paper's model does not need it.

    size = len(efficiency)
    tracks, kept = np.arange(size)[:, None], efficiency[:, None].clip(1e-100)
    # Nine standard deviations on each side leave out less than rounding does.
    reach = int(9 * np.sqrt((tracks * kept * (1 - kept)).max())) + 12
    left = np.minimum(tracks, (tracks * kept).astype(int) + reach) - np.arange(min(2 * reach, size))
    with np.errstate(divide="ignore"):
        to_next = np.log(left.clip(0) / (tracks - left + 1) * (1 - kept) / kept)
    logs = np.cumsum(np.insert(to_next[:, :-1], 0, 0, axis=1), axis=1)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    stored = chances > 1e-30
    columns = np.append(0, np.cumsum(stored.sum(axis=1)))
    return sparse.csc_array((chances[stored], left[stored], columns), shape=(size, size))


@lru_cache(maxsize=4)
def thinning(bins: int, survival: float) -> "csc_array":
    """The `loss_matrix` of one efficiency for all multiplicities."""
    return loss_matrix(np.full(bins, survival))


@lru_cache(maxsize=64)
def keeping(series: Basis, *chances: float) -> Floats:
    """The matrix that keeps each particle of a count with that count's chance."""
    each = series.linear(np.eye(series.variables))
    return series.substitution(series.bernoulli(each, np.array(chances)), series)


@cache
def factorial(series: Basis) -> tuple[Floats, Floats]:
    """The matrices from moment sums to factorial ones, and back."""
    there = series.to_factorial()
    return there, np.asarray(np.linalg.inv(there))


def kept_terms(chances: Floats, series: Basis) -> Floats:
    """What a loss of particles does to factorial sums: a factor for each term.

    The last axis of `chances` is that of the counts.
    """
    return np.asarray((chances[..., None, :] ** np.array(series.powers)).prod(axis=-1))


@dataclass(frozen=True)
class Crowding:
    """A collision that is seen with the multiplicity `knee` has lost a share `loss` of its tracks.

    Each count's particles suffer the share of that loss which `exposed` gives.
    """

    loss: float
    knee: int
    exposed: tuple[float, ...] = ()

    @property
    def per_track(self) -> float:
        return self.loss * (1 - self.loss) / max(self.knee, 1)

    def seen(self, tracks: Floats) -> Floats:
        """The mean multiplicity that so many `tracks` give."""
        bent = tracks.clip(0, self._bent_until)
        return np.asarray(tracks - self.per_track * bent * (2 * tracks - bent))

    def tracks(self, seen: Floats) -> Floats:
        """The inverse of `seen`."""
        bent = seen.clip(0, self._bent_until * (1 - _MOST_LOST))
        tracks = 2 * bent / (1 + np.sqrt(1 - 4 * self.per_track * bent))
        return np.asarray(tracks + (seen - bent) / (1 - 2 * self.per_track * tracks))

    def efficiency(self, tracks: Floats) -> Floats:
        return np.asarray(self.seen(tracks.clip(1e-9)) / tracks.clip(1e-9))

    def kept_terms(self, tracks: Floats, series: Basis) -> Floats:
        """The factors by which the factorial sums of events with so many `tracks` fall."""
        exposed = np.array(self.exposed or [0] * series.variables)
        logs = np.log1p(-np.multiply.outer(1 - self.efficiency(tracks), exposed))
        return np.asarray(np.exp(logs @ np.array(series.powers).T))

    def tracks_for(self, bins: int) -> int:
        """The number of tracks from which on no event falls into the first `bins`."""
        if not self.loss:
            return bins
        return math.ceil(self.tracks(np.array(bins + 6 * math.sqrt(self.loss * bins))))

    def apply(self, sums: Floats, bins: int, series: Basis | None = None) -> Floats:
        """From sums by the number of tracks to the first `bins` of those by multiplicity.

        Without a `series` only the tracks are lost, and the other axes may be any.
        """
        if self.loss:
            sums = _lower(self.loss, self.knee, self._particles(sums, series, 1))
        return resized(sums, bins)

    def undo(self, sums: Floats, series: Basis | None = None) -> Floats:
        """The inverse of `apply`, as far as a smooth distribution needs it."""
        if not self.loss:
            return sums
        # A stretch restores the mean loss. The second one takes out the spread that the loss added.
        blurred = self.apply(self._stretched(sums), len(sums))
        return self._particles(self._stretched(2 * sums - blurred), series, -1)

    @property
    def _bent_until(self) -> float:
        return _MOST_LOST / max(self.per_track, 1e-100)

    def _stretched(self, sums: Floats) -> Floats:
        tracks = self.tracks(np.arange(len(sums), dtype=float))
        below, above = tracks.astype(int), (sums.T * (tracks % 1)).T
        stretched = np.zeros((below[-1] + 2, *sums.shape[1:]))
        stretched[below] = sums - above
        stretched[below + 1] += above
        return stretched

    def _particles(self, sums: Floats, series: Basis | None, power: int) -> Floats:
        if not (series and series.order and any(self.exposed)):
            return sums
        there, back = factorial(series)
        factors = self.kept_terms(np.arange(len(sums), dtype=float), series) ** power
        return np.asarray(sums @ there * factors @ back)


def _lower(loss: float, knee: int, sums: Floats) -> Floats:
    matrix = _matrix(loss, knee, len(sums))
    return np.asarray(matrix @ sums.reshape(len(sums), -1)).reshape(sums.shape)


@lru_cache(maxsize=8)
def _matrix(loss: float, knee: int, size: int) -> "csc_array":
    return loss_matrix(Crowding(loss, knee).efficiency(np.arange(size, dtype=float)))

"""Binomial losses of tracks and of particles."""

from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from scipy.sparse import csc_array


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

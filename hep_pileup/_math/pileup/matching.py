"""Weakly matched events, of which the fast detector saw only a part, or nothing but its noise.

They lie on the same side of the band as late pileup, but end with the single collisions whatever t
is. Each kind is made from the well matched events, by a binomial loss in t and one of particles.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from hep_pileup._math.chance import count_distribution
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.losses import kept_terms
from hep_pileup._math.pileup.plane import (
    DEAD_ROWS,
    PLATEAUS,
    TRENDS,
    WEAK_BOUNDS,
    Patches,
    PlaneModel,
    sums_beyond,
)
from hep_pileup._types import Floats, Ints

_STEPS = np.diff(WEAK_BOUNDS)
# From the columns of `PlaneModel.weak_shares` to the steps.
_TO_STEPS = np.vstack([np.eye(len(_STEPS)), np.triu([_STEPS] * len(_STEPS))[list(PLATEAUS)]])


def well_matched(plane: Floats, bounds: Ints, model: PlaneModel, series: Basis) -> Floats:
    """The sums over the `plane` without the weakly matched events."""
    amounts = shares(model)
    if not amounts.any():
        return plane
    transfer = -np.diff(_reaching(tuple(bounds.tolist())), axis=2)
    factors = amounts[..., None] * kept_terms(survivals(model), series)
    matrices, trends = np.tensordot(factors, transfer, (1, 0)), trend(len(plane), model.knee)
    given = matched = np.ascontiguousarray(plane.transpose(2, 0, 1))
    # Each pass gains a factor of the weak events' share.
    for _ in range(math.ceil(math.log(1e-6) / math.log(min(np.abs(amounts).sum(), 0.7)))):
        weak = sum(t[:, None] * (matched @ each) for t, each in zip(trends, matrices, strict=True))
        matched = given - weak
    return matched.transpose(1, 2, 0)


class WeakEvents:
    """The factorial sums of the weak events in the `patches`, from the `matched` plane."""

    def __init__(self, matched: Floats, patches: Patches, series: Basis, knee: int) -> None:
        self._matched, self._patches, self._series, self._knee = matched, patches, series, knee

    def __call__(self, model: PlaneModel) -> Floats | float:
        if not (amounts := shares(model)).any():
            return 0
        factors = amounts[..., None] * kept_terms(survivals(model), self._series)
        return np.asarray(np.einsum("skt,skpt->pt", factors, self.kinds))

    def by_share(self, model: PlaneModel, name: str) -> Floats:
        """The derivative in each of the `weak_shares` or `dead_shares`."""
        each = self.kinds * kept_terms(survivals(model), self._series)[:, None]
        if name == "dead_shares":
            return np.concatenate(each[:, :DEAD_ROWS])
        return np.concatenate([np.tensordot(_TO_STEPS, one[DEAD_ROWS:], 1) for one in each])

    @cached_property
    def kinds(self) -> Floats:
        """A unit of each kind with all its particles, indexed by trend, kind, patch and term."""
        (mult, rows), found = self._patches.corners, []
        reaching = _reaching(tuple(self._patches.bounds.tolist()))
        for each in trend(len(self._matched), self._knee):
            beyond = sums_beyond(self._matched * each[:, None, None], 0)
            corners = [
                reaching[:, :, row] @ beyond[mult[rows == row].clip(max=len(each))]
                for row in np.unique(rows)
            ]
            found.append(self._patches.from_corners(np.concatenate(corners)).swapaxes(0, 1))
        return np.array(found)


def shares(model: PlaneModel) -> Floats:
    """By trend and kind: first the rows of a dead detector, and then the steps of weak matching."""
    return np.hstack([model.dead_shares, model.weak_shares @ _TO_STEPS])


def survivals(model: PlaneModel) -> Floats:
    """The efficiency of the particles, by kind and count."""
    kept = (WEAK_BOUNDS[1:] + WEAK_BOUNDS[:-1])[:, None] / 2
    unmatched, bend = model.weak_survival.T
    weak = kept + (1 - kept) * (unmatched + bend * kept)
    return np.vstack([np.repeat(model.dead_survival.T, DEAD_ROWS, axis=0), weak])


def trend(bins: int, knee: int) -> Floats:
    """The `TRENDS` at each multiplicity. They level off at the knee."""
    relative = np.minimum(np.arange(bins) / max(knee, 1), 1)
    return np.asarray(TRENDS @ np.vander(relative, 3, increasing=True).T)


@lru_cache(maxsize=2)
def _reaching(bounds: tuple[int, ...]) -> Floats:
    """By kind, row and bound, the chance that an event of that row is left at or above it."""
    rows, middles = len(bounds) - 1, (np.add(bounds[1:], bounds[:-1]) - 1).clip(1e-9) / 2
    dead = np.arange(rows + 1) <= np.arange(DEAD_ROWS).clip(max=rows - 1)[:, None, None]
    found = list(np.broadcast_to(dead, (DEAD_ROWS, rows, rows + 1)))
    # Three shares stand for each step, so that many matches do not resolve the steps.
    for low, width in zip(WEAK_BOUNDS, _STEPS, strict=False):
        kept = low + width * np.array([1, 3, 5]) / 6
        chances = sum(
            count_distribution(middles * p, middles * p * (1 - p), bounds[-1]) for p in kept
        )
        beyond = sums_beyond(np.asarray(chances), 0)
        found.append((beyond[list(bounds)] / beyond[0]).T)
    return np.array(found, float)

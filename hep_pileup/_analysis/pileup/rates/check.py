"""Check that samples at several interaction rates lie on one straight line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hep_pileup._math.chance import Agreement
from hep_pileup._math.pileup.rates import contrast_chi2
from hep_pileup._types import Floats, Ints

# Each sample needs this many events in a group of bins for the group's sums to be Gaussian.
_EVENTS_IN_GROUP = 100
_MAX_GROUPS_IN_TAIL = 6
# Below the tail each group takes half of the events that are left, since pileup shows at the top.
_SHARE_IN_GROUP = 0.5


@dataclass(frozen=True)
class Shares:
    """The samples' lowest moment sums over their number of events.

    `values` is indexed by sample, bin and term, `covariance` by a further term, and `events`, the
    effective events, by sample and bin.
    """

    values: Floats
    covariance: Floats
    events: Floats

    def grouped(self, lows: Sequence[int] | Ints, stop: int) -> tuple[Floats, Floats]:
        """The sums over groups of bins, as one vector for each sample, and its covariance."""
        values = np.add.reduceat(self.values[:, :stop], lows, axis=1)
        blocks = np.add.reduceat(self.covariance[:, :stop], lows, axis=1)
        covariance = np.einsum("kgab,gh->kgahb", blocks, np.eye(len(lows)))
        size = values[0].size
        return values.reshape(-1, size), covariance.reshape(-1, size, size)

    def edges(self, start: int, stop: int, share: float, least: float) -> list[int]:
        """The first bins of groups that take `share` of the events left, and `least` or more."""
        above = np.cumsum(self.events[:, start:stop].min(axis=0)[::-1])[::-1]
        lows = [0] if above.size and above[0] >= least else []
        for index, left in enumerate(above.tolist() if lows else []):
            if above[lows[-1]] - left >= max(share * above[lows[-1]], least) and left >= least:
                lows.append(index)
        return [start + low for low in lows]


def check_tail(shares: Shares, mix: Floats, start: int, *, fitted: bool) -> Agreement | None:
    """No single collisions may be left in the tail. If the rates were `fitted`, none are in sum."""
    stop = shares.events.shape[1]
    least = max(_EVENTS_IN_GROUP, shares.events[:, start:].min(axis=0).sum() / _MAX_GROUPS_IN_TAIL)
    if not (lows := shares.edges(start, stop, 0, least)):
        return None
    values, covariance = shares.grouped(lows, stop)
    freedom = values.shape[1] - fitted
    chi2 = contrast_chi2(mix[None], values, covariance, np.zeros(()))
    return Agreement(chi2, freedom) if freedom else None


def check_linearity(
    shares: Shares, rates: Floats, variances: Floats, stop: int
) -> Agreement | None:
    """From three samples on, each must lie on the line through the others, below bin `stop`."""
    lows = shares.edges(0, stop, _SHARE_IN_GROUP, _EVENTS_IN_GROUP)
    if len(rates) < 3 or not lows:
        return None
    values, covariance = shares.grouped(lows, stop)
    design = np.column_stack([np.ones(len(rates)), rates / rates.max()])
    contrasts = np.linalg.svd(design.T)[2][2:]
    # A rate that is off moves its sample along the line, in all groups at once.
    root = np.sqrt(shares.events.sum(axis=1))[:, None]
    slope = np.linalg.lstsq(design * root, values * root)[0][1] / rates.max()
    common = np.kron(contrasts * variances @ contrasts.T, np.outer(slope, slope))
    # Each sample's shares add up to 1, which takes one degree of freedom.
    freedom = len(contrasts) * (values.shape[1] - 1)
    return Agreement(contrast_chi2(contrasts, values, covariance, common), freedom)

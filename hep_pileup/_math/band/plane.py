"""The lowest moment sums over the plane, which are all that its fit needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._data.band import Edge
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._types import Bools, Floats, Ints

# The fit uses each count's first two moments, whose errors need the next two.
ORDER = 4
# The knee of a multiplicity has this share of the events above it.
_KNEE_SHARE = 0.01


@dataclass(frozen=True)
class PlaneSums:
    """Row ``r`` has the fast multiplicities from ``lows[r]`` to ``highs[r]``.

    `sums` has a first axis for the count, and its losses are undone with ``efficiency[count, m]``.
    Without any count it has one entry with the events alone. `boost` undoes the trigger.
    """

    lows: Ints
    highs: Ints
    sums: Floats
    variances: Floats
    efficiency: Floats
    boost: Floats

    @property
    def events(self) -> Floats:
        return np.asarray(self.sums[0, ..., 0])

    @property
    def bins(self) -> int:
        return len(self.boost)

    @property
    def series(self) -> Basis:
        return basis(1, self.sums.shape[-1] - 1)

    @cached_property
    def weight(self) -> float:
        """The weight of one effective event."""
        return float(self.variances.sum() / self.events.sum())

    @cached_property
    def weights(self) -> Floats:
        """The same at each multiplicity."""
        events, variances = self.events.sum(axis=0), self.variances.sum(axis=0)
        return np.where(events > 0, variances / np.where(events > 0, events, 1), self.weight)

    @cached_property
    def knee(self) -> int:
        return last_within(self.events.sum(axis=0), _KNEE_SHARE)

    @cached_property
    def knee_row(self) -> int:
        return last_within(self.events.sum(axis=1), _KNEE_SHARE)

    def within(self, cells: Bools) -> "PlaneSums":
        return replace(self, sums=self.sums * cells[..., None], variances=self.variances * cells)

    def edges(self, curve: Edge) -> Ints:
        """The last multiplicity of each row that lies under `curve`."""
        return curve(self.highs).astype(np.int64)

    def up_to(self, edges: Ints) -> Bools:
        return np.asarray(np.arange(self.bins) <= edges[:, None])

    def strays(self, curve: Edge) -> Bools:
        """The cells whose fast multiplicity lies above `curve`, a function of the other one."""
        return np.asarray(self.lows[:, None] > curve(np.arange(self.bins)))


def last_within(events: Floats, share: float) -> int:
    """The first bin beyond which no more than `share` of the events lie."""
    return int(np.searchsorted(np.cumsum(events), (1 - share) * events.sum()))

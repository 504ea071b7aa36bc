"""The multiplicity distribution on its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._types import Floats


@dataclass(frozen=True)
class Spectrum:
    """Events at each multiplicity from 0, and in the overflow that follows the last bin."""

    events: Floats
    variances: Floats
    overflow: float = 0.0
    overflow_variance: float = 0.0

    @cached_property
    def total(self) -> float:
        return float(self.events.sum()) + self.overflow

    @cached_property
    def above(self) -> Floats:
        """Events at or above each multiplicity. The extra last entry is the overflow."""
        return tail_sums(np.append(self.events, self.overflow))

    def equals(self, other: "Spectrum") -> bool:
        same_bins = all(
            map(np.array_equal, (self.events, self.variances), (other.events, other.variances))
        )
        return same_bins and self.overflow == other.overflow

    def weight_above(self, mult: int) -> float:
        """The weight of one effective event from `mult` on, or of the last events if none is."""
        return float(self._weights[min(mult, len(self._weights) - 1)])

    @cached_property
    def _weights(self) -> Floats:
        filled = int(np.flatnonzero(self.events)[-1]) + 1
        return (tail_sums(self.variances)[:filled] + self.overflow_variance) / self.above[:filled]


def tail_sums(values: Floats) -> Floats:
    """For each index, the sum from there to the end."""
    return np.cumsum(values[::-1])[::-1]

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

    def weight_above(self, mult: int) -> float:
        """The weight of one effective event from `mult` on, or of the last events if none is."""
        low = min(mult, int(np.flatnonzero(self.events)[-1]))
        variance = self.variances[low:].sum() + self.overflow_variance
        return float(variance / (self.events[low:].sum() + self.overflow))


def tail_sums(values: Floats) -> Floats:
    """For each index, the sum from there to the end."""
    return np.cumsum(values[::-1])[::-1]

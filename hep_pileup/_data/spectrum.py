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
        """Whether the two are the same, but for the rounding of weights that were added up."""
        mine, theirs = (
            np.concatenate([s.events, s.variances, [s.overflow]]) for s in (self, other)
        )
        return mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=1e-11, atol=0)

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

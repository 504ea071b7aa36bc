"""Centrality classes, as ranges of multiplicity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._types import Floats, Ints


@dataclass(frozen=True)
class Classes:
    """Inclusive ranges, most central first. A class with ``low > high`` is empty."""

    low: Ints
    high: Ints

    @classmethod
    def from_edges(cls, edges: Sequence[int], top: int) -> "Classes":
        """From the lower edge of each class, in any order."""
        low = np.sort(np.array(edges, dtype=np.int64))[::-1]
        return cls(low, np.append(top, low[:-1] - 1).clip(max=top))

    @classmethod
    def from_percent(cls, percent: Sequence[float], above: Floats, top: int) -> "Classes":
        """Put each boundary where the percentage `above` a multiplicity comes closest to it."""
        falling = np.minimum.accumulate(above)
        edges = np.array([np.abs(falling - wanted).argmin() for wanted in percent])
        edges = np.where(np.array(percent) == 0, top + 1, edges)
        return cls(edges[1:], (edges[:-1] - 1).clip(max=top))

    @property
    def top(self) -> int:
        """The highest multiplicity in any class."""
        return int(self.high.max())

    def with_top(self, top: int) -> "Classes":
        """The same classes, with the most central one ending at `top`."""
        return replace(self, high=np.append(top, self.high[1:]))

    def slices(self) -> list[slice]:
        return [
            slice(low, max(low, high + 1)) for low, high in zip(self.low, self.high, strict=True)
        ]

    def totals(self, values: Floats) -> Floats:
        """Add up the last axis of `values` within each class."""
        return np.stack([values[..., part].sum(axis=-1) for part in self.slices()], axis=-1)


def percent_above(singles: Floats, overflow: float) -> Floats:
    """The percentage of single collisions at or above each multiplicity, and one past the last."""
    below = np.append(0, np.cumsum(singles))
    return np.asarray(100 * (1 - below / (below[-1] + overflow)))


def half_pileup_edge(events: Floats, singles: Floats) -> int:
    """The last multiplicity before pileup outweighs the single collisions.

    Their running difference peaks there, and no single sparse bin can move that peak far.
    """
    lead = 2 * singles - events
    # Summed from the end, so that the last few events are not lost to rounding.
    return int(np.append(np.cumsum(lead[:0:-1])[::-1], 0).argmin())

"""A histogram of any origin."""

from dataclasses import dataclass

import numpy as np

from hep_pileup._types import Floats, Ints


@dataclass(frozen=True)
class Binned:
    """The non-empty bins of a histogram.

    `bins` has a row for each axis, in which 0 is the underflow and ``len(edges)`` the overflow.
    `variances` is None if none were stored, and `entries` if their number is unknown.
    """

    label: str
    edges: list[Floats]
    names: list[str]
    bins: Ints
    values: Floats
    variances: Floats | None
    entries: float | None = None
    from_boost: bool = False

    def dense(self) -> Floats:
        """The contents within the range of the axes."""
        values = np.zeros([len(edges) + 1 for edges in self.edges])
        values[tuple(self.bins)] = self.values
        return values[(slice(1, -1),) * len(self.edges)]

"""A histogram of any origin."""

from dataclasses import dataclass, field, replace

import numpy as np

from hep_pileup._types import Floats, Ints


@dataclass(frozen=True)
class Binned:
    """The non-empty bins of a histogram.

    `bins` has a row for each axis, in which 0 is the underflow and ``len(edges)`` the overflow.
    `variances` is None if none were stored, and `entries` if their number is unknown.
    ``bin_labels[axis][bin]`` is the text that ROOT shows in place of a bin's position.
    """

    label: str
    edges: list[Floats]
    names: list[str]
    bins: Ints
    values: Floats
    variances: Floats | None
    entries: float | None = None
    from_boost: bool = False
    bin_labels: dict[int, dict[int, str]] = field(default_factory=dict)

    @classmethod
    def empty(cls, label: str, edges: list[Floats], names: list[str]) -> "Binned":
        return cls(label, edges, names, np.zeros((len(edges), 0), np.int64), np.zeros(0), None)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins on each axis, the flow bins included."""
        return tuple(len(edges) + 1 for edges in self.edges)

    def holding(self, values: Floats, variances: Floats | None = None) -> "Binned":
        """The same axes with other contents, given as arrays of this `shape`."""
        bins = np.nonzero(values)
        kept = None if variances is None else variances[bins]
        return replace(self, bins=np.array(bins), values=values[bins], variances=kept)

    def with_flow(self, numbers: Floats) -> Floats:
        """An array of this `shape`, from a number for each non-empty bin."""
        array = np.zeros(self.shape)
        array[tuple(self.bins)] = numbers
        return array

    def dense(self) -> Floats:
        """The contents within the range of the axes."""
        return self.with_flow(self.values)[(slice(1, -1),) * len(self.edges)]

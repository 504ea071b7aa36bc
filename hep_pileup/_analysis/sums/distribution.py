"""Events by multiplicity and by the first observable as it was detected."""

from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._data.tally import Tally
from hep_pileup._types import Floats, Ints

# The Fourier transforms of a larger table would take longer than the correction itself.
MAX_TABLE = 10_000_000


@dataclass(frozen=True)
class Counted:
    """Events by multiplicity and by the observable's `values`, with their variances."""

    values: Ints
    events: Floats
    variances: Floats


def count_values(
    tally: Tally, observables: Observables, bins: int, values: Ints | None = None
) -> Counted | None:
    """The events below multiplicity `bins`. None if there are no counts, or too many cells."""
    cells = tally.cells
    if len(cells.values) <= len(tally.names):
        return None
    observed = observables.combination[:, 0].astype(np.int64) @ cells.values[1:]
    if values is None:
        values = np.arange(observed.min(), observed.max() + 1)
    if bins * len(values) > MAX_TABLE:
        return None
    inside = cells.values[0] < bins
    index = cells.values[0, inside] * len(values) + observed[inside] - values[0]

    def table(weights: Floats) -> Floats:
        return (
            np.bincount(index, weights[inside], bins * len(values)).reshape(bins, -1).astype(float)
        )

    return Counted(values, table(cells.weights), table(cells.variances))

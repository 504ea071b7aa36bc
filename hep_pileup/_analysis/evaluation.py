"""From moment sums to the named values, in each bin and in each class."""

from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.moments import Moments
from hep_pileup._analysis.separation import Both, Separation
from hep_pileup._math.centrality.cbwc import Averager
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.values import Values, cumulants
from hep_pileup._types import Bools, Floats

# Past the 50% edge the single collisions must stand out from the pileup's fluctuations by this many
# standard deviations.
_CLEAR = 5
# The events that a value needs for each unit of its order. With fewer it is NaN.
_EVENTS_IN_BIN, _EVENTS_IN_CLASS = 2, 5


@dataclass(frozen=True)
class Evaluator:
    """Takes ``sums[replica, m, term]`` to ``values[replica, row, name]``.

    The rows are the multiplicities, followed by the `classes`. `known` marks the values that have
    enough events. The classes, and the groups of bins within them, are the same for all replicas.
    """

    moments: Moments
    values: Values
    average: Averager
    known: Bools
    classes: int

    def __call__(self, sums: Floats) -> Floats:
        series, centre = self.moments.series, self.moments.centre
        with np.errstate(all="ignore"):
            sums = self.moments.of_observables(sums)
            by_bin = cumulants(series, sums, centre)
            by_bin[sums[..., 0] <= 0] = np.nan
            by_class = self.average(series, centre, sums)
            values = self.values(np.concatenate([by_bin, by_class], axis=1))
        return np.where(self.known, values, np.nan)

    def once(self, sums: Floats) -> Floats:
        """The values of a single replica."""
        return np.asarray(self(sums)[0])


def evaluators(separation: Separation, classes: Classes, *, per_bin: bool) -> Both[Evaluator]:
    split, recorded = separation.split, separation.split.recorded
    events, values = recorded.spectrum.events, Values(separation.moments.series)
    share = np.divide(split.singles, events, out=np.zeros_like(events), where=events > 0).clip(0, 1)
    entries = np.where(events > 0, np.inf, 0) if recorded.normalised else recorded.entries
    single_entries = np.where(share > 0, entries, 0) * share
    clear = (np.arange(len(events)) <= split.edge) | (single_entries * share >= _CLEAR**2)
    usable = (share > 0) & clear & split.covered

    def evaluator(weights: Floats, in_bins: Floats, for_classes: Floats) -> Evaluator:
        grouping = np.full(len(events), np.inf) if per_bin else for_classes
        needed = np.where(values.orders > 1, _EVENTS_IN_CLASS * values.orders, _EVENTS_IN_BIN)
        known = [
            in_bins[:, None] >= _EVENTS_IN_BIN * values.orders,
            classes.totals(for_classes)[:, None] >= needed,
        ]
        average = Averager(classes, weights, grouping)
        return Evaluator(
            separation.moments, values, average, np.concatenate(known), len(classes.low)
        )

    return Both(
        corrected=evaluator(split.singles, np.where(usable, entries, 0), single_entries),
        measured=evaluator(events, entries, entries),
    )

"""From moment sums to the named values, in each bin and in each class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.centrality import Centrality
from hep_pileup._analysis.correction import Adjust, Correction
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

    The rows are the multiplicities, then the classes under each of the `adjustments`, which go by
    their prefix, and last the `classes` as they are. `known` marks the values that have enough
    events. The classes, and the groups of bins within them, are the same for all replicas.
    """

    moments: Moments
    values: Values
    average: Averager
    known: Bools
    classes: int
    adjustments: Mapping[str, Adjust]

    @property
    def bin_rows(self) -> slice:
        return slice(len(self.known) - self.classes * (len(self.adjustments) + 1))

    @property
    def class_rows(self) -> slice:
        return slice(-self.classes, None)

    def rows_of(self, prefix: str) -> slice:
        first = self.bin_rows.stop + self.classes * list(self.adjustments).index(prefix)
        return slice(first, first + self.classes)

    def __call__(self, sums: Floats) -> Floats:
        series, centre = self.moments.series, self.moments.centre
        with np.errstate(all="ignore"):
            sums = self.moments.of_observables(sums)
            by_bin = cumulants(series, sums, centre)
            by_bin[sums[..., 0] <= 0] = np.nan
            by_class = self.average(series, centre, sums)
            adjusted = [adjust(by_class) for adjust in self.adjustments.values()]
            values = self.values(np.concatenate([by_bin, *adjusted, by_class], axis=1))
        return np.where(self.known, values, np.nan)

    def once(self, sums: Floats) -> Floats:
        """The values of a single replica."""
        return np.asarray(self(sums)[0])


def evaluators(
    separation: Separation,
    centrality: Centrality,
    corrections: Sequence[Correction],
    classes: Classes | None = None,
) -> Both[Evaluator]:
    """For the classes of `centrality`, unless other `classes` are given."""
    chosen, stand_ins = classes or centrality.classes, centrality.stand_ins
    split, recorded = separation.split, separation.split.recorded
    events, values = recorded.spectrum.events, Values(separation.moments.series)
    share = np.divide(split.singles, events, out=np.zeros_like(events), where=events > 0).clip(0, 1)
    entries = np.where(events > 0, np.inf, 0) if recorded.normalised else recorded.entries
    single_entries = np.where(share > 0, entries, 0) * share
    clear = (np.arange(len(events)) <= split.edge) | (single_entries * share >= _CLEAR**2)
    usable = (share > 0) & clear & split.covered
    series = separation.moments.series
    adjustments = {each.prefix: each.adjust(series, split, chosen) for each in corrections}
    of_data = chosen.totals(stand_ins.astype(float)) == 0

    def evaluator(weights: Floats, in_bins: Floats, for_classes: Floats) -> Evaluator:
        grouping = np.full(len(events), np.inf) if centrality.options.per_bin else for_classes
        needed = np.where(values.orders > 1, _EVENTS_IN_CLASS * values.orders, _EVENTS_IN_BIN)
        known_bins = (in_bins[:, None] >= _EVENTS_IN_BIN * values.orders) & ~stand_ins[:, None]
        known_classes = (chosen.totals(for_classes)[:, None] >= needed) & of_data[:, None]
        known = np.concatenate([known_bins, *[known_classes] * (len(adjustments) + 1)])
        average = Averager(chosen, weights, grouping)
        return Evaluator(separation.moments, values, average, known, len(chosen.low), adjustments)

    return Both(
        corrected=evaluator(split.singles, np.where(usable, entries, 0), single_entries),
        measured=evaluator(events, entries, entries),
    )

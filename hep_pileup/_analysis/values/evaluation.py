"""From moment sums to the named values, in each bin and in each class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._analysis.corrections.protocol import Adjust, Correction
from hep_pileup._analysis.pileup.method import Both, Method
from hep_pileup._analysis.sums.moments import Moments
from hep_pileup._analysis.values.derived import DerivedValues
from hep_pileup._math.centrality.cbwc import Averager
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.values import cumulants, poisson_cumulants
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
    their prefix, and last the classes as they are. `known` marks the values that have enough
    events. The classes, and the groups of bins within them, are the same for all replicas.
    Without `by_bin` the multiplicities have no rows.
    """

    moments: Moments
    values: DerivedValues
    average: Averager
    ranges: Classes
    by_bin: bool
    known: Bools
    adjustments: Mapping[str, Adjust]

    @property
    def classes(self) -> int:
        return len(self.ranges.low)

    @property
    def bin_rows(self) -> slice:
        return slice(len(self.known) - self.classes * (len(self.adjustments) + 1))

    @property
    def class_rows(self) -> slice:
        return slice(-self.classes, None)

    def rows_of(self, prefix: str) -> slice:
        first = self.bin_rows.stop + self.classes * list(self.adjustments).index(prefix)
        return slice(first, first + self.classes)

    def __call__(self, sums: Floats, unseen: Floats | None = None) -> Floats:
        """`unseen` is added to the cumulants of all the multiplicities, and then of the classes."""
        series, centre, total = self.moments.series, self.moments.centre, self.moments.total
        with np.errstate(all="ignore"):
            observed = self.moments.of_observables(sums)
            by_class = self.average(series, centre, observed)
            if unseen is not None:
                by_class += unseen[:, -self.classes :]
            rows = [*(adjust(by_class) for adjust in self.adjustments.values()), by_class]
            if self.by_bin:
                rows.insert(0, cumulants(series, observed, centre))
                if unseen is not None:
                    rows[0] += unseen[:, : -self.classes]
                rows[0][observed[..., 0] <= 0] = np.nan
            divisor = np.nan if total is None else self.means(sums) @ total
            return self.values(np.concatenate(rows, axis=1), divisor)

    def baseline(self, sums: Floats) -> Floats:
        """The values of one replica if its counts were independent and Poisson."""
        means = self.means(sums)[0]
        poisson = poisson_cumulants(self.moments.series, means, self.moments.combination)
        return self.expected(poisson, means, slice(None))

    def expected(self, cumulants: Floats, means: Floats, rows: slice) -> Floats:
        """The values of a baseline in these `rows`, from its cumulants and the counts' means."""
        total = self.moments.total
        with np.errstate(all="ignore"):
            values = self.values(cumulants, np.nan if total is None else means @ total)
        # Factorial cumulants that vanish are left with the rounding of their terms.
        values[np.abs(values) < 1e-10] = 0
        values = self.values.derive(values)
        return np.where(self.known[rows] & np.isfinite(values), values, np.nan)

    @np.errstate(all="ignore")
    def means(self, sums: Floats) -> Floats:
        """The mean of each count, indexed by replica, row and count."""
        counted, events = self.moments.counted(sums), sums[..., :1]
        totals = [
            self.ranges.totals(each.swapaxes(1, 2)).swapaxes(1, 2) for each in (counted, events)
        ]
        by_bin = [counted / np.where(events > 0, events, np.nan)] * self.by_bin
        by_class = [totals[0] / totals[1]] * (len(self.adjustments) + 1)
        return np.concatenate(by_bin + by_class, axis=1)

    def once(self, sums: Floats) -> Floats:
        """The values of a single replica. Those that are not known, or are infinite, are NaN."""
        values: Floats = self(sums)[0]
        values[~self.known | np.isinf(values)] = np.nan
        return values


def evaluators(
    method: Method,
    centrality: Centrality,
    corrections: Sequence[Correction],
    derived: Mapping[str, str],
    classes: Classes,
    *,
    by_bin: bool = True,
) -> Both[Evaluator]:
    """The `classes` need not be those of `centrality`. `derived` has the user's formulas."""
    singles, recorded = method.singles, method.singles.recorded
    stand_ins = centrality.stand_ins
    lost = stand_ins if singles.lost is None else stand_ins | singles.lost
    events, moments = recorded.spectrum.events, method.moments
    values = DerivedValues(moments.series, derived, total=moments.total is not None)
    share = np.divide(singles.events, events, out=np.zeros_like(events), where=events > 0).clip(
        0, 1
    )
    entries = np.where(events > 0, np.inf, 0) if recorded.normalised else recorded.entries
    single_entries = np.where(share > 0, entries, 0) * share
    clear = (np.arange(len(events)) <= singles.edge) | (single_entries * share >= _CLEAR**2)
    usable = (share > 0) & clear & singles.covered
    adjustments = {
        each.prefix: each.adjust(moments.series, singles, classes) for each in corrections
    }

    def evaluator(weights: Floats, in_bins: Floats, for_classes: Floats, lost: Bools) -> Evaluator:
        of_data = classes.totals(lost.astype(float)) == 0
        grouping = np.full(len(events), np.inf) if centrality.options.per_bin else for_classes
        needed = np.where(values.orders > 1, _EVENTS_IN_CLASS * values.orders, _EVENTS_IN_BIN)
        known_bins = (in_bins[:, None] >= _EVENTS_IN_BIN * values.orders) & ~lost[:, None]
        known_classes = (classes.totals(for_classes)[:, None] >= needed) & of_data[:, None]
        known = np.concatenate([known_bins] * by_bin + [known_classes] * (len(adjustments) + 1))
        average = Averager(classes, weights, grouping)
        return Evaluator(moments, values, average, classes, by_bin, known, adjustments)

    return Both(
        corrected=evaluator(singles.events, np.where(usable, entries, 0), single_entries, lost),
        measured=evaluator(events, entries, entries, stand_ins),
    )

"""From a tally's counts to moment sums, with detector losses undone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.sums.cells import CellSums
from hep_pileup._analysis.sums.observables import Observables, is_net, need_plain
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._analysis.sums.response import Response
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._errors import UsageError
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._math.moments.sums import MomentSums, from_powers
from hep_pileup._types import Bools, Floats

# The most products of two sums in all bins. Each takes about 40 bytes.
_MOST_PRODUCTS = 5e8


@dataclass(frozen=True)
class Moments:
    """Moment sums, and how their variables make the observables.

    Attributes
    ----------
    projection, to_counts
        The matrices that take the variables to the observables, and to the counts in those.
    combination
        The matrix that takes those counts to the observables.
    plain
        Whether all those counts are plain numbers of particles.
    series
        The basis of the observables.
    under_responses
        Gives the sums as they are, and then under changes of the responses that add in quadrature
        to their statistical error.
    """

    sums: MomentSums
    projection: Floats
    to_counts: Floats
    combination: Floats
    plain: bool
    series: Basis
    under_responses: Callable[[], Floats]

    @property
    def total(self) -> Bools | None:
        """The counts whose sum is the first observable's total, if it has several."""
        counts = self.combination[:, 0] != 0
        return counts if self.plain and counts.sum() > 1 else None

    def counted(self, sums: Floats) -> Floats:
        """The sum of each count over the events of each bin."""
        first = sums[..., 1 : 1 + len(self.to_counts)] + sums[..., :1] * self.sums.centre
        return np.asarray(first @ self.to_counts)

    @cached_property
    def centre(self) -> Floats:
        """The observables' centre in each bin."""
        return self.sums.centre @ self.projection

    def of_observables(self, sums: Floats) -> Floats:
        return sums @ self._substitution

    @cached_property
    def _substitution(self) -> Floats:
        return self.sums.basis.substitution(self.series.linear(self.projection), self.series)


def sum_moments(
    tally: Tally,
    observables: Observables,
    recorded: Recorded,
    *,
    separate: bool,
    efficiency_factor: float = 1,
) -> Moments:
    """The sums of the observables, or with `separate` of each count in them, as thinning needs.

    `efficiency_factor` scales every efficiency, those applied track by track too.
    """
    used, order, count = observables.used, observables.order, observables.combination.shape[1]
    each, observed = np.eye(len(tally.names))[:, used], observables.combination[used]
    variables, projection, to_counts = each, observed, np.eye(len(used))
    apart, last = (
        (None, None)
        if observables.reference is None
        else (used.index(observables.reference), count - 1)
    )
    series = basis(len(used), order, 0, apart)
    if not separate and len(used) == count == 1:
        variables, projection, to_counts = observables.combination, np.eye(1), 1 / observed
    elif not separate:
        # The counts come along with their means only, which the totals and baselines need.
        variables = np.column_stack([observables.combination, each])
        projection, to_counts = np.split(np.eye(variables.shape[1]), [count], 1)
        series = basis(variables.shape[1], order, len(used), last)
    if recorded.bins * series.size**2 > _MOST_PRODUCTS:
        raise UsageError(
            f"These {len(used)} counts at order {order} need {series.size} sums in each of "
            f"{recorded.bins} bins, whose errors would take over 20 GB. "
            "Lower --order, or analyse fewer counts at a time."
        )
    efficiency = efficiencies(tally, observables, recorded, efficiency_factor)
    under_responses: Callable[[], Floats]
    if tally.sums:
        sums = _of_stored_sums(tally.sums, variables, efficiency, series)
        under_responses = sums.sums[None].copy
    else:
        cells = (
            tally.cells if len(used) == len(variables) else tally.cells.onto([0, *np.add(used, 1)])
        )
        responses = [observables.responses.get(tally.names[index]) for index in used]
        summer = CellSums(cells, variables[used], efficiency[:, used], responses, series)
        sums, under_responses = summer.sums, summer.under_responses
    plain = not any(is_net(tally, tally.names[index]) for index in used)
    of_observables = basis(count, order, 0, last)
    return Moments(sums, projection, to_counts, observed, plain, of_observables, under_responses)


def mean_efficiencies(tally: Tally, responses: Mapping[str, Response], bins: int) -> Floats:
    """By multiplicity and count, the share of the particles that the `responses` detect."""
    found = np.ones((bins, len(tally.names)))
    for name, response in responses.items():
        found[:, tally.names.index(name)] = response.efficiency(bins).clip(max=1)
    return found


def efficiencies(
    tally: Tally, observables: Observables, recorded: Recorded, factor: float
) -> Floats:
    """By multiplicity and count, what is left to undo. `factor` scales every efficiency."""
    efficiency = np.ones((recorded.bins, len(tally.names)))
    for index in observables.used:
        name = tally.names[index]
        if curve := observables.efficiencies.get(name):
            efficiency[:, index] = curve.at(recorded.counted.events, plateau=False)
        if factor != 1 and name in observables.corrected(tally):
            need_plain(tally, name, "--efficiency-variation")
            efficiency[:, index] *= factor
    efficiency[efficiency == 0] = 1  # Only empty bins can have none.
    return efficiency


def _of_stored_sums(
    stored: PowerSums, variables: Floats, efficiency: Floats, series: Basis
) -> MomentSums:
    bins = len(efficiency)
    rows = (0, max(bins - len(stored.sums), 0))
    return from_powers(
        basis(stored.variables, stored.order),
        np.pad(stored.sums, [rows, (0, 0)])[:bins],
        np.pad(stored.products, [rows, (0, 0), (0, 0)])[:bins],
        combination=variables,
        efficiency=efficiency,
        series=series,
    )

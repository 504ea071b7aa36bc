"""From a tally's counts to moment sums, with detector losses undone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.observables import Observables, need_plain
from hep_pileup._analysis.recorded import Recorded
from hep_pileup._data.tally import Cells, PowerSums, Tally
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._math.moments.sums import MomentSums, from_cells, from_powers
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Moments:
    """Moment sums, and the matrix `projection` that takes their variables to the observables."""

    sums: MomentSums
    projection: Floats

    @property
    def series(self) -> Basis:
        """The basis of the observables."""
        return basis(self.projection.shape[1], self.sums.basis.order)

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
    used = observables.used
    combination, projection = observables.combination, np.eye(len(observables.texts))
    if separate:
        combination, projection = np.eye(len(tally.names))[:, used], combination[used]
    efficiency = np.ones((recorded.bins, len(tally.names)))
    for index in used:
        name = tally.names[index]
        if curve := observables.efficiencies.get(name):
            efficiency[:, index] = curve.at(recorded.counted.events, plateau=False)
        if efficiency_factor != 1 and name in observables.corrected(tally):
            need_plain(tally, name, "--efficiency-variation")
            efficiency[:, index] *= efficiency_factor
    efficiency[efficiency == 0] = 1  # Only empty bins can have none.
    if tally.sums:
        sums = _of_stored_sums(tally.sums, combination, efficiency, observables.order)
    else:
        sums = _of_cells(tally.cells, combination, efficiency, observables.order)
    return Moments(sums, projection)


def _of_stored_sums(
    stored: PowerSums, combination: Floats, efficiency: Floats, order: int
) -> MomentSums:
    bins = len(efficiency)
    rows = (0, max(bins - len(stored.sums), 0))
    return from_powers(
        basis(stored.variables, stored.order),
        np.pad(stored.sums, [rows, (0, 0)])[:bins],
        np.pad(stored.products, [rows, (0, 0), (0, 0)])[:bins],
        combination=combination,
        efficiency=efficiency,
        order=order,
    )


def _of_cells(cells: Cells, combination: Floats, efficiency: Floats, order: int) -> MomentSums:
    if (efficiency == 1).all():
        # Cells with the same observables are one to the bootstrap, which saves drawing them.
        combined = combination.T.astype(np.int64) @ cells.values[1:]
        cells = cells.merge([cells.values[0], *combined], cells.weights, cells.variances)
        combination, efficiency = np.eye(len(combined)), np.ones((len(efficiency), len(combined)))
    return from_cells(
        cells.values,
        cells.weights,
        cells.variances,
        combination=combination,
        efficiency=efficiency,
        order=order,
    )

"""Keep the events within the band, and subtract the pileup that is left among them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.band.distribution import subtracted
from hep_pileup._analysis.pileup.band.multiplicity import SolvedBand, naming, solve_band
from hep_pileup._analysis.pileup.band.sums import Grid
from hep_pileup._analysis.pileup.method import Both, Description
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.distribution import Counted
from hep_pileup._analysis.sums.moments import Moments, efficiencies, sum_moments
from hep_pileup._analysis.sums.nesting import nesting_notes
from hep_pileup._analysis.sums.observables import Observables, need_plain
from hep_pileup._data.tally import Tally
from hep_pileup._errors import UsageError
from hep_pileup._math.band.removal import Removal
from hep_pileup._math.moments.series import times
from hep_pileup._math.moments.sums import MomentSums
from hep_pileup._options.by_count import by_count
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats

# The variation of the band moves its edge out until this share of the single collisions beyond it
# is left.
_WIDER = 0.01


@dataclass(frozen=True)
class BandMethod:
    """Implements `Method`. `solved` is the fit with the counts, and `events` that without."""

    observables: Observables
    events: SolvedBand
    solved: SolvedBand
    efficiency_factor: float = 1
    magnification: float = 1

    @property
    def singles(self) -> Singles:
        return self.solved.singles

    @cached_property
    def moments(self) -> Moments:
        return self._moments_of(self.solved.in_band)

    @cached_property
    def nominal(self) -> Both[Floats]:
        return Both(self._removal.solution.singles[None], self._as_measured(self._all.sums[None]))

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        corrected = self._removal.replicas(self.moments.sums.draw(rng, replicas), rng)
        return Both(corrected, self._as_measured(self._all.draw(rng, replicas)))

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        """The share of pileup in time, and the edge of the band."""
        if options.start_variation is not None:
            raise UsageError(
                "--start-variation belongs to --start, which a fast multiplicity does not need."
            )
        fit, share = self.solved.fit, options.alpha_variation
        by = fit.tail.fit.drift if share is None else share * fit.model.alpha
        alphas = [max(fit.model.alpha - by, 0), fit.model.alpha + by]
        wider = self.events.fit.with_edge(_WIDER * self.events.fit.leak).converged()
        other = _with_counts(self.solved.grid, self.observables, replace(self.events, fit=wider))
        shift = self.moments.sums.basis.shift(other.moments.sums.centre - self.moments.sums.centre)
        return {
            "alpha": Shifts(alphas, [self._removal.at_alpha(alpha)[None] for alpha in alphas]),
            "band": Shifts([list(wider.edge)], [times(other.nominal.corrected, shift)]),
        }

    def nudged(self, step: float) -> Floats:
        return self._removal.at_alpha(self.solved.fit.model.alpha + step)[None]

    def under_responses(self) -> Floats:
        return self._removal.of_changed(self.moments.under_responses() - self.moments.sums.sums)

    def of_variation(self, name: str, tally: Tally) -> "BandMethod":
        return remove_by_band(tally, self.observables, self.events.options, self.events)

    def with_efficiency(self, factor: float) -> "BandMethod":
        return replace(self, efficiency_factor=factor)

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        return subtracted(self.solved, self.observables, top)

    def describe(self) -> Description:
        table, meta, notes = self.solved.describe()
        tally, used = self.solved.cleaned, self.observables.used
        names = [tally.names[index] for index in used]
        return Description(table, meta, [*notes, *nesting_notes(tally, used, names)])

    def _moments_of(self, tally: Tally) -> Moments:
        recorded, factor = self.solved.recorded, self.efficiency_factor
        return sum_moments(
            tally, self.observables, recorded, separate=True, efficiency_factor=factor
        )

    @cached_property
    def _all(self) -> MomentSums:
        """The sums of the events beyond the band too."""
        return self._moments_of(self.solved.cleaned).sums

    def _as_measured(self, sums: Floats) -> Floats:
        """From those to sums before the trigger, about the centre of the band's."""
        return np.asarray(times(sums, self._to_band) * self.solved.recorded.boost[:, None])

    @cached_property
    def _to_band(self) -> Floats:
        return self._all.basis.shift(self._all.centre - self.moments.sums.centre)

    @cached_property
    def _removal(self) -> Removal:
        solved, grid, band = self.solved, self.solved.grid, self.moments.sums
        efficiency = efficiencies(
            grid.tally, self.observables, solved.recorded, self.efficiency_factor
        )
        plane = grid.sums(self.observables.used, efficiency, band.basis, self.observables.responses)
        plane[solved.fit.plane.strays(solved.fit.strays)] = 0
        return Removal(solved.fit, band.basis, plane, band.sums, band.centre, grid.plane.stand_ins)


def remove_by_band(
    tally: Tally, observables: Observables, options: PileupOptions, known: SolvedBand | None = None
) -> BandMethod:
    """The fit of the events that is `known` under these options serves if they are the same."""
    assert tally.plane is not None
    if known and known.grid.plane.cells.onto([0, 1]).equals(tally.plane.cells.onto([0, 1])):
        return _with_counts(Grid(tally, tally.plane, known.grid.bins), observables, known)
    events = solve_band(tally, options)
    return _with_counts(events.grid, observables, events)


def _with_counts(grid: Grid, observables: Observables, events: SolvedBand) -> BandMethod:
    tally, recorded, given = grid.tally, events.recorded, {}
    chances = by_count(events.options.count_survival, "--count-survival", tally.names)
    for position, index in enumerate(observables.used):
        chance = chances.get(tally.names[index])
        if chance not in (0, 1):
            need_plain(tally, tally.names[index], "the loss of a late collision's particles")
        if isinstance(chance, float):
            given[position] = chance
    efficiency = efficiencies(tally, observables, recorded, 1)
    plane = grid.lowest_sums(
        observables.used, efficiency, events.fit.plane.boost, observables.responses
    )
    with naming(tally):
        fit = events.fit.with_counts(plane, given)
    return BandMethod(observables, events, SolvedBand(grid, events.options, fit))

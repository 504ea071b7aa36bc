"""Fit the plane: its band, the late pileup and the pileup in time.

Each of the three depends a little on the others, so they take turns.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._data.band import Edge
from hep_pileup._errors import DataError
from hep_pileup._math.band import edges
from hep_pileup._math.band.in_time import (
    TailInTime,
    check_in_time,
    fit_in_time,
    late_in,
    singles_of,
)
from hep_pileup._math.band.late import Late, summed, thin
from hep_pileup._math.band.late_fit import MAX_RATE, LateFit, first_guess
from hep_pileup._math.band.plane import PlaneSums
from hep_pileup._math.band.regions import PureRegions
from hep_pileup._math.chance import Agreement
from hep_pileup._math.pileup.collisions import Arrival, Collisions
from hep_pileup._math.pileup.convolution import by_fourier
from hep_pileup._types import Floats, Ints

# The single collisions beyond the edge, in standard deviations of the late events there.
_LEAK = 0.1
# The core of the band first lacks this share of the events in time. It then grows towards the edge
# in so many shells, while the next holds more of the tail than late pileup explains by 2 errors.
_CORE_LOSS, _SHELLS = 0.005, 5
# A dead fast detector is looked for in up to so many rows, below this share of its knee.
_DEAD_ROWS, _DEAD_REACH = 16, 0.25
# A row has dead events if they exceed this many errors, and this share of its late pileup.
_DEAD_ERRORS, _DEAD_SHARE = 4, 0.2
# Before the tail is fitted, the single collisions are taken to end at this multiple of the knee.
_FIRST_END = 1.5
# The fit has converged once a step moves the prediction by this many standard deviations.
_CONVERGED, _MAX_STEPS = 0.3, 12
_COUNT_STEPS = 3
# Two collisions in time are taken for the most only if that lowers the deviance by this much.
_FOR_PAIRS = 6


@dataclass(frozen=True)
class PlaneFit:
    """A state of the fit. `plane` is without the strays, which lie above the curve `strays`.

    `edge` is where the band ends towards late pileup, and `core` where most of it does before it
    has grown by `shells`. The arrival
    of the collisions in time is that of `model`, and their single ones end below `end`. `thinned`
    is the outcome of `thin` for each count.
    """

    plane: PlaneSums
    strays: Edge
    edge: Edge
    core: Edge
    late: Late
    given: tuple[int, ...]
    model: Collisions
    end: int
    thinned: Floats
    shells: int = 0

    @cached_property
    def edges(self) -> Ints:
        return self.plane.edges(self.edge)

    @cached_property
    def core_edges(self) -> Ints:
        core = np.minimum(self.plane.edges(self.core), self.edges)
        return core + (self.edges - core) * self.shells // _SHELLS

    @cached_property
    def late_fit(self) -> LateFit:
        regions = PureRegions(self.plane, self.edges, len(self.late.dead))
        return LateFit(regions, self.late, self.thinned, self.given)

    @cached_property
    def in_time(self) -> Floats:
        """The sums of the events in time, by count and multiplicity."""
        band = np.array([summed(each, self.edges) for each in self.plane.sums])
        return np.asarray(band - self._late_within(self.edges))

    @cached_property
    def singles(self) -> Floats:
        plane = self.plane
        boosted = self.in_time * plane.boost[:, None]
        return np.array([singles_of(each, self.model, self.end, plane.series) for each in boosted])

    @cached_property
    def tail(self) -> TailInTime:
        return self.tail_from(self.end, self.model.arrival)

    def tail_from(self, end: int | None, arrival: Arrival) -> TailInTime:
        in_time, late = self.in_time[0, :, 0], self._late_in_core[0, :, 0]
        return fit_in_time(self.plane, in_time, self.core_edges, late, arrival, end)

    @cached_property
    def tail_tests(self) -> tuple[Agreement, Agreement]:
        """The goodness of fit in the tail, for the events and for the counts."""
        return check_in_time(
            self.plane, self.core_edges, self.tail, self.singles, self._late_in_core
        )

    def converged(self, *, with_tail: bool = True) -> "PlaneFit":
        fit = self
        for _ in range(_MAX_STEPS):
            late, change = fit.late_fit.improved
            if late.rates.sum() > MAX_RATE:
                raise DataError(
                    "Beyond the band lie more events than late pileup can explain. Check that the "
                    "fast multiplicity is of the same collisions, and leave out bad runs."
                )
            fit = replace(fit, late=late)
            if with_tail:
                change = max(change, abs(fit.tail.model.alpha - fit.model.alpha) / fit.tail.error)
                fit = replace(fit, model=fit.tail.model)
            fit = fit._with_new_singles()
            if change < _CONVERGED:
                break
        return fit

    def with_edge(self, share: float, *, outward: bool = True) -> "PlaneFit":
        """With the edge that leaves `share` of the events in time outside."""
        limits = self.edges if not outward else np.full(len(self.edges), np.inf)
        return replace(self, edge=edges.late_edge(self.plane, self._others, share, limits))

    def with_counts(self, plane: PlaneSums, given: dict[int, float]) -> "PlaneFit":
        """The fit of the same events, with the counts of `plane`."""
        plane, counts = plane.within(~plane.strays(self.strays)), len(plane.sums)
        late = first_guess(counts, 0, given)._replace(
            rates=self.late.rates, repeats=self.late.repeats, dead=self.late.dead
        )
        if late.dead.size:
            beyond = ~plane.up_to(self.edges)[: len(late.dead)]
            seen = np.einsum("rm,crmt->ct", beyond, plane.sums[:, : len(late.dead)])
            usual = np.einsum("r,rm,cmt->ct", late.dead, beyond, plane.sums.sum(axis=1))
            kept = np.divide(seen[:, 1], usual[:, 1], out=np.ones(counts), where=usual[:, 1] != 0)
            late = late._replace(dead_survivals=kept)
        nothing = np.zeros((counts, len(late.rates), 1, plane.series.size))
        fit = replace(self, plane=plane, late=late, given=tuple(given), thinned=nothing)
        fit = fit._with_new_singles()
        # The first guess of the survivals is far off, and must not drag the rates along.
        for _ in range(_COUNT_STEPS):
            if len(given) < counts or late.dead.size:
                fit = replace(fit, late=replace(fit.late_fit, counts_only=True).improved[0])
            fit = fit._with_new_singles()
        return fit.converged()

    @property
    def leak(self) -> float:
        """The share of the events in time that may lie beyond the edge."""
        outside = self.late_fit.regions.observed.events.sum()
        return _LEAK * math.sqrt(outside + 10) * self.plane.weight / float(self.plane.events.sum())

    def _with_tail(self, end: int | None) -> "PlaneFit":
        tail = self.tail_from(end, self.model.arrival)
        return replace(self, model=tail.model, end=tail.end).converged()

    def _with_whole_core(self) -> "PlaneFit":
        """With a core that the tail's pairs stay within, should they be wider than it seemed."""

        def in_tail(fit: PlaneFit) -> Floats:
            events = summed(fit.plane.sums[0], fit.core_edges)
            return np.array([each[self.end :, 0].sum() for each in (events, fit._late_in_core[0])])

        fit = self
        for shells in range(self.shells + 1, _SHELLS + 1):
            wider = replace(self, shells=shells)
            events, late = (in_tail(wider) - in_tail(fit)) / self.plane.weight
            if events - late <= 2 * math.sqrt(max(late, 0)):
                break
            fit = wider
        return fit

    def _with_new_singles(self) -> "PlaneFit":
        return replace(self, thinned=np.array([thin(each) for each in self.singles]))

    def _late_within(self, edges: Ints) -> Floats:
        series, found = self.plane.series, []
        for index, (sums, thinned) in enumerate(zip(self.plane.sums, self.thinned, strict=True)):
            late = self.late.of_count(index)
            found.append(late_in(sums, edges, late, late.collision(thinned, series), series))
        return np.array(found)

    @cached_property
    def _late_in_core(self) -> Floats:
        return self._late_within(self.core_edges)

    @cached_property
    def _others(self) -> Floats:
        """The late events and the dead ones over the plane."""
        late, series = self.late.of_count(0), self.plane.series
        alive = late.alive(self.plane.sums[0], series)
        removed = late.removed(late.collision(self.thinned[0], series), series, self.plane.bins)
        return np.asarray(self.plane.events - (alive - by_fourier(removed, series)(alive))[..., 0])

    def _with_dead_rows(self) -> "PlaneFit":
        """With only as many rows of a dead fast detector as the data show."""
        fit, dead = self.late_fit, self.late.dead
        in_rows = (
            fit.predicted[0, :, 0].reshape(-1, len(fit.regions.steps))[: len(dead)].sum(axis=1)
        )
        marginal = self.plane.events.sum(axis=0)
        seen = dead * (~self.plane.up_to(self.edges)[: len(dead)] @ marginal) / (1 + dead.sum())
        found = (dead > _DEAD_ERRORS * fit.errors.dead) & (seen > _DEAD_SHARE * (in_rows - seen))
        # Noise hits spread them, and fade out in the rows above the last that stands out.
        rows = np.flatnonzero(found).max(initial=-1) + 1
        return replace(self, late=self.late._replace(dead=dead[: rows + 2 * (rows > 1)]))


def fit_events(plane: PlaneSums, arrival: Arrival | None, end: int | None) -> PlaneFit:
    """Fit a plane without counts. `arrival` and the `end` of the singles are found if not given."""
    edges.check_uncut(plane)
    total = float(plane.events.sum()) / plane.weight
    strays = edges.stray_edge(plane, 1 / total)
    plane = plane.within(~plane.strays(strays))
    edge = edges.first_edge(plane)
    edges.check_narrow(plane, edge)
    low = int((plane.highs <= _DEAD_REACH * plane.highs[plane.knee_row]).sum())
    late = first_guess(1, min(max(low, 1), _DEAD_ROWS), {})
    first_end = min(round(_FIRST_END * plane.knee) + 1, plane.bins)
    nothing = np.zeros((1, len(late.rates), 1, 1))
    model = Collisions(0.0, arrival or "poisson")
    fit = PlaneFit(
        plane, strays, edge, edge, late, (), model, first_end, nothing
    )._with_new_singles()
    for _ in range(2):
        fit = fit.converged(with_tail=False)
        # Late collisions that are too small to be fitted look like a wider band, which would then
        # hide larger ones. So the edge moves out only if the events beyond it do not fit.
        fit = fit.with_edge(fit.leak, outward=not fit.late_fit.tests[0].passed)
    edges.check_narrow(plane, fit.edge)
    fit = fit.converged(with_tail=False)._with_dead_rows().converged(with_tail=False)

    fit = replace(fit, core=fit.with_edge(_CORE_LOSS).edge)._with_tail(end)
    while (wider := fit._with_whole_core()) is not fit:
        fit = wider._with_tail(end)
    if arrival is None:
        pairs = fit.tail_from(fit.end, (1.0,))
        if pairs.fit.tail.misfit < fit.tail.fit.tail.misfit - _FOR_PAIRS:
            fit = replace(fit, model=pairs.model)
    return fit.converged()

"""Apply a fit of the plane to all moment sums, and find how its errors move them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._math.band.fit import PlaneFit
from hep_pileup._math.band.in_time import late_in, singles_of
from hep_pileup._math.band.late import Late, in_band, thin
from hep_pileup._math.moments.series import Basis, basis, times
from hep_pileup._math.pileup.convolution import convolve, resized
from hep_pileup._math.pileup.model import Solution
from hep_pileup._types import Floats

# The single collisions and the late ones made of them take turns. Each gains two digits or more.
_TURNS = 4
# The steps of numerical derivatives: in standard deviations of the late fit, and in alpha.
_STEP, _ALPHA_STEP = 1e-4, 1e-6


@dataclass(frozen=True)
class Removal:
    """`plane` has the factorial sums over the plane, without the strays.

    `band` are the moment sums of the events within the band, about `centre`, and so are all that
    come out. Below the multiplicity `stand_ins` they have no late pileup.
    """

    fit: PlaneFit
    series: Basis
    plane: Floats
    band: Floats
    centre: Floats
    stand_ins: int

    @classmethod
    def of_events(cls, fit: PlaneFit, band: Floats, stand_ins: int) -> "Removal":
        events = fit.plane.events[..., None]
        return cls(
            fit,
            basis(len(fit.late.survivals), 0),
            events,
            band,
            np.zeros((len(band), 1)),
            stand_ins,
        )

    @cached_property
    def solution(self) -> Solution:
        """The correction for the pileup in time, of the sums that the late pileup leaves."""
        in_time = (self.band - self._centred(self._late[0])) * self.fit.plane.boost[:, None]
        return Solution(self.fit.model, self.series, self.centre, in_time, 0, 0)

    def at_alpha(self, alpha: float) -> Floats:
        """The single collisions under another share of pileup in time."""
        return replace(self.solution, model=replace(self.fit.model, alpha=alpha)).singles

    def replicas(self, band: Floats, rng: np.random.Generator) -> Floats:
        """The single collisions for replicas of `band`, each with its own draw of the fit.

        The fit rests on other events than the classes do, so its errors are independent of theirs.
        """
        draws = rng.standard_normal((len(band), len(self._alpha_changes)))
        singles = self.of_changed(
            band - self.band + np.tensordot(draws[:, :-1], self._late_changes, 1)
        )
        return np.asarray(
            singles + np.multiply.outer(draws @ self._alpha_changes, self._alpha_slope)
        )

    def of_changed(self, changes: Floats) -> Floats:
        """The single collisions for each of these small `changes` of the band's sums."""
        in_time = self.solution.sums + changes * self.fit.plane.boost[:, None]
        return self.solution.replicas(in_time, np.zeros(len(changes)))

    @property
    def changes_of_shares(self) -> Floats:
        """How each independent error moves the shares of pileup in time and of late pileup."""
        late = self.fit.late
        of_late = [(each.share - late.share) / _STEP for each in self._moved]
        return np.column_stack([self._alpha_changes * (1 - late.share), [*of_late, 0]])

    @property
    def tail_events(self) -> Floats:
        """The events of both kinds of pileup that the fit gives at each multiplicity."""
        fit, series, bins = self.fit, self.series, len(self.band)
        added = fit.late.added(fit.late.collision(self._late[1], series), series, bins)
        late = convolve(self.solution.sums / fit.plane.boost[:, None], added, series, bins)
        return np.asarray(
            late[:, 0] + resized(fit.tail.fit.tail.expected[:, None], bins)[:, 0] / fit.plane.boost
        )

    @cached_property
    def _late(self) -> tuple[Floats, Floats]:
        """The factorial sums of what the band holds beside the events in time, and their `thin`."""
        fit, series, boost = self.fit, self.series, self.fit.plane.boost[:, None]
        band = times(self.band, series.shift(self.centre)) @ series.to_factorial()
        late = np.zeros_like(band)
        for _ in range(_TURNS):
            thinned = thin(singles_of((band - late) * boost, fit.model, fit.end, series))
            late = late_in(
                self.plane, fit.edges, fit.late, fit.late.collision(thinned, series), series
            )
            late[: self.stand_ins] = 0
        return late, thinned

    def _centred(self, factorial: Floats) -> Floats:
        return times(
            factorial @ np.linalg.inv(self.series.to_factorial()), self.series.shift(-self.centre)
        )

    @property
    def _moved(self) -> list[Late]:
        late = self.fit.late
        return [late.at(late.vector + _STEP * each) for each in self.fit.late_fit.directions]

    @cached_property
    def _kernels(self) -> Floats:
        """How each independent error of the late fit moves the sums of a late collision."""
        late, series, thinned = self.fit.late, self.series, self._late[1]
        one = late.collision(thinned, series)
        several = late.several(one, series, len(one))
        changes = [
            each.collision(thinned, series) - one + (each.repeats - late.repeats) * several
            for each in self._moved
        ]
        return np.array(changes) / _STEP

    @cached_property
    def _late_changes(self) -> Floats:
        alive = self.fit.late.alive(self.plane, self.series)
        changes = -self._centred(in_band(alive, self.fit.edges, self._kernels, self.series))
        changes[:, : self.stand_ins] = 0
        return changes

    @cached_property
    def _alpha_changes(self) -> Floats:
        """The same for the share of pileup in time. The last is its own error."""
        fit, tail = self.fit, self.fit.tail
        events, kernels = self.plane[..., :1], self._kernels[..., :1]
        in_core = in_band(events, fit.core_edges, kernels, basis(1, 0))[..., 0] * fit.plane.boost
        per_event = tail.fit.tail.alpha_per_event / tail.fit.tail.weight
        return np.append(-per_event * in_core[:, tail.end :].sum(axis=1), tail.error)

    @cached_property
    def _alpha_slope(self) -> Floats:
        moved = self.at_alpha(self.fit.model.alpha + _ALPHA_STEP)
        return np.asarray((moved - self.solution.singles) / _ALPHA_STEP)

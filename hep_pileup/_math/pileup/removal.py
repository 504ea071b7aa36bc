"""Invert the forward model on all moment sums, and find how other models would move the result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hep_pileup._math.moments.series import Basis, times
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.out_of_band import AMOUNTS, Separated, separate
from hep_pileup._math.pileup.parameters import Parameter
from hep_pileup._math.pileup.plane import Patches, PlaneModel
from hep_pileup._math.pileup.solution import Model, Solution
from hep_pileup._types import Floats


class PlaneSums(NamedTuple):
    """The factorial `sums` over the plane, its `band`, and the `end` of the single collisions.

    Below the multiplicity `stand_ins`, other events have taken the place of the plane's.
    """

    sums: Floats
    band: Patches
    end: int
    stand_ins: int


@dataclass(frozen=True, eq=False)
class Removal:
    """`recorded` are the moment sums about `centre`; with a `plane`, those within its band.

    `boost` is the inverse of the trigger efficiency. The `overflow`, and all sums that come out,
    are those before the trigger. Below `start`, single collisions have the measured moments.
    """

    model: Model
    series: Basis
    centre: Floats
    recorded: Floats
    boost: Floats
    overflow: float
    start: int
    plane: PlaneSums | None = None

    @cached_property
    def solution(self) -> Solution:
        """The correction for the pileup in time, of the sums that all else leaves."""
        in_time = self.recorded * self.boost[:, None] - self.out_of_band
        return Solution(self.model, self.series, self.centre, in_time, self.overflow, self.start)

    @property
    def singles(self) -> Floats:
        return self.solution.singles

    @cached_property
    def out_of_band(self) -> Floats:
        """The late pileup and the weakly matched events among the recorded ones."""
        return self._out_of_band(self.model)

    def of_replicas(self, recorded: Floats, overflow: Floats) -> Floats:
        """`singles` for other sums near the recorded ones, which have a further first axis."""
        return self.solution.replicas(recorded * self.boost[:, None] - self.out_of_band, overflow)

    def under(self, model: Model, start: int | None = None) -> Floats:
        """`singles` under another model, which must not be far off if there is a plane."""
        start = self.start if start is None else start
        if model is self.model and start == self.start:
            return self.singles
        in_time = self.recorded * self.boost[:, None] - self._out_of_band(model)
        return replace(self.solution, model=model, sums=in_time, start=start).singles

    def shift(self, model: Collisions) -> Floats:
        """What `under` adds to `singles`, to the first order in that change, but far quicker."""
        solution, more = self.solution, self._out_of_band(model) - self.out_of_band
        if model.in_time(self.series.variables) == self._collisions.in_time(self.series.variables):
            return -more
        more += self._pairs(model) - self._own_pairs
        # The number of all events stays as it is.
        overflow = np.array([self.overflow + more[:, 0].sum()])
        return np.asarray(
            solution.replicas((solution.sums - more)[None], overflow)[0] - self.singles
        )

    def slopes(self, parameter: Parameter) -> Floats:
        """The derivative of `singles` in each free entry of the `parameter`."""
        if parameter.name in AMOUNTS and isinstance(self.model, PlaneModel):
            each = self.separated.in_band.by_amount(self.model, parameter.name)
            return -self._as_recorded(each[parameter.free])
        shifts = [self.shift(each) for each in parameter.stepped(self._collisions)]
        return np.array(shifts) / parameter.step

    def late_events(self) -> Floats:
        """The recorded events with a late collision, in the whole plane."""
        assert self.plane is not None
        everywhere = replace(self.plane.band, bottom=0 * self.plane.band.bottom)
        return np.asarray(self.separated.within(everywhere).late(self.separated.model)[:, 0])

    @property
    def _collisions(self) -> Collisions:
        assert isinstance(self.model, Collisions)
        return self.model

    @cached_property
    def separated(self) -> Separated:
        assert self.plane is not None
        assert isinstance(self.model, PlaneModel)
        sums, band, end, _ = self.plane
        return separate(sums, self.series, band, self.boost, end, self.model)

    def _out_of_band(self, model: Model) -> Floats:
        if not (self.plane and isinstance(model, PlaneModel)):
            return np.zeros(self.recorded.shape)
        return self._as_recorded(self.separated.in_band(model))

    def _as_recorded(self, sums: Floats) -> Floats:
        """From sums about zero in the plane's band to those that are subtracted."""
        assert self.plane is not None
        sums[..., : self.plane.stand_ins, :] = 0
        return np.asarray(times(sums * self.boost[:, None], self._centring))

    @cached_property
    def _centring(self) -> Floats:
        return self.series.shift(-self.centre)

    def _pairs(self, model: Collisions) -> Floats:
        """The pileup in time that the single collisions, as they were found, give under `model`."""
        solution = self.solution
        singles = solution.about_zero(self.singles) / (solution.total * (1 - model.alpha))
        pairs = model.overlap(singles, self.series, len(singles))
        return solution.centred(model.alpha * solution.total * pairs)

    @cached_property
    def _own_pairs(self) -> Floats:
        return self._pairs(self._collisions)

"""Invert a pileup model on all moment sums, and find how other models would move the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.moments.series import Basis, times
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.out_of_band import AMOUNTS, OutOfBand
from hep_pileup._math.pileup.parameters import Parameter
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._types import Bools, Floats


class Model(Protocol):
    """A description of how collisions overlap."""

    def pileup(self, measured: Floats, series: Basis, *, start: int) -> Floats:
        """The part of `measured` that pileup events make up.

        ``measured[m, term]`` is the sum of ``exp(N x)`` over the events at multiplicity ``m``,
        divided by the number of all events. Below `start`, single collisions are taken to have the
        measured moments.
        """

    def response(
        self, measured: Floats, pileup: Floats, series: Basis, *, start: int
    ) -> Callable[[Floats], Floats]:
        """`pileup` as a function of replicas of `measured`, which have a further first axis.

        Only their spread is wanted, so it may be an approximation.
        """

    def covers(self, bins: int) -> Bools:
        """The multiplicities that the model describes."""

    def share_of_pileup(self, spectrum: Spectrum, singles: Floats) -> float:
        """Alpha, when the model finds these `singles` in `spectrum`."""

    def rescaled(self, alpha: float, to: float) -> Self:
        """The same kind of pileup, with its share changed from `alpha`."""


@dataclass(frozen=True)
class Solution:
    """A model applied to ``sums[m, term]``, which are taken about `centre`.

    Only the pileup passes through sums about zero, so their rounding scales with the correction.
    """

    model: Model
    series: Basis
    centre: Floats
    sums: Floats
    overflow: float
    start: int

    @cached_property
    def singles(self) -> Floats:
        """The sums without the pileup."""
        with np.errstate(all="ignore"):
            return self.sums - self.centred(self.total * self._pileup)

    def replicas(self, sums: Floats, overflow: Floats) -> Floats:
        """`singles` for replicas of the sums and of the overflow."""
        total = (sums[..., 0].sum(axis=-1) + overflow)[:, None, None]
        with np.errstate(all="ignore"):
            return sums - self.centred(total * self._response(self.about_zero(sums) / total))

    @cached_property
    def total(self) -> float:
        return float(self.sums[:, 0].sum()) + self.overflow

    @cached_property
    def measured(self) -> Floats:
        """The sums as a model takes them."""
        return self.about_zero(self.sums) / self.total

    def centred(self, sums: Floats) -> Floats:
        """From sums about zero to sums about the centre."""
        return times(sums, self._shifts[1])

    def about_zero(self, sums: Floats) -> Floats:
        return times(sums, self._shifts[0])

    @cached_property
    def _shifts(self) -> Floats:
        return self.series.shift(np.array([self.centre, -self.centre]))

    @cached_property
    def _pileup(self) -> Floats:
        return self.model.pileup(self.measured, self.series, start=self.start)

    @cached_property
    def _response(self) -> Callable[[Floats], Floats]:
        return self.model.response(self.measured, self._pileup, self.series, start=self.start)


@dataclass(frozen=True, eq=False)
class Removal:
    """`recorded` are the moment sums about `centre`; with a plane, those within its band.

    `boost` is the inverse of the trigger efficiency. The `overflow`, and all sums that come out,
    are those before the trigger. Below `start`, single collisions have the measured moments.
    `others` are the late pileup and the weakly matched events among them.
    """

    model: Model
    series: Basis
    centre: Floats
    recorded: Floats
    boost: Floats
    overflow: float
    start: int
    others: OutOfBand | None = None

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
        moved: Floats = solution.replicas((solution.sums - more)[None], overflow)[0]
        return moved - self.singles

    def slopes(self, parameter: Parameter) -> Floats:
        """The derivative of `singles` in each free entry of the `parameter`."""
        if parameter.name in AMOUNTS and self.others and isinstance(self.model, PlaneModel):
            each = self.others.by_amount(self.model, parameter.name)
            return -self._as_recorded(each[parameter.free])
        shifts = [self.shift(each) for each in parameter.stepped(self._collisions)]
        return np.array(shifts) / parameter.step

    @property
    def _collisions(self) -> Collisions:
        assert isinstance(self.model, Collisions)
        return self.model

    def _out_of_band(self, model: Model) -> Floats:
        if not (self.others and isinstance(model, PlaneModel)):
            return np.zeros(self.recorded.shape)
        return self._as_recorded(self.others(model))

    def _as_recorded(self, sums: Floats) -> Floats:
        """From sums about zero in the plane's band to those that are subtracted."""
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

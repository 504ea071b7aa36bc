"""The moment sums that a pileup model predicts in the patches of a region."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from hep_pileup._data.spectrum import tail_sums
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.fit.region import Region
from hep_pileup._math.pileup.losses import factorial
from hep_pileup._math.pileup.out_of_band import AMOUNTS, OutOfBand, separate
from hep_pileup._math.pileup.parameters import Parameter
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._math.pileup.recent import Recent
from hep_pileup._math.pileup.removal import Model
from hep_pileup._types import Floats


class _Solved(NamedTuple):
    singles: Floats
    pairs: Floats


@dataclass(frozen=True, eq=False)
class Prediction:
    """For one `count`, by its index in the model, or for the events alone if the order is 0.

    `in_time` are the sums of the events in time at each multiplicity, as shares of their `total`
    before the trigger. Below `start` the single collisions have the measured moments.
    """

    region: Region
    series: Basis
    in_time: Floats
    total: float
    count: int = 0
    start: int = 0
    out_of_band: OutOfBand | None = None
    _solved: Recent[_Solved] = field(default_factory=lambda: Recent(8), init=False)
    _others: Recent[Floats] = field(default_factory=lambda: Recent(16), init=False)

    @classmethod
    def of_plane(
        cls, region: Region, plane: Floats, series: Basis, model: PlaneModel, count: int = 0
    ) -> Self:
        """From the factorial sums over the `plane`. It serves for models near this one."""
        band, alone = region.band, model.for_count(count)
        assert band is not None
        apart = separate(plane, series, band.patches, band.boost, region.end, alone)
        in_time, others = apart.in_time * band.boost[:, None], apart.within(region.patches)
        total = float(in_time[:, 0].sum())
        prediction = cls(region, series, in_time / total, total, count, 0, others)
        noise = region.patches.summed(plane) - prediction(model) @ factorial(series)[0]
        others.late.firsts.leave_out(noise)
        return replace(prediction)

    def __call__(self, model: Model) -> Floats:
        """Indexed by patch and term."""
        if not (self.out_of_band and isinstance(model, PlaneModel)):
            return self.region.in_patches(self.pairs(model), 0)
        alone, of = model.for_count(self.count), self.out_of_band
        others = self._others.get(alone.out_of_band(), lambda: of(alone))
        return self.region.in_patches(self.pairs(model), model.fast_gain) + others

    def slopes(self, model: Collisions, parameter: Parameter, here: Floats) -> Floats:
        """The derivative in each free entry of the `parameter`, where `model` predicts `here`."""
        if parameter.name in AMOUNTS and self.out_of_band and isinstance(model, PlaneModel):
            each = self.out_of_band.by_amount(model.for_count(self.count), parameter.name)
            return np.asarray(each[parameter.free])
        if parameter.of_counts and not self.series.order:
            return np.zeros((parameter.size, *here.shape))
        moved = [self(each) for each in parameter.stepped(model)]
        return np.asarray((np.reshape(moved, (-1, *here.shape)) - here) / parameter.step)

    def with_more(self, sums: Floats, model: Collisions) -> Floats:
        """How the pileup in time changes in the patches, if these `sums` join the events."""
        total = self.total + float(sums[:, 0].sum())
        other = replace(self, in_time=(self.in_time * self.total + sums) / total, total=total)
        change = other._solve(self._alone(model), self.singles(model)).pairs - self.pairs(model)
        return self.region.in_patches(change, getattr(model, "fast_gain", 0))

    def singles(self, model: Collisions) -> Floats:
        """The sums of one single collision."""
        return self._solution(model).singles

    def overdraws(self, model: Collisions) -> bool:
        """Whether the model has clearly more pileup below the tail than there are events."""
        scale = self.total / self.region.weight
        singles = tail_sums(self.singles(model)[:, 0]) * (1 - model.alpha) * scale
        events = tail_sums(resized(self.in_time, self.region.end)[:, 0]) * scale
        return bool((-singles > 3 * np.sqrt(np.abs(events - singles) + 1) + events / 10).any())

    def pairs(self, model: Model) -> Floats:
        """The recorded pileup in time, by multiplicity. The last bin has all that lies beyond."""
        if isinstance(model, Collisions):
            return self._solution(model).pairs
        pileup = model.pileup(self.in_time, self.series, start=self.start)
        return self.total * resized(pileup, self.region.bins)

    def _alone(self, model: Collisions) -> Collisions:
        chances = model.count_survival[self.count : self.count + bool(self.series.order)]
        return replace(model, count_survival=chances)

    def _solution(self, model: Collisions) -> _Solved:
        """Most steps of a fit leave the pileup in time as it is, and the others nearly so."""
        model, last = self._alone(model), self._solved.last
        return self._solved.get(model.in_time(1), lambda: self._solve(model, last and last.singles))

    def _solve(self, model: Collisions, guess: Floats | None) -> _Solved:
        # Above their end the solution would hold only noise, which must not pile up in turn.
        below = resized(self.in_time, self.region.end)
        singles = model.iterate(below, self.series, start=self.start, precision=1e-11, guess=guess)
        pairs, mass = model.overlap(singles, self.series, self.region.bins), singles[:, 0].sum()
        of_all = sum(share * mass**k for k, share in enumerate(model.among_pileup, 2))
        pairs[-1, 0] += max(of_all - pairs[:, 0].sum(), 0)
        if band := self.region.band:
            pairs[: band.bins] /= band.boost[:, None]
        return _Solved(singles, model.alpha * self.total * pairs)

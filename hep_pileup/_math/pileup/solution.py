"""What a pileup model provides, and how it is applied to moment sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.moments.series import Basis, times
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

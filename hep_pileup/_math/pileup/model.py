"""What a pileup model provides, and how it is applied to moment sums."""

from typing import Protocol, Self

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.moments.sums import recentre
from hep_pileup._types import Bools, Floats


class Model(Protocol):
    """A description of how collisions overlap."""

    def pileup(self, measured: Floats, series: Basis, *, start: int, rough: bool) -> Floats:
        """The part of `measured` that pileup events make up.

        ``measured[replica, m, term]`` is the sum of ``exp(N x)`` over the events at multiplicity
        ``m``, divided by the number of all events. Below `start`, single collisions are taken to
        have the measured moments. `rough` allows an iteration to stop early, because only the
        spread of the replicas is wanted.
        """

    def covers(self, bins: int) -> Bools:
        """The multiplicities that the model describes."""

    def share_of_pileup(self, spectrum: Spectrum, singles: Floats) -> float:
        """Alpha, when the model finds these `singles` in `spectrum`."""

    def rescaled(self, alpha: float, to: float) -> Self:
        """The same kind of pileup, with its share changed from `alpha`."""


def singles(
    model: Model,
    series: Basis,
    centre: Floats,
    sums: Floats,
    overflow: Floats | float,
    *,
    start: int = 0,
    rough: bool = False,
) -> Floats:
    """Subtract the pileup from ``sums[replica, m, term]``, which are taken about `centre`.

    Only the pileup passes through sums about zero, so their rounding scales with the correction.
    """
    total = (sums[..., 0].sum(axis=-1) + overflow)[:, None, None]
    measured = recentre(series, sums, centre) / total
    pileup = model.pileup(measured, series, start=start, rough=rough)
    return sums - recentre(series, total * pileup, -centre)

"""What the band holds beside the events in time: late pileup and weakly matched events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.late import FirstCollisions, LatePileup
from hep_pileup._math.pileup.losses import factorial
from hep_pileup._math.pileup.matching import WeakEvents, well_matched
from hep_pileup._math.pileup.plane import Patches, PlaneModel
from hep_pileup._types import Floats

# The parameters in which the sums are linear, so that all their derivatives come at once.
AMOUNTS = ("late_rates", "weak_shares", "dead_shares")
# With a greater boost the trigger never recorded a multiplicity, which then holds only stand-ins.
NEVER_RECORDED = 1e12


@dataclass(frozen=True)
class OutOfBand:
    """The moment sums of both kinds in some patches, for models near the one it was made for.

    `gather` may take them from the patches to other bins.
    """

    late: LatePileup
    weak: WeakEvents
    series: Basis
    gather: Callable[[Floats], Floats] = np.asarray

    def __call__(self, model: PlaneModel) -> Floats:
        return self.gather((self.late(model) + self.weak(model)) @ factorial(self.series)[1])

    def by_amount(self, model: PlaneModel, name: str) -> Floats:
        """The derivative in each entry of one of `AMOUNTS`."""
        each = self.late.by_share(model) if name == AMOUNTS[0] else self.weak.by_share(model, name)
        return self.gather(each @ factorial(self.series)[1])


@dataclass(frozen=True)
class Separated:
    """A plane, taken apart under `model`.

    `in_band` is what its band holds beside the events `in_time`, and `singles` are the moment sums
    of one single collision.
    """

    model: PlaneModel
    matched: Floats
    singles: Floats
    in_time: Floats
    in_band: OutOfBand

    def within(self, patches: Patches) -> OutOfBand:
        series = self.in_band.series
        firsts = FirstCollisions(self.matched, patches, series, len(self.singles), self.model)
        weak = WeakEvents(self.matched, patches, series, self.model.knee)
        return OutOfBand(LatePileup(firsts, self.singles, self.model), weak, series)


def separate(
    plane: Floats, series: Basis, band: Patches, boost: Floats, end: int, model: PlaneModel
) -> Separated:
    """`band` has a patch for each multiplicity, and the single collisions lie below `end`.

    Late collisions are made of the single ones, which are what is left without them. So the two
    take turns. `boost` is the inverse of the trigger efficiency, which acts on the tracks in time.
    """
    matched = well_matched(plane, band.bounds, model, series)
    recorded = replace(band, bottom=np.where(boost > NEVER_RECORDED, band.top, band.bottom))
    firsts = FirstCollisions(matched, recorded, series, end, model)
    weak = WeakEvents(matched, recorded, series, model.knee)
    # Summed bin by bin, stand-ins keep their digits beside the recorded events.
    inside = np.arange(plane.shape[1]) >= band.bottom[:, None]
    in_time = measured = np.einsum("mr,mrt->mt", inside, plane) @ factorial(series)[1]
    # At the knee, late pileup is some three times as common as among all events.
    gain = float(np.clip(3 * model.late_rates.sum(), 1e-3, 0.5))
    singles = None
    for _ in range(math.ceil(math.log(1e-5) / math.log(gain))):
        boosted = in_time * boost[:, None]
        shares = resized(boosted, end) / boosted[:, 0].sum()
        singles = model.iterate(shares, series, precision=1e-8, guess=singles)
        in_band = OutOfBand(LatePileup(firsts, singles, model), weak, series)
        in_time = measured - in_band(model)
    assert singles is not None
    return Separated(model, matched, singles, in_time, in_band)

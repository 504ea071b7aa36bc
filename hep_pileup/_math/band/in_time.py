"""The pileup in time, from the tail of the multiplicity once the late pileup is gone.

It is fitted to the multiplicity, which adds up in such pileup, while a fast one with noise hits or
saturation does not. In the tail only the core of the band is used, which has little late pileup.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._math.band.late import Late, in_band, summed
from hep_pileup._math.band.plane import PlaneSums
from hep_pileup._math.band.regions import observe
from hep_pileup._math.band.residuals import Residuals
from hep_pileup._math.chance import Agreement
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.collisions import Arrival, Collisions
from hep_pileup._math.pileup.fit import Fit, fit_tail
from hep_pileup._types import Floats, Ints

# The late pileup is taken from runs of bins with this many events, so that none goes negative.
_EVENTS_IN_RUN = 10
# The tail is tested in this many groups of bins. The first of them can hold single collisions.
_GROUPS = 6


def late_in(sums: Floats, edges: Ints, late: Late, one: Floats, series: Basis) -> Floats:
    """The sums up to the `edges` that are not of events in time with a live fast detector."""
    alive, bins, rows = late.alive(sums, series), sums.shape[1], len(late.dead)
    dead = summed(sums[:rows] - alive[:rows], edges[:rows])
    return np.asarray(
        dead + in_band(alive, edges, late.removed(one, series, bins)[None], series)[0]
    )


def singles_of(in_time: Floats, model: Collisions, end: int, series: Basis) -> Floats:
    """The sums of one single collision, which lies below `end`, from those `in_time`."""
    return model.iterate(in_time[:end] / in_time[:, 0].sum(), series, start=0)


@dataclass(frozen=True)
class TailInTime:
    """`fit` is that of the tail, from which `subtracted` effective late events were taken."""

    fit: Fit
    subtracted: float

    @property
    def model(self) -> Collisions:
        return self.fit.tail.model

    @property
    def end(self) -> int:
        return self.fit.tail.end

    @cached_property
    def error(self) -> float:
        """That of alpha, if the late pileup is known."""
        of_late = math.sqrt(self.subtracted) * self.fit.tail.alpha_per_event
        return math.hypot(self.fit.error("alpha"), of_late)


def fit_in_time(
    plane: PlaneSums, in_time: Floats, core: Ints, late: Floats, arrival: Arrival, end: int | None
) -> TailInTime:
    """`in_time` are the events of the whole band, and `late` the late ones within its `core`."""
    events = (plane.events * plane.up_to(core)).sum(axis=0)
    run = np.unique(tail_sums(events) // (_EVENTS_IN_RUN * plane.weight), return_inverse=True)[1]
    observed, removed = np.bincount(run, events), np.bincount(run, late)
    kept = (1 - removed / np.where(observed > 0, observed, np.inf)).clip(0)[run]
    model, boost = Collisions(0.0, arrival), plane.boost
    events, weights = events * kept * boost, plane.weights * boost
    if end is None:
        end = fit_tail(Spectrum(events, events * weights), model, survival=False, end=None).tail.end
    # The pairs are made of all single collisions, also of those outside the core.
    events[:end] = (in_time * boost)[:end].clip(0)
    fit = fit_tail(Spectrum(events, events * weights), model, survival=False, end=end)
    return TailInTime(fit, max(float((late * boost)[end:].sum()) / fit.tail.weight, 0))


def check_in_time(
    plane: PlaneSums, core: Ints, tail: TailInTime, singles: Floats, late: Floats
) -> tuple[Agreement, Agreement]:
    """Test the events and the counts in the `core` of the tail. The arrays are by count."""
    found, series = tail.fit.tail, plane.series
    scale = found.model.alpha * found.spectrum.total
    pairs = [scale * found.model.overlap(each, series, plane.bins) for each in singles]
    expected = (np.array(pairs) / plane.boost[:, None] + late)[:, tail.end :]
    left = tail_sums(expected[0, :, 0].clip(0))
    # Each group takes half of the events that are left.
    halves = left[:1] / 2 ** np.arange(1, _GROUPS)[:, None]
    group = (left < halves).sum(axis=0) if left.size else np.zeros(0, np.int64)
    groups = np.where(plane.up_to(core), np.append(np.full(tail.end, -1), group)[: plane.bins], -1)
    predicted = np.eye(_GROUPS)[:, group] @ expected
    residuals = Residuals(observe(plane, groups, _GROUPS), predicted)
    fitted = np.zeros(residuals(predicted).shape)
    fitted[0, 0] = 1
    return residuals.tests(predicted, fitted)

"""The parameters of each model, with the weak priors that settle what the data leave open."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.prediction import Prediction
from hep_pileup._math.pileup.fit.selection import Features, ParametersOf
from hep_pileup._math.pileup.parameters import Parameter
from hep_pileup._math.pileup.plane import (
    DEAD_ROWS,
    LATE_SHARES,
    PLATEAUS,
    TRENDS,
    WEAK_BOUNDS,
    PlaneModel,
)
from hep_pileup._types import Floats

_M = TypeVar("_M", bound=Collisions)

MAX_ALPHA = 0.6
# With a lower survival, or hardly any thinned collisions, the tail says nothing of them. With more
# crowding, two central collisions would leave hardly more tracks than one.
IN_TIME = {
    "alpha": Parameter("alpha", 0, 1e3, limit=MAX_ALPHA, reach=0.1),
    "survival": Parameter("survival", 1, 10, bound=1, limit=0.2, reach=0.1),
    "whole": Parameter("whole", 0, 10, limit=0.95, reach=0.2),
    "crowding": Parameter("crowding", 0, 10, limit=0.2, reach=0.03),
}
# Small late collisions and nearly well matched events never leave the band. Each such amount is
# taken as unknown to this many times what an even mixture of the others has.
_UNSEEN = 2.5
# An amount is seen, and may be as large as it likes, if it leaves this share of the events beyond
# the band that the most visible one does.
_SEEN = 0.15
# Each amount of an even mixture.
_EVEN = {
    "late_rates": np.full(len(LATE_SHARES), 1 / len(LATE_SHARES)),
    "weak_shares": np.tile(np.append(np.diff(WEAK_BOUNDS), [1] * len(PLATEAUS)), len(TRENDS)),
    "dead_shares": np.tile(0.5 ** np.arange(DEAD_ROWS), len(TRENDS)),
}


def in_time(features: Features) -> list[Parameter]:
    return [each for name, each in IN_TIME.items() if name in features | {"alpha"}]


def of_plane(prediction: Prediction, model: PlaneModel) -> ParametersOf:
    """The amounts' priors are on the scale of those of `model`. They come first."""
    band = prediction.region.band
    assert band is not None
    late, weak, dead = (_amounts(prediction, model, name) for name in _EVEN)
    # Late tracks that matched half as often as the others would hardly leave the band.
    most = min(float(band.fast_of_pairs(np.array([2.0 * model.knee]))[0][0]) / model.knee / 4, 0.5)
    always = [
        Parameter("late_repeats", 1, 0.5),
        Parameter("accidental", 0, most / 2, limit=most, reach=most / 8),
        Parameter("fast_gain", 0, 0.05, bound=-0.5, limit=0.5, reach=0.03),
    ]
    crowded = Parameter("fast_crowding", 0, 0.05, bound=-0.2, limit=0.2, reach=0.03)

    def parameters_of(features: Features) -> list[Parameter]:
        amounts = [late, *[weak] * ("weak" in features), *[dead] * ("dead" in features)]
        return [*amounts, *always, *[crowded] * ("crowding" in features), *in_time(features)]

    return parameters_of


def _amounts(prediction: Prediction, model: PlaneModel, name: str) -> Parameter:
    assert prediction.out_of_band is not None
    region, amounts = prediction.region, np.ravel(getattr(model, name))
    per_unit = prediction.out_of_band.by_amount(model, name)[:, region.beyond, 0].sum(axis=1)
    everything = float(region.events[region.beyond].sum())
    own = float(amounts @ per_unit) if amounts.any() else everything
    # What chance can hide is added, so that an amount that came out as 0 can come back.
    events = own + np.sqrt(region.weight * (everything + region.weight))
    level = min(events / max(float(_EVEN[name] @ per_unit), 1e-100), 0.3)
    widths: Floats = _UNSEEN * level * _EVEN[name] + amounts * (per_unit > _SEEN * per_unit.max())
    return Parameter(name, 0, widths)


def of_counts(
    model: PlaneModel, features: Features, counts: int, late_survival: Mapping[int, float]
) -> tuple[PlaneModel, list[Parameter]]:
    """The first guess for the particles of all but the pileup in time, and their parameters.

    A `late_survival` that is given, by the index of its count, holds for every late collision.
    """

    def for_each(*values: float) -> Floats:
        return np.tile(np.array(values, float), (counts, 1))

    late, widths = for_each(0.5, 0, 0), for_each(1, 0.7, 0.2)
    for count, chance in late_survival.items():
        late[count], widths[count] = (chance, 0, chance), 0
    weak, dead = for_each(0.5, 0), for_each(0.5)
    parameters = [
        Parameter("late_survival", late, widths, bound=-10),
        # The scatter may fluctuate below 0 as far as the moments of order 8 stay positive.
        Parameter("late_scatter", 0, 0.3 * (not late_survival), bound=-0.12),
        Parameter("weak_survival", weak, for_each(1, 0.5) * ("weak" in features), bound=-10),
        Parameter("dead_survival", dead, for_each(1) * ("dead" in features), bound=-10),
    ]
    guess = replace(model, late_survival=late, weak_survival=weak, dead_survival=dead)
    return guess, [each for each in parameters if each.size]


def count_survival(model: Collisions, counts: int, fitted: Collection[int]) -> Parameter:
    """It may leave the range from 0 to 1, because confining it would bias it."""
    widths = np.array([10.0 * (index in fitted) for index in range(counts)])
    return Parameter("count_survival", model.mean_survival, widths, bound=-1, limit=3, reach=0.5)


def with_own_survival(model: _M, counts: int, own: Collection[int]) -> _M:
    """The same model, in which those counts no longer follow the tracks."""
    both = zip(model.chances(counts), model.count_survival, strict=True)
    chances = (filled if index in own else given for index, (filled, given) in enumerate(both))
    return replace(model, count_survival=tuple(chances))

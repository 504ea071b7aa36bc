"""The family of pileup models, and the choice of the simplest one that the pure events allow.

Weak priors on their parameters settle what the data leave open.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.likelihood import Fit, Likelihood, maximise
from hep_pileup._math.pileup.fit.prediction import Prediction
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

# What a model has beside the paper's pileup: some of the keys of `PRICES`.
Features: TypeAlias = frozenset[str]
ParametersOf: TypeAlias = Callable[[Features], list[Parameter]]

# A feature must lower the deviance by this much, which chance does about once in 100 times. The
# last two have many parameters.
PRICES = {"poisson": 6, "survival": 6, "whole": 6, "crowding": 6, "weak": 16, "dead": 16}
LOSSES = frozenset({"survival", "whole", "crowding"})
# The data allow a model within two standard deviations of the chosen one.
_ALLOWED = 4
# Detectors lose up to this share at the knee. More crowding looks just like a low survival, and has
# to fit better than that to be taken.
_USUAL_CROWDING = 0.1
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


@dataclass(frozen=True)
class Choice:
    """The `fits` of all the models that were tried, on the same events."""

    fits: Mapping[Features, Fit[Collisions]]
    chosen: Features

    @property
    def fit(self) -> Fit[Collisions]:
        return self.fits[self.chosen]

    def excess(self, features: Features) -> float:
        """How much worse that model fits. Where even the chosen one is poor, it counts for less."""
        return (self.fits[features].deviance - self.fit.deviance) / self.fit.dispersion

    def allows(self, features: Features) -> bool:
        return self.excess(features) < _ALLOWED

    def rivals(self) -> Iterator[tuple[Features, float]]:
        """The models with another arrival or kind of loss, and the chance that each is right."""
        for features in self.fits if self.fit.model.alpha else ():
            differences = features ^ self.chosen
            other_loss = differences and differences <= LOSSES and features & LOSSES
            if differences == {"poisson"} or (other_loss and self.chosen & LOSSES):
                more, excess = len((features - self.chosen) & LOSSES), self.excess(features)
                more -= len((self.chosen - features) & LOSSES)
                # Two kinds of loss give very different results. A third of their difference lets
                # two errors reach every rival that the data allow.
                excess /= 3 if other_loss and not more else 1
                # This is Akaike's weight.
                if (chance := 1 / (1 + math.exp(min(excess / 2 + more, 100)))) > 1e-4:
                    yield features, chance


def select(
    likelihood: Likelihood,
    parameters_of: ParametersOf,
    given: Collisions,
    earlier: Choice,
    open_features: Features,
    eligible: Features,
) -> Choice:
    """From the `earlier` choice, go on to the best of a model's neighbours until none is better.

    They differ in the `open_features`, of which only the `eligible` may be chosen. What a model
    lacks is as in `given`.
    """
    fits: dict[Features, Fit[Collisions]] = {}
    best, tried, near = earlier.chosen, set[Features](), earlier.fit.model
    while waiting := [each for each in _around(best, open_features) if each not in tried]:
        tried.update(waiting)
        for features in waiting:
            parameters = parameters_of(features)
            start = _start(features, parameters, near, given)
            if known := earlier.fits.get(features):
                start = min(start, known.model, key=likelihood.cost)
            lowest = min((each.deviance for each in fits.values()), default=math.inf)
            fit = maximise(likelihood, start, parameters, to_beat=lowest + 1.5 * PRICES["weak"])
            if math.isfinite(fit.deviance) and (
                not (fits and features & LOSSES) or _is_possible(fit)
            ):
                fits[features] = fit
            near = fits[best].model if best in fits else near
        if not fits:
            return earlier
        dispersion = min(fit.dispersion for fit in fits.values())
        usable = [each for each in fits if each & open_features <= eligible] or list(fits)
        best = min(usable, key=lambda each: _cost(each, fits[each], dispersion))
        near = fits[best].model
    return Choice(fits, best)


def _is_possible(fit: Fit[Collisions]) -> bool:
    """Very much pileup with a great loss can fit a tail by chance, but not what lies below it."""
    return not (at_limit(fit) or fit.likelihood.terms[0].prediction.overdraws(fit.model))


def at_limit(fit: Fit[Collisions]) -> bool:
    """Whether the pileup in time ran into the greatest amount or loss that can be fitted."""
    limited = (each for each in fit.parameters if each.name in ("alpha", "survival", "crowding"))
    return any(abs(each.value(fit.model)[0] - each.limit) < 1e-3 for each in limited)


def _cost(features: Features, fit: Fit[Collisions], dispersion: float) -> float:
    unusual = (fit.model.crowding / _USUAL_CROWDING) ** 4
    price = sum(PRICES[each] for each in features)
    return fit.deviance / dispersion + fit.penalty + price + unusual


def _around(features: Features, open_features: Features) -> Iterator[Features]:
    """The model, the same without losses, and those that differ from it in one thing."""
    changes = [set(), features & LOSSES, *({each} for each in PRICES), {"survival", "crowding"}]
    for other in dict.fromkeys(features ^ change for change in changes if change <= open_features):
        # Collisions that are whole or else thinned are not fitted together with crowding.
        possible = "whole" not in other or other & LOSSES == {"survival", "whole"}
        # Two losses at once are tried only where one is not enough.
        if possible and len(other & LOSSES) <= len(features & LOSSES) + 1:
            yield frozenset(other)


def _start(
    features: Features, parameters: Sequence[Parameter], near: Collisions, given: Collisions
) -> Collisions:
    """Where a fit begins: at the parameters that it shares with `near`."""
    shared = {each.name: getattr(near, each.name) for each in parameters}
    start = replace(given, arrival="poisson" if "poisson" in features else given.arrival, **shared)
    if "whole" in features and not start.whole:
        # The thinned collisions make up for those that become whole.
        return replace(start, whole=0.2, survival=max(1 - 1.25 * (1 - start.survival), 0.25))
    return start


def in_time(features: Features) -> list[Parameter]:
    return [each for name, each in IN_TIME.items() if name in features | {"alpha"}]


def plane_parameters(prediction: Prediction, model: PlaneModel) -> ParametersOf:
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

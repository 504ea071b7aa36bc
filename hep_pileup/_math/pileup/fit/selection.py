"""Choose the simplest pileup model that the pure events allow."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.likelihood import Fit, Likelihood, maximise
from hep_pileup._math.pileup.parameters import Parameter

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
            to_beat = min((each.deviance for each in fits.values()), default=math.inf)
            fit = maximise(
                likelihood, start, parameters, to_beat=to_beat + 1.5 * max(PRICES.values())
            )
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

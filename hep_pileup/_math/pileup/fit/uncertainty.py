"""What the fit of the pileup leaves open, as changes of its model.

They are of three kinds. Statistical ones come from the fluctuations of the pure events. Those of
the model come from the priors, and from the features that were not chosen but may be there. The
last kind allows for a misfit.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit import priors
from hep_pileup._math.pileup.fit.check import Misfit
from hep_pileup._math.pileup.fit.counts import PileupFit
from hep_pileup._math.pileup.fit.likelihood import Linear, maximise
from hep_pileup._math.pileup.fit.selection import LOSSES, Features
from hep_pileup._math.pileup.parameters import Parameter, values_of, with_values
from hep_pileup._types import Bools, Floats

# A loss that was not significant may still be there. The errors take in its estimate and this
# share of its variance, with which two errors cover any true loss about 9 times in 10.
_HIDDEN_VARIANCE = 0.5
# For each loss: how unknown it is where the pure events say nothing, and the odds against its being
# the one that hides. Crowding shifts little for what it shows, and would widen errors in vain.
_HIDDEN = {"survival": (0.4, 2.5), "count_survival": (0.5, 2.5), "crowding": (0.1, 20)}


class Alternative(NamedTuple):
    """A model that was not chosen. The errors take in `weight` times the shift that it makes."""

    model: Collisions
    weight: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Changes of the `parameters` are rows, each of one standard deviation and independent."""

    fit: PileupFit

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [*self.fit.parameters, *self.fit.held]

    @cached_property
    def statistical(self) -> Floats:
        return _root(self._sensitivity.T @ self._sensitivity) @ self._directions

    @cached_property
    def of_priors(self) -> Floats:
        known = self._sensitivity.T @ self._sensitivity
        return _root(np.eye(len(known)) - known) @ self._directions

    def of_misfits(self, misfits: Sequence[Misfit]) -> Floats:
        """Were all of a misfit to pull the fit one way, it would move it by two of these errors."""
        excess = {each[:3]: each.excess for each in misfits}
        weights = [
            excess.get((each.part, term.prediction.count, order), 0) / 4
            for term in self.fit.likelihood.terms
            for each in term.comparisons
            for order in each.orders.tolist()
        ]
        return _root(self._sensitivity.T * weights @ self._sensitivity) @ self._directions

    def following(self, bins: Bools, count: int | None) -> Floats:
        """How the parameters follow one more event in these `bins`, or one more of a `count`.

        The model's pileup is made of the single collisions, and so fluctuates with them.
        """
        residuals = []
        for prediction, comparisons in self.fit.likelihood.terms:
            sums, here = prediction.in_time * bins[:, None], prediction(self._model)
            # A step of a thousandth of their events.
            events, step = sums[:, :1], 1e-3 * float(sums[:, 0].sum()) * prediction.total
            if count is not None:
                own = prediction.series.order > 0 and prediction.count == count
                sums = events * (prediction.series.degrees == 1) * own
            change = np.zeros(here.shape)
            if sums.any():
                change = prediction.with_more(sums * step / events.sum(), self._model) / step
            residuals += [-each.slopes(here, change[None])[0] for each in comparisons]
        return np.asarray(np.concatenate(residuals) @ self._sensitivity @ self._directions)

    def gradient(self, function: Callable[[Collisions], float]) -> Floats:
        """The derivative of a `function` of the model in the parameters."""
        here = function(self._model)
        return np.array(
            [
                (function(moved) - here) / each.step
                for each in self.parameters
                for moved in each.stepped(self._model)
            ]
        )

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """The rivals of the chosen model, and the losses that the pure events can hide."""
        if not (events := self.fit.events) or not events.open_features:
            return []
        rivals = [
            Alternative(self.as_candidate(features), math.sqrt(chance))
            for features, chance in events.choice.rivals()
        ]
        return [*rivals, *self._hidden()]

    def as_candidate(self, features: Features) -> Collisions:
        """The model with the pileup in time of another one that was fitted."""
        assert self.fit.events is not None
        other = self.fit.events.choice.fits[features].model
        names = ["arrival", *priors.IN_TIME, *(each.name for each in self.fit.held)]
        return self._followed(replace(self._model, **{n: getattr(other, n) for n in names}))

    @property
    def _model(self) -> Collisions:
        assert isinstance(self.fit.model, Collisions)
        return self.fit.model

    @cached_property
    def _joint(self) -> Linear:
        return Linear.at(self.fit.likelihood, self._model, self.parameters)

    @cached_property
    def _second(self) -> Linear:
        """That of the second fit, in which the pileup in time was held."""
        joint, own = self._joint, slice(sum(each.size for each in self.fit.parameters))
        return Linear(self.fit.parameters, joint.values[own], joint.residuals, joint.slopes[:, own])

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """As `Linear.factors`, for the two fits in their order. Q has only the data's rows."""
        q, r = (each.copy() for each in self._joint.factors)
        q = q[: len(self._joint.residuals)]
        if self.fit.events and (held := sum(each.size for each in self.fit.held)):
            first = self.fit.events.fit.linear
            q[:, -held:], r[-held:, -held:] = 0, first.factors[1][-held:, -held:]
            q[: len(first.residuals), -held:] = first.factors[0][: len(first.residuals), -held:]
        return q, r

    @property
    def _sensitivity(self) -> Floats:
        """How each residual moves the fit along each of `_directions`."""
        return self._factors[0]

    @cached_property
    def _directions(self) -> Floats:
        sizes = np.linalg.norm(self._factors[1], axis=0)
        return np.asarray(np.linalg.inv(self._factors[1] / sizes).T / sizes)

    def _followed(self, model: Collisions) -> Collisions:
        """The second fit again, to the first order, under another outcome of the first."""
        change = self.fit.likelihood.residuals(model) - self._joint.residuals
        values = values_of(model, self.fit.parameters) + self._second.response(change)
        return with_values(model, self.fit.parameters, values)

    def _hidden(self) -> Iterator[Alternative]:
        assert self.fit.events is not None
        fit, model, counts = self.fit, self._model, len(self.fit.counts)
        events = self.fit.events
        # Where one kind of loss was chosen, the others are its rivals.
        unchosen = frozenset() if events.choice.chosen & LOSSES else events.open_features
        # Pileup in time that may be a fluctuation is no tail that a loss could have shortened.
        alpha = events.fit.linear.directions[events.fit.columns("alpha")]
        has_tail = model.alpha > 2 * np.linalg.norm(alpha)
        for index in sorted(fit.open_counts - fit.own) if model.alpha else ():
            own = priors.count_survival(model, counts, [index])
            start = priors.with_own_survival(model, counts, [index])
            yield self._with_loss(replace(own, bound=model.mean_survival, limit=-1), start)
        if "survival" in unchosen and has_tail:
            # Particles are taken to survive no better than the tracks, so their mean limits it too.
            chances = (math.nan if i in fit.own else q for i, q in enumerate(model.count_survival))
            following = replace(model, count_survival=tuple(chances))
            yield self._with_loss(priors.IN_TIME["survival"], model, *[following] * bool(fit.own))
        if "crowding" in unchosen and (
            has_tail or events.region.events.sum() > 2 * events.region.weight
        ):
            yield self._with_loss(priors.IN_TIME["crowding"], model)
            if following_counts := fit.open_counts - fit.own:
                # An efficiency correction may have made up for the particles' share of it.
                spared = priors.with_own_survival(model, counts, following_counts)
                yield self._with_loss(priors.IN_TIME["crowding"], spared)

    def _estimate(self, loss: Parameter, model: Collisions, *, held: bool) -> tuple[float, float]:
        """A `loss` that `model` lacks, and its variance. If `held`, the counts cannot make up."""
        joint = self._joint
        if held:
            names = [each.name for each in self.parameters for _ in range(each.size)]
            joint = replace(joint, slopes=joint.slopes * (np.array(names) != "count_survival"))
        linear = joint.extended(Linear.at(self.fit.likelihood, model, [loss]))
        linear = linear.tempered(self.fit.events.fit.dispersion if self.fit.events else 1)
        return abs(float(linear.step()[0][-1])), float((linear.directions[-1] ** 2).sum())

    def _with_loss(self, loss: Parameter, model: Collisions, *following: Collisions) -> Alternative:
        """`model` with one error's worth of a hidden `loss`, weighted by the chance of that.

        If the counts have survivals of their own, a model in which they are `following` limits it.
        """
        assert self.fit.events is not None
        unknown, odds = _HIDDEN[loss.name]
        loss = replace(loss, width=np.where(loss.free, unknown, 0.0))
        estimates = [self._estimate(loss, model, held=False)]
        estimates += [self._estimate(loss, each, held=True) for each in following]
        sizes = [math.sqrt(value**2 + _HIDDEN_VARIANCE * variance) for value, variance in estimates]
        size = min(*sizes, unknown * math.sqrt(_HIDDEN_VARIANCE))
        evidence = max(value**2 / variance for value, variance in estimates)
        chance = 1 / (1 + odds * math.exp(-evidence / 2))

        # The shift grows faster than the loss, so it is taken at two errors where that can be.
        tried = max(size, min(2 * size, unknown / 2))
        lossy = with_values(model, [loss], np.array([loss.bound + loss.sign * tried]))
        in_time = [each for each in self.fit.held if each.name in priors.IN_TIME]
        refitted = maximise(self.fit.events.fit.likelihood, lossy, in_time * (not loss.of_counts))
        if not refitted.deviance < math.inf:
            return Alternative(model, 0)
        return Alternative(self._followed(refitted.model), math.sqrt(chance) * size / tried)


def _root(covariance: Floats) -> Floats:
    """Independent changes, as rows, that have this `covariance`. Those that vanish are left out."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-8
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T)

"""What the fit leaves open, as changes of its model and of the sums of the single collisions.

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

from hep_pileup._data.spectrum import tail_sums
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.check import Check, Misfit
from hep_pileup._math.pileup.fit.counts import PileupFit, survival_parameter, with_own_survival
from hep_pileup._math.pileup.fit.likelihood import Linear, maximise
from hep_pileup._math.pileup.fit.region import TAIL
from hep_pileup._math.pileup.fit.selection import IN_TIME, LOSSES, Features
from hep_pileup._math.pileup.parameters import Parameter, values_of, with_values
from hep_pileup._math.pileup.removal import Removal
from hep_pileup._types import Bools, Floats

# A loss that was not significant may still be there. The errors take in its estimate and this
# share of its variance, with which two errors cover any true loss about 9 times in 10.
_HIDDEN_VARIANCE = 0.5
# For each loss: how unknown it is where the pure events say nothing, and the odds against its being
# the one that hides. Crowding shifts little for what it shows, and would widen errors in vain.
_HIDDEN = {"survival": (0.4, 2.5), "count_survival": (0.5, 2.5), "crowding": (0.1, 20)}
# The effect of a misfit is judged in this most central share of the single collisions.
_CENTRAL = 0.05
# Without counts, a misfit matters if it leaves the pileup there uncertain by this share.
_OF_PILEUP = 0.1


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

    def following(self, bins: Bools, count: int | None, total: float) -> Floats:
        """How the parameters follow one more event in these `bins`, or one more of a `count`.

        The model's pileup is made of the single collisions, and so fluctuates with them. That event
        is one among a `total`, and a sample of another size changes in proportion.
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
                change = prediction.with_more(sums * step / events.sum(), self._model)
                change *= prediction.total / total / step
            residuals += [-each.slopes(here, change[None])[0] for each in comparisons]
        return np.asarray(np.concatenate(residuals) @ self._sensitivity @ self._directions)

    def gradient(self, function: Callable[[Collisions], float]) -> Floats:
        """The derivative of a `function` of the model in the parameters."""
        here = function(self._model)
        steps = ((one, each.step) for each in self.parameters for one in each.stepped(self._model))
        return np.array([(function(moved) - here) / step for moved, step in steps])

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
        names = ["arrival", *IN_TIME, *(each.name for each in self.fit.held)]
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
        if events.region.band and "survival" not in events.choice.chosen:
            # Late pileup shows crowding by itself, which then says nothing against a loss in time.
            # Without this, two errors cover only 87% of the toys that have all effects together.
            unchosen |= events.open_features & {"survival"}
        # Pileup in time that may be a fluctuation is no tail that a loss could have shortened.
        alpha = events.fit.linear.directions[events.fit.columns("alpha")]
        has_tail = model.alpha > 2 * np.linalg.norm(alpha)
        for index in sorted(fit.open_counts - fit.own) if model.alpha else ():
            own = survival_parameter(model, counts, [index])
            start = with_own_survival(model, counts, [index])
            yield self._with_loss(replace(own, bound=model.mean_survival, limit=-1), start)
        if "survival" in unchosen and has_tail:
            # Particles are taken to survive no better than the tracks, so their mean limits it too.
            chances = (math.nan if i in fit.own else q for i, q in enumerate(model.count_survival))
            following = replace(model, count_survival=tuple(chances))
            yield self._with_loss(IN_TIME["survival"], model, *[following] * bool(fit.own))
        if "crowding" in unchosen and (
            has_tail or events.region.events.sum() > 2 * events.region.weight
        ):
            yield self._with_loss(IN_TIME["crowding"], model)
            if following_counts := fit.open_counts - fit.own:
                # An efficiency correction may have made up for the particles' share of it.
                spared = with_own_survival(model, counts, following_counts)
                yield self._with_loss(IN_TIME["crowding"], spared)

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
        in_time = [each for each in self.fit.held if each.name in IN_TIME]
        refitted = maximise(self.fit.events.fit.likelihood, lossy, in_time * (not loss.of_counts))
        if not refitted.deviance < math.inf:
            return Alternative(model, 0)
        return Alternative(self._followed(refitted.model), math.sqrt(chance) * size / tried)


def _root(covariance: Floats) -> Floats:
    """Independent changes, as rows, that have this `covariance`. Those that vanish are left out."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-8
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T)


@dataclass(frozen=True, eq=False)
class FitErrors:
    """`variances` are those of the sums that `removal` was given. Shifts are of its `singles`.

    Only a model that was `chosen` has errors beyond the statistical ones.
    """

    fit: PileupFit
    removal: Removal
    variances: Floats
    chosen: bool

    @cached_property
    def check(self) -> Check:
        return Check(self.fit)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.fit)

    def added_to(self, singles: Floats, recorded: Floats, rng: np.random.Generator) -> Floats:
        """Repeat the fit, to the first order, in the replicas `singles` of these `recorded` sums.

        The pure events are in no class, so their fluctuations are drawn on their own.
        """
        if not self.uncertainty.parameters:
            return singles
        statistical, (groups, following) = self.uncertainty.statistical, self._with_singles
        steps = rng.standard_normal((len(singles), len(statistical))) @ statistical
        terms = slice(following.shape[1])
        changes = (recorded - self.removal.recorded)[..., terms] * self.removal.boost[:, None]
        steps += np.tensordot(groups @ changes, following)
        return np.asarray(singles + np.tensordot(steps, self._slopes, 1))

    @cached_property
    def of_pure_events(self) -> Floats:
        """Independent shifts, of one standard deviation each, from their fluctuations."""
        return np.tensordot(self.uncertainty.statistical, self._slopes, 1)

    @cached_property
    def of_model(self) -> Floats:
        """Independent shifts, of one standard deviation each, from the model and its misfit."""
        shifts = np.concatenate([self._of_choice, self._of_misfit])
        # Few combinations of them show beside the statistical errors.
        spread = np.sqrt(self.variances + 1e-9 * self.variances.max(axis=0)).clip(1e-100)
        relative = (shifts / spread).reshape(len(shifts), spread.size)
        values, vectors = np.linalg.eigh(relative @ relative.T)
        return np.tensordot(vectors[:, values > 1e-5].T, shifts, 1)

    @cached_property
    def misfit(self) -> float:
        """How far the misfit can move the most central events, in units of all their other errors.

        That is for the worst of their moments up to the fourth. Without counts it is for their
        pileup, in units of a tenth of it.
        """
        if not len(self._of_misfit):
            return 0.0
        removal, series = self.removal, self.removal.series
        singles, events = removal.singles[:, 0], removal.recorded[:, 0] * removal.boost
        pure = np.logical_and.accumulate(tail_sums(singles) > 0.1 * tail_sums(events))
        central = pure & (tail_sums(singles) < _CENTRAL * singles.sum())
        central[np.count_nonzero(pure) - 1] = True

        def variance(shifts: Floats) -> Floats:
            return np.asarray((shifts[:, central].sum(axis=1) ** 2).sum(axis=0))

        others = self.variances[central].sum(axis=0) + variance(self._of_choice)
        others += variance(self.of_pure_events)
        others[0] += (_OF_PILEUP * (events - singles)[central].sum()) ** 2
        judged = (series.degrees <= 4) & (others > 0)
        return math.sqrt((variance(self._of_misfit)[judged] / others[judged]).max(initial=0))

    def statistical(self, function: Callable[[Collisions], float]) -> float:
        """The statistical error of a `function` of the model."""
        gradient, (groups, following) = self.uncertainty.gradient(function), self._with_singles
        of_singles = groups @ self.variances[:, : following.shape[1]] * (following @ gradient) ** 2
        return math.sqrt(((self.uncertainty.statistical @ gradient) ** 2).sum() + of_singles.sum())

    def of_choice(self, function: Callable[[Collisions], float]) -> float:
        """Its error from the model and its misfit."""
        uncertainty, model = self.uncertainty, self.fit.model
        if not (self.chosen and isinstance(model, Collisions)):
            return 0.0
        changes = np.vstack([uncertainty.of_priors, uncertainty.of_misfits(self.check.misfits)])
        here = function(model)
        shifts = [weight * (function(other) - here) for other, weight in uncertainty.alternatives]
        return math.hypot(*(changes @ uncertainty.gradient(function)), *shifts)

    @cached_property
    def _slopes(self) -> Floats:
        each = (self.removal.slopes(parameter) for parameter in self.uncertainty.parameters)
        return np.concatenate([self._none, *each])

    @property
    def _none(self) -> Floats:
        return np.zeros((0, *self.variances.shape))

    @cached_property
    def _of_choice(self) -> Floats:
        if not self.chosen:
            return self._none
        others = self.uncertainty.alternatives
        shifts = [each.weight * self.removal.shift(each.model)[None] for each in others]
        return np.concatenate([np.tensordot(self.uncertainty.of_priors, self._slopes, 1), *shifts])

    @cached_property
    def _of_misfit(self) -> Floats:
        """The fit may be off, and the pileup's moments in the classes as far as in the tail."""
        if not (self.chosen and (misfits := self.check.misfits)):
            return self._none
        removal, series = self.removal, self.removal.series
        shifts = [np.tensordot(self.uncertainty.of_misfits(misfits), self._slopes, 1)]
        for each in misfits:
            if 0 < each.order <= series.order:
                in_time = removal.solution.sums - removal.singles
                pileup = in_time if each.part == TAIL else removal.out_of_band
                term = each.size * _power(series, each.number, each.order)
                shifts.append(series.multiply(pileup, term)[None])
        return np.concatenate(shifts)

    @cached_property
    def _with_singles(self) -> tuple[Floats, Floats]:
        """Groups of bins, and how the parameters follow each one's events and its fitted counts."""
        singles = self.removal.singles[:, 0]
        left = np.minimum.accumulate(tail_sums(singles) / singles.sum())
        # Each group takes 40% of the single collisions that are left.
        group = np.where(left > 1e-4, np.log(left.clip(1e-4, 1)) // math.log(0.6), -1)
        groups = np.equal.outer(np.unique(group[group >= 0]), group)
        counts = [None, *range(len(self.fit.counts) if self.fit.own else 0)]
        total, following = self.removal.solution.total, self.uncertainty.following
        steps = [[following(bins, count, total) for count in counts] for bins in groups]
        return groups.astype(float), np.array(steps)


def _power(series: Basis, variable: int, order: int) -> Floats:
    """The series of that `variable` to this power."""
    wanted = tuple(order * (each == variable) for each in range(series.variables))
    return np.array([power == wanted for power in series.powers], float)

"""The likelihood of a pileup model, and its maximum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.comparison import Comparison
from hep_pileup._math.pileup.fit.prediction import Prediction
from hep_pileup._math.pileup.parameters import Parameter, collected, values_of, with_values
from hep_pileup._math.pileup.removal import Model
from hep_pileup._types import Floats

_M = TypeVar("_M", bound=Collisions)

# A fit has converged once a step gains less than this in chi-square. The first number is enough
# while a model is looked for.
ROUGH, PRECISE = 0.05, 1e-4


class Term(NamedTuple):
    """A prediction, and what it is compared with."""

    prediction: Prediction
    comparisons: Sequence[Comparison]


@dataclass(frozen=True)
class Likelihood:
    """The rows of residuals are those of the `terms`, one after the other."""

    terms: Sequence[Term]

    @cached_property
    def comparisons(self) -> list[tuple[Comparison, slice]]:
        """Each with its rows."""
        each = [comparison for term in self.terms for comparison in term.comparisons]
        ends = np.cumsum([0, *(len(comparison.orders) for comparison in each)]).tolist()
        return [(one, slice(*ends[index : index + 2])) for index, one in enumerate(each)]

    def cost(self, model: Model) -> float:
        """The deviance. It is infinite for a model that has no solution."""
        try:
            return sum(each.cost(predicted) for each, predicted in self._predicted(model))
        except DataError:
            return math.inf

    def residuals(self, model: Model) -> Floats:
        rows = (each.residuals(sums) for each, sums in self._predicted(model))
        return np.concatenate([[], *rows])

    def slopes(self, model: Collisions, parameters: Sequence[Parameter]) -> Floats:
        """How the residuals fall with each free entry of the `parameters`, by row and entry."""
        found = [np.zeros((sum(each.size for each in parameters), 0))]
        for prediction, comparisons in self.terms:
            here = prediction(model)
            changes = [np.zeros((0, *here.shape))]
            changes += [prediction.slopes(model, each, here) for each in parameters]
            found += [each.slopes(here, np.concatenate(changes)) for each in comparisons]
        return np.hstack(found).T

    def _predicted(self, model: Model) -> Iterator[tuple[Comparison, Floats]]:
        for prediction, comparisons in self.terms:
            predicted = prediction(model)
            yield from ((each, predicted) for each in comparisons)


@dataclass(frozen=True, eq=False)
class Linear:
    """A likelihood and the priors of `parameters`, to the first order about their `values`."""

    parameters: Sequence[Parameter]
    values: Floats
    residuals: Floats
    slopes: Floats

    @classmethod
    def at(
        cls, likelihood: Likelihood, model: Collisions, parameters: Sequence[Parameter]
    ) -> "Linear":
        values, residuals = values_of(model, parameters), likelihood.residuals(model)
        return cls(parameters, values, residuals, likelihood.slopes(model, parameters))

    def extended(self, other: "Linear") -> "Linear":
        """With the parameters of `other` too, and with its residuals."""
        values = np.append(self.values, other.values)
        slopes = np.hstack([self.slopes, other.slopes])
        return Linear([*self.parameters, *other.parameters], values, other.residuals, slopes)

    def tempered(self, dispersion: float) -> "Linear":
        """With all variances of the data multiplied by `dispersion`."""
        root = math.sqrt(dispersion)
        return replace(self, residuals=self.residuals / root, slopes=self.slopes / root)

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """Q and R of the slopes, with a row for each prior below them."""
        q, r = np.linalg.qr(np.vstack([self.slopes, np.diag(1 / self._widths)]))
        return q, r

    @cached_property
    def directions(self) -> Floats:
        """Independent changes of the values, a column for each, of one standard deviation.

        The bounds are ignored, since an amount that came out as 0 may as well be a little more.
        """
        r = self.factors[1]
        sizes = np.linalg.norm(r, axis=0)
        return np.asarray(np.linalg.inv(r / sizes) / sizes[:, None])

    def response(self, residuals: Floats) -> Floats:
        """How the best values follow such changes of the residuals."""
        return self.directions @ (self.factors[0][: len(residuals)].T @ residuals)

    @cached_property
    def unbounded_step(self) -> Floats:
        return self.directions @ self._target

    def step(self) -> tuple[Floats, float]:
        """The best change of the values within their bounds, and what it gains."""
        r, target = self.factors[1], self._target
        step, signs = self.unbounded_step, collected(self.parameters, "sign")
        room = signs * (self.values - collected(self.parameters, "bound"))
        if (signs * step < -room).any():
            scales = signs * np.linalg.norm(r, axis=0)
            start = room * signs * scales
            step = (_not_negative(r / scales, target + r / scales @ start) - start) / scales
        return step, float(target @ target - ((target - r @ step) ** 2).sum())

    @cached_property
    def _target(self) -> Floats:
        pulls = (collected(self.parameters, "mean") - self.values) / self._widths
        return np.asarray(self.factors[0].T @ np.append(self.residuals, pulls))

    @cached_property
    def _widths(self) -> Floats:
        return collected(self.parameters, "width")


def _not_negative(matrix: Floats, target: Floats) -> Floats:
    """The least squares solution without a negative entry."""
    if len(target) == 1:
        return np.asarray(target / matrix[0]).clip(0)
    from scipy.optimize import nnls  # Slow to import, and alpha alone does not need it.

    return np.asarray(nnls(matrix, target, maxiter=100 * len(target))[0])


@dataclass(frozen=True, eq=False)
class Fit(Generic[_M]):
    """The best `model` under a `likelihood`, whose deviance it lowers to `deviance`."""

    likelihood: Likelihood
    model: _M
    parameters: Sequence[Parameter]
    deviance: float

    @cached_property
    def linear(self) -> Linear:
        return Linear.at(self.likelihood, self.model, self.parameters)

    @property
    def dispersion(self) -> float:
        return _dispersion(self.deviance, self.likelihood)

    @property
    def penalty(self) -> float:
        """What the priors add to the deviance."""
        return _penalty(self.parameters, values_of(self.model, self.parameters))

    def columns(self, name: str) -> slice:
        """Where the parameter `name` stands among the values. It is empty if that is not fitted."""
        first = 0
        for each in self.parameters:
            if each.name == name:
                return slice(first, first + each.size)
            first += each.size
        return slice(0, 0)


def maximise(
    likelihood: Likelihood,
    model: _M,
    parameters: Sequence[Parameter],
    precision: float = ROUGH,
    to_beat: float = math.inf,
) -> Fit[_M]:
    """Fisher's method of scoring, from `model` on.

    It gives up early on a model whose deviance stays far above that `to_beat`.
    """
    deviance, reach = likelihood.cost(model), collected(parameters, "reach")
    lowest, highest = np.sort([collected(parameters, key) for key in ("bound", "limit")], axis=0)
    for _ in range(60 if reach.size and math.isfinite(deviance) else 0):
        # A misfit widens the errors here, or else it would overrule the priors.
        dispersion = _dispersion(deviance, likelihood)
        linear = Linear.at(likelihood, model, parameters).tempered(dispersion)
        step, gain = linear.step()
        step /= max(1, np.abs(step / reach).max())
        before = deviance / dispersion + _penalty(parameters, linear.values)
        for halvings in range(8 if gain > precision else 1):
            values = _moved(parameters, linear.values, step / 2**halvings).clip(lowest, highest)
            trial = with_values(model, parameters, values)
            found = likelihood.cost(trial)
            if (after := found / dispersion + _penalty(parameters, values)) < before:
                model, deviance = trial, found
                break
        hopeless = 10 * gain * dispersion < deviance - to_beat
        if gain <= precision or hopeless or not after < before - precision / 10:
            break
    return Fit(likelihood, model, parameters, deviance)


def _moved(parameters: Sequence[Parameter], values: Floats, step: Floats) -> Floats:
    """Alpha and a loss make up for each other along a valley that is straight in its logarithm."""
    moved, names = values + step, [each.name for each in parameters]
    if "alpha" in names and {"survival", "crowding"} & set(names):
        index = sum(each.size for each in parameters[: names.index("alpha")])
        if abs(step[index]) < values[index] * 0.99:
            moved[index] = values[index] * math.exp(step[index] / values[index])
    return moved


def _dispersion(deviance: float, likelihood: Likelihood) -> float:
    """The deviance over the most that chance would give, but at least 1."""
    rows = sum(len(each.orders) for each, _ in likelihood.comparisons)
    return max(deviance / (rows + 3 * math.sqrt(2 * rows) + 6), 1)


def _penalty(parameters: Sequence[Parameter], values: Floats) -> float:
    pulls = (values - collected(parameters, "mean")) / collected(parameters, "width")
    return float(pulls @ pulls)

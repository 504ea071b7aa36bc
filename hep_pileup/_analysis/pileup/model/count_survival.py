"""What the counts in the tail say about the particles of the further collisions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel, model_name
from hep_pileup._analysis.sums.moments import sum_moments
from hep_pileup._analysis.sums.observables import Observables, is_net, need_plain
from hep_pileup._data.tally import Tally
from hep_pileup._math.moments.sums import with_errors_of_means
from hep_pileup._math.pileup.choice import UNSEEN_VARIANCE, Choice, Doubt
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit import Fit
from hep_pileup._math.pileup.model import Model, Solution
from hep_pileup._math.pileup.shape_fit import BOUNDS
from hep_pileup._math.pileup.tail import STEPS
from hep_pileup._math.pileup.tail_counts import MAX_ORDER, SURVIVAL_RANGE, TailCounts
from hep_pileup._options.by_count import by_count

# Particles that are too many by more than this number of errors hint at crowding that spares them.
_SURPLUS = 2
# `--pileup auto` takes a count survival that lies this many errors below the tracks', or, because
# above 1 it cannot be right, this many above.
_CALLS_FOR_LESS, _CALLS_FOR_MORE = 2, 3
# The error of a count survival about which the tail says nothing: that of a guess from 0 to 1.
_UNKNOWN = 0.5


@dataclass(frozen=True)
class Count:
    """One count of the observables.

    `tail` is None if there is none. `estimate` is the count survival that the tail gives, with its
    error, wherever that was looked for and found. `fitted` says that the model uses it. The
    user has either `given` the survival, or `wanted` it fitted, or neither.
    """

    name: str
    net: bool
    tail: TailCounts | None
    estimate: tuple[float, float] | None = None
    given: float | None = None
    wanted: bool = False
    fitted: bool = False
    _under: dict[Collisions, float] = field(default_factory=dict)

    @property
    def follows(self) -> bool:
        """Whether its particles fare as the tracks do."""
        return self.given is None and not self.fitted

    def survival_under(self, model: Collisions) -> float:
        """The count survival that the tail gives if the multiplicity follows `model`."""
        assert self.tail is not None
        assert self.estimate is not None
        if model not in self._under:
            self._under[model] = (self.tail.fit_survival(model) or self.estimate)[0]
        return self._under[model]


_ByMean = Callable[[Count, Collisions, float, float], float]


@dataclass(frozen=True)
class CountFit:
    """The pileup `model`, completed by the survival of each of the `counts`.

    Attributes
    ----------
    unsure
        The model with the tail's fitted shape moved by one error, in each direction of the fit.
    doubts, allowed
        For ``--pileup auto``: what the statistical errors take in, and the other models that the
        data allow, by name.
    """

    counts: list[Count]
    model: Model
    unsure: list[Collisions] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    allowed: dict[str, Collisions] = field(default_factory=dict)

    @property
    def survivals(self) -> tuple[float, ...]:
        if isinstance(self.model, Collisions):
            return self.model.chances(len(self.counts))
        return (1.0,) * len(self.counts)

    def error(self, index: int) -> float:
        """The error of a count's survival, with what it inherits from the fit of the shape."""
        count = self.counts[index]
        inherited = [
            m.chances(len(self.counts))[index] - self.survivals[index] for m in self.unsure
        ]
        return math.hypot(count.estimate[1] if count.estimate and count.fitted else 0, *inherited)

    def meta(self) -> dict[str, object]:
        names = [count.name for count in self.counts]
        return {
            "count_survival": dict(zip(names, self.survivals, strict=True)),
            "count_survival_err": {name: self.error(index) for index, name in enumerate(names)},
        }


def fit_counts(tally: Tally, observables: Observables, solved: SolvedModel) -> CountFit:
    options, model = solved.options, solved.model
    given = by_count(options.count_survival, "--count-survival", tally.names)
    names = [tally.names[index] for index in observables.used]
    counts = [
        Count(name, is_net(tally, name), _tail_counts(tally, index, observables, solved))
        for name, index in zip(names, observables.used, strict=True)
    ]
    if not (options.thins and isinstance(model, Collisions)):
        return CountFit(counts, model)

    for index, count in enumerate(counts):
        value = given.get(count.name)
        if count.net and value is None and options.pileup and options.survival in (1, "auto"):
            value = 1.0  # Nothing else can be undone in a net number.
        if value not in (0, 1) and (value is not None or options.survival != 1):
            need_plain(tally, count.name, "--survival" if value is None else "--count-survival")
        if isinstance(value, float):
            counts[index] = replace(count, given=value)
        elif value == "auto" or options.pileup:
            estimate = count.tail.fit_survival(model) if count.tail else None
            counts[index] = replace(count, estimate=estimate, wanted=value == "auto")

    called = bool(options.pileup) and _calls_for_survival(counts, model, solved.fit)
    counts = [replace(c, fitted=bool(c.estimate and (c.wanted or called))) for c in counts]
    chosen = _Survivals(counts, model)
    unsure = [chosen.refitted(other) for other in _one_error_off(solved.fit)]
    if not (choice := solved.choice):
        return CountFit(counts, chosen.refitted(model), unsure)
    doubts = [
        Doubt(chosen.with_same_tail(doubt.model), doubt.weight)
        for doubt in choice.doubts
        if chosen.admits(doubt.model)
    ]
    of_tracks, of_particles = chosen.thinning_doubts(choice), chosen.particle_doubts()
    # Lost tracks and lost particles are two explanations of one deficit, so each counts half.
    share = math.sqrt(0.5) if of_tracks and of_particles else 1
    doubts += [Doubt(doubt.model, share * doubt.weight) for doubt in of_tracks + of_particles]
    doubts += chosen.crowding_doubts(choice)
    allowed = {
        model_name(fit): chosen.best_fit(fit.tail.model)
        for fit in choice.candidates
        if choice.allows(fit) and chosen.admits(fit.tail.model)
    }
    return CountFit(counts, chosen.refitted(model), unsure, doubts, allowed)


@dataclass(frozen=True)
class _Survivals:
    """Gives a model of the multiplicity its count survivals. `chosen` is the model in use."""

    counts: Sequence[Count]
    chosen: Collisions

    def admits(self, model: Collisions) -> bool:
        """Whether `model` can give the tail's means, with any count survival at all."""
        needed = (self._estimate(count, model) for count in self.counts if count.estimate)
        return model == self.chosen or not any(chance in SURVIVAL_RANGE for chance in needed)

    def refitted(self, model: Collisions) -> Collisions:
        """The fitted survivals are fitted again, and the others follow the tracks."""
        return self._with(
            model, {c.name: self._estimate(c, model) for c in self.counts if c.fitted}
        )

    def best_fit(self, model: Collisions) -> Collisions:
        """Every survival that the tail can tell is fitted. Those not in use stay within [0, 1]."""
        found = {c.name: self._estimate(c, model) for c in self.counts if c.estimate}
        unused = [c.name for c in self.counts if c.estimate and not c.fitted]
        return self._with(model, found | {name: min(max(found[name], 0), 1) for name in unused})

    def with_same_tail(self, model: Collisions) -> Collisions:
        """The survivals with which `model` predicts the tail's means as the chosen one does."""
        used = self.refitted(self.chosen).chances(len(self.counts))
        return self._with(
            model,
            {
                count.name: chance + count.survival_under(model) - count.estimate[0]
                for count, chance in zip(self.counts, used, strict=True)
                if count.estimate
            },
        )

    def particle_doubts(self) -> list[Doubt]:
        """For each survival that is not fitted: as far below the tracks' as the tail can hide."""
        doubts, default = [], self.chosen.mean_survival
        others = {c.name: c.estimate[0] for c in self.counts if c.estimate and c.fitted}
        for count in self.counts:
            if not count.follows or self.chosen.alpha == 0:
                continue
            value, error = count.estimate or (default, _UNKNOWN)
            seen = default - min(max(value, 0), 1)
            loss = math.sqrt(seen**2 + UNSEEN_VARIANCE * min(error, _UNKNOWN) ** 2)
            doubts.append(Doubt(self._with(self.chosen, others | {count.name: default - loss}), 1))
        return doubts

    def thinning_doubts(self, choice: Choice) -> list[Doubt]:
        """A survival as far below 1 as both the tail's shape and its means can hide.

        The particles are taken to survive no better than the tracks, so thinning lowers the means.
        """
        if "survival" not in choice.could_hide:
            return []
        # Once particles are known to be missing, missing tracks are no far-fetched idea.
        share = 1 if any(count.fitted for count in self.counts) else UNSEEN_VARIANCE
        default = self.chosen.mean_survival

        def by_mean(count: Count, model: Collisions, value: float, error: float) -> float:
            # What a count survival would have to make up for.
            effect = count.survival_under(model) - value + default - model.mean_survival
            seen = math.sqrt(max(default - value, 0) ** 2 + share * error**2)
            return seen / effect if effect > 0 else math.inf

        doubt = self._hidden(choice, "survival", share, by_mean)
        return [Doubt(self.refitted(doubt.model), doubt.weight)] if doubt else []

    def crowding_doubts(self, choice: Choice) -> list[Doubt]:
        """Crowding that spares the particles, if the tail holds more of them than can add up."""

        def surplus(value: float, error: float) -> float:
            return math.sqrt(max(max(value - 1, 0) ** 2 - (_SURPLUS * error) ** 2, 0))

        def by_mean(count: Count, model: Collisions, value: float, error: float) -> float:
            effect, seen = value - count.survival_under(model), surplus(value, error)
            return seen / effect if seen and effect > 0 else math.inf

        crowded = [c.name for c in self.counts if c.estimate and surplus(*c.estimate)]
        if not (crowded and "crowding" in choice.could_hide):
            return []
        if not (doubt := self._hidden(choice, "crowding", 1, by_mean)):
            return []
        others = {c.name: self._estimate(c, doubt.model) for c in self.counts if c.estimate}
        return [Doubt(self._with(doubt.model, others | dict.fromkeys(crowded, 1.0)), doubt.weight)]

    def _hidden(self, choice: Choice, name: str, share: float, by_mean: _ByMean) -> Doubt | None:
        """The loss that the tail's shape leaves open, with this `share` of its variance.

        `by_mean` says what part of a model's loss a count's estimate and its error leave open.
        """
        seen, variance = choice.hidden(name)
        by_shape = math.sqrt(seen**2 + share * variance)
        if not (found := choice.with_loss(name, by_shape)):
            return None
        doubt, tried = found
        parts = [by_mean(c, doubt.model, *c.estimate) for c in self.counts if c.estimate]
        if (loss := tried * min(parts, default=math.inf)) < by_shape:
            found = choice.with_loss(name, loss)
        return found[0] if found else None

    def _estimate(self, count: Count, model: Collisions) -> float:
        assert count.estimate is not None
        return count.estimate[0] if model == self.chosen else count.survival_under(model)

    def _with(self, model: Collisions, chances: dict[str, float]) -> Collisions:
        chances = {c.name: c.given for c in self.counts if c.given is not None} | chances
        each = (chances.get(count.name, model.mean_survival) for count in self.counts)
        return replace(model, count_survival=tuple(each))


def _calls_for_survival(counts: Sequence[Count], model: Collisions, fit: Fit | None) -> bool:
    # The tail's mean says far more about the particles than its shape does, so a fitted loss
    # must not be taken for theirs.
    if fit and len(fit.parameters) > 1:
        return True
    for count in counts:
        if count.estimate:
            excess, error = count.estimate[0] - model.mean_survival, count.estimate[1]
            above = _CALLS_FOR_MORE if model.survival == 1 else _CALLS_FOR_LESS
            if not -_CALLS_FOR_LESS * error <= excess <= above * error:
                return True
    return False


def _one_error_off(fit: Fit | None) -> list[Collisions]:
    """The model moved along each independent direction in which the tail's shape is uncertain."""
    if fit is None or len(fit.parameters) == 1:
        return []
    model, models = fit.tail.model, []
    values, vectors = np.linalg.eigh(fit.covariance[1:, 1:])
    for step in (vectors * np.sqrt(values.clip(0))).T:
        # Towards a greater loss, which has room. Alpha hardly changes the tail's counts.
        sign = 1 if step[0] * STEPS[fit.parameters[1]] >= 0 else -1
        moved = {
            name: float(np.clip(getattr(model, name) + sign * change, *BOUNDS[name]))
            for name, change in zip(fit.parameters[1:], step, strict=True)
        }
        models.append(replace(model, **moved))  # type: ignore[arg-type]
    return models


def _tail_counts(
    tally: Tally, index: int, observables: Observables, solved: SolvedModel
) -> TailCounts | None:
    if (end := solved.tail_start) is None:
        return None
    recorded = solved.singles.recorded
    alone = replace(
        observables,
        texts=(tally.names[index],),
        combination=np.eye(len(tally.names))[:, [index]],
        reference=None,
        order=min(MAX_ORDER, tally.sums.order if tally.sums else MAX_ORDER),
    )
    summed = sum_moments(tally, alone, recorded, separate=False)
    moments = summed.sums
    if moments.error_order < 1:
        if tally.sums and tally.sums.corrected:
            return None  # Its moments do not say how much an efficiency correction fluctuates.
        moments = with_errors_of_means(moments)
    solution = Solution(
        solved.model,
        moments.basis,
        moments.centre,
        moments.sums * recorded.boost[:, None],
        recorded.spectrum.overflow,
        solved.options.start,
    )
    return TailCounts(moments, solution, end, summed.under_responses() * recorded.boost[:, None])

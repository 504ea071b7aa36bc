"""Complete a pileup model by what the counts of the pure events say about its particles."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.comparison import CountComparison, Counted
from hep_pileup._math.pileup.fit.events import EventFit
from hep_pileup._math.pileup.fit.likelihood import PRECISE, ROUGH, Fit, Likelihood, Term, maximise
from hep_pileup._math.pileup.fit.prediction import Prediction
from hep_pileup._math.pileup.fit.region import BEYOND, TAIL, Region
from hep_pileup._math.pileup.fit.selection import LOSSES, Features
from hep_pileup._math.pileup.out_of_band import AMOUNTS
from hep_pileup._math.pileup.parameters import Parameter
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._math.pileup.removal import Model
from hep_pileup._types import Floats

# A count gets a survival of its own if that lies this many errors below the tracks', or, because
# above 1 it cannot be right, this many above.
_CALLS_FOR_LESS, _CALLS_FOR_MORE = 2, 3
# Priors that no counts can narrow are this much narrower, since they become the errors.
_UNSEEN_WIDTH = 0.35


@dataclass(frozen=True, eq=False)
class CountData:
    """One count: what was `counted` in the patches of `region`, with errors up to `error_order`.

    `sums` are those of all events. With two multiplicities they are the factorial sums over the
    plane. With one they are the moment sums before the trigger, as shares of `total`.
    """

    region: Region
    counted: Counted
    error_order: int
    sums: Floats
    total: float = 1
    start: int = 0

    def term(
        self, model: Model, index: int, *, for_fit: bool, known: Prediction | None = None
    ) -> Term:
        """The comparison with models near this one, of which it is the count `index`.

        A fit takes only the mean in the tail, so that the higher orders are left to check it. A
        prediction that is `known` serves if it is of the same order.
        """
        order = self.sums.shape[-1] - 1
        series = basis(1, min(order, 2) if for_fit else order)
        sums = self.sums[..., : series.size]
        if known and known.series is series:
            prediction = known
        elif self.region.band and isinstance(model, PlaneModel):
            prediction = Prediction.of_plane(self.region, sums, series, model, index)
        else:
            prediction = Prediction(self.region, series, sums, self.total, index, self.start)
        reference, highest = prediction(model), min(self.error_order, series.order)
        orders = {BEYOND: highest, TAIL: min(highest, 1) if for_fit else highest}
        comparisons = [
            CountComparison(self.region, part, self.counted, reference, orders[part])
            for part in self.region.parts
        ]
        return Term(prediction, [each for each in comparisons if each.order])


@dataclass(frozen=True, eq=False)
class PileupFit:
    """The `model`, from the fit of the `events`, if there was one, and then of the `counts`.

    The second fit has the `likelihood` of both, and moved the `parameters`. The pileup in time is
    held as the events alone give it, so that it does not depend on what is counted.

    Attributes
    ----------
    counts
        For each count, the samples whose pure events say something of it.
    own
        The counts, by index, that have a fitted survival in time.
    open_counts
        Those whose survival nobody has given, and that may have one of their own.
    """

    model: Model
    events: EventFit | None
    counts: Sequence[Sequence[CountData]]
    likelihood: Likelihood
    parameters: Sequence[Parameter] = ()
    own: frozenset[int] = frozenset()
    open_counts: frozenset[int] = frozenset()

    @cached_property
    def held(self) -> list[Parameter]:
        names = {each.name for each in self.parameters}
        fitted = self.events.fit.parameters if self.events else ()
        return [each for each in fitted if each.name not in names]


def fit_counts(
    model: Model,
    events: EventFit | None,
    counts: Sequence[Sequence[CountData]] = (),
    *,
    wanted: frozenset[int] = frozenset(),
    open_counts: frozenset[int] = frozenset(),
    late_survival: Mapping[int, float] = {},
) -> PileupFit:
    """Fit the survivals in time of the `wanted` counts, and of the `open_counts` that call for it.

    With two multiplicities, also fit those of all other pileup, unless a `late_survival` is given.
    """
    of_events = list(events.fit.likelihood.terms) if events else []
    unfitted = PileupFit(model, events, counts, Likelihood(of_events), open_counts=open_counts)
    if not isinstance(model, Collisions):
        return unfitted
    parameters: list[Parameter] = []
    if isinstance(model, PlaneModel) and events:
        parameters = [each for each in events.fit.parameters if each.name in AMOUNTS]
        if counts:
            chosen = events.choice.chosen
            model, survivals = _out_of_band_survivals(model, chosen, counts, late_survival)
            # The first guess of the survivals is far off, and must not drag the amounts along.
            model = _in_turns(of_events, counts, model, survivals).model
            parameters += survivals
    if not counts or not (parameters or wanted or open_counts):
        return replace(unfitted, parameters=parameters)

    fit = _in_turns(of_events, counts, model, parameters)
    in_tail = {
        term.prediction.count
        for term in fit.likelihood.terms[len(of_events) :]
        if any(each.part == TAIL for each in term.comparisons) and model.alpha
    }
    own = wanted & in_tail
    if (candidates := open_counts & in_tail) and _calls_for_survival(fit, events, candidates):
        own |= candidates
    if own:
        survival = survival_parameter(fit.model, len(counts), own)
        start = with_own_survival(fit.model, len(counts), own)
        fit = _in_turns(of_events, counts, start, [*parameters, survival])
    return PileupFit(fit.model, events, counts, fit.likelihood, fit.parameters, own, open_counts)


def _in_turns(
    of_events: Sequence[Term],
    counts: Sequence[Sequence[CountData]],
    model: Collisions,
    parameters: Sequence[Parameter],
) -> Fit[Collisions]:
    """The weights of the counts rest on the model, so they are renewed until it settles."""
    precision = ROUGH if isinstance(model, PlaneModel) else PRECISE
    for _ in range(6):
        terms = [one.term(model, i, for_fit=True) for i, each in enumerate(counts) for one in each]
        likelihood = Likelihood([*of_events, *terms])
        before, fit = likelihood.cost(model), maximise(likelihood, model, parameters, precision)
        model = fit.model
        if not before - fit.deviance > 20 * precision * fit.dispersion:
            break
    return fit


def _calls_for_survival(
    fit: Fit[Collisions], events: EventFit | None, candidates: frozenset[int]
) -> bool:
    # The tail's mean says far more about the particles than its shape does, so a fitted loss of
    # tracks must not be taken for theirs.
    if events and events.choice.chosen & LOSSES:
        return True
    counts = len(fit.model.count_survival)
    survival = survival_parameter(fit.model, counts, candidates)
    start = with_own_survival(fit.model, counts, candidates)
    linear = replace(fit, model=start, parameters=[*fit.parameters, survival]).linear
    linear, own = linear.tempered(fit.dispersion), slice(-survival.size, None)
    pulls = linear.step()[0][own] / np.linalg.norm(linear.directions[own], axis=1)
    above = _CALLS_FOR_MORE if math.isclose(fit.model.survival, 1) else _CALLS_FOR_LESS
    return bool(((pulls < -_CALLS_FOR_LESS) | (pulls > above)).any())


def _out_of_band_survivals(
    model: PlaneModel,
    features: Features,
    counts: Sequence[Sequence[CountData]],
    late_survival: Mapping[int, float],
) -> tuple[PlaneModel, list[Parameter]]:
    """The first guess for the particles of all but the pileup in time, and their parameters.

    A `late_survival` that is given, by the index of its count, holds for every late collision.
    """

    def for_each(*values: float) -> Floats:
        return np.tile(np.array(values, float), (len(counts), 1))

    late, widths, scale = for_each(0.5, 0, 0), for_each(1, 0.7, 0.2), 1.0
    if not any(one.region.band for each in counts for one in each):
        # Without counts beyond the band, the survival of a whole late collision stays as it is.
        scale = _UNSEEN_WIDTH
        late, widths = for_each(*model.late_survival[0]), scale * widths * [0, 1, 1]
    for count, chance in late_survival.items():
        late[count], widths[count] = (chance, 0, chance), 0
    weak, dead = for_each(0.5, 0), for_each(0.5)
    parameters = [
        Parameter("late_survival", late, widths, bound=-10),
        # The scatter may fluctuate below 0 as far as the moments of order 8 stay positive.
        Parameter("late_scatter", 0, 0.3 * scale * (not late_survival), bound=-0.12),
        Parameter(
            "weak_survival", weak, for_each(scale, scale / 2) * ("weak" in features), bound=-10
        ),
        Parameter("dead_survival", dead, for_each(scale) * ("dead" in features), bound=-10),
    ]
    guess = replace(model, late_survival=late, weak_survival=weak, dead_survival=dead)
    return guess, [each for each in parameters if each.size]


def survival_parameter(model: Collisions, counts: int, fitted: Collection[int]) -> Parameter:
    """It may leave the range from 0 to 1, because confining it would bias it."""
    widths = np.array([10.0 * (index in fitted) for index in range(counts)])
    return Parameter("count_survival", model.mean_survival, widths, bound=-1, limit=3, reach=0.5)


def with_own_survival(model: Collisions, counts: int, own: Collection[int]) -> Collisions:
    """The same model, in which those counts no longer follow the tracks."""
    both = zip(model.chances(counts), model.count_survival, strict=True)
    chances = (filled if index in own else given for index, (filled, given) in enumerate(both))
    return replace(model, count_survival=tuple(chances))

"""Fit a pileup model to the numbers of events, with one multiplicity or with two."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._errors import DataError, FitError
from hep_pileup._math.chance import Agreement
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit import region, selection
from hep_pileup._math.pileup.fit.band import Band
from hep_pileup._math.pileup.fit.comparison import EventComparison
from hep_pileup._math.pileup.fit.edge import knee_of, tail_start
from hep_pileup._math.pileup.fit.likelihood import PRECISE, Fit, Likelihood, Term, maximise
from hep_pileup._math.pileup.fit.prediction import Prediction
from hep_pileup._math.pileup.fit.region import TAIL, Region
from hep_pileup._math.pileup.fit.selection import LOSSES, Choice, Features, in_time, select
from hep_pileup._math.pileup.plane import PlaneModel

# With fewer pure events a fitted loss is more noise than use. A test of it needs fewer.
EVENTS_FOR_SHAPE, EVENTS_FOR_TEST = 100, 30
# With more late collisions in an event, the band is not that of the collisions in time.
_MAX_LATE_RATE = 0.5
_MATCHING = frozenset({"weak", "dead"})


@dataclass(frozen=True)
class EventFit:
    """The `choice` among the models with some of the `open_features`, and without the `given`."""

    choice: Choice
    given: Collisions
    open_features: Features
    parameters_of: selection.ParametersOf

    @property
    def fit(self) -> Fit[Collisions]:
        return self.choice.fit

    @property
    def model(self) -> Collisions:
        return self.fit.model

    @property
    def prediction(self) -> Prediction:
        return self.fit.likelihood.terms[0].prediction

    @property
    def region(self) -> Region:
        return self.prediction.region

    @cached_property
    def alpha_per_event(self) -> float:
        """What one more effective event in the core of the tail would add to alpha."""
        model, series = self.model, self.prediction.series
        pairs = model.overlap(self.prediction.singles(model), series, 3 * self.region.end)
        reach = float(pairs[self.region.end :].sum())
        return self.region.weight / (self.prediction.total * max(reach, 1e-100))

    @property
    def upper_limit(self) -> float:
        """The Poisson upper limit on alpha at 95% confidence."""
        from scipy import special  # Slow to import, and a given alpha does not need it.

        return float(special.gammaincinv(self.region.tail_events + 1, 0.95)) * self.alpha_per_event

    @cached_property
    def drift(self) -> float:
        """How far alpha moves, beyond twice its fluctuations, when the tail starts later.

        The start moves up until a half and a quarter of the tail remain.
        """
        linear, index = self.fit.linear, self.fit.columns("alpha").start
        comparison, rows = self.fit.likelihood.comparisons[-1]
        assert isinstance(comparison, EventComparison)
        in_core = comparison.starts >= self.region.core.start
        left = tail_sums(comparison.events * in_core)
        error, largest = float(np.linalg.norm(linear.directions[index])), 0.0
        for part in (2, 4):
            kept = np.ones(len(linear.residuals), bool)
            kept[rows] = ~in_core | (left <= left[0] / part)
            other = replace(linear, residuals=linear.residuals[kept], slopes=linear.slopes[kept])
            # A start that triples the error has run out of events.
            if (other_error := float(np.linalg.norm(other.directions[index]))) < 3 * error:
                shift = other.step()[0][index]
                largest = max(largest, shift**2 - 4 * (other_error**2 - error**2))
        return math.sqrt(largest)

    def with_feature(self, feature: str) -> Fit[Collisions]:
        """The fit of the same events with one more feature."""
        parameters = self.parameters_of(self.choice.chosen | {feature})
        return maximise(self.fit.likelihood, self.model, parameters)


def goodness(fit: Fit[Collisions]) -> Agreement:
    """The deviance of the events in the tail."""
    comparison, rows = fit.likelihood.comparisons[-1]
    assert comparison.part == TAIL
    fitted = sum(each.name in selection.IN_TIME for each in fit.parameters)
    deviance = comparison.cost(fit.likelihood.terms[0].prediction(fit.model))
    return Agreement(deviance, max(rows.stop - rows.start - fitted, 0))


def fit_events(
    sample: Spectrum | Band,
    given: Collisions,
    *,
    features: Features = frozenset(),
    choose: bool = False,
    end: int | None = None,
) -> EventFit:
    """Fit alpha, and the `features` of `selection.PRICES`. With `choose`, all that is called for.

    What `given` sets stays as it is. The tail starts at `end`, or else where the singles end.
    """
    spectrum = sample.spectrum if isinstance(sample, Band) else sample
    start = end or tail_start(spectrum)
    if start is None:
        _refuse(spectrum, None, end)
    assert start is not None
    given = replace(given, knee=knee_of(spectrum.events, spectrum.overflow))
    open_features = LOSSES if given.survival == 1 else frozenset({"crowding"})
    open_features |= {"poisson"} if given.arrival == (1.0,) else set()
    if isinstance(sample, Band):
        given = PlaneModel(**{each.name: getattr(given, each.name) for each in fields(given)})
        found = _fit_plane(sample, start, given, open_features | _MATCHING)
    else:
        found = _fit_tail(sample, start, given, features, open_features if choose else frozenset())
    if (cut := _was_cut(spectrum, found)) or not found.fit.deviance < math.inf:
        _refuse(spectrum, found if cut else None, end)
    if found.model.alpha > selection.MAX_ALPHA - 1e-3:
        _refuse(spectrum, None, end)
    if features and selection.at_limit(found.fit):
        raise FitError(
            "survival",
            "The fit of the survival does not converge: it runs into its limit, "
            f"{selection.IN_TIME['survival'].limit}.",
        )
    return found


def _fit_tail(
    spectrum: Spectrum, end: int, given: Collisions, features: Features, open_features: Features
) -> EventFit:
    pure, total = region.of_spectrum(spectrum, end), spectrum.total
    likelihood = _likelihood(Prediction(pure, basis(1, 0), spectrum.events[:, None] / total, total))
    fit = maximise(likelihood, given, in_time(frozenset()), PRECISE)
    choice = Choice({frozenset(): fit}, frozenset())
    # A shape takes events, and some bins to show it in.
    events = pure.tail_events * (len(likelihood.comparisons[0][0].events) > 2)
    if features and events >= EVENTS_FOR_SHAPE:
        choice = Choice({features: fit}, features)
    if open_features:
        tested = open_features - (LOSSES if events < EVENTS_FOR_TEST else set())
        eligible = open_features - (LOSSES if events < EVENTS_FOR_SHAPE else set())
        choice = select(likelihood, in_time, given, choice, tested, eligible)
    if choice.chosen:
        fit = maximise(likelihood, choice.fit.model, in_time(choice.chosen), PRECISE)
    choice = replace(choice, fits={**choice.fits, choice.chosen: fit})
    return EventFit(choice, given, open_features, in_time)


def _fit_plane(band: Band, end: int, given: PlaneModel, open_features: Features) -> EventFit:
    start = replace(given, accidental=band.ridge(given.knee))
    fit, parameters_of = _renewed(band, end, start, frozenset())
    choice = Choice({frozenset(): fit}, frozenset())
    if fit.dispersion > 2:
        # While a kind of events is lacking, all else would be fitted in vain.
        choice = select(fit.likelihood, parameters_of, given, choice, _MATCHING, _MATCHING)
    for _ in range(4):
        fit, before = choice.fit, choice.chosen
        for _ in range(8):
            previous = fit.model
            fit, parameters_of = _renewed(band, end, previous, before)
            gain = fit.likelihood.cost(previous) - fit.deviance
            if gain < (fit.deviance / 10 if fit.dispersion > 2 else fit.dispersion):
                break
        pure = fit.likelihood.terms[0].prediction.region
        sparse = {"survival", "whole"} if pure.tail_events < EVENTS_FOR_SHAPE else set()
        sparse |= {"crowding"} if pure.events.sum() < EVENTS_FOR_SHAPE * pure.weight else set()
        earlier = Choice({**choice.fits, before: fit}, before)
        choice = select(
            fit.likelihood, parameters_of, given, earlier, open_features, open_features - sparse
        )
        # What concerns only the pileup in time leaves the prediction and the priors as they are.
        if choice.chosen ^ before <= {"poisson", "survival", "whole"}:
            break
    return EventFit(choice, given, open_features, parameters_of)


def _renewed(
    band: Band, end: int, model: Collisions, features: Features
) -> tuple[Fit[Collisions], selection.ParametersOf]:
    """The prediction and the priors rest on the model, so they are renewed until it settles."""
    assert isinstance(model, PlaneModel)
    if model.late_rates.sum() > _MAX_LATE_RATE:
        raise DataError(
            "Beyond the band lie more events than late pileup can explain. Check that the fast "
            "multiplicity is of the same collisions, and leave out bad runs."
        )
    pure = region.of_plane(band, end, model.fast_gain)
    prediction = Prediction.of_plane(pure, band.events[..., None], basis(1, 0), model)
    parameters_of = selection.plane_parameters(prediction, model)
    return maximise(_likelihood(prediction), model, parameters_of(features)), parameters_of


def _likelihood(prediction: Prediction) -> Likelihood:
    comparisons = [EventComparison(prediction.region, part) for part in prediction.region.parts]
    return Likelihood([Term(prediction, comparisons)])


def _refuse(spectrum: Spectrum, found: EventFit | None, end: int | None) -> None:
    if _was_cut(spectrum, found):
        raise FitError(
            "cut tail",
            f"The multiplicity distribution stops abruptly at {len(spectrum.events) - 1}: its tail "
            "was cut away, or the sample is too small to have one.",
        )
    if end:
        raise FitError(
            "start",
            f"The fit of alpha does not converge: no alpha below {selection.MAX_ALPHA} explains "
            "the events in the tail.",
        )
    raise FitError(
        "no tail",
        "The fit of alpha does not converge: the single collisions show no clear end within the "
        "multiplicity range.",
    )


def _was_cut(spectrum: Spectrum, found: EventFit | None) -> bool:
    """Whether the distribution stops while it is still high, and the fit does not explain it."""
    if spectrum.overflow or (found and found.region.band and found.region.band.overflow):
        return False
    bins = int(np.count_nonzero(spectrum.above))
    weight = spectrum.weight_above(int(np.argmax(spectrum.above <= 0.05 * spectrum.total)))
    above = spectrum.above / weight
    enough = np.flatnonzero(above >= 30)
    if not enough.size:
        return True
    low = int(enough[-1])
    before = above[max(2 * low - bins, 0)] - above[low]
    # Continue the fall from the stretch before the last events to those events once more.
    if above[low] ** 2 < 14 * before:
        return False
    if found is None or found.region.tail_events < 10 or not found.fit.deviance < math.inf:
        return True
    return bool(found.prediction.pairs(found.model)[bins:].sum() > 10 * weight)

"""Choose the simplest pileup model that the tail of the multiplicity allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.edge import singles_end
from hep_pileup._math.pileup.fit import (
    ALPHA,
    EVENTS_FOR_SHAPE,
    EVENTS_FOR_TEST,
    NEARBY,
    SURVIVAL,
    WHOLE,
    Fit,
    accepted,
    check_start,
    end_with_survival,
    fit_from,
)
from hep_pileup._math.pileup.shape_fit import MIN_SURVIVAL
from hep_pileup._math.pileup.tail import solve_tail

# A feature is taken once it lowers the deviance by this much, which chance does once in 100 times.
_PRICE = 6.0
# The data allow a model within two standard deviations of the chosen one.
_ALLOWED = 4.0
# A deviation that was not significant may still be there. The errors take in its estimate and this
# share of its variance, with which two errors cover any true deviation about 9 times in 10.
UNSEEN_VARIANCE = 0.5
# A tail too sparse to show its shape leaves the survival open. The errors allow for this much.
_LOWEST_UNSEEN_SURVIVAL = 0.6
# The end of the single collisions is looked for so many more times.
_TURNS = 2
# Where the fit of "whole, or else thinned" begins.
_FIRST_WHOLE = 0.2


@dataclass(frozen=True)
class Doubt:
    """A model that was not chosen. The errors take in `weight` times the shift that it makes."""

    model: Collisions
    weight: float


@dataclass(frozen=True)
class Choice:
    """The chosen `fit`, among the `candidates` that were fitted to the same tail.

    If no survival was chosen, `loss` is the tail's estimate of 1 - survival, with its variance.
    """

    fit: Fit
    candidates: list[Fit]
    doubts: list[Doubt]
    loss: tuple[float, float] | None

    def thinned(self, loss: float) -> Doubt | None:
        """The doubt that the survival is below 1, where `loss` is one error's worth of that."""
        tail = self.fit.tail
        # The shift grows faster than the loss, so it is taken at two errors where that can be.
        for weight in (0.5, 1, 2):
            if loss / weight > 1 - _LOWEST_UNSEEN_SURVIVAL and weight < 2:
                continue
            model = replace(tail.model, survival=max(1 - loss / weight, _LOWEST_UNSEEN_SURVIVAL))
            if solved := solve_tail(tail.spectrum, tail.end, model):
                return Doubt(solved.model, weight)
        return None

    def allows(self, candidate: Fit) -> bool:
        """Whether the data allow `candidate`, beside the chosen model."""
        return _excess(candidate, self.fit) < _ALLOWED


def choose_model(spectrum: Spectrum, given: Collisions, end: int | None) -> Choice:
    """Fit alpha and what else the tail calls for. What `given` sets already stays as it is."""
    check_start(spectrum, end)
    candidates = _search(spectrum, given) if end is None else _candidates(spectrum, end, given)
    fit = accepted(spectrum, _best(candidates) if candidates else None, end)
    could_hide = fit.parameters == ALPHA and given.survival == 1 and fit.tail.model.alpha > 0
    loss = _loss(fit, candidates) if could_hide else None
    return Choice(fit, candidates, _doubts(fit, candidates), loss)


def _search(spectrum: Spectrum, given: Collisions) -> list[Fit]:
    """The candidates, fitted from where the single collisions end under the best of them."""
    end, candidates = None, list[Fit]()
    for find in (singles_end, _end_with_triples, _end_with_thinning):
        # Under too simple a model part of the pileup passes for single collisions, so only an
        # earlier end can be a better one.
        if earlier := find(spectrum, given, before=end):
            candidates = _in_turns(spectrum, earlier, given) or candidates
        if find is singles_end and candidates and (early := candidates[0].early_end):
            return _candidates(spectrum, early, given) or candidates
        if candidates:
            best = _best(candidates)
            end = best.tail.end
            if best.tail.events >= EVENTS_FOR_SHAPE and not (best.is_poor or best.has_shoulder):
                break
    return candidates


def _end_with_triples(spectrum: Spectrum, given: Collisions, *, before: int | None) -> int | None:
    if given.arrival != (1.0,):
        return None
    return singles_end(
        spectrum, replace(given, arrival="poisson"), before=_filled(spectrum, before)
    )


def _end_with_thinning(spectrum: Spectrum, given: Collisions, *, before: int | None) -> int | None:
    if given.survival < 1:
        return None
    return end_with_survival(spectrum, given, _filled(spectrum, before))


def _filled(spectrum: Spectrum, before: int | None) -> int:
    """The first multiplicity that is not `before`, or has too few events above it for a shape."""
    enough = int((spectrum.above >= EVENTS_FOR_SHAPE * spectrum.weight_above(before or 0)).sum())
    return min(enough, before or enough)


def _in_turns(spectrum: Spectrum, end: int, given: Collisions) -> list[Fit]:
    """The end of the single collisions and the model depend on each other."""
    candidates, ends = _candidates(spectrum, end, given), [end]
    while candidates and len(ends) <= _TURNS:
        best = _best(candidates)
        if best.parameters == ALPHA and best.tail.model.arrival == given.arrival:
            break
        found = singles_end(spectrum, best.tail.model, after=int(NEARBY * ends[-1]))
        if found is None or min(abs(found - other) for other in ends) <= found // 100:
            break
        ends.append(found)
        candidates = _candidates(spectrum, found, given) or candidates
    return candidates


def _candidates(spectrum: Spectrum, end: int, given: Collisions) -> list[Fit]:
    models = [given] + [replace(given, arrival="poisson")] * (given.arrival == (1.0,))
    fits = [fit for model in models if (fit := fit_from(spectrum, end, model, ALPHA))]
    if given.survival < 1:
        return fits
    thinned = _usable(
        [fit_from(spectrum, end, model, SURVIVAL, EVENTS_FOR_TEST) for model in models], SURVIVAL
    )
    fits += thinned
    # Only a tail that shows thinning can tell whether some collisions escape it.
    if fits and _best(fits).parameters == SURVIVAL:
        starts = [_partly_whole(fit.tail.model) for fit in thinned]
        fits += _usable([fit_from(spectrum, end, start, WHOLE) for start in starts], WHOLE)
    return fits


def _usable(fits: list[Fit | None], parameters: tuple[str, ...]) -> list[Fit]:
    """The fits that found all their `parameters`, away from the lowest survival."""
    return [
        fit
        for fit in fits
        if fit and fit.parameters == parameters and fit.tail.model.survival > MIN_SURVIVAL + 1e-3
    ]


def _partly_whole(model: Collisions) -> Collisions:
    survival = max(1 - 1.5 * (1 - model.survival), MIN_SURVIVAL)
    return replace(model, whole=_FIRST_WHOLE, survival=survival)


def _best(candidates: list[Fit]) -> Fit:
    def cost(fit: Fit) -> float:
        features = len(fit.parameters) + (fit.tail.model.arrival == "poisson")
        return fit.tail.misfit + _PRICE * features

    usable = [f for f in candidates if f.parameters == ALPHA or f.tail.events >= EVENTS_FOR_SHAPE]
    return min(usable or candidates, key=cost)


def _excess(candidate: Fit, chosen: Fit) -> float:
    """How much worse `candidate` fits. Where even `chosen` fits poorly, that counts for less."""
    deviance, freedom, _ = chosen.goodness
    scale = deviance / freedom if chosen.is_poor else 1
    return (candidate.tail.misfit - chosen.tail.misfit) / scale


def _doubts(fit: Fit, candidates: list[Fit]) -> list[Doubt]:
    model, doubts = fit.tail.model, []
    if model.alpha == 0:
        return []
    for other in candidates:
        same_arrival = other.tail.model.arrival == model.arrival
        other_arrival = not same_arrival and other.parameters == fit.parameters
        some_whole = same_arrival and {other.parameters, fit.parameters} == {SURVIVAL, WHOLE}
        if other_arrival or some_whole:
            # Akaike's weight: the chance that the other model is the right one.
            more = len(other.parameters) - len(fit.parameters)
            chance = 1 / (1 + math.exp(min(_excess(other, fit) / 2 + more, 100)))
            doubts.append(Doubt(other.tail.model, math.sqrt(chance)))
    return [doubt for doubt in doubts if doubt.weight > 0.01]


def _loss(fit: Fit, candidates: list[Fit]) -> tuple[float, float]:
    tail = fit.tail
    fitted = [
        other.tail.model.survival
        for other in candidates
        if other.parameters == SURVIVAL and other.tail.model.arrival == tail.model.arrival
    ]
    lows = np.arange(tail.end, len(tail.spectrum.events) + 1) if not fitted else tail.lows
    lows = lows[: max(int(np.argmin(np.append(tail.expected_in(lows), 0) > 0)), 1)]
    root = np.sqrt(tail.expected_in(lows))
    level, shape = (tail.slope(parameter, lows) / root for parameter in SURVIVAL)
    information = shape @ shape - (shape @ level) ** 2 / (level @ level)
    return 1 - min(fitted, default=1), 1 / max(float(information), 1)

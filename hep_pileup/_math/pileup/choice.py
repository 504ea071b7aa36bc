"""Choose the simplest pileup model that the tail of the multiplicity allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.edge import singles_end
from hep_pileup._math.pileup.family import best_of, fit_family
from hep_pileup._math.pileup.fit import (
    ALPHA,
    CROWDED,
    EVENTS_FOR_SHAPE,
    EVENTS_FOR_TEST,
    NEARBY,
    SURVIVAL,
    Fit,
    accepted,
    check_start,
    end_with_survival,
    fit_from,
)
from hep_pileup._math.pileup.shape_fit import fit_shape
from hep_pileup._math.pileup.tail import ROUGH

# The data allow a model within two standard deviations of the chosen one.
_ALLOWED = 4.0
# A deviation that was not significant may still be there. The errors take in its estimate and this
# share of its variance, with which two errors cover any true deviation about 9 times in 10.
UNSEEN_VARIANCE = 0.5
_NO_LOSS = {"survival": 1, "crowding": 0}
# A tail too sparse to show its shape leaves its losses open. The errors allow for this much.
_MOST_UNSEEN = {"survival": 0.4, "crowding": 0.15}
# The end of the single collisions is looked for so many more times.
_TURNS = 2
# Rival kinds of loss give very different results. Their difference in deviance is divided by this,
# so that two errors reach every rival that the data allow.
_RIVALS_CAUTION = 2
# Crowding is quoted at the multiplicity above which this share of the events lies.
_KNEE_SHARE = 0.01
# Hardly any single collision reaches this multiple of that multiplicity.
_BEYOND_KNEE = 1.5


@dataclass(frozen=True)
class Doubt:
    """A model that was not chosen. The errors take in `weight` times the shift that it makes."""

    model: Collisions
    weight: float


@dataclass(frozen=True)
class Choice:
    """The chosen `fit`, among the `candidates` that were fitted to the same tail.

    `could_hide` are the parameters of the losses that were not chosen, but may be there.
    """

    fit: Fit
    candidates: list[Fit]
    doubts: list[Doubt]
    could_hide: frozenset[str]

    def hidden(self, name: str) -> tuple[float, float]:
        """The tail's estimate of a loss that was not chosen, and its variance."""
        fit, tail = self.fit, self.fit.tail
        fitted = [
            abs(getattr(other.tail.model, name) - _NO_LOSS[name])
            for other in self.candidates
            if set(other.parameters) == {*fit.parameters, name}
            and other.tail.model.arrival == tail.model.arrival
        ]
        lows = tail.lows if fitted else np.arange(tail.end, len(tail.spectrum.events) + 1)
        expected = tail.expected_in(lows)
        filled = np.logical_and.accumulate(expected > 0)
        root = np.sqrt(expected[filled])
        shape, *others = (tail.slope(each, lows)[filled] / root for each in (name, *fit.parameters))
        # What the fitted parameters can make up for says nothing about this one.
        known = np.column_stack(others)
        left = shape - known @ np.linalg.lstsq(known, shape)[0]
        return max(fitted, default=0), 1 / max(float(left @ left), 1)

    def with_loss(self, name: str, loss: float) -> tuple[Doubt, float] | None:
        """The doubt of a hidden loss, of which `loss` is one error's worth, and the loss tried."""
        tail, most = self.fit.tail, _MOST_UNSEEN[name]
        # The shift grows faster than the loss, so it is taken at two errors where that can be.
        # Crowding of twice the size could empty the top bins, where no shift can be measured.
        for weight in (0.5, 1, 2) if name == "survival" else (2,):
            if loss / weight > most and weight < 2:
                continue
            tried = min(loss / weight, most)
            model = replace(tail.model, **{name: abs(_NO_LOSS[name] - tried)})  # type: ignore[arg-type]
            if solved := fit_shape(tail.spectrum, tail.end, model, self.fit.parameters, ROUGH):
                return Doubt(solved.model, weight), tried
        return None

    @property
    def alpha_doubt(self) -> float:
        """How uncertain the kind of loss makes alpha."""
        alpha, arrival = self.fit.tail.model.alpha, self.fit.tail.model.arrival
        others = (doubt for doubt in self.doubts if doubt.model.arrival == arrival)
        return math.hypot(*(doubt.weight * (doubt.model.alpha - alpha) for doubt in others))

    def allows(self, candidate: Fit) -> bool:
        """Whether the data allow `candidate`, beside the chosen model."""
        return _excess(candidate, self.fit) < _ALLOWED


def choose_model(spectrum: Spectrum, given: Collisions, end: int | None) -> Choice:
    """Fit alpha and what else the tail calls for. What `given` sets already stays as it is."""
    check_start(spectrum, end)
    given = replace(given, knee=int((spectrum.above > _KNEE_SHARE * spectrum.total).sum()))
    candidates = _search(spectrum, given) if end is None else fit_family(spectrum, end, given)
    best = accepted(spectrum, best_of(candidates) if candidates else None, end)
    fit = (
        fit_from(spectrum, best.tail.end, best.tail.model, best.parameters, EVENTS_FOR_TEST) or best
    )
    candidates = [fit if each is best else each for each in candidates]
    unchosen = _NO_LOSS.keys() - {*fit.parameters} - ({"survival"} if given.survival < 1 else set())
    could_hide = frozenset(unchosen if fit.tail.model.alpha else ())
    return Choice(fit, candidates, _doubts(fit, candidates), could_hide)


def _search(spectrum: Spectrum, given: Collisions) -> list[Fit]:
    """The candidates, fitted from where the single collisions end under the best of them."""
    end, candidates = None, list[Fit]()
    for find in (singles_end, _end_with_triples, _end_with_thinning):
        # Under too simple a model part of the pileup passes for single collisions, so only an
        # earlier end can be a better one.
        if earlier := find(spectrum, given, before=end):
            candidates = _in_turns(spectrum, earlier, given) or candidates
        if find is singles_end and candidates and (early := candidates[0].early_end):
            return fit_family(spectrum, early, given) or candidates
        if candidates:
            best = best_of(candidates)
            end = best.tail.end
            if best.tail.events >= EVENTS_FOR_SHAPE and not (best.is_poor or best.has_shoulder):
                break
    if not candidates and (end := _end_by_trial(spectrum, given)):
        return _in_turns(spectrum, end, given)
    return candidates


def _end_by_trial(spectrum: Spectrum, given: Collisions) -> int | None:
    """Very many events leave no end under a guessed loss. So fit it first, well beyond the knee."""
    trial = min(int(_BEYOND_KNEE * given.knee), _filled(spectrum, None))
    fits = fit_family(spectrum, trial, given) if trial > given.knee else []
    return singles_end(spectrum, best_of(fits).tail.model) if fits else None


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
    candidates, ends = fit_family(spectrum, end, given), [end]
    while candidates and len(ends) <= _TURNS:
        best = best_of(candidates)
        if best.parameters == ALPHA and best.tail.model.arrival == given.arrival:
            break
        # Of two losses that fit alike, thinning leaves less of the pileup among the single ones.
        thinned = [
            f for f in candidates if f.parameters == SURVIVAL and _excess(f, best) < _ALLOWED
        ]
        leading = thinned[0] if thinned and best.parameters == CROWDED else best
        found = singles_end(spectrum, leading.tail.model, after=int(NEARBY * ends[-1]))
        if found is None or min(abs(found - other) for other in ends) <= found // 100:
            break
        ends.append(found)
        candidates = fit_family(spectrum, found, given, candidates) or candidates
    return candidates


def _excess(candidate: Fit, chosen: Fit) -> float:
    """How much worse `candidate` fits. Where even `chosen` fits poorly, that counts for less."""
    deviance, freedom, _ = chosen.goodness
    scale = deviance / freedom if chosen.is_poor else 1
    return (candidate.tail.misfit - chosen.tail.misfit) / scale


def _doubts(fit: Fit, candidates: list[Fit]) -> list[Doubt]:
    """The models that differ from the chosen one in their arrival, or in their kind of loss."""
    model, doubts = fit.tail.model, []
    for other in candidates if model.alpha else ():
        same_arrival = other.tail.model.arrival == model.arrival
        same_losses = other.parameters == fit.parameters
        other_losses = not same_losses and ALPHA not in (fit.parameters, other.parameters)
        if other_losses if same_arrival else same_losses:
            more, excess = len(other.parameters) - len(fit.parameters), _excess(other, fit)
            if other_losses and not more:
                excess /= _RIVALS_CAUTION
            # Akaike's weight: the chance that the other model is the right one.
            chance = 1 / (1 + math.exp(min(excess / 2 + more, 100)))
            doubts.append(Doubt(other.tail.model, math.sqrt(chance)))
    return [doubt for doubt in doubts if doubt.weight > 0.01]

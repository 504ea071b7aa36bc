"""The family of pileup models, and the comparison of their likelihoods on one tail."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.collisions import Arrival, Collisions
from hep_pileup._math.pileup.fit import (
    ALPHA,
    CROWDED,
    EVENTS_FOR_SHAPE,
    EVENTS_FOR_TEST,
    SURVIVAL,
    THINNED_AND_CROWDED,
    WHOLE,
    Fit,
    fit_from,
)
from hep_pileup._math.pileup.shape_fit import MAX_CROWDING, MIN_SURVIVAL
from hep_pileup._math.pileup.tail import ROUGH

# The parameters of each kind of loss, and those of the kinds that are one step away from it.
_NEXT_TO: dict[tuple[str, ...], tuple[tuple[str, ...], ...]] = {
    ALPHA: (SURVIVAL, CROWDED),
    SURVIVAL: (ALPHA, CROWDED, WHOLE, THINNED_AND_CROWDED),
    CROWDED: (ALPHA, SURVIVAL, THINNED_AND_CROWDED),
    WHOLE: (SURVIVAL,),
    THINNED_AND_CROWDED: (SURVIVAL, CROWDED),
}
# A feature is taken once it lowers the deviance by this much, which chance does once in 100 times.
_PRICE = 6.0
# Detectors lose up to this share at the knee. More crowding looks just like a low survival, and has
# to fit better than that to be taken.
_USUAL_CROWDING = 0.1
# Where the fit of "whole, or else thinned" begins.
_FIRST_WHOLE = 0.2
# A fit that ends this close to the greatest loss has run into it.
_AT_LIMIT = 1e-3


class _Member(NamedTuple):
    arrival: Arrival
    parameters: tuple[str, ...]

    @classmethod
    def of(cls, fit: Fit) -> "_Member":
        return cls(fit.tail.model.arrival, fit.parameters)


def fit_family(
    spectrum: Spectrum, end: int, given: Collisions, earlier: Sequence[Fit] = ()
) -> list[Fit]:
    """Go on to the best of a model's neighbours, until none is better. Return all rough fits.

    The simplest comes first. What `given` sets stays as it is. `earlier` fits, to nearly the
    same tail, shorten the way.
    """
    starts = {_Member.of(fit): fit.tail.model for fit in earlier}
    simplest = _Member(given.arrival, ALPHA)
    best = _Member.of(best_of(earlier)) if earlier else simplest
    near, tried, fits = starts.get(best, given), set(), list[Fit]()
    while members := [
        m for m in dict.fromkeys([simplest, *_around(best, given)]) if m not in tried
    ]:
        tried.update(members)
        for member in members:
            start = starts.get(member) or _start(member, near, given)
            fit = fit_from(spectrum, end, start, member.parameters, EVENTS_FOR_TEST, ROUGH)
            if fit and fit.parameters == member.parameters and not _at_limit(fit):
                fits.append(fit)
        if fits:
            best, near = _Member.of(best_of(fits)), best_of(fits).tail.model
    return fits


def best_of(candidates: Sequence[Fit]) -> Fit:
    def cost(fit: Fit) -> float:
        features = len(fit.parameters) + (fit.tail.model.arrival == "poisson")
        unusual = (fit.tail.model.crowding / _USUAL_CROWDING) ** 4
        return fit.tail.misfit + _PRICE * features + unusual

    usable = [f for f in candidates if f.parameters == ALPHA or f.tail.events >= EVENTS_FOR_SHAPE]
    return min(usable or candidates, key=cost)


def _around(member: _Member, given: Collisions) -> Iterator[_Member]:
    """`member`, and those that differ from it in one thing that `given` leaves open."""
    yield member
    if given.arrival == (1.0,):
        yield member._replace(arrival="poisson" if member.arrival == (1.0,) else (1.0,))
    for parameters in _NEXT_TO[member.parameters]:
        if given.survival == 1 or "survival" not in parameters:
            yield member._replace(parameters=parameters)


def _start(member: _Member, near: Collisions, given: Collisions) -> Collisions:
    """Where to begin the fit of `member`: at the parameters that it shares with `near`."""
    shared = {name: getattr(near, name) for name in member.parameters}
    start = replace(given, arrival=member.arrival, **shared)
    if member.parameters != WHOLE or start.whole:
        return start
    survival = max(1 - 1.5 * (1 - start.survival), MIN_SURVIVAL)
    return replace(start, whole=_FIRST_WHOLE, survival=survival)


def _at_limit(fit: Fit) -> bool:
    model = fit.tail.model
    too_thin = "survival" in fit.parameters and model.survival < MIN_SURVIVAL + _AT_LIMIT
    return too_thin or model.crowding > MAX_CROWDING - _AT_LIMIT

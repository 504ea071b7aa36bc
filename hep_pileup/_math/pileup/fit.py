"""Alpha, and the parameters of the tail's shape, from the tail of the multiplicity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._errors import DataError
from hep_pileup._math.chance import POOR_FIT, chi2_p_value, deviance
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.edge import has_shoulder, singles_end
from hep_pileup._math.pileup.edge_fit import early_end
from hep_pileup._math.pileup.shape_fit import MIN_SURVIVAL, fit_shape
from hep_pileup._math.pileup.tail import MAX_ALPHA, PRECISION, Tail, influence
from hep_pileup._types import Floats

ALPHA, SURVIVAL, WHOLE = ("alpha",), ("alpha", "survival"), ("alpha", "survival", "whole")
CROWDED, THINNED_AND_CROWDED = ("alpha", "crowding"), ("alpha", "survival", "crowding")
# With fewer events in the tail a fitted survival is more noise than use. A test of it needs fewer.
EVENTS_FOR_SHAPE, EVENTS_FOR_TEST = 100, 30
# A better model moves the end of the single collisions down to no less than this share of it.
NEARBY = 0.85
# The expected events in each bin of the goodness of fit, so that the deviance is a chi-square.
_EVENTS_IN_BIN = 10


@dataclass(frozen=True)
class Fit:
    """A tail, in which `parameters` were fitted. Alpha is the first of them."""

    tail: Tail
    parameters: tuple[str, ...]

    @cached_property
    def influence(self) -> Floats:
        """Takes a change of the spectrum's bins and overflow to the change of the parameters."""
        return influence(self.tail, self.parameters)

    @cached_property
    def covariance(self) -> Floats:
        """Alpha keeps an error of ``tail.alpha_per_event`` when the tail is empty."""
        spectrum = self.tail.spectrum
        variances = np.append(spectrum.variances, spectrum.overflow_variance)
        covariance = self.influence * variances @ self.influence.T
        covariance[0, 0] += self.tail.alpha_per_event**2
        return np.asarray(covariance)

    def error(self, parameter: str) -> float:
        """The statistical error of a parameter; 0 for one that was not fitted."""
        if parameter not in self.parameters:
            return 0.0
        index = self.parameters.index(parameter)
        return math.sqrt(self.covariance[index, index])

    @property
    def upper_limit(self) -> float:
        """The Poisson upper limit on alpha at 95% confidence."""
        from scipy import special  # Slow to import, and a given alpha does not need it.

        return float(special.gammaincinv(self.tail.events + 1, 0.95)) * self.tail.alpha_per_event

    @cached_property
    def has_shoulder(self) -> bool:
        """Whether what counts as single collisions has a tail of its own."""
        return has_shoulder(self.tail)

    @cached_property
    def early_end(self) -> int | None:
        """Where a sparse tail starts, if that is earlier than this fit's survival lets it seem."""
        return early_end(self.tail) if self.parameters == ALPHA else None

    @cached_property
    def thinning(self) -> tuple[float, float]:
        """The survival that the tail prefers, and how much that lowers the deviance."""
        tail = self.tail
        if self.parameters != ALPHA or tail.model.survival < 1:
            return tail.model.survival, 0.0
        given, thinned = (
            fit_from(tail.spectrum, self.early_end or tail.end, tail.model, each, EVENTS_FOR_TEST)
            for each in (ALPHA, SURVIVAL)
        )
        if not (given and thinned):
            return 1.0, 0.0
        return thinned.tail.model.survival, given.tail.misfit - thinned.tail.misfit

    @property
    def is_poor(self) -> bool:
        return self.goodness[2] < POOR_FIT

    @cached_property
    def goodness(self) -> tuple[float, int, float]:
        """The Poisson deviance, its degrees of freedom and its p-value (NaN if there are none)."""
        tail = self.tail
        above = (tail_sums(tail.expected) / tail.weight).tolist()
        resolved = len(tail.spectrum.events) if tail.spectrum.overflow else len(above) - 1
        lows = [tail.end]
        for mult in range(tail.end + 1, resolved + 1):
            if min(above[lows[-1]] - above[mult], above[mult]) >= _EVENTS_IN_BIN:
                lows.append(mult)
        freedom = len(lows) - len(self.parameters)
        if freedom < 1:
            return math.nan, 0, math.nan
        found = deviance(*tail.binned(np.array(lows)))
        return found, freedom, chi2_p_value(found, freedom)

    @cached_property
    def drift(self) -> float:
        """How far alpha moves, beyond twice its fluctuations, when the tail starts elsewhere.

        The start moves down by 2%, and up until a half and a quarter of the tail remain.
        """
        tail, largest, error = self.tail, 0.0, self.error("alpha")
        above = tail.spectrum.above
        ends = [int(np.argmax(above <= tail.observed / part)) for part in (2, 4)]
        for end in {tail.end - max(1, tail.end // 50), *(e for e in ends if e > tail.end)}:
            other = fit_from(tail.spectrum, end, tail.model, self.parameters, EVENTS_FOR_TEST)
            # A start that triples the error has run out of events.
            if other and other.error("alpha") < 3 * error:
                noise = abs(other.error("alpha") ** 2 - error**2)
                largest = max(largest, (other.tail.model.alpha - tail.model.alpha) ** 2 - 4 * noise)
        return math.sqrt(largest)


def fit_tail(spectrum: Spectrum, model: Collisions, *, survival: bool, end: int | None) -> Fit:
    """Fit the alpha of `model`, and its survival if asked, from multiplicity `end` on."""
    check_start(spectrum, end)
    found = end
    if end is None:
        found = end_with_survival(spectrum, model) if survival else singles_end(spectrum, model)
    parameters = SURVIVAL if survival else ALPHA
    fit = None if found is None else fit_from(spectrum, found, model, parameters)
    return accepted(spectrum, fit, end)


def check_start(spectrum: Spectrum, end: int | None) -> None:
    if end is not None and spectrum.overflow and end > len(spectrum.events):
        raise DataError(
            f"--tail-start {end} lies in the multiplicity overflow, which begins at "
            f"{len(spectrum.events)}. Lower it, or give --alpha a value."
        )


def accepted(spectrum: Spectrum, fit: Fit | None, end: int | None) -> Fit:
    """`fit`, if it can be used. `end` is the start of the tail, if the user gave one."""
    if was_cut(spectrum, fit):
        raise DataError(
            f"The multiplicity distribution stops abruptly at {len(spectrum.events) - 1}: its tail "
            "was cut away, or the sample is too small to have one. Only the tail tells alpha, so "
            "give --alpha a value, or fit it on a sample without that cut."
        )
    if fit is None and end is not None:
        raise DataError(
            f"The fit of alpha does not converge: no alpha below {MAX_ALPHA} explains the events "
            f"from --tail-start {end} on. Move it to just above the end of the single collisions, "
            "or leave it out."
        )
    if fit is None:
        raise DataError(
            "The fit of alpha does not converge: the single collisions show no clear end within "
            "the multiplicity range. Widen the range, set --tail-start, or give --alpha a value."
        )
    if "survival" in fit.parameters and fit.tail.model.survival < MIN_SURVIVAL + 1e-3:
        raise DataError(
            f"The fit of the survival does not converge: it runs into its limit, {MIN_SURVIVAL}. "
            "Give --survival a value, or set --tail-start."
        )
    return fit


def fit_from(
    spectrum: Spectrum,
    end: int,
    model: Collisions,
    parameters: tuple[str, ...],
    fewest: int = EVENTS_FOR_SHAPE,
    precision: float = PRECISION,
) -> Fit | None:
    """The fit from `end` on. Under `fewest` events there leave the shape as `model` has it."""
    events = spectrum.above[min(end, len(spectrum.events))] / spectrum.weight_above(end)
    if end >= len(spectrum.events) - 3 or events < fewest:
        parameters = ALPHA
    tail = fit_shape(spectrum, end, model, parameters, precision)
    if tail is None:
        return None
    if parameters == WHOLE and (tail.model.survival == 1 or len(tail.lows) <= len(WHOLE)):
        return None  # Nothing tells the whole collisions from the others.
    return Fit(tail, parameters if len(tail.lows) >= len(parameters) else ALPHA)


def end_with_survival(
    spectrum: Spectrum, model: Collisions, before: int | None = None
) -> int | None:
    """The end of the single collisions and the survival depend on each other, so take turns."""
    found = None
    # Under too high a survival the whole tail passes for single collisions, so try several.
    for chance in (1, 0.8, 0.6, 0.45):
        found = (
            singles_end(spectrum, replace(model, survival=chance), before=found or before) or found
        )
    for _ in range(2):
        # A later start keeps out the single collisions that a wrong end has left.
        later = found and min(found + found // 20, len(spectrum.events))
        rough = fit_from(spectrum, later, model, SURVIVAL) if later else None
        if not (found and rough):
            break
        previous = found
        found = singles_end(spectrum, rough.tail.model, after=int(NEARBY * found)) or found
        if found == previous:
            break
    return found


def was_cut(spectrum: Spectrum, fit: Fit | None) -> bool:
    """Whether the distribution stops while it is still high, and the fit does not explain it."""
    if spectrum.overflow:
        return False
    bins = len(spectrum.events)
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
    return fit is None or fit.tail.events < 10 or fit.tail.expected[bins:].sum() > 10 * weight

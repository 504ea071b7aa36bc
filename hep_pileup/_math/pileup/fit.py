"""Alpha, and the survival of the second collision, from the tail of the multiplicity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._errors import DataError
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.edge import has_shoulder, singles_end
from hep_pileup._math.pileup.tail import MAX_ALPHA, Tail, deviance, influence, solve_tail
from hep_pileup._types import Floats

_MIN_SURVIVAL = 0.2
_EVENTS_FOR_SURVIVAL = 100


@dataclass(frozen=True)
class Fit:
    """A fitted tail.

    `influence` takes a change of the spectrum's bins and overflow to the change of (alpha,
    survival). Alpha keeps an error of ``tail.alpha_per_event`` when the tail is empty.
    """

    tail: Tail
    influence: Floats
    fitted_survival: bool

    @property
    def errors(self) -> tuple[float, float]:
        """The statistical errors of alpha and survival."""
        spectrum = self.tail.spectrum
        variances = self.influence**2 @ np.append(spectrum.variances, spectrum.overflow_variance)
        return math.sqrt(variances[0] + self.tail.alpha_per_event**2), math.sqrt(variances[1])

    @property
    def upper_limit(self) -> float:
        """The Poisson upper limit on alpha at 95% confidence."""
        return float(special.gammaincinv(self.tail.events + 1, 0.95)) * self.tail.alpha_per_event

    @property
    def has_shoulder(self) -> bool:
        """Whether what counts as single collisions has a tail of its own."""
        return has_shoulder(self.tail)

    @cached_property
    def goodness(self) -> tuple[float, int, float]:
        """The Poisson deviance, its degrees of freedom and its p-value (NaN if there are none)."""
        tail = self.tail
        above = tail_sums(tail.expected) / tail.weight
        resolved = len(tail.spectrum.events) if tail.spectrum.overflow else len(above) - 1
        lows = [tail.end]
        for mult in range(tail.end + 1, resolved + 1):
            if min(above[lows[-1]] - above[mult], above[mult]) >= 10:
                lows.append(mult)
        freedom = len(lows) - 1 - self.fitted_survival
        if freedom < 1:
            return math.nan, 0, math.nan
        found = deviance(*tail.binned(np.array(lows)))
        return found, freedom, float(special.gammaincc(freedom / 2, found / 2))

    @cached_property
    def drift(self) -> float:
        """How far alpha moves, beyond twice its fluctuations, when the tail starts elsewhere.

        The start moves down by 2%, and up until a half and a quarter of the tail remain.
        """
        tail, largest = self.tail, 0.0
        above = tail.spectrum.above
        ends = [int(np.argmax(above <= tail.observed / part)) for part in (2, 4)]
        for end in {tail.end - max(1, tail.end // 50), *(e for e in ends if e > tail.end)}:
            other = _fit_from(tail.spectrum, end, tail.model, self.fitted_survival)
            # A start that triples the error has run out of events.
            if other and other.errors[0] < 3 * self.errors[0]:
                noise = abs(other.errors[0] ** 2 - self.errors[0] ** 2)
                largest = max(largest, (other.tail.model.alpha - tail.model.alpha) ** 2 - 4 * noise)
        return math.sqrt(largest)


def fit_tail(spectrum: Spectrum, model: Collisions, *, survival: bool, end: int | None) -> Fit:
    """Fit the alpha of `model`, and its survival if asked, from multiplicity `end` on."""
    if end is not None and spectrum.overflow and end > len(spectrum.events):
        raise DataError(
            f"--tail-start {end} lies in the multiplicity overflow, which begins at "
            f"{len(spectrum.events)}. Lower it, or give --alpha a value."
        )
    found = end
    if end is None:
        found = _end_with_survival(spectrum, model) if survival else singles_end(spectrum, model)
    fit = None if found is None else _fit_from(spectrum, found, model, survival)

    if _was_cut(spectrum, fit):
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
    if fit.fitted_survival and fit.tail.model.survival < _MIN_SURVIVAL + 1e-3:
        raise DataError(
            f"The fit of the survival does not converge: it runs into its limit, {_MIN_SURVIVAL}. "
            "Give --survival a value, or set --tail-start."
        )
    return fit


def _fit_from(spectrum: Spectrum, end: int, model: Collisions, survival: bool) -> Fit | None:
    events = spectrum.above[min(end, len(spectrum.events))] / spectrum.weight_above(end)
    survival = survival and end < len(spectrum.events) - 3 and events >= _EVENTS_FOR_SURVIVAL
    if survival:

        def misfit(chance: float) -> float:
            # Too low a survival cannot reach the far tail at all. The slope leads back from there.
            tail = solve_tail(spectrum, end, replace(model, survival=chance))
            return deviance(*tail.binned(tail.lows)) if tail else 1e30 * (2 - chance)

        grid = np.linspace(_MIN_SURVIVAL, 1, 9)
        best = int(np.argmin([misfit(chance) for chance in grid]))
        bounds = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
        found = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7})
        model = replace(model, survival=float(found.x) if found.fun < misfit(1.0) else 1.0)
    tail = solve_tail(spectrum, end, model)
    if tail is None:
        return None
    parameters = ["alpha", "survival"] if survival else ["alpha"]
    return Fit(tail, influence(tail, parameters), bool(survival))


def _end_with_survival(spectrum: Spectrum, model: Collisions) -> int | None:
    """The end of the single collisions and the survival depend on each other, so take turns."""
    # Under too high a survival the whole tail passes for single collisions, so try several.
    ends = [
        singles_end(spectrum, replace(model, survival=chance)) for chance in (1, 0.8, 0.6, 0.45)
    ]
    found = min(filter(None, ends), default=None)
    for _ in range(2):
        # A later start keeps out the single collisions that a wrong end has left.
        later = found and min(found + found // 20, len(spectrum.events))
        rough = _fit_from(spectrum, later, model, survival=True) if later else None
        found = (singles_end(spectrum, rough.tail.model) if rough else None) or found
    return found


def _was_cut(spectrum: Spectrum, fit: Fit | None) -> bool:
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

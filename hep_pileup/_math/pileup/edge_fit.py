"""Where the single collisions end, if the tail is sparse and its survival is not known.

Under too high a survival the steep part of a thinned tail passes for single collisions. The tail
then seems to start late, and its few events cannot show that the model is wrong. So the edge of the
single collisions is described here by a parabola in the logarithm, and fitted together with pileup
of any survival. Only the start of the tail is taken from this fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._math.chance import deviance
from hep_pileup._math.pileup.edge import ALLOWED_BIAS
from hep_pileup._math.pileup.tail import Tail, pileup_shape
from hep_pileup._types import Floats

# A tail of more events shows a wrong survival by itself, and would resolve the parabola's misfit.
_SPARSE = 1000
# The fit takes the events beyond the knee, which are about this share of all, but no more than a
# parabola can describe.
_WINDOW_SHARE, _WINDOW_EVENTS = 0.01, 100_000
# Pileup must lower the deviance by this much, five standard deviations. Otherwise it may only make
# up for the parabola's misfit.
_SIGNIFICANT = 25
# A true edge is a little less curved than a parabola, which therefore counts its last events short.
_MARGIN = 2
_SURVIVALS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
_MAX_STEPS, _CONVERGED = 40, 0.01


def early_end(tail: Tail) -> int | None:
    """A start of the tail below that of `tail`, if the edge of the single collisions shows one."""
    spectrum = tail.spectrum
    wanted = min(_WINDOW_SHARE * spectrum.total, _WINDOW_EVENTS * tail.weight)
    first = int((spectrum.above > wanted).sum())
    if tail.events > _SPARSE or not 0 < first < min(tail.end, len(spectrum.events)) - 4:
        return None
    window = _Window(spectrum, first, tail.weight)
    best = without = window.fit(None)
    for survival in _SURVIVALS:
        model = replace(tail.model, survival=survival)
        fitted = window.fit(pileup_shape(window.singles(best), model, window.stop))
        if fitted.deviance > best.deviance and best is not without:
            break
        best = fitted
    if without.deviance - best.deviance < _SIGNIFICANT:
        return None
    left = _MARGIN * tail_sums(best.singles)
    pure = left < ALLOWED_BIAS * np.sqrt(tail_sums(window.observed))
    end = first + int(pure.argmax())
    return end if pure.any() and end < tail.end else None


@dataclass(frozen=True)
class _EdgeFit:
    """Effective single collisions in the window, and pileup in all bins."""

    singles: Floats
    pileup: Floats
    deviance: float


@dataclass(frozen=True)
class _Window:
    """The bins from `first` on, in effective events of this `weight`. The last bin is open."""

    spectrum: Spectrum
    first: int
    weight: float

    @property
    def stop(self) -> int:
        return len(self.spectrum.events)

    @property
    def observed(self) -> Floats:
        events = np.append(self.spectrum.events[self.first :], self.spectrum.overflow)
        return np.asarray(events / self.weight)

    def singles(self, fit: _EdgeFit) -> Floats:
        """T(m): the data less the pileup below the window, and the parabola within it."""
        below = self.spectrum.events[: self.first] / self.weight - fit.pileup[: self.first]
        singles = np.append(below, fit.singles[fit.singles > 1e-3])
        return np.asarray(singles / singles.sum())

    def fit(self, shape: Floats | None) -> _EdgeFit:
        """Fit the parabola, with any amount of pileup of this `shape`."""
        observed, first = self.observed, self.first
        pileup = np.zeros(len(observed))
        if shape is not None:
            pileup = np.append(shape[first : self.stop], shape[self.stop :].sum())
        # In units of the width over which the events fall to a hundredth.
        x = np.arange(len(observed)) / max((tail_sums(observed) > observed.sum() / 100).sum(), 1)
        design = np.vander(x, 3, increasing=True)
        level = 0.01 * observed.sum() / (pileup.sum() or 1)
        parameters = np.array([np.log(observed[:3].mean() + 1), -3.0, -2.0, np.log(level)])

        def parts(parameters: Floats) -> tuple[Floats, Floats]:
            logs = np.minimum.accumulate(design @ parameters[:3])
            return np.exp(logs), np.exp(parameters[3]) * pileup

        def misfit(parameters: Floats) -> float:
            # The floor keeps one stray event from steering the fit.
            return deviance(observed, np.add(*parts(parameters)) + 1e-3)

        for _ in range(_MAX_STEPS):
            singles, overlaps = parts(parameters)
            expected = singles + overlaps + 1e-3
            slopes = np.column_stack([design * singles[:, None], overlaps])
            root = np.sqrt(expected)
            step = np.linalg.lstsq(slopes / root[:, None], (observed - expected) / root)[0]
            step /= max(1, np.abs(step).max())
            before = misfit(parameters)
            trials = (parameters + step / 2**halvings for halvings in range(8))
            parameters = next((trial for trial in trials if misfit(trial) < before), parameters)
            if before - misfit(parameters) < _CONVERGED:
                break
        everywhere = np.zeros(first) if shape is None else np.exp(parameters[3]) * shape
        return _EdgeFit(parts(parameters)[0], everywhere, misfit(parameters))

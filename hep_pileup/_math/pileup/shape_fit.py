"""Fit the parameters that set the shape of the tail, together with alpha."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.tail import MAX_ALPHA, PRECISION, Tail, solve_tail
from hep_pileup._types import Floats

# With a lower survival, or hardly any thinned collisions, the tail says nothing of them.
MIN_SURVIVAL, MAX_WHOLE = 0.2, 0.95
# With more, two central collisions would leave hardly more tracks than one.
MAX_CROWDING = 0.2
BOUNDS = {
    "alpha": (1e-12, MAX_ALPHA),
    "survival": (MIN_SURVIVAL, 1.0),
    "whole": (0.0, MAX_WHOLE),
    "crowding": (0.0, MAX_CROWDING),
}
# The longest step: the expectation is far from linear beyond it. Alpha moves in its logarithm.
_REACH = {"alpha": 1.0, "survival": 0.1, "whole": 0.2, "crowding": 0.03}
_MAX_STEPS, _MAX_HALVINGS = 60, 8


def fit_shape(
    spectrum: Spectrum,
    end: int,
    model: Collisions,
    parameters: Sequence[str],
    precision: float = PRECISION,
) -> Tail | None:
    """The tail of highest Poisson likelihood in `parameters`, starting from those of `model`.

    Alpha is the first parameter. This is Fisher's method of scoring, kept within the bounds.
    """
    tail = solve_tail(spectrum, end, model, precision)
    if tail is None and "survival" in parameters:
        starts = (
            solve_tail(spectrum, end, replace(model, survival=p), precision) for p in (1, 0.8, 0.6)
        )
        tail = next(filter(None, starts), None)
    if tail is None or len(parameters) == 1 or tail.model.alpha == 0:
        return tail
    for _ in range(_MAX_STEPS):
        step, gain = _scoring_step(tail, parameters)
        better = _descend(tail, parameters, step) if gain > precision**2 else None
        if better is None:
            break
        tail = better
    return tail if (tail.expected_in(tail.lows) > 0).all() else None


def _scoring_step(tail: Tail, parameters: Sequence[str]) -> tuple[Floats, float]:
    """The step towards the best parameters, and how much it should lower the deviance."""
    observed, expected = tail.binned(tail.lows)
    slopes = np.array([tail.slope(parameter, tail.lows) for parameter in parameters])
    slopes[0] *= tail.model.alpha
    # Too low a survival cannot reach the far tail at all, which must not take all the weight.
    root = np.sqrt(np.maximum(expected, 1e-6 * observed).clip(1e-30))
    design, residual = (slopes / root).T, (observed - expected) / root
    values = np.array([getattr(tail.model, parameter) for parameter in parameters])
    low, high = np.array([BOUNDS[parameter] for parameter in parameters]).T
    free = np.ones(len(parameters), bool)
    while True:
        step = np.zeros(len(parameters))
        step[free] = np.linalg.lstsq(design[:, free], residual, rcond=1e-7)[0]
        blocked = ((values <= low) & (step < 0)) | ((values >= high) & (step > 0))
        if not blocked.any():
            return step, float(((design @ step) ** 2).sum())
        free &= ~blocked


def _descend(tail: Tail, parameters: Sequence[str], step: Floats) -> Tail | None:
    """The tail after the longest part of `step` that lowers the deviance."""
    reach = np.array([_REACH[parameter] for parameter in parameters])
    step = step / max(1, np.abs(step / reach).max())
    for _ in range(_MAX_HALVINGS):
        moved = {}
        for name, change in zip(parameters, step, strict=True):
            value = getattr(tail.model, name)
            value = value * np.exp(change) if name == "alpha" else value + change
            moved[name] = float(np.clip(value, *BOUNDS[name]))
        trial = tail.under(replace(tail.model, **moved))  # type: ignore[arg-type]
        if not trial.misfit < tail.misfit:
            # The valley is narrow and curved, and alpha alone leads back to its floor.
            level = trial.observed / max(trial.expected[trial.end :].sum(), 1e-300)
            alpha = float(np.clip(trial.model.alpha * level, *BOUNDS["alpha"]))
            trial = trial.under(replace(trial.model, alpha=alpha))
        if trial.misfit < tail.misfit:
            return trial
        step = step / 2
    return None

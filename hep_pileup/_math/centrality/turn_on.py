"""The trigger efficiency from the ratio of data to model, and where it reaches its plateau."""

import math

import numpy as np
from scipy import optimize

from hep_pileup._types import Floats

# The plateau lies this many times the rise from 50% to 90% beyond the latter. Even an exponential
# approach, which is slower than most, then lacks only 0.2%.
_RISES = 2.5


def rising_efficiency(counted: Floats, expected: Floats) -> Floats:
    """The closest curve to ``counted / expected`` that never falls and never exceeds 1."""
    smooth = optimize.isotonic_regression(counted / expected, weights=expected).x
    return np.asarray(smooth.clip(max=1))


def plateau_start(efficiency: Floats) -> int:
    """The multiplicity from which a rising `efficiency` loses next to nothing."""
    half, most = np.interp([0.5, 0.9], efficiency, np.arange(len(efficiency)))
    return math.ceil(most + _RISES * (most - half)) + 1

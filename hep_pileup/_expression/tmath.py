"""The constants and special functions of ROOT's TMath and TVector2, on arrays of doubles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hep_pileup._types import Floats

CONSTANTS = {
    "Pi": math.pi, "TwoPi": math.tau, "PiOver2": math.pi / 2, "PiOver4": math.pi / 4,
    "InvPi": 1 / math.pi, "E": math.e, "Sqrt2": math.sqrt(2), "Ln10": math.log(10),
    "LogE": math.log10(math.e), "DegToRad": math.pi / 180, "RadToDeg": 180 / math.pi,
    "C": 299_792_458.0,
}  # fmt: skip
# What TMath::Gaus gives for a width of 0.
_SPIKE = 1e30


def special(name: str) -> Callable[..., Any]:
    """A function of SciPy, which is slow to import and seldom needed."""

    def call(*arguments: Floats) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


def gaus(
    x: Floats, mean: Floats | float = 0, sigma: Floats | float = 1, normalised: Floats | float = 0
) -> Any:
    area = np.where(normalised != 0, math.sqrt(math.tau) * sigma, 1)
    return np.where(sigma == 0, _SPIKE, np.exp(-0.5 * ((x - mean) / sigma) ** 2) / area)


def breit_wigner(x: Floats, mean: Floats | float = 0, width: Floats | float = 1) -> Any:
    return width / ((x - mean) ** 2 + width**2 / 4) / math.tau


def poisson(x: Floats, mean: Floats) -> Any:
    logarithm = np.where(x == 0, 0, x * np.log(mean)) - mean - special("gammaln")(x + 1)
    return np.where(mean < 0, np.nan, np.where(x < 0, 0, np.exp(logarithm)))


def factorial(n: Floats) -> Any:
    return special("gamma")(np.maximum(np.trunc(n), 0) + 1)


def binomial(n: Floats, k: Floats) -> Any:
    n, k = np.trunc(n), np.trunc(k)
    return np.where((k < 0) | (k > n), np.nan, np.rint(special("binom")(n, k)))


def chi2_probability(chi2: Floats, degrees: Floats) -> Any:
    degrees = np.trunc(degrees)
    return np.where((degrees <= 0) | (chi2 < 0), 0, special("chdtrc")(degrees, chi2))


def wrapped(angle: Floats, lowest: float) -> Any:
    """`angle` within the turn that starts at `lowest`. One that lies there already is untouched."""
    inside = (angle >= lowest) & (angle < lowest + math.tau)
    return np.where(inside, angle, np.mod(angle - lowest, math.tau) + lowest)

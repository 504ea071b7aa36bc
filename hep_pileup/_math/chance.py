"""How likely a count or a misfit is. SciPy's import would cost more than this work."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hep_pileup._types import Floats

# The p-value below which a fit is called poor, as one good fit in a thousand is.
POOR_FIT = 1e-3


def deviance(observed: Floats, expected: Floats) -> float:
    """Twice the Poisson log-likelihood ratio."""
    return float(deviances(observed, expected).sum())


def deviances(observed: Floats, expected: Floats) -> Floats:
    """The `deviance` of each bin."""
    observed, expected = observed.clip(0), expected.clip(1e-300)
    excess = observed - expected
    # log1p keeps the digits where very many events agree closely.
    near = np.abs(excess) < expected / 2
    logs = np.log(observed.clip(1e-300)) - np.log(expected)
    logs[near] = np.log1p(excess[near] / expected[near])
    return np.asarray(2 * (observed * logs - excess))


def beyond_chance(chi2: float, freedom: float) -> float:
    """How far a chi-square exceeds that of a poor fit, by the cube of Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    normal = NormalDist(1 - variance, math.sqrt(variance))
    return max(chi2 - freedom * normal.inv_cdf(1 - POOR_FIT) ** 3, 0)


def chi2_p_value(chi2: float, freedom: int) -> float:
    """The chance of a chi-square at least this large."""
    if chi2 <= 0:
        return 1.0
    half, odd = chi2 / 2, freedom % 2
    powers = (k + odd / 2 for k in range(freedom // 2))
    terms = sum(math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
    return min(terms + odd * math.erfc(math.sqrt(half)), 1.0)


def count_distribution(mean: Floats, variance: Floats, bins: int) -> Floats:
    """A column for each negative binomial, or binomial if it is narrower than a Poisson.

    Both obey ``m P(m) = (offset + slope (m - 1)) P(m - 1)``.
    """
    offset, slope = mean**2 / variance, 1 - mean / variance
    slope = np.where(np.abs(slope) > 1e-12, slope, 1e-12)
    # One table is reused, because making new ones would take as long as the arithmetic.
    table = np.outer(1 / np.arange(bins).clip(1), offset - slope)
    table += slope
    np.log(np.maximum(table, 1e-300, out=table), out=table)
    table[0] = offset / slope * np.log1p(-slope)
    np.cumsum(table, axis=0, out=table)
    # Subnormal numbers would slow every product with the table.
    return np.asarray(np.exp(np.maximum(table, -200, out=table), out=table))


class Agreement(NamedTuple):
    """A chi-square test."""

    chi2: float
    freedom: int

    @property
    def passed(self) -> bool:
        return chi2_p_value(*self) >= POOR_FIT

    def meta(self) -> dict[str, object]:
        chance = chi2_p_value(*self)
        return {"chi2": self.chi2, "dof": self.freedom, "p_value": chance, "passed": self.passed}

    def __str__(self) -> str:
        return f"chi2 {self.chi2:.0f} for {self.freedom} degrees of freedom"

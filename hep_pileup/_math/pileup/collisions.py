"""Independent collisions that overlap at random: two, several, or Poisson arrival."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self, TypeAlias

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup import recursion
from hep_pileup._types import Bools, Floats

# "poisson", or the shares of 2, 3, ... collisions among the pileup events.
Arrival: TypeAlias = Literal["poisson"] | tuple[float, ...]


@dataclass(frozen=True)
class Collisions:
    """A share `alpha` of events has further collisions, whose tracks are kept with `survival`.

    With ``survival < 1`` each variable of the series must be a plain number of tracks.
    """

    alpha: float
    arrival: Arrival = (1.0,)
    survival: float = 1.0

    @cached_property
    def among_pileup(self) -> tuple[float, ...]:
        """The shares of 2, 3, ... collisions among the pileup events."""
        return _poisson_shares(self.alpha) if self.arrival == "poisson" else self.arrival

    @property
    def shares(self) -> Floats:
        """The shares of events with 1, 2, ... collisions."""
        return np.array([1 - self.alpha, *(self.alpha * share for share in self.among_pileup)])

    def covers(self, bins: int) -> Bools:
        return np.ones(bins, bool)

    def share_of_pileup(self, spectrum: Spectrum, singles: Floats) -> float:
        return self.alpha

    def rescaled(self, alpha: float, to: float) -> Self:
        return replace(self, alpha=to)

    def pileup(self, measured: Floats, series: Basis, *, start: int, rough: bool) -> Floats:
        """See `Model.pileup`."""
        if self.alpha == 0:
            return np.zeros_like(measured)
        shares = self.shares
        if self.survival == 1:
            return recursion.solve(measured, shares, series, start)

        # Thinning moves weight down in multiplicity, so no recursion exists: hold the further
        # collisions fixed, solve for the first, and repeat.
        each = series.linear(np.eye(series.variables))
        thin_counts = series.substitution(series.bernoulli(each, self.survival), series)
        thin_mult = thinning(measured.shape[1], self.survival)
        tolerance = (1e-3 if rough else 1e-13) * np.abs(measured).max(axis=(0, 1))
        true = measured
        for _ in range(200):
            power = thinned = thin_mult @ (true @ thin_counts)
            partner = shares[1] * thinned
            for share in shares[2:]:
                power = recursion.convolve(power, thinned, series)
                partner += share * power
            previous = true
            true, pileup = recursion.divide(measured, shares[0], partner, series, start)
            if (np.abs(true - previous) <= tolerance).all():
                return pileup
        raise DataError(
            f"The correction does not converge with alpha = {self.alpha:g} and survival = "
            f"{self.survival:g}. Check alpha: this model needs it well below 0.5."
        )


@lru_cache(maxsize=2)
def thinning(bins: int, survival: float) -> Floats:
    """The matrix of the chances that ``i`` (row) of ``j`` (column) tracks survive."""
    matrix = np.zeros((bins, bins), order="F")
    matrix[0, 0] = 1
    for j in range(1, bins):
        matrix[:j, j] = (1 - survival) * matrix[:j, j - 1]
        matrix[1 : j + 1, j] += survival * matrix[:j, j - 1]
    # Subnormal numbers would slow every product with the matrix.
    matrix[matrix < 1e-150] = 0
    return matrix


def _poisson_shares(alpha: float) -> tuple[float, ...]:
    """The shares of 2, 3, ... collisions in a zero-truncated Poisson with ``P(k > 1) = alpha``."""
    if alpha < 1e-9:
        return (1.0,)
    low, high = 0.0, 50.0
    for _ in range(70):
        rate = (low + high) / 2
        low, high = (rate, high) if 1 - rate / math.expm1(rate) < alpha else (low, rate)
    terms = [1.0]
    while terms[-1] > 1e-10 * sum(terms):
        terms.append(terms[-1] * rate / (len(terms) + 2))
    return tuple(term / sum(terms) for term in terms)

"""Sources of single collisions: the paper's models, or the user's own events."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._fill.tally import Tally
from hep_pileup._types import Floats, Ints


class Generator(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The counts."""

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Ints, Ints]:
        """Rows for the multiplicity and each count, and the participants (0 if unknown)."""


@dataclass(frozen=True)
class TwoComponent:
    """Glauber collisions with a negative binomial multiplicity and Poisson particle numbers.

    `sources` and `means` belong to the collisions with `npart`. Antiparticles come alone
    (`anti_ratio`) and in pairs with a particle (`pair_ratio`), both relative to the mean.
    """

    npart: Ints
    sources: Floats
    means: Floats
    mu: float
    k: float
    anti_ratio: float
    pair_ratio: float

    @property
    def names(self) -> tuple[str, ...]:
        return ("N", "Nbar") if self.anti_ratio or self.pair_ratio else ("N",)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Ints, Ints]:
        picked = rng.integers(len(self.npart), size=size)
        # The sum over n sources of a negative binomial (mu, k) is one with (n mu, n k).
        mult = rng.negative_binomial(self.sources[picked] * self.k, self.k / (self.k + self.mu))
        means = self.means[picked]
        rows = [mult, rng.poisson(means)]
        if len(self.names) == 2:
            pairs = rng.poisson(self.pair_ratio * means)
            rows = [mult, rows[1] + pairs, rng.poisson(self.anti_ratio * means) + pairs]
        return np.array(rows), self.npart[picked]


class Resampled:
    """Draws from the cells of a pileup-free sample."""

    def __init__(self, tally: Tally) -> None:
        if tally.cells.overflow or len(tally.cells.values) <= len(tally.names):
            raise DataError(
                f"{tally.label}: an overlay needs the multiplicity and counts of every event, "
                "which an overflow bin or a profile does not have."
            )
        self.names = tally.names
        self._values = tally.cells.values
        self._cumulative = np.cumsum(tally.cells.weights) / tally.cells.weights.sum()

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Ints, Ints]:
        picked = np.searchsorted(self._cumulative[:-1], rng.random(size), side="right")
        return self._values[:, picked], np.zeros(size, np.int64)

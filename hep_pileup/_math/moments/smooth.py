"""A smooth distribution of the counts, which knows the events that are too rare for a sample.

Events are sorted into shells by how rare they are: those in each shell are e times less likely than
those in the one before.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._math.chance import count_distribution
from hep_pileup._math.moments.series import Basis
from hep_pileup._types import Floats, Ints

SHELLS = 70
# A distribution is taken to be narrower than Poisson's only beyond this many standard deviations.
_NARROWER = 2
# The shells are found from so many events, drawn with this power of their chance to reach far out.
_DRAWS, _FLATTER = 1500, 1 / 6


@dataclass(frozen=True)
class Marginal:
    """The chances of one detected count, from the value `lowest` on."""

    lowest: int
    chances: Floats

    @classmethod
    def fitted(cls, values: Ints, events: Floats, *, net: bool) -> "Marginal":
        """By its mean and variance: binomial, Poisson, negative binomial or, if `net`, Skellam."""
        mean = float(np.average(values, weights=events))
        variance = float(np.average((values - mean) ** 2, weights=events))
        if net and variance > abs(mean):
            plus, minus = (cls.of((variance + sign * mean) / 2).chances for sign in (1, -1))
            return cls(1 - len(minus), np.convolve(plus, minus[::-1]))
        lowest = min(int(values.min()), 0)
        mean -= lowest
        if not mean > 0:
            return cls(lowest, np.ones(1))
        # Events with two particles decide the width, and a rare count may have none.
        excess, error = (variance - mean) / mean**2, math.sqrt(2 / events.sum()) / mean
        excess = excess / (1 + error**2) if excess > 0 else min(excess + _NARROWER * error, 0)
        return cls(lowest, cls.of(mean, excess).chances)

    @classmethod
    def of(cls, mean: float, excess: float = 0) -> "Marginal":
        """The variance is ``mean + excess * mean**2``."""
        width = 1 + excess * mean
        size = int(mean + 12 * math.sqrt(mean * width) + 30 * max(width - 1, 0)) + 12
        chances = count_distribution(np.array([mean]), np.array([mean * width]), size)[:, 0]
        return cls(0, chances / chances.sum())

    @cached_property
    def rarity(self) -> Floats:
        return np.asarray(np.log(self.chances.max() / self.chances.clip(1e-300)))

    def logs(self, particle: Floats, series: Basis) -> Floats:
        """For each value, the logarithm of an event's series over that of the mean event."""
        values = self.lowest + np.arange(len(self.chances))
        logs = (values - self.chances @ values)[:, None] * particle
        return np.asarray(logs - series.log(self.chances @ series.exp(logs)))


@dataclass(frozen=True)
class Smooth:
    """Independent counts. ``particles[s]`` is the logarithm of one detected particle's series."""

    marginals: Sequence[Marginal]
    particles: Floats
    series: Basis

    def shells_of(self, counts: Ints) -> Ints:
        """The shell of each column of `counts`."""
        rarity = sum(
            each.rarity.take(row - each.lowest, mode="clip")
            for each, row in zip(self.marginals, counts, strict=True)
        )
        return np.asarray(np.minimum(rarity, SHELLS - 1), dtype=np.int64)

    def by_shell(self) -> tuple[Floats, Floats]:
        """The chance of each shell, and the mean outer product of its events' influence.

        One more event among n moves the cumulants by its influence over n.
        """
        places, chances = self._examples()
        logs = sum(
            each.logs(particle, self.series)[row]
            for each, particle, row in zip(self.marginals, self.particles, places, strict=True)
        )
        assert isinstance(logs, np.ndarray)
        influence = self.series.exp(logs) * self.series.factorials
        influence[:, 0] = 0
        shells = self.shells_of(places + np.array([[each.lowest] for each in self.marginals]))
        totals = np.bincount(shells, chances, SHELLS).astype(float)
        products = np.zeros((SHELLS, self.series.size, self.series.size))
        for shell in np.flatnonzero(totals):
            part = influence[shells == shell]
            products[shell] = part.T * (chances[shells == shell] / totals[shell]) @ part
        return totals, products

    def _examples(self) -> tuple[Ints, Floats]:
        """Places in the marginals, with the chances that they stand for."""
        if len(self.marginals) == 1:
            chances = self.marginals[0].chances
            return np.arange(len(chances))[None], chances
        rng = np.random.default_rng(0)
        flat = [each.chances**_FLATTER / (each.chances**_FLATTER).sum() for each in self.marginals]
        places = np.unique([rng.choice(len(each), _DRAWS, p=each) for each in flat], axis=1)
        true = math.prod(
            each.chances[row] for each, row in zip(self.marginals, places, strict=True)
        )
        drawn = math.prod(each[row] for each, row in zip(flat, places, strict=True))
        # Each stands for its like too, which were not drawn.
        with np.errstate(divide="ignore"):
            return places, np.asarray(true / -np.expm1(_DRAWS * np.log1p(-np.asarray(drawn))))

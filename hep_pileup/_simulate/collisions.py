"""Sources of single collisions: the paper's models, or the user's own events."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, UsageError
from hep_pileup._math.centrality.glauber import collide
from hep_pileup._math.centrality.sources import count_sources, loss_per_track
from hep_pileup._options.glauber import NucleusOptions, SourceOptions
from hep_pileup._options.simulate import ParticleOptions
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
    loss_per_track: float
    anti_ratio: float
    pair_ratio: float

    @property
    def names(self) -> tuple[str, ...]:
        return ("N", "Nbar") if self.anti_ratio or self.pair_ratio else ("N",)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Ints, Ints]:
        picked = rng.integers(len(self.npart), size=size)
        # The sum over n sources of a negative binomial (mu, k) is one with (n mu, n k).
        mult = rng.negative_binomial(self.sources[picked] * self.k, self.k / (self.k + self.mu))
        if self.loss_per_track:
            mult = rng.binomial(mult, (1 - self.loss_per_track * mult).clip(0))
        means = self.means[picked]
        rows = [mult, rng.poisson(means)]
        if len(self.names) == 2:
            pairs = rng.poisson(self.pair_ratio * means)
            rows = [mult, rows[1] + pairs, rng.poisson(self.anti_ratio * means) + pairs]
        return np.array(rows), self.npart[picked]


def two_component(
    nuclei: NucleusOptions, sources: SourceOptions, particles: ParticleOptions
) -> TwoComponent:
    npart, ncoll = collide(nuclei.glauber_events, *nuclei.pair, nuclei.cross_section)
    counted, mean = count_sources(npart, ncoll, sources.hard_fraction), particles.mean
    means = particles.per_participant * npart if mean is None else np.full(len(npart), mean)
    return TwoComponent(
        npart=npart,
        sources=np.rint(counted),
        means=np.asarray(means, dtype=float),
        mu=sources.mu,
        k=sources.k,
        loss_per_track=loss_per_track(counted, sources.mu, sources.track_loss),
        anti_ratio=particles.anti_ratio,
        pair_ratio=particles.pair_ratio,
    )


class Resampled:
    """Draws from the cells of a pileup-free sample."""

    def __init__(self, tally: Tally) -> None:
        if clash := {"mult", "collisions"} & set(tally.names):
            raise UsageError(f"The tree has a branch {clash.pop()!r} already. Rename that count.")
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

"""The two-component model: from Glauber collisions to a distribution of the multiplicity."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hep_pileup._math.centrality.glauber import Trials
from hep_pileup._math.chance import count_distribution
from hep_pileup._types import Floats, Ints

# The distribution is computed for this many numbers of sources, and interpolated between them.
# That widens it by about a thousandth.
_NODES = 256


def count_sources(npart: Ints, ncoll: Ints, hard_fraction: float) -> Floats:
    return np.asarray((1 - hard_fraction) * npart + hard_fraction * ncoll, dtype=float)


def loss_per_track(sources: Floats, mu: float, track_loss: float) -> float:
    """Each of n tracks is lost with n times this chance: `track_loss` at the most sources."""
    return float(track_loss / (mu * sources.max()))


class Parameters(NamedTuple):
    """Each source gives a negative binomial multiplicity of mean `mu` and shape `k`."""

    mu: float
    k: float
    hard_fraction: float
    track_loss: float


@dataclass(frozen=True)
class Geometry:
    """The different outcomes of Glauber collisions, and how often each occurred.

    `evened` says that they were weighted to an even spread of impact parameters.
    """

    npart: Ints
    ncoll: Ints
    repeats: Floats
    evened: bool

    @classmethod
    def of(cls, trials: Trials, *, evened: bool) -> "Geometry":
        span, collided = int(trials.ncoll.max()) + 1, trials.ncoll > 0
        outcomes, index = np.unique(
            (trials.npart * span + trials.ncoll)[collided], return_inverse=True
        )
        repeats = np.bincount(index, trials.even_weights()[collided] if evened else None)
        return cls(outcomes // span, outcomes % span, repeats.astype(float), evened)


@dataclass(frozen=True)
class Prediction:
    """The model at the multiplicities below `bins`."""

    geometry: Geometry
    parameters: Parameters
    bins: int

    @cached_property
    def spectrum(self) -> Floats:
        """The share of the cross section at each multiplicity."""
        return self.by_node @ self.node_shares

    @cached_property
    def joint(self) -> Floats:
        """The share of the cross section at each multiplicity (row) and Npart (column)."""
        columns = int(self.geometry.npart.max()) + 1
        return self.by_node @ self._onto_nodes(self.geometry.npart, columns)

    @cached_property
    def node_shares(self) -> Floats:
        return self._onto_nodes(0, 1)[:, 0]

    @cached_property
    def by_node(self) -> Floats:
        """The distribution of the multiplicity (row) for each number of sources (column)."""
        mu, k, _, track_loss = self.parameters
        # The sum over n sources of a negative binomial (mu, k) is one with (n mu, n k).
        made = self._nodes * mu
        spread = made * (1 + mu / k)
        per_track = loss_per_track(self._sources, mu, track_loss)
        lost = per_track * made
        mean = made * (1 - lost) - per_track * spread
        # Upward fluctuations lose more, which narrows the distribution; the loss itself widens it.
        variance = (1 - 2 * lost) ** 2 * spread + made * lost * (1 - lost)
        return count_distribution(mean.clip(made / 10), variance, self.bins)

    @cached_property
    def _sources(self) -> Floats:
        geometry = self.geometry
        return count_sources(geometry.npart, geometry.ncoll, self.parameters.hard_fraction)

    @cached_property
    def _nodes(self) -> Floats:
        """Spaced like the width of the multiplicity, which grows as the root of the sources."""
        return np.linspace(1, np.sqrt(self._sources.max() + 1e-9), _NODES) ** 2

    def _onto_nodes(self, column: Ints | int, columns: int) -> Floats:
        """Share each collision between the two nodes around it, which keeps its mean."""
        nodes, sources = self._nodes, self._sources
        lower = ((np.sqrt(sources) - 1) / (np.sqrt(nodes[1]) - 1)).astype(int).clip(0, _NODES - 2)
        upper_part = (sources - nodes[lower]) / np.diff(nodes)[lower]
        shares = self.geometry.repeats / self.geometry.repeats.sum()
        cell, size = lower * columns + column, _NODES * columns
        table = np.bincount(cell, shares * (1 - upper_part), size)
        table += np.bincount(cell + columns, shares * upper_part, size)
        return np.asarray(table, dtype=float).reshape(_NODES, columns)

"""Simulated events of a collider with a fast forward detector, as ALICE's V0."""

from dataclasses import dataclass
from functools import cached_property

import exact
import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Collider:
    """A collision's forward hits t, tracks m and protons depend only on its sources.

    A share `late` of the events has a further collision that only the slow detector sees. It keeps
    an even share from 0.3 to 1 of its tracks and protons. `in_time` has one that both see whole.
    """

    late: float = 0.02
    in_time: float = 0
    hits: float = 0.4
    tracks: float = 0.4
    protons: float = 0.03

    @cached_property
    def single(self):
        """P(t, N) of a single collision."""
        (sources, npart), repeats = np.unique(self._geometry, axis=1, return_counts=True)
        t = np.arange(int(500 * self.hits + 300 * np.sqrt(self.hits)))
        hits = stats.nbinom.pmf(t[:, None], sources, 1 / (1 + self.hits)) * repeats
        table = hits @ stats.poisson.pmf(np.arange(50), self.protons * npart[:, None])
        return table / table.sum()

    def events(self, size, rng):
        """The columns m, t and N. The same `rng` gives the same first collisions at any pileup."""
        size = int(size)
        m, t, n = self._collisions(size, rng)
        for share, is_late in ((self.late, True), (self.in_time, False)):
            owners = rng.integers(size, size=rng.poisson(-size * np.log1p(-share)))
            kept = rng.uniform(0.3, 1, len(owners)) if is_late else 1
            further = self._collisions(len(owners), rng)
            for total, added, chance in zip(
                (m, t, n), further, (kept, 1 - is_late, kept), strict=True
            ):
                np.add.at(total, owners, rng.binomial(added, chance))
        return {"m": m, "t": t, "N": n}

    @cached_property
    def _geometry(self):
        npart, ncoll = exact.glauber(30_000, 197, 6.38, 0.535, 33.0)
        return np.array([np.rint(0.9 * npart + 0.1 * ncoll), npart])

    def _collisions(self, size, rng):
        sources, npart = self._geometry[:, rng.integers(self._geometry.shape[1], size=size)]
        m, t = (rng.negative_binomial(sources, 1 / (1 + mu)) for mu in (self.tracks, self.hits))
        return m, t, rng.poisson(self.protons * npart)

"""Simulated events with a fast multiplicity, made one by one without the package's mathematics."""

from dataclasses import dataclass

import exact
import numpy as np
from scipy import stats

import hep_pileup as hp
from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import Plane, row_of, without_rows
from hep_pileup._data.tally import Tally


@dataclass(frozen=True)
class Experiment:
    """Au+Au collisions of the paper's model, of which `in_time` and `late` pile up at random.

    A late collision keeps an even share from `least_kept` to 1 of its tracks, and `late_protons`
    times that share of its protons. A fast detector matches tracks and protons in time with the
    chance `matched`, and those of a late collision with `late_matched`. In the share `changed` of
    the events that chance is lower by `change`, and in the share `dead` it sees only its `noise`.
    """

    mu: float = 0.125
    in_time: float = 0.004
    late: float = 0.008
    least_kept: float = 0.3
    late_protons: float = 0.4
    matched: float = 0.6
    late_matched: float = 0
    noise: float = 0
    changed: float = 0
    change: float = 0
    dead: float = 0
    strays: float = 0

    @property
    def single(self):
        """P(m, N) of a single collision."""
        return exact.paper_model(mu=self.mu)

    def events(self, size, rng):
        """The columns m, t and N of `size` events."""
        further = rng.poisson([[-np.log1p(-self.in_time)], [-np.log1p(-self.late)]], (2, size))
        return self._events(further, rng)

    def pileup_events(self, size, rng):
        """Of `size` events, those that have pileup. The rest are returned as their number."""
        rates = -np.log1p(-np.array([self.in_time, self.late]))
        hit = rng.binomial(size, -np.expm1(-rates.sum()))
        if not hit:
            return self._events(np.zeros((2, 0), int), rng), size
        # A Poisson number that is at least 1: the first arrival, and those after it.
        first = -np.log1p(rng.random(hit) * np.expm1(-rates.sum()))
        total = 1 + rng.poisson(rates.sum() - first)
        in_time = rng.binomial(total, rates[0] / rates.sum())
        return self._events(np.array([in_time, total - in_time]), rng), size - hit

    def cells(self, size, rng):
        """The same as `events`, as cells with their numbers of events.

        The single collisions are drawn a cell at a time, which is far quicker.
        """
        pileup, singles = self.pileup_events(int(size), rng)
        drawn = rng.multinomial(singles, self.single.ravel()).reshape(self.single.shape)
        (m, n), number = np.nonzero(drawn), drawn[drawn > 0]
        parts = [(*pileup.values(), np.ones(len(pileup["m"]), int))]
        kinds = [self.dead, self.changed, 1 - self.dead - self.changed]
        chances = [0, self.matched * (1 - self.change), self.matched]
        for index, (each, chance) in enumerate(
            zip(rng.multinomial(number, kinds).T, chances, strict=True)
        ):
            if each.any():
                t = np.arange((m + n).max() + 20 + int(3 * self.noise))
                matches = stats.binom.pmf(t, np.arange((m + n).max() + 1)[:, None], chance)
                hits = matches @ stats.poisson.pmf(t - t[:, None], self.noise)
                by_t = rng.multinomial(each, (hits / hits.sum(axis=1, keepdims=True))[m + n])
                cell, t = np.nonzero(by_t)
                parts.append((m[cell], t, n[cell] * (index > 0), by_t[cell, t]))
        m, t, n, number = map(np.concatenate, zip(*parts, strict=True))
        moved = rng.binomial(number, self.strays)
        stray = np.repeat(np.arange(len(m)), moved)
        extra = self._burst(len(stray), rng)
        columns = [(m, m[stray]), (t, t[stray] + extra), (n, n[stray] + extra // 10)]
        return np.array([np.append(*each) for each in columns]), np.append(
            number - moved, stray * 0 + 1
        )

    def _burst(self, size, rng):
        """A burst of noise in the fast detector, which also fakes protons."""
        return rng.integers(int(500 * self.mu), int(1000 * self.mu), size)

    def _collisions(self, size, rng):
        below = np.cumsum(self.single)
        return np.divmod(np.searchsorted(below[:-1], rng.random(size)), self.single.shape[1])

    def _events(self, further, rng):
        size = further.shape[1]
        m, n = self._collisions(size, rng)
        in_time, late = (np.repeat(np.arange(size), each) for each in further)
        for total, added in zip((m, n), self._collisions(len(in_time), rng), strict=True):
            np.add.at(total, in_time, added)
        kind = rng.random(size)
        alive = kind >= self.dead
        chance = alive * np.where(kind < self.dead + self.changed, 1 - self.change, 1)
        t = rng.binomial(m + n, self.matched * chance) + rng.poisson(self.noise, size)
        kept = rng.uniform(self.least_kept, 1, len(late))
        tracks, protons = self._collisions(len(late), rng)
        tracks = rng.binomial(tracks, kept)
        np.add.at(m, late, tracks)
        np.add.at(n, late, rng.binomial(protons, self.late_protons * kept))
        np.add.at(t, late, rng.binomial(tracks, self.late_matched * chance[late]))
        return {"m": m, "t": t, "N": n * alive}


def sample(values, events):
    """The `Sample` of the cells that `Experiment.cells` gives, as a fill of their events would."""
    m, t, n = values
    cells = Cells.merge([m, row_of(t), n], events.astype(float))
    return hp.Sample(Tally(("N",), without_rows(cells), plane=Plane.of(cells)))

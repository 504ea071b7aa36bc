"""Simulated events with a fast multiplicity, made one by one without the package's mathematics."""

from dataclasses import dataclass, replace
from functools import cache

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

    In the share `weak` it is lower by an even factor from 0 to 1, which also thins the protons if
    they are `matched_protons`. A further collision in time keeps the share `kept` of its tracks and
    protons, while the fast detector sees the share `fast_kept`. An event of n tracks loses each
    track and proton with the chance `crowding` times n over the knee.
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
    weak: float = 0
    matched_protons: bool = False
    kept: float = 1
    fast_kept: float = 1
    crowding: float = 0

    @property
    def single(self):
        """P(m, N) of a single collision, as the detector sees it."""
        return _crowded(self.mu, self._loss_per_track)

    @property
    def _loss_per_track(self):
        return self.crowding / (480 * self.mu)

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
        weak = self._events(np.zeros((2, rng.binomial(singles, self.weak)), int), rng, weak=1)
        drawn = rng.multinomial(singles - len(weak["m"]), self.single.ravel())
        drawn = drawn.reshape(self.single.shape)
        (m, n), number = np.nonzero(drawn), drawn[drawn > 0]
        parts = [(*each.values(), np.ones(len(each["m"]), int)) for each in (pileup, weak)]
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
        table = replace(self, crowding=0).single
        return np.divmod(np.searchsorted(np.cumsum(table)[:-1], rng.random(size)), table.shape[1])

    def _events(self, further, rng, weak=None):
        size = further.shape[1]
        m, n = self._collisions(size, rng)
        in_time, late = (np.repeat(np.arange(size), each) for each in further)
        # What the slow detector loses of a collision in time, the fast one may still see.
        more, only_fast = self._collisions(len(in_time), rng), np.zeros(size, int)
        for total, added in zip((m, n), more, strict=True):
            kept = rng.binomial(added, self.kept)
            np.add.at(total, in_time, kept)
            extra = max(self.fast_kept - self.kept, 0) / (1 - self.kept or 1)
            np.add.at(only_fast, in_time, rng.binomial(added - kept, extra))
        shares = rng.uniform(self.least_kept, 1, len(late))
        tracks, protons = self._collisions(len(late), rng)
        late_m, late_n = (
            np.bincount(late, rng.binomial(each, factor * shares), size).astype(int)
            for each, factor in ((tracks, 1), (protons, self.late_protons))
        )
        if self.crowding:
            efficiency = (1 - self._loss_per_track * (m + late_m)).clip(0)
            m, n, late_m, late_n = (rng.binomial(x, efficiency) for x in (m, n, late_m, late_n))

        kind = rng.random(size)
        alive = kind >= self.dead
        is_weak = rng.random(size) < (self.weak if weak is None else weak)
        quality = np.where(is_weak, rng.random(size), 1)
        chance = alive * quality * np.where(kind < self.dead + self.changed, 1 - self.change, 1)
        t = rng.binomial(m + n + only_fast, self.matched * chance) + rng.poisson(self.noise, size)
        t += rng.binomial(late_m, self.late_matched * chance)
        n = rng.binomial(n + late_n, alive * (quality if self.matched_protons else 1))
        return {"m": m + late_m, "t": t, "N": n}


@cache
def _crowded(mu, loss_per_track):
    table = exact.paper_model(mu=mu)
    return exact.crowd(table, loss_per_track) if loss_per_track else table


def sample(values, events):
    """The `Sample` of the cells that `Experiment.cells` gives, as a fill of their events would."""
    m, t, n = values
    cells = Cells.merge([m, row_of(t), n], events.astype(float))
    return hp.Sample(Tally(("N",), without_rows(cells), plane=Plane.of(cells)))

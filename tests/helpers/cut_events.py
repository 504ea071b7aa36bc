"""Simulated events before and after a cut against pileup, made by code of their own."""

from dataclasses import dataclass, replace
from functools import cached_property

import exact
import numpy as np
from scipy import stats

import hep_pileup as hp
from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import Plane, row_of, without_rows
from hep_pileup._data.tally import Tally

MATCHED = 0.6


@dataclass(frozen=True)
class Chain:
    """Au+Au collisions of the paper's model. A quarter of their `pileup` is in time.

    The share `tof` of the counted protons is identified by the fast detector. Each of those is a
    match, and a late collision has none. The others are matched like any track. Central collisions
    have half as many protons with the chance `bimodal`.

    The cut keeps the x that lie within `width` standard deviations of their mean at that t, and
    below the `lid`. x is the multiplicity, or with `other` a random half of all tracks, protons
    included. It also asks for at `least` so many matches.
    """

    pileup: float = 0.02
    tof: float = 0.6
    width: float = 3
    lid: float = np.inf
    least: int = 0
    other: bool = False
    bimodal: float = 0

    @property
    def formula(self):
        low, high = ("{} + {} * fast_mult + {} * sqrt(fast_mult)".format(*c) for c in self._curves)
        lid = f" && mult < {self.lid}" if self.lid < np.inf else ""
        return f"mult > {low} && mult < {high}{lid}" + f" && fast_mult >= {self.least}" * bool(
            self.least
        )

    @cached_property
    def single(self):
        """P(m, N) of a single collision."""
        table = exact.paper_model(mu=0.125)
        central = stats.norm.cdf(np.arange(len(table)), 40, 5)[:, None]
        return table + self.bimodal * central * (exact.thin(table, [1, 0.5]) - table)

    @cached_property
    def passing(self):
        """The part of `single` that passes the cut."""
        return self.single * (self._matches * self._chance).sum(axis=2)

    def cells(self, size, rng):
        """The values (m, t, N) of the filled cells, and their events that pass and that fail."""
        rates = -np.log1p(-self.pileup * np.array([0.25, 0.75]))
        hit = rng.binomial(int(size), -np.expm1(-rates.sum()))
        joint = self.single[..., None] * self._matches
        drawn = rng.multinomial(int(size) - hit, joint.ravel() / joint.sum()).reshape(joint.shape)
        m, n, t = filled = np.nonzero(drawn)
        passed = rng.binomial(drawn[filled], self._chance[filled].clip(0, 1))
        *piled, passes = self._pileup_events(hit, rates, rng)
        shape = (1000, 1000, 1000)
        keys = np.ravel_multi_index(np.hstack([[m, t, n], piled]), shape)
        keys, cell = np.unique(keys, return_inverse=True)
        numbers = np.append(passed, passes), np.append(drawn[filled] - passed, ~passes)
        passed, failed = (np.bincount(cell, each).astype(int) for each in numbers)
        return np.array(np.unravel_index(keys, shape)), passed, failed

    @cached_property
    def _matches(self):
        """P(t | m, N) of a collision in time."""
        (bins, counts), t = self.single.shape, np.arange(sum(self.single.shape))
        of_tracks = stats.binom.pmf(t, np.arange(bins)[:, None], MATCHED)
        chance = self.tof + (1 - self.tof) * MATCHED
        of_protons = stats.binom.pmf(t - t[:, None], np.arange(counts)[:, None, None], chance)
        return np.einsum("ms,nst->mnt", of_tracks, of_protons)

    @cached_property
    def _chance(self):
        """That of passing the cut, by (m, N, t)."""
        m, n, t = np.ogrid[tuple(map(slice, self._matches.shape))]
        if not self.other:
            return self._passes(m + 0 * n, t).astype(float)
        by_tracks = self._halves @ self._passes(np.arange(len(self._halves))[:, None], t[0])
        return by_tracks[(m + n)[..., 0]]

    @cached_property
    def _halves(self):
        half = np.arange(sum(self.single.shape))
        return stats.binom.pmf(half, half[:, None], 0.5)

    @cached_property
    def _curves(self):
        """The edges' coefficients of 1, t and its root. They come from below the knee."""
        joint = exact.paper_model(mu=0.125)[..., None] * self._matches
        plane = joint.sum(axis=1)
        if self.other:
            by_tracks = np.zeros(self._halves.shape)
            np.add.at(by_tracks, np.indices(joint.shape[:2]).sum(axis=0), joint)
            plane = self._halves.T @ by_tracks
        x, t = np.arange(len(plane)), np.arange(40)
        chances = plane[:, t] / plane[:, t].sum(axis=0)
        mean, terms = x @ chances, np.column_stack([t**0, t, np.sqrt(t)])
        reach = self.width * np.sqrt(x**2 @ chances - mean**2) + 0.5
        return [np.linalg.lstsq(terms, mean + side * reach)[0].round(4) for side in (-1, 1)]

    def _passes(self, x, t):
        low, high = (a + b * t + c * np.sqrt(t) for a, b, c in self._curves)
        return (low < x) & (x < high) & (x < self.lid) & (t >= self.least)

    def _collisions(self, size, rng):
        place = np.searchsorted(np.cumsum(self.single)[:-1], rng.random(size))
        return np.divmod(place, self.single.shape[1])

    def _pileup_events(self, size, rates, rng):
        # A Poisson number that is at least 1: the first arrival, and those after it.
        first = -np.log1p(rng.random(size) * np.expm1(-rates.sum()))
        further = 1 + rng.poisson(rates.sum() - first)
        in_time = rng.binomial(further, rates[0] / (rates.sum() or 1))

        def added(numbers, each):
            return np.bincount(np.repeat(np.arange(size), numbers), each, size).astype(int)

        m, n = (added(1 + in_time, x) for x in self._collisions(size + in_time.sum(), rng))
        t = rng.binomial(m, MATCHED) + rng.binomial(n, self.tof + (1 - self.tof) * MATCHED)
        late = further - in_time
        shares = rng.uniform(0.3, 1, late.sum())
        tracks, protons = (
            added(late, rng.binomial(x, shares)) for x in self._collisions(late.sum(), rng)
        )
        x = rng.binomial(m + n + tracks + protons, 0.5) if self.other else m + tracks
        return m + tracks, t, n + rng.binomial(protons, 1 - self.tof), self._passes(x, t)


def filled(values, events, failed=None, *, counts=True, fast=True):
    """The `Sample` that a fill of these cells would give, with a band cut if some have `failed`."""
    m, t, n = values

    def tally(numbers):
        cells = Cells.merge([m, row_of(t), *[n] * counts], numbers.astype(float))
        settings = {} if failed is None else {"band_cut": "passes"}
        plane = Plane.of(cells) if fast else None
        return Tally(("N",) * counts, without_rows(cells), settings=settings, plane=plane)

    variations = {} if failed is None else {"failed": tally(failed)}
    return hp.Sample(replace(tally(events), variations=variations))


def inputs(chain, cells, rng, *, fast=True, counted=0.01, independent=0):
    """The sample after the cut, and the keywords that give `correct` the events before it.

    Those are the sample's own `cells`, or so many `independent` events. A share is `counted`.
    """
    values, passed, failed = cells
    sample = filled(values, passed, fast=fast)
    if independent:
        values, passed, failed = chain.cells(independent, rng)

    def uncut(passed, failed, counts):
        parts = (passed, failed) if chain.other else (passed + failed,)
        return filled(values, *parts, counts=counts)

    found = [uncut(passed, failed, counts=False)]
    if counted:
        found.append(uncut(*rng.binomial([passed, failed], counted), counts=True))
    return sample, {"uncut": found} | ({} if chain.other else {"band_cut": chain.formula})

"""Where in the plane the events lie that pass a cut, and those that fail it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.fit.band import Band
from hep_pileup._types import Floats

# A multiplicity shows the mean and the variance of t from this many effective events on.
_EVENTS_FOR_MOMENTS = 100
# The counts are taken not to change beyond so many standard deviations of t.
_FURTHEST = 5


class Part(NamedTuple):
    """The mean t and the mean u of some of each cell's events."""

    fast: Floats
    u: Floats


@dataclass(frozen=True, eq=False)
class Geometry:
    """An event in the plane of `band` passes with the ``chance[m, row]``.

    Its u says by how many standard deviations its t lies above the mean at its multiplicity. The
    cut may be known to be `sharp`, which is on m and t alone.
    """

    band: Band
    chance: Floats
    sharp: bool

    @cached_property
    def whole(self) -> Part:
        """Most events of a row lie on its side towards the middle of the band."""
        (mean, variance), within = self._moments, (self._widths**2 - 1) / 12
        pull = (within / variance[:, None]).clip(max=1)
        return self._part(self.band.middles - pull * (self.band.middles - mean[:, None]))

    @cached_property
    def passing(self) -> Part:
        return self._part(self.whole.fast + (1 - self.chance) * self._apart)

    @cached_property
    def failing(self) -> Part:
        return self._part(self.whole.fast - self.chance * self._apart)

    @property
    def spread(self) -> Floats:
        """The standard deviation of t at each multiplicity."""
        return np.sqrt(self._moments[1])

    @cached_property
    def softness(self) -> Floats:
        """How much the chance falls if what the cut is on rises by one standard deviation.

        That is for a variable x which m and t leave open, and 0 for a cut on those two. Where t is
        low, events fail because x is too high.
        """
        density = np.exp(-(self._room**2) / 2) / np.sqrt(2 * np.pi)
        soft = (self.chance > 0) & (self.chance < 1) & (not self.sharp)
        return np.asarray(-np.sign(self.whole.u) * density * soft * (1 - np.abs(self._sharpness)))

    def selection(self, slopes: Floats, series: Basis) -> Floats:
        """The series that the chance gains, if a standard deviation of x adds ``slopes[m, count]``.

        The events that pass a cut on x then have other counts than those that fail in the same
        cell. For Gaussian x the chance is Phi(z - slopes . arguments), as in Heckman's model.
        """
        from scipy.special import eval_hermitenorm

        by_term = series.exp(series.linear(slopes))[:, None] * (series.degrees > 0)
        lower = (series.degrees - 1).clip(0)
        shapes = eval_hermitenorm(lower, -(np.sign(self.whole.u) * self._room)[..., None])
        return np.asarray(-self.softness[..., None] * shapes * by_term)

    @cached_property
    def _room(self) -> Floats:
        """The standard deviations of x that are left to the cut."""
        from scipy.special import ndtri

        return np.asarray(ndtri(self.chance.clip(1e-12, 1 - 1e-12)))

    @cached_property
    def _sharpness(self) -> Floats:
        """1 or -1 where a cut on the two multiplicities runs through a cell, and else near 0."""
        return np.asarray((2 * np.gradient(self.chance, axis=1)).clip(-1, 1) ** 3)

    @cached_property
    def _apart(self) -> Floats:
        """Within a cell, how much higher t is for the events that pass."""
        return np.asarray(self._sharpness * self._widths / 2 * (self._widths > 1))

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.band.bounds).astype(float)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of t. Where events are few, both go on in proportion to m."""
        plane, fast = self.band.events * self.band.inside, self.band.middles
        events, mult = plane.sum(axis=1), np.arange(len(plane))
        full = np.flatnonzero(events >= min(_EVENTS_FOR_MOMENTS * self.band.weight, events.max()))
        mean = plane[full] @ fast / events[full]
        variance = (plane[full] @ fast**2 / events[full] - mean**2).clip(0.25)
        mean, variance = (np.interp(mult, full, each / (full + 1)) for each in (mean, variance))
        return mean * (mult + 1), variance * (mult + 1)

    def _part(self, fast: Floats) -> Part:
        u = (fast - self._moments[0][:, None]) / self.spread[:, None]
        return Part(fast, u.clip(-_FURTHEST, _FURTHEST))

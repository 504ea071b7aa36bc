"""Monte Carlo Glauber collisions of two nuclei."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from hep_pileup._data.nuclei import Nucleus
from hep_pileup._types import Floats, Ints

# Nuclei are drawn in batches with this many pairs of nucleons. The random numbers depend on it.
_PAIRS_IN_BATCH = 2_000_000
# A deformed nucleus is drawn from this many nucleons, in its own frame.
_POOL = 2**18
# A range of impact parameters that is evened out holds about this many trials.
_TRIALS_IN_RANGE = 50

_Plane = NDArray[np.float32]


class Trials(NamedTuple):
    """Pairs of nuclei that pass each other, up to the last one that collides.

    `area` is the square of the impact parameter, which is drawn evenly from 0 to 1.
    """

    npart: Ints
    ncoll: Ints
    area: Floats

    def first(self, collisions: int) -> "Trials":
        stop = np.flatnonzero(self.ncoll)[collisions - 1] + 1
        return Trials(self.npart[:stop], self.ncoll[:stop], self.area[:stop])

    def even_weights(self) -> Floats:
        """Weights that undo the chance by which some impact parameters were drawn more often."""
        ranges = max(len(self.area) // _TRIALS_IN_RANGE, 1)
        index = (self.area * ranges).astype(int)
        return np.asarray(len(index) / ranges / np.bincount(index)[index])


def glauber(
    collisions: int, mass_number: int, radius: float, diffuseness: float, cross_section: float
) -> tuple[Ints, Ints]:
    """`collide` for two equal nuclei."""
    nucleus = Nucleus(mass_number, radius, diffuseness)
    return collide(collisions, nucleus, nucleus, cross_section)


def collide(
    collisions: int, projectile: Nucleus, target: Nucleus, cross_section: float
) -> tuple[Ints, Ints]:
    """The participants and binary collisions of minimum-bias inelastic collisions."""
    npart, ncoll, _ = trials(collisions, projectile, target, cross_section)
    return npart[ncoll > 0], ncoll[ncoll > 0]


@lru_cache(maxsize=12)
def trials(collisions: int, projectile: Nucleus, target: Nucleus, cross_section: float) -> Trials:
    """As many trials as give these `collisions`.

    The nucleon cross section is in mb. The seed is fixed: these collisions define the model, and
    samples with different seeds must come from the same model.
    """
    rng = np.random.default_rng(0)
    reach = cross_section / 10 / math.pi  # The squared distance within which nucleons collide.
    surfaces = 5 * (projectile.diffuseness + target.diffuseness)
    b_max = _longest(projectile) + _longest(target) + surfaces + math.sqrt(reach)
    batch = max(1, _PAIRS_IN_BATCH // (projectile.mass_number * target.mass_number))
    draw = {
        nucleus: (_deformed if nucleus.beta2 or nucleus.beta4 else _spherical)(nucleus, batch, rng)
        for nucleus in dict.fromkeys((projectile, target))
    }

    found, count = [], 0
    while count < collisions:
        (x, y), (u, v) = draw[projectile](), draw[target]()
        area = rng.random((batch, 1), dtype=np.float32)
        u += b_max * np.sqrt(area)
        npart, ncoll = _count_hits((x, y), (u, v), reach)
        found.append((npart, ncoll, area[:, 0].astype(float)))
        count += int(np.count_nonzero(ncoll))
    return Trials(*map(np.concatenate, zip(*found, strict=True))).first(collisions)


def _count_hits(left: tuple[_Plane, _Plane], right: tuple[_Plane, _Plane], reach: float) -> Ints:
    """The participants and binary collisions of each pair of nuclei."""
    (x, y), (u, v), distance = left, right, math.sqrt(reach) + 0.01
    # Most pairs hardly overlap, and few of their nucleons are near enough to matter.
    near_left = x > u.min(axis=1, keepdims=True) - distance
    near_right = u < x.max(axis=1, keepdims=True) + distance
    # The squared distances of all pairs are one matrix product.
    rows = np.stack([x * x + y * y, np.ones_like(x), -2 * x, -2 * y], axis=2)
    columns = np.stack([np.ones_like(u), u * u + v * v, u, v], axis=1)
    found = np.zeros((2, len(x)), np.int64)
    for i in np.flatnonzero(near_left.any(axis=1)).tolist():
        hits = rows[i].compress(near_left[i], 0) @ columns[i].compress(near_right[i], 1) < reach
        if ncoll := np.count_nonzero(hits):
            found[:, i] = np.count_nonzero(hits.any(0)) + np.count_nonzero(hits.any(1)), ncoll
    return found


def _spherical(
    nucleus: Nucleus, batch: int, rng: np.random.Generator
) -> Callable[[], tuple[_Plane, _Plane]]:
    """Draws the nucleons of a `batch` of nuclei, as seen along the beam."""
    grid = np.linspace(0, nucleus.radius + 12 * nucleus.diffuseness, 4000)
    within = np.cumsum(_woods_saxon(grid, nucleus.radius, nucleus.diffuseness))
    radii = np.interp((np.arange(2**16) + 0.5) / 2**16, within / within[-1], grid)

    def draw() -> tuple[_Plane, _Plane]:
        cosine, turn = rng.random((2, batch, nucleus.mass_number), dtype=np.float32)
        r = radii[rng.integers(len(radii), size=cosine.shape)].astype(np.float32)
        r *= np.sqrt(1 - cosine**2)
        return r * np.cos(2 * math.pi * turn), r * np.sin(2 * math.pi * turn)

    return draw


def _deformed(
    nucleus: Nucleus, batch: int, rng: np.random.Generator
) -> Callable[[], tuple[_Plane, _Plane]]:
    """As `_spherical`. Each nucleus points its axis in another direction."""
    radii = np.linspace(0, _longest(nucleus) + 12 * nucleus.diffuseness, 1000)[:, None]
    cosines = (np.arange(200) + 0.5) / 100 - 1
    density = _woods_saxon(radii, _surface(nucleus, cosines), nucleus.diffuseness)
    cells = np.searchsorted(np.cumsum(density) / density.sum(), (np.arange(_POOL) + 0.5) / _POOL)
    r, cosine = radii[cells // len(cosines), 0], cosines[cells % len(cosines)]
    pool = np.array([r * cosine, r * np.sqrt(1 - cosine**2)], np.float32)

    def draw() -> tuple[_Plane, _Plane]:
        along, across = pool[:, rng.integers(_POOL, size=(batch, nucleus.mass_number))]
        turn = 2 * math.pi * rng.random(along.shape, dtype=np.float32)
        tilt, spin = rng.random((2, batch, 1), dtype=np.float32)
        x = tilt * across * np.cos(turn) + np.sqrt(1 - tilt**2) * along
        y = across * np.sin(turn)
        cos, sin = np.cos(2 * math.pi * spin), np.sin(2 * math.pi * spin)
        return cos * x - sin * y, sin * x + cos * y

    return draw


def _woods_saxon(r: Floats, surface: Floats | float, diffuseness: float) -> Floats:
    """The nucleons at each distance from the centre, up to a factor."""
    return np.asarray(r**2 * np.exp(-np.logaddexp(0, (r - surface) / diffuseness)))


def _surface(nucleus: Nucleus, cosines: Floats) -> Floats:
    """The radius at each angle to the axis: R (1 + beta2 Y20 + beta4 Y40)."""
    betas = np.array([0, 0, nucleus.beta2, 0, nucleus.beta4])
    harmonics = betas * np.sqrt((2 * np.arange(5) + 1) / (4 * math.pi))
    return np.asarray(nucleus.radius * (1 + legendre.legval(cosines, harmonics)))


def _longest(nucleus: Nucleus) -> float:
    return float(_surface(nucleus, np.linspace(0, 1, 11)).max())

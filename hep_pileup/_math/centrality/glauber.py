"""Monte Carlo Glauber collisions of two spherical nuclei."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hep_pileup._data.nuclei import Nucleus
from hep_pileup._types import Floats, Ints

# Nuclei are drawn in batches with this many pairs of nucleons. The random numbers depend on it.
_PAIRS_IN_BATCH = 2_000_000
# The distances of this many pairs fit into the processor's cache.
_PAIRS_IN_CACHE = 160_000


def glauber(
    collisions: int, mass_number: int, radius: float, diffuseness: float, cross_section: float
) -> tuple[Ints, Ints]:
    """`collide` for two equal nuclei."""
    nucleus = Nucleus(mass_number, radius, diffuseness)
    return collide(collisions, nucleus, nucleus, cross_section)


@lru_cache(maxsize=12)
def collide(
    collisions: int, projectile: Nucleus, target: Nucleus, cross_section: float
) -> tuple[Ints, Ints]:
    """The participants and binary collisions of minimum-bias inelastic collisions.

    The nucleon cross section is in mb. The seed is fixed: these collisions define the model, and
    samples with different seeds must come from the same model.
    """
    rng = np.random.default_rng(0)
    reach = cross_section / 10 / math.pi  # The squared distance within which nucleons collide.
    surfaces = 5 * (projectile.diffuseness + target.diffuseness)
    b_max = projectile.radius + target.radius + surfaces + math.sqrt(reach)
    pairs = projectile.mass_number * target.mass_number
    batch, step = max(1, _PAIRS_IN_BATCH // pairs), max(1, _PAIRS_IN_CACHE // pairs)
    radii = {nucleus: _radii(nucleus) for nucleus in (projectile, target)}

    def positions(nucleus: Nucleus) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        cosine, turn = rng.random((2, batch, nucleus.mass_number), dtype=np.float32)
        r = radii[nucleus][rng.integers(len(radii[nucleus]), size=cosine.shape)].astype(np.float32)
        r *= np.sqrt(1 - cosine**2)
        return r * np.cos(2 * math.pi * turn), r * np.sin(2 * math.pi * turn)

    found, count = [], 0
    while count < collisions:
        (x, y), (u, v) = positions(projectile), positions(target)
        u += b_max * np.sqrt(rng.random((batch, 1), dtype=np.float32))
        # The squared distances of all pairs, as one matrix product.
        left = np.stack([x * x + y * y, np.ones_like(x), -2 * x, -2 * y], axis=2)
        right = np.stack([np.ones_like(u), u * u + v * v, u, v], axis=1)
        for first in range(0, batch, step):
            hits = left[first : first + step] @ right[first : first + step] < reach
            ncoll = np.array([np.count_nonzero(each) for each in hits])
            hits = hits[ncoll > 0]
            npart = hits.any(axis=1).sum(axis=1) + hits.any(axis=2).sum(axis=1)
            found.append(np.array([npart, ncoll[ncoll > 0]]))
            count += len(npart)
    participants, binary = np.concatenate(found, axis=1)[:, :collisions]
    return participants, binary


def _radii(nucleus: Nucleus) -> Floats:
    """Equally likely distances of a nucleon from the centre."""
    _, radius, diffuseness = nucleus
    grid = np.linspace(0, radius + 12 * diffuseness, 4000)
    woods_saxon = np.cumsum(grid**2 * np.exp(-np.logaddexp(0, (grid - radius) / diffuseness)))
    return np.interp((np.arange(2**16) + 0.5) / 2**16, woods_saxon / woods_saxon[-1], grid)

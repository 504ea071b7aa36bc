"""Monte Carlo Glauber collisions of two equal, spherical nuclei."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hep_pileup._types import Ints


@lru_cache(maxsize=4)
def glauber(
    collisions: int, mass_number: int, radius: float, diffuseness: float, cross_section: float
) -> tuple[Ints, Ints]:
    """The participants and binary collisions of minimum-bias inelastic collisions.

    Lengths are in fm and the nucleon cross section in mb. The seed is fixed: these collisions
    define the model, and samples with different seeds must come from the same model.
    """
    rng = np.random.default_rng(0)
    reach = cross_section / 10 / math.pi  # The squared distance within which nucleons collide.
    b_max = 2 * radius + 10 * diffuseness + math.sqrt(reach)
    grid = np.linspace(0, radius + 12 * diffuseness, 4000)
    woods_saxon = np.cumsum(grid**2 * np.exp(-np.logaddexp(0, (grid - radius) / diffuseness)))
    radii = np.interp((np.arange(2**16) + 0.5) / 2**16, woods_saxon / woods_saxon[-1], grid)
    batch = max(1, 2_000_000 // mass_number**2)

    def nuclei() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        cosine, turn = rng.random((2, batch, mass_number), dtype=np.float32)
        r = radii[rng.integers(len(radii), size=cosine.shape)].astype(np.float32)
        r *= np.sqrt(1 - cosine**2)
        return r * np.cos(2 * math.pi * turn), r * np.sin(2 * math.pi * turn)

    found, count = [], 0
    while count < collisions:
        (x, y), (u, v) = nuclei(), nuclei()
        u += b_max * np.sqrt(rng.random((batch, 1), dtype=np.float32))
        one = np.ones_like(x)
        # The squared distances of all pairs, as one matrix product.
        left = np.stack([x * x + y * y, one, -2 * x, -2 * y], axis=2)
        hits = left @ np.stack([one, u * u + v * v, u, v], axis=1) < reach
        npart = hits.any(axis=1).sum(axis=1) + hits.any(axis=2).sum(axis=1)
        ncoll = np.array([np.count_nonzero(pairs) for pairs in hits])
        found.append(np.array([npart, ncoll])[:, ncoll > 0])
        count += found[-1].shape[1]
    participants, binary = np.concatenate(found, axis=1)[:, :collisions]
    return participants, binary

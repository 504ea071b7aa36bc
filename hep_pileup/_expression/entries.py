"""What follows from an event's place in its file: its entry number, and its random numbers."""

import hashlib
from collections.abc import Collection

import numpy as np

from hep_pileup._types import Array, Floats

ENTRY, LOCAL_ENTRY = "Entry$", "LocalEntry$"
RANDOM = "rndm"
# The column from which an event's random numbers are made.
SEED = "Seed$"

# The constants of the generator SplitMix64, whose n-th number needs none of those before it.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def entry_columns(names: Collection[str], identity: str, start: int, size: int) -> dict[str, Array]:
    """The columns `names` for `size` entries from `start` on, in the source `identity`."""
    columns: dict[str, Array] = {name: np.arange(start, start + size) for name in names}
    if SEED in names:
        first = int.from_bytes(hashlib.sha256(identity.encode()).digest()[:8])
        columns[SEED] = _mixed(np.uint64(first) + columns[SEED].astype(np.uint64) * _STEP)
    return columns


def uniform(seeds: Array, sequence: int) -> Floats:
    """A number in [0, 1) for each seed. Each `sequence` is independent of the others."""
    offset = np.uint64((sequence + 1) * int(_STEP) % 2**64)
    # With 32 bits the sum of a multiplicity and the number is exact, and never rounds up.
    return np.asarray((_mixed(seeds + offset) >> np.uint64(32)) / 2**32)


def _mixed(x: Array) -> Array:
    x = (x ^ (x >> np.uint64(30))) * _MULTIPLIERS[0]
    x = (x ^ (x >> np.uint64(27))) * _MULTIPLIERS[1]
    return np.asarray(x ^ (x >> np.uint64(31)))

"""The curves between which the collisions in time lie, in the plane of two multiplicities."""

from typing import NamedTuple

import numpy as np

from hep_pileup._types import Floats, Ints


class Edge(NamedTuple):
    """An edge of the band. No coefficient is negative, so it cannot turn over beyond the data."""

    constant: float
    root: float
    linear: float
    square: float

    def __call__(self, x: Ints | Floats) -> Floats:
        return np.asarray(self.terms(x) @ np.array(self))

    @staticmethod
    def terms(x: Ints | Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), np.sqrt(x + 1), x, x**2])

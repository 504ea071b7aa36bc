"""Spherical nuclei, and those that are known by name."""

from typing import NamedTuple


class Nucleus(NamedTuple):
    """A Woods-Saxon density, with its lengths in fm."""

    mass_number: int
    radius: float
    diffuseness: float


def _typical(mass_number: int) -> Nucleus:
    """The usual parametrisation, which gives the radius of gold to 0.01 fm."""
    size = mass_number ** (1 / 3)
    return Nucleus(mass_number, round(1.12 * size - 0.86 / size, 2), 0.54)


# The explicit values are those of TGlauberMC (arXiv:1710.07098).
NUCLEI = {
    "Ar": Nucleus(40, 3.53, 0.542),
    "Sc": _typical(45),
    "Cu": Nucleus(63, 4.20, 0.596),
    "Ag": _typical(107),
    "Au": Nucleus(197, 6.38, 0.535),
    "Pb": Nucleus(208, 6.62, 0.546),
}

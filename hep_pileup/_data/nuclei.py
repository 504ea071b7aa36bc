"""Nuclei, and those that are known by name."""

from typing import NamedTuple


class Nucleus(NamedTuple):
    """A Woods-Saxon density, with its lengths in fm. The betas deform it along an axis."""

    mass_number: int
    radius: float
    diffuseness: float
    beta2: float = 0.0
    beta4: float = 0.0


def _typical(mass_number: int) -> Nucleus:
    """The usual parametrisation, which gives the radius of gold to 0.01 fm."""
    size = mass_number ** (1 / 3)
    return Nucleus(mass_number, round(1.12 * size - 0.86 / size, 2), 0.54)


# The explicit values are those of TGlauberMC (arXiv:1710.07098). For Xe and U the sizes are those
# of the program TRENTo, and for Zr and Ru the usual ones. The deformations are those of SMASH.
NUCLEI = {
    "O": Nucleus(16, 2.608, 0.513),
    "Ar": Nucleus(40, 3.53, 0.542),
    "Sc": _typical(45),
    "Cu": Nucleus(63, 4.20, 0.596),
    "Zr": Nucleus(96, 5.02, 0.46),
    "Ru": Nucleus(96, 5.085, 0.46, 0.158),
    "Ag": _typical(107),
    "Xe": Nucleus(129, 5.36, 0.59, 0.162, -0.003),
    "Au": Nucleus(197, 6.38, 0.535),
    "Pb": Nucleus(208, 6.62, 0.546),
    "U": Nucleus(238, 6.81, 0.6, 0.28, 0.093),
}

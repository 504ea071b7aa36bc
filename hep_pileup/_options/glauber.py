"""The options of the Glauber model."""

from typing import TypedDict

from hep_pileup._options.checks import number, whole
from hep_pileup._options.record import Option, Options, option


class NucleusOptions(Options):
    """The geometry of a collision."""

    mass_number: int = option("A", "nucleons in each nucleus", whole(1, 300), default=197)
    radius: float = option("FM", "the Woods-Saxon radius", number(0, 15, "(]"), default=6.38)
    diffuseness: float = option(
        "FM", "the Woods-Saxon diffuseness", number(0, 2, "(]"), default=0.535
    )
    cross_section: float = option(
        "MB", "the nucleon cross section", number(1, 200, "[]"), default=33
    )
    glauber_events: int = option(
        "N", "Glauber collisions to draw from", whole(100, 1e8), default=30_000
    )


class SourceOptions(Options):
    """How a collision's sources make its multiplicity."""

    hard_fraction: float = option(
        "X", "the weight of binary collisions among the sources", number(0, 1, "[]"), default=0.1
    )
    mu: float = option("MU", "the mean multiplicity of a source", number(0, 100, "(]"), default=1)
    k: float = option("K", "its negative binomial shape", number(0, 1e9, "(]"), default=1)


class NucleusKeywords(TypedDict, total=False):
    mass_number: int
    radius: float
    diffuseness: float
    cross_section: float
    glauber_events: int


class SourceKeywords(TypedDict, total=False):
    hard_fraction: float
    mu: float
    k: float


# The groups of options that `correct`, `run` and `unfold` take for the model.
FIT_GROUPS: dict[str, list[Option]] = {}

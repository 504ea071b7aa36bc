"""The options of the Glauber model."""

import re
from typing import TypedDict

from hep_pileup._data.nuclei import NUCLEI, Nucleus
from hep_pileup._errors import UsageError
from hep_pileup._options.checks import number, optional, text, whole
from hep_pileup._options.record import Context, Option, Options, option

_GOLD = NUCLEI["Au"]
_MASS_NUMBER, _RADIUS, _DIFFUSENESS = whole(1, 300), number(0, 15, "(]"), number(0, 2, "(]")
_BETA = number(-0.6, 0.6, "[]")


def _nucleus(written: str, context: Context) -> Nucleus:
    if written.capitalize() in NUCLEI:
        return NUCLEI[written.capitalize()]
    checks = (_MASS_NUMBER, _RADIUS, _DIFFUSENESS, _BETA, _BETA)
    if not 3 <= len(parts := written.split(":")) <= len(checks):
        raise UsageError(
            f"--nuclei: no nucleus {written!r}. Name one of {', '.join(NUCLEI)}, or give its mass "
            "number, radius and diffuseness in fm, and beta2 and beta4 if it is deformed, as in "
            "27:3.34:0.58:-0.448+Au."
        )
    mass, *shape = (
        check(part, context._replace(flag=f"--nuclei: the {name.replace('_', ' ')}"))
        for check, part, name in zip(checks, parts, Nucleus._fields, strict=False)
    )
    return Nucleus(int(mass), *shape)


def _nuclei(given: object, context: Context) -> tuple[Nucleus, Nucleus]:
    names = re.split(r"[+,]", text(given, context))
    if len(names) > 2:
        raise UsageError(f"--nuclei takes two nuclei, such as Ar+Sc, not {given!r}.")
    return _nucleus(names[0].strip(), context), _nucleus(names[-1].strip(), context)


class NucleusOptions(Options):
    """The geometry of a collision."""

    nuclei: tuple[Nucleus, Nucleus] | None = option(
        "A+B",
        f"two of {', '.join(NUCLEI)} or MASS:RADIUS:DIFFUSENESS[:BETA2[:BETA4]] (default: Au+Au)",
        optional(_nuclei),
    )
    mass_number: int = option(
        "A", "nucleons in each of two equal nuclei", _MASS_NUMBER, default=_GOLD.mass_number
    )
    radius: float = option("FM", "their Woods-Saxon radius", _RADIUS, default=_GOLD.radius)
    diffuseness: float = option(
        "FM", "their Woods-Saxon diffuseness", _DIFFUSENESS, default=_GOLD.diffuseness
    )
    cross_section: float = option(
        "MB", "the nucleon cross section", number(1, 200, "[]"), default=33
    )
    glauber_events: int = option(
        "N",
        "Glauber collisions to draw from; a fit adds more",
        whole(100, 1e8),
        default=30_000,
    )

    def check_together(self) -> None:
        if self.nuclei and Nucleus(self.mass_number, self.radius, self.diffuseness) != _GOLD:
            raise UsageError(
                "Give the nuclei by --nuclei, or by --mass-number, --radius and --diffuseness, "
                "not both."
            )

    @property
    def pair(self) -> tuple[Nucleus, Nucleus]:
        equal = Nucleus(self.mass_number, self.radius, self.diffuseness)
        return self.nuclei or (equal, equal)

    @property
    def changed(self) -> list[str]:
        """The flags that were given another value than their default."""
        return [each.flag for each in self.declared() if vars(self)[each.key] != each.default]


class SourceOptions(Options):
    """How a collision's sources make its multiplicity."""

    hard_fraction: float = option(
        "X", "the weight of binary collisions among the sources", number(0, 1, "[]"), default=0.1
    )
    mu: float = option("MU", "the mean multiplicity of a source", number(0, 100, "(]"), default=1)
    k: float = option("K", "its negative binomial shape", number(0, 1e9, "(]"), default=1)
    track_loss: float = option(
        "D",
        "the share of the multiplicity that the most crowded collision loses",
        number(0, 0.5, "[]"),
        default=0,
    )


def _wanted(given: object, context: Context) -> bool:
    volume = context.given.get("volume")
    return bool(given) or (isinstance(volume, str) and volume == "glauber")


class GlauberOptions(Options):
    glauber: bool = option(
        None, "fit a Glauber model, and take percentages and Npart from it", _wanted, default=False
    )
    glauber_start: int | None = option(
        "M", "the lowest multiplicity of that fit (default: found)", optional(whole())
    )

    def check_together(self) -> None:
        if self.glauber_start is not None and not self.glauber:
            raise UsageError("--glauber-start belongs to the Glauber fit: add --glauber.")


class NucleusKeywords(TypedDict, total=False):
    nuclei: str | None
    mass_number: int
    radius: float
    diffuseness: float
    cross_section: float
    glauber_events: int


class SourceKeywords(TypedDict, total=False):
    hard_fraction: float
    mu: float
    k: float
    track_loss: float


class GlauberKeywords(NucleusKeywords, total=False):
    glauber: bool
    glauber_start: int | None


# The groups of options that `correct`, `run` and `unfold` take for the model.
FIT_GROUPS: dict[str, list[Option]] = {
    "Glauber fit": GlauberOptions.declared() + NucleusOptions.declared()
}

"""The options that define the centrality classes."""

from typing import Literal, TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import Numbers, one_of, optional, whole
from hep_pileup._options.record import Context, Options, option

_DEFAULT_PERCENT = (0.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0)


def _percentages(given: object, context: Context) -> tuple[float, ...]:
    """Rising, or empty if the classes are given otherwise."""
    if context.given.get("edges") is not None:
        if given is not None:
            raise UsageError("Give the classes by --centrality or by --edges, not both.")
        return ()
    if given is None:
        return _DEFAULT_PERCENT
    percent = sorted(context.read.numbers(given, context.flag))
    if len(set(percent)) < max(len(percent), 2) or percent[0] < 0 or percent[-1] > 100:
        raise UsageError(
            f"--centrality needs two or more different percentages from 0 to 100, not {given!r}."
        )
    return tuple(percent)


def _edges(given: object, context: Context) -> tuple[int, ...]:
    if given is None:
        return ()
    edges = sorted(context.read.whole_numbers(given, context.flag), reverse=True)
    if len(set(edges)) < max(len(edges), 1) or edges[-1] < 0:
        raise UsageError(f"--edges needs different multiplicities, from 0 up, not {edges}.")
    return tuple(edges)


def _npart(given: object, context: Context) -> tuple[float, ...]:
    # The most central class has the most participants, so their order in the file is free.
    return tuple(sorted(context.read.numbers(given, context.flag), reverse=True))


class ClassOptions(Options):
    """Either `centrality` or `edges` is empty. The most central class comes first."""

    centrality: tuple[float, ...] = option(
        "P0,P1,...", "boundaries in percent (default: 0,5,10,20,...,80)", _percentages
    )
    edges: tuple[int, ...] = option("LIST|FILE", "the lowest multiplicity of each class", _edges)
    max_mult: int | None = option(
        "M", "the end of the top class (default: where pileup passes 50%)", optional(whole())
    )
    npart: tuple[float, ...] | None = option(
        "LIST|FILE", "the mean Npart of each class, for the graphs' x axis", optional(_npart)
    )
    cbwc: str = option(
        "pooled|per-bin",
        "how to average over a class",
        one_of("pooled", "per-bin"),
        default="pooled",
    )

    def check_together(self) -> None:
        count = len(self.edges) or len(self.centrality) - 1
        if self.npart is not None and len(self.npart) != count:
            raise UsageError(f"--npart gives {len(self.npart)} values for {count} classes.")

    @property
    def per_bin(self) -> bool:
        return self.cbwc == "per-bin"


class ClassKeywords(TypedDict, total=False):
    centrality: Numbers | None
    edges: Numbers | None
    max_mult: int | None
    npart: Numbers | None
    cbwc: Literal["pooled", "per-bin"]

"""The options that define the centrality classes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Self, TypedDict

from hep_pileup._data.class_table import ClassTable
from hep_pileup._errors import Note, UsageError
from hep_pileup._options.checks import Numbers, one_of, optional, switch, whole
from hep_pileup._options.record import Context, Options, Readers, option

if TYPE_CHECKING:
    from hep_pileup._types import Floats

_DEFAULT_PERCENT = (0.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0)
_MOST_BARYONS = 100_000


class VolumeModel(NamedTuple):
    """A model's events by multiplicity (row) and Npart (column). `label` names it in messages."""

    label: str
    events: Floats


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
    npart = sorted(context.read.numbers(given, context.flag), reverse=True)
    if npart and npart[-1] < 0:
        raise UsageError(f"--npart: a number of participants cannot be {npart[-1]:g}.")
    return tuple(npart)


def _baryons(given: object, context: Context) -> Literal["npart"] | tuple[float, ...]:
    return (
        "npart" if isinstance(given, str) and given == "npart" else _numbers_in_4_pi(given, context)
    )


def _numbers_in_4_pi(given: object, context: Context) -> tuple[float, ...]:
    """The most central class has the most baryons. So if those rise, both lists are reversed."""
    numbers, baryons = context.read.numbers(given, context.flag), context.given.get("baryons")
    if baryons is None:
        raise UsageError("--antibaryons needs --baryons.")
    by_npart = isinstance(baryons, str) and baryons == "npart"
    leading = numbers if by_npart else context.read.numbers(baryons, "--baryons")
    if not numbers or not all(0 <= number <= _MOST_BARYONS for number in numbers):
        raise UsageError(f"{context.flag} needs numbers from 0 to {_MOST_BARYONS}, not {given!r}.")
    rises = leading == sorted(leading) and len(set(leading)) > 1
    return tuple(numbers[::-1] if rises else numbers)


def _table(given: object, context: Context) -> ClassTable:
    return given if isinstance(given, ClassTable) else context.read.class_table(given, context.flag)


def _volume(given: object, context: Context) -> Literal["glauber"] | VolumeModel:
    if isinstance(given, str) and given == "glauber":
        return "glauber"
    if isinstance(given, str) and ":" not in given and not os.path.exists(given):
        raise UsageError(f"--volume must be glauber or FILE:HIST, not {given!r}.")
    label = os.fspath(given) if isinstance(given, str | os.PathLike) else "the histogram"
    return VolumeModel(label, context.read.counts(given, context.flag, 2))


def _from_table(table: ClassTable, given: Mapping[str, object]) -> dict[str, object]:
    """The keywords that a table stands for."""
    for key in ["centrality", "edges"] + ["npart"] * bool(table.npart):
        if given.get(key) is not None:
            raise UsageError(f"{table.source} takes the place of --{key}. Give one of them.")
    columns = {"edges": table.lowest, "npart": table.npart, "max_mult": table.top}
    missing = {key: value for key, value in columns.items() if value and given.get(key) is None}
    return {"classes": table, **missing}


def _order_notes(given: Mapping[str, object], read: Readers) -> Iterator[Note]:
    """A list that neither rises nor falls has most likely lost or gained a digit."""
    for key in ("centrality", "edges", "npart"):
        values = [] if given.get(key) is None else read.numbers(given[key], f"--{key}")
        if values not in (sorted(values), sorted(values, reverse=True)):
            yield Note(
                f"--{key}: {', '.join(f'{value:g}' for value in values)} are out of order, and "
                "were sorted. Check them for a typing mistake."
            )


class ClassOptions(Options):
    """Either `centrality` or `edges` is empty. The most central class comes first."""

    centrality: tuple[float, ...] = option(
        "P0,P1,...", "boundaries in percent (default: 0,5,10,20,...,80)", _percentages
    )
    edges: tuple[int, ...] = option("LIST|FILE", "the lowest multiplicity of each class", _edges)
    classes: ClassTable | None = option(
        "FILE",
        "a table of each class's label, lowest multiplicity, Npart and efficiencies",
        optional(_table),
    )
    max_mult: int | None = option(
        "M", "the end of the top class (default: where pileup passes 50%)", optional(whole())
    )
    npart: tuple[float, ...] | None = option(
        "LIST|FILE", "the mean Npart of each class, for the graphs' x axis", optional(_npart)
    )
    classes_from: str = option(
        "mult|fast",
        "the multiplicity that defines the classes",
        one_of("mult", "fast"),
        default="mult",
    )
    descending: bool = option(
        None,
        "the estimator is small for central collisions; --edges are then the highest values",
        switch,
        default=False,
    )
    cbwc: str = option(
        "pooled|per-bin",
        "how to average over a class",
        one_of("pooled", "per-bin"),
        default="pooled",
    )
    volume: Literal["glauber"] | VolumeModel | None = option(
        "glauber|FILE:HIST",
        "correct volume fluctuations, by the Glauber fit or a TH2 of (multiplicity, Npart)",
        optional(_volume),
    )
    baryons: Literal["npart"] | tuple[float, ...] | None = option(
        "LIST|npart",
        "each class's mean number in 4 pi, for the baseline with a conserved baryon number",
        optional(_baryons),
    )
    antibaryons: tuple[float, ...] | None = option(
        "LIST", "the same for antibaryons (default: 0)", optional(_numbers_in_4_pi)
    )
    # Warnings about how the classes were given.
    notes: tuple[Note, ...] = ()

    @classmethod
    def parse(cls, given: Mapping[str, object], read: Readers) -> Self:
        notes = list(_order_notes(given, read))
        if given.get("classes") is not None:
            table = read.class_table(given["classes"], "--classes")
            given = {**given, **_from_table(table, given)}
            notes += table.notes
        return super().parse(given, read).replace(notes=tuple(notes))

    def check_together(self) -> None:
        if self.descending and (self.classes or self.volume):
            raise UsageError(
                "--classes and --volume need an estimator that grows with the collision. With "
                "--descending, give --edges or --centrality, and --volume-from."
            )
        count = len(self.edges) or len(self.centrality) - 1
        for key in ("npart", "baryons", "antibaryons"):
            if isinstance(given := getattr(self, key), tuple) and len(given) != count:
                raise UsageError(f"--{key} gives {len(given)} values for {count} classes.")

    @property
    def labels(self) -> tuple[str, ...]:
        """The user's own names of the classes, if there are any."""
        return self.classes.labels if self.classes else ()

    @property
    def per_bin(self) -> bool:
        return self.cbwc == "per-bin"


class ClassKeywords(TypedDict, total=False):
    centrality: Numbers | None
    edges: Numbers | None
    classes: str | os.PathLike[str] | Sequence[str] | None
    max_mult: int | None
    npart: Numbers | None
    classes_from: Literal["mult", "fast"]
    descending: bool
    cbwc: Literal["pooled", "per-bin"]
    volume: object
    baryons: Numbers | None
    antibaryons: Numbers | None

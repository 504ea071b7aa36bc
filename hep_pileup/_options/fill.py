"""The options that turn events into counts, and those that spread that work."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, Required, TypeAlias, TypedDict

from hep_pileup._errors import UsageError, suggest
from hep_pileup._options.checks import (
    MAX_WINDOWS,
    Entries,
    Named,
    Numbers,
    as_given,
    as_number,
    by_name,
    entries,
    named,
    number,
    optional,
    switch,
    text,
    whole,
)
from hep_pileup._options.record import REQUIRED, Context, Options, option
from hep_pileup._options.values import DEFAULT_ORDER, MAX_ORDER

if TYPE_CHECKING:
    from hep_pileup._data.maps import Map

# The text of an expression. A plain number is one too.
Formula: TypeAlias = str | int | float


class MapSource(NamedTuple):
    """A map, and the ``FILE:HIST`` that it came from, if any."""

    reference: str | None
    map: Map


class MarkedRuns(tuple[int, ...]):
    """The runs that a QA marked. Unlike a list that was typed, they may well be none."""

    __slots__ = ()


def formula(given: object, context: Context) -> Formula:
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise UsageError(f"{context.flag} needs an expression as text, not {given!r}.")
    return given


def _runs(given: object, context: Context) -> tuple[int, ...]:
    runs = context.read.whole_numbers(given, context.flag)
    return runs if isinstance(runs, MarkedRuns) else tuple(runs)


def _map(given: object, context: Context) -> MapSource:
    reference = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    return MapSource(reference, context.read.map(given, context.flag))


class SelectionOptions(Options):
    """What a variation can change."""

    mult: Formula | None = option("EXPR", "the multiplicity", optional(formula), default=REQUIRED)
    count: Entries[Formula] = option(
        "[NAME=]EXPR",
        "the particle number; repeat with names for several",
        entries(formula),
        many=True,
    )
    fast_mult: Formula | None = option(
        "EXPR",
        "a second multiplicity, from a detector that sees only the collisions in time",
        optional(formula),
    )
    cut: Formula | None = option(
        "EXPR", "keep the events for which this is not 0", optional(formula)
    )
    band_cut: Formula | None = option(
        "EXPR",
        "the cut against pileup; the events that fail it are kept apart",
        optional(formula),
    )
    weight: Formula | None = option("EXPR", "the weight of an event", optional(formula))
    define: Entries[Formula] = option(
        "NAME=EXPR", "name an expression for use in the others", entries(formula), many=True
    )
    bad_runs: tuple[int, ...] | None = option(
        "LIST|FILE", "runs to leave out; needs --run-number", optional(_runs)
    )
    run_number: Formula | None = option("EXPR", "the run of an event", optional(formula))
    track_efficiency: Entries[Formula] = option(
        "[NAME=]EXPR", "the efficiency of each counted track", entries(formula), many=True
    )
    map: Entries[MapSource] = option(
        "NAME=FILE:HIST",
        "a histogram to call in expressions: NAME(pt, y)",
        entries(_map),
        many=True,
    )

    @property
    def counts(self) -> dict[str, Formula]:
        return by_name(self.count, "--count", "N")

    @property
    def definitions(self) -> dict[str, Formula]:
        return by_name(self.define, "--define")

    @property
    def maps(self) -> dict[str, MapSource]:
        return by_name(self.map, "--map")

    @property
    def efficiencies(self) -> dict[str, Formula]:
        return by_name(self.track_efficiency, "--track-efficiency", self.only_count)

    @property
    def only_count(self) -> str | None:
        """The count that an entry without a name stands for."""
        return next(iter(self.counts)) if len(self.counts) == 1 else None


class Variation(NamedTuple):
    """A selection of which only the options named in `keys` were given."""

    keys: frozenset[str]
    changes: SelectionOptions

    def applied_to(self, nominal: SelectionOptions) -> SelectionOptions:
        """An expression replaces the nominal one. Named entries replace only their namesakes."""
        new, only = self.changes, nominal.only_count
        counts = by_name(new.count, "--count", only or "N")
        efficiencies = by_name(new.track_efficiency, "--track-efficiency", only)
        return nominal.replace(**{key: getattr(new, key) for key in self.keys}).replace(
            count=tuple((nominal.counts | counts).items()),
            define=tuple((nominal.definitions | new.definitions).items()),
            map=tuple((nominal.maps | new.maps).items()),
            track_efficiency=tuple((nominal.efficiencies | efficiencies).items()),
        )


def _variations(given: object, context: Context) -> dict[str, Variation]:
    if not isinstance(given, Mapping | None):
        raise UsageError("variations must be a table of tables, such as [variations.tight].")
    known = [each.key for each in SelectionOptions.declared()]
    variations = {}
    for name, table in (given or {}).items():
        if not re.fullmatch(r"\w[\w.-]*", str(name), re.ASCII) or not isinstance(table, Mapping):
            raise UsageError(
                f"The variation {name!r} needs a name of letters, digits and _, and a table of "
                "options."
            )
        changes = {str(key).replace("-", "_"): value for key, value in table.items()}
        for key in changes.keys() - known:
            raise UsageError(f"The variation {name!r} cannot change {key!r}.{suggest(key, known)}")
        parsed = SelectionOptions.parse(dict.fromkeys(known) | changes, context.read)
        variations[name] = Variation(frozenset(changes), parsed)
    return variations


class Scan(NamedTuple):
    """The values that the definition `name` takes in turn."""

    name: str
    values: tuple[float, ...]


def _scan(given: object, context: Context) -> Scan:
    scans = named(given, context.flag)
    if len(scans) != 1:
        raise UsageError(f"{context.flag} takes one definition with its values: NAME=V1,V2,...")
    [(name, listed)] = scans.items()
    if isinstance(listed, str):
        listed = listed.replace("\N{MINUS SIGN}", "-").strip("[] ").split(",")
    flag = f"Each value of {context.flag} {name}"
    items = listed if isinstance(listed, Iterable) else [listed]
    values = tuple(
        as_number(item, flag, -math.inf, math.inf, "()") for item in islice(items, MAX_WINDOWS + 1)
    )
    if len(values) > MAX_WINDOWS:
        raise UsageError(
            f"{context.flag} {name} takes at most {MAX_WINDOWS} values, since each is a whole "
            "analysis. Split the scan."
        )
    if not values or len(set(values)) < len(values):
        raise UsageError(f"{context.flag} {name} needs one value or more, and none of them twice.")
    return Scan(name, values)


class FillOptions(Options):
    """What all selections of a fill share."""

    tree: str | None = option("NAME", "the TTree or RNTuple, if a file has several", optional(text))
    order: int = option(
        "R",
        "the highest cumulant that a track efficiency prepares for",
        whole(1, MAX_ORDER),
        default=DEFAULT_ORDER,
    )
    variations: dict[str, Variation] = option(
        "TABLES",
        "further samples to fill in the same pass: for each name, the options that differ",
        _variations,
        on_command_line=False,
    )
    scan: Scan | None = option(
        "NAME=V1,V2,...",
        "also fill a window for each of these values of the --define NAME",
        optional(_scan),
    )
    skip_bad: bool = option(
        None, "leave out missing or damaged files, and record that", switch, default=False
    )


class ScaleOptions(Options):
    jobs: int | None = option(
        "N", "processes to use (default: all cores allowed)", optional(whole(1))
    )
    scheduler: object = option(
        "ADDRESS", "run on this Dask cluster; in Python also a client", as_given
    )
    resume: bool = option(
        None, "go on from the checkpoint of an interrupted fill", switch, default=False
    )
    checkpoint: str | None = option(
        "FILE",
        "where to save the progress (default on the command line: OUTPUT.checkpoint)",
        optional(text),
    )
    checkpoint_interval: float = option("SECONDS", "how often to save it", number(), default=10)

    def check_together(self) -> None:
        if self.resume and self.checkpoint is None:
            raise UsageError("resume needs the checkpoint to go on from.")


class EventKeywords(TypedDict, total=False):
    mult: Required[str]
    count: Named
    fast_mult: str | None
    cut: str | None
    band_cut: str | None
    weight: str | None
    define: Named | None
    bad_runs: Numbers | None
    run_number: str | None
    track_efficiency: Named | None
    map: Named | None
    tree: str | None
    variations: Mapping[str, Mapping[str, object]] | None
    scan: str | Mapping[str, Iterable[float]] | None
    skip_bad: bool
    jobs: int | None
    scheduler: object
    resume: bool
    checkpoint: str | os.PathLike[str] | None
    checkpoint_interval: float

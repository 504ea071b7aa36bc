"""The options of the run-by-run QA."""

import os
from collections.abc import Mapping
from typing import TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import (
    Entries,
    Named,
    Numbers,
    as_list,
    by_name,
    comma_separated,
    entries,
    optional,
    whole,
)
from hep_pileup._options.fill import Formula, formula
from hep_pileup._options.record import Context, Options, option

# The columns of `by_run` that are no variable's, and the endings of a variable's further ones.
_TAKEN, _ENDINGS = (
    ("run", "events", "period", "bad", "tail", "rate_group"),
    ("err", "expected", "tolerance"),
)


def _patterns(given: object, context: Context) -> tuple[str, ...]:
    return tuple(pattern for each in as_list(given) for pattern in comma_separated(each))


def check_names(names: Mapping[str, object], flag: str) -> None:
    further = {f"{name}_{ending}" for name in [*names, "tail"] for ending in _ENDINGS}
    for name in names.keys() & {*_TAKEN, *further}:
        raise UsageError(f"{flag}: {name!r} is the name of another column. Choose another.")


class QAOptions(Options):
    variable: Entries[Formula] = option(
        "NAME=EXPR", "a number of each event or track to average", entries(formula), many=True
    )
    rate: Formula | None = option("EXPR", "the interaction rate of an event", optional(formula))
    tail_start: int | None = option(
        "M", "the tail begins at this multiplicity (default: found)", optional(whole(1, 20_000))
    )
    profiles: tuple[str, ...] = option(
        "PATTERN,...", "in place of events, read these TProfiles against the run", _patterns
    )

    @property
    def variables(self) -> dict[str, Formula]:
        """By name, the rate included. A branch needs no other name."""
        named = [(name or _own_name(text), text) for name, text in self.variable]
        named += [("rate", self.rate)] if self.rate is not None else []
        return by_name(tuple(named), "--variable")

    def check_together(self) -> None:
        check_names(self.variables, "--variable")


def _own_name(text: Formula) -> str | None:
    name = str(text).strip().replace(".", "_")
    return name if name.isidentifier() and name.isascii() else None


class QAKeywords(TypedDict, total=False):
    run_number: str | None
    variable: Named | None
    mult: str | None
    rate: str | None
    tail_start: int | None
    profiles: str | list[str] | None
    cut: str | None
    weight: str | None
    define: Named | None
    bad_runs: Numbers | None
    map: Named | None
    tree: str | None
    skip_bad: bool
    jobs: int | None
    scheduler: object
    resume: bool
    checkpoint: str | os.PathLike[str] | None
    checkpoint_interval: float
    progress: bool | None

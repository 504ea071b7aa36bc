"""The options that choose what is computed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import (
    Entries,
    Named,
    as_list,
    by_name,
    entries,
    optional,
    text,
    whole,
)
from hep_pileup._options.pileup import curve
from hep_pileup._options.record import Context, Options, option

if TYPE_CHECKING:
    from hep_pileup._data.curves import Curve
    from hep_pileup._data.embedding import Embedding

# Doubles have too few digits for the errors of higher orders.
MAX_ORDER = 8
DEFAULT_ORDER = 6


def _observables(given: object, context: Context) -> tuple[str, ...]:
    texts = tuple(text(each, context) for each in as_list(given))
    if len(texts) > 3:
        raise UsageError(
            f"Give one --observable, or two or three for mixed cumulants, not {len(texts)}."
        )
    return texts


def _derived(given: object, context: Context) -> dict[str, str]:
    return by_name(entries(text)(given, context), context.flag)


def _embedding(given: object, context: Context) -> Embedding:
    return context.read.embedding(given, context.flag)


def _reference(given: object, context: Context) -> str:
    if context.given.get("volume") is not None:
        raise UsageError("--volume-from takes the place of --volume. Give one of them.")
    return text(given, context)


class ValueOptions(Options):
    order: int | None = option(
        "R",
        f"the highest cumulant, 1 to {MAX_ORDER} (default: {DEFAULT_ORDER}, or as high as stored "
        "sums go)",
        optional(whole(1, MAX_ORDER)),
    )
    observable: tuple[str, ...] = option(
        "EXPR",
        "a sum of counts, such as 'p - pbar'; up to three for mixed",
        _observables,
        many=True,
    )
    derived: Mapping[str, str] = option(
        "NAME=EXPR", "a further value, such as 'shape=(C4 - C2) / C1'", _derived, many=True
    )
    efficiency: Entries[Curve] = option(
        "[NAME=]E|FILE:HIST", "a count's binomial efficiency", entries(curve), many=True
    )
    response: Entries[Embedding] = option(
        "[NAME=]FILE:HIST",
        "in place of --efficiency: a TH2 of (true, detected) counts, or a TH3 with the "
        "multiplicity first",
        entries(_embedding),
        many=True,
    )
    volume_from: str | None = option(
        "NAME", "in place of --volume: the count that measures the volume", optional(_reference)
    )
    variation: str | None = option("NAME", "correct this variation of the fill", optional(text))


class ValueKeywords(TypedDict, total=False):
    order: int | None
    observable: str | Sequence[str] | None
    derived: Named | None
    efficiency: Named | float | None
    response: object
    volume_from: str | None
    variation: str | None

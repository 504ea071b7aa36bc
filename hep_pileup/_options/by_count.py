"""Entries of an option that apply to the counts of a sample."""

from collections.abc import Sequence
from typing import TypeVar

from hep_pileup._errors import UsageError, suggest
from hep_pileup._options.checks import Entries, by_name

_T = TypeVar("_T")


def by_count(given: Entries[_T], flag: str, counts: Sequence[str]) -> dict[str, _T]:
    """The entries by count. One without a name holds for every count that has none of its own."""
    others = "*"
    found = by_name(given, flag, others)
    for name in found.keys() - {others, *counts}:
        raise UsageError(f"{flag}: no count {name!r}.{suggest(name, counts)}")
    return {
        name: found[key] for name in counts if (key := name if name in found else others) in found
    }

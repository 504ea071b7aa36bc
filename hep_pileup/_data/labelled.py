"""A result among several."""

from typing import NamedTuple

from hep_pileup._data.tables import Tables


class Labelled(NamedTuple):
    """A `result`, its name, and the file that it was read from, if any."""

    label: str
    result: Tables
    path: str | None = None


def protected_files(results: list[Labelled]) -> list[str]:
    """The files that no output made from `results` may replace."""
    behind = (path for each in results for path in [each.path, *each.result.meta["files_read"]])
    return list(dict.fromkeys(filter(None, behind)))

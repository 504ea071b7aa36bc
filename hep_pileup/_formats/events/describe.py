"""What the trees of a file or an event table hold, for `inspect`."""

from contextlib import closing, suppress

from hep_pileup._errors import DataError
from hep_pileup._formats.events.kinds import is_event_table
from hep_pileup._formats.events.root_file.finding import all_trees
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.sources import Stored, open_events
from hep_pileup._formats.events.trees import open_found
from hep_pileup._formats.events.unsupported import decoding
from hep_pileup._types import Json


def describe_events(path: str) -> dict[str, Json]:
    """For each tree its `entries`, `branches`, `aliases`, and what is `unreadable` and why.

    A tree that cannot be read at all has no entries, and its own name among the unreadable.
    """
    if is_event_table(path):
        with open_events(path, None) as events:
            return {table.name: _description(table) for table in events.sources}
    trees: dict[str, Json] = {}
    with closing(Store(path)) as store, decoding(path, "the file"):
        for found in all_trees(store):
            try:
                with decoding(path, "it"):
                    trees[found.name] = _description(open_found(store, found))
            except DataError as error:
                reason = str(error).removeprefix(f"{path}: ").rstrip(".")
                nothing = {"entries": 0, "branches": {}, "aliases": {}}
                trees[found.name] = nothing | {"unreadable": {found.name: reason}}
    return trees


def _description(source: Stored) -> Json:
    branches, unreadable = source.describe()
    return {
        "entries": source.entries,
        "branches": branches,
        "aliases": _aliases(source),
        "unreadable": unreadable,
    }


def _aliases(source: Stored) -> dict[str, str]:
    aliases = {}
    with suppress(DataError):  # A friend that cannot be read is listed as such.
        for name in source.aliases:
            aliases[name] = source.aliases[name]
    return aliases

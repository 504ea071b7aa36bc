"""What the trees of a file hold, for `inspect`."""

from hep_pileup._errors import PileupError
from hep_pileup._formats.events.trees import open_tree, tree_names
from hep_pileup._formats.files import open_root, reading
from hep_pileup._types import Json


def is_event_table(path: str) -> bool:
    """Whether `path` holds events in another format than ROOT's."""
    return path.lower().endswith((".parquet", ".npz", ".csv"))


def describe_events(path: str) -> dict[str, Json]:
    """For each tree its `entries`, `branches`, `aliases`, and what is `unreadable` and why.

    A tree that cannot be read at all has no entries, and its own name among the unreadable.
    """
    found: dict[str, Json] = {}
    with open_root(path) as directory:
        for name in tree_names(directory):
            found[name] = {"entries": 0, "branches": {}, "aliases": {}, "unreadable": {}}
            try:
                with reading(path):
                    tree = open_tree(directory, path, name)
                    found[name] |= {"entries": tree.entries, "aliases": dict(tree.aliases)}
                    found[name]["branches"] = tree.describe()
            except PileupError as error:
                found[name]["unreadable"] = {name: str(error).removeprefix(f"{path}: ")}
    return found

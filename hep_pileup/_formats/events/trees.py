"""The way into any tree of a ROOT file, be it a TTree or an RNTuple."""

from typing import TYPE_CHECKING

from hep_pileup._formats.events.root_file.finding import TTREES, Found, chosen_trees
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.ttree.source import Tree
from hep_pileup._formats.events.unsupported import decoding

if TYPE_CHECKING:
    from hep_pileup._formats.events.rntuple.source import NTuple


def open_trees(store: Store, name: str | None) -> list["Tree | NTuple"]:
    """The trees that ``--tree`` chooses."""
    with decoding(store.path, "the file"):
        return [open_found(store, found) for found in chosen_trees(store, name)]


def open_found(store: Store, found: Found) -> "Tree | NTuple":
    with decoding(store.path, f"the tree {found.name!r}"):
        if found.classname in TTREES:
            return Tree(store, found)
        from hep_pileup._formats.events.rntuple.source import NTuple

        return NTuple(store, found)

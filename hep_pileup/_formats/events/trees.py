"""TTrees, TNtuples and RNTuples as sources of columns."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import uproot

from hep_pileup._data.columns import Column, Stream, to_column
from hep_pileup._errors import BadFileError
from hep_pileup._formats.events.baskets import Layout, decode
from hep_pileup._formats.files import choose, is_remote, reading
from hep_pileup._types import Ints
from hep_pileup._uproot.pages import PagedField, paged

_TREES = ("TTree", "TNtuple", "TNtupleD")
_BLOCK_BYTES = 2**21


def tree_names(directory: Any) -> list[str]:
    """Each tree once, whatever autosave cycles it has."""
    classes = directory.classnames(cycle=False)
    return [name for name, kind in classes.items() if kind in _TREES or kind.endswith("RNTuple")]


def open_tree(directory: Any, path: str, name: str | None) -> "Tree | NTuple":
    """The tree called `name`, or the only one."""
    name = choose(path, name, tree_names(directory), "tree", "--tree")
    tree, key = directory[name], directory.key(name)
    record = directory.file.source.chunk(key.fSeekKey, key.fSeekKey + key.fNbytes).raw_data
    identity = hashlib.sha256(directory.file.fUUID + bytes(record)).hexdigest()[:32]
    return (Tree if tree.classname in _TREES else NTuple)(tree, path, name, identity)


class Tree:
    """A TTree. A member of a split object goes by its dotted path, or alone if that is unique."""

    def __init__(self, tree: Any, path: str, name: str, identity: str) -> None:
        self.name, self.identity = name, identity
        self.weight = float(tree.member("fWeight"))
        self.entries: int = tree.num_entries
        self.aliases: Mapping[str, str] = tree.aliases
        self._path = path
        self._streams: dict[str, Stream] = {}
        found = list(_leaves(tree.branches, ""))
        self.branches = {name: (branch, field) for name, branch, field in found}
        self.full_names = list(self.branches)
        short = [(s, target) for name, target in self.branches.items() for s in _suffixes(name)]
        uses = Counter(name for name, _ in short)
        self.branches = {n: target for n, target in short if uses[n] == 1} | self.branches

    def stream(self, name: str) -> Stream:
        if name not in self._streams:
            with reading(self._path):
                stream = _Baskets(*self.branches[name], name, self._path)
            if stream.edges[-1] != self.entries:
                raise BadFileError(
                    f"{self._path}: the branch {name!r} has {stream.edges[-1]} entries, but its "
                    f"tree has {self.entries}."
                )
            self._streams[name] = stream
        return self._streams[name]

    def describe(self) -> dict[str, str]:
        """The C++ type of each branch that holds numbers."""
        targets = {name: self.branches[name] for name in self.full_names}
        return {
            name: branch.interpretation.from_dtype[field].name if field else branch.typename
            for name, (branch, field) in targets.items()
            if field or _holds_numbers(branch.interpretation)
        }


def _leaves(branches: Any, parent: str) -> Iterator[tuple[str, Any, str | None]]:
    for branch in branches:
        own = re.sub(r"\[.*?\]", "", branch.name).rstrip(".")
        # ROOT repeats the parent's name in some members' names and not in others.
        inherited = next((s for s in [parent, *_suffixes(parent)] if own.startswith(s + ".")), "")
        name = ".".join(filter(None, [parent, own.removeprefix(inherited + ".")]))
        if len(branch.branches):
            yield from _leaves(branch.branches, name)
            if branch.has_member("fType") and branch.member("fType") in (3, 4):
                yield name + "_", branch, None  # The length of a collection, as ROOT calls it.
        elif len(branch.member("fLeaves")) > 1:
            for leaf in branch.member("fLeaves"):
                yield f"{name}.{leaf.member('fName')}", branch, leaf.member("fName")
        else:
            yield name, branch, None


def _suffixes(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[start:]) for start in range(1, len(parts))]


def _holds_numbers(interpretation: Any) -> bool:
    inner = (
        interpretation.content if isinstance(interpretation, uproot.AsJagged) else interpretation
    )
    return isinstance(inner, uproot.interpretation.numerical.Numerical)


class _Baskets:
    """One branch. A block is a run of baskets of about `_BLOCK_BYTES`."""

    def __init__(self, branch: Any, field: str | None, name: str, path: str) -> None:
        self._branch, self._field, self._name, self._path = branch, field, name, path
        self._entries = np.array(branch.entry_offsets, dtype=np.int64)
        self._written = int(branch.member("fWriteBasket"))
        count = len(self._entries) - 1
        sizes = np.zeros(count)
        sizes[: self._written] = branch.member("fBasketBytes")[: self._written]
        sizes *= max(1, branch.member("fTotBytes") / max(branch.member("fZipBytes"), 1))
        blocks = (np.cumsum(sizes) - sizes) // _BLOCK_BYTES
        self._first = np.append(np.flatnonzero(np.diff(blocks, prepend=-1)), count)
        self.edges: Ints = self._entries[self._first]

    @cached_property
    def _layout(self) -> Layout | None:
        outer = self._branch.interpretation
        jagged = type(outer) is uproot.AsJagged
        inner = outer.content if jagged else outer
        if is_remote(self._path) or self._field or type(inner) is not uproot.AsDtype:
            return None
        return Layout(inner.from_dtype, jagged, outer.header_bytes if jagged else 0)

    def load(self, block: int) -> Column:
        first, last = self._first[block : block + 2]
        start, stop = (int(entry) for entry in self.edges[block : block + 2])
        with reading(self._path):
            if self._layout and last <= self._written:
                seeks, sizes = (self._branch.member(m) for m in ("fBasketSeek", "fBasketBytes"))
                with open(self._path, "rb") as file:
                    baskets = []
                    for basket in range(first, last):
                        file.seek(seeks[basket])
                        baskets.append(file.read(sizes[basket]))
                column = decode(baskets, stop - start, self._layout)
                if column is not None:
                    return column
                self._layout = None
            array = self._branch.array(entry_start=start, entry_stop=stop, array_cache=None)
            return to_column(array[self._field] if self._field else array, self._name)


class NTuple:
    """An RNTuple."""

    def __init__(self, ntuple: Any, path: str, name: str, identity: str) -> None:
        self.name, self.identity, self.weight = name, identity, 1.0
        self.entries: int = ntuple.num_entries
        self.aliases: Mapping[str, str] = {}
        self.branches = dict(ntuple.iteritems())
        self._path = path
        starts = [cluster.num_first_entry for cluster in ntuple.cluster_summaries]
        self._edges = np.array([*starts, self.entries], dtype=np.int64)

    def stream(self, name: str) -> Stream:
        with reading(self._path):
            pages = paged(self.branches[name])
        edges = pages.edges if pages else self._edges
        return _Field(self.branches[name], pages, name, self._path, edges)

    def describe(self) -> dict[str, str]:
        """The C++ type of each field that holds numbers."""
        numeric = r"(.*<)?(bool|float|double|char|std::u?int\d+_t)\b.*"
        types = {
            name: re.sub(r"ROOT::.*Cardinality<(.*)>", r"\1", field.typename)
            for name, field in self.branches.items()
            if not name.startswith("_")
        }
        return {name: kind for name, kind in types.items() if re.fullmatch(numeric, kind)}


@dataclass(frozen=True)
class _Field:
    """One field. A block is a few pages where that is possible, and else a cluster."""

    field: Any
    pages: PagedField | None
    name: str
    path: str
    edges: Ints

    def load(self, block: int) -> Column:
        start, stop = (int(entry) for entry in self.edges[block : block + 2])
        with reading(self.path):
            if self.pages:
                return self.pages.load(block)
            return to_column(self.field.array(entry_start=start, entry_stop=stop), self.name)

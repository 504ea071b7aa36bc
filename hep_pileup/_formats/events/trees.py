"""TTrees and TNtuples as sources of columns, and the way into any tree of a ROOT file."""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hep_pileup._data.columns import Column, Jagged, Stream
from hep_pileup._errors import DataError
from hep_pileup._formats.events import headers, models
from hep_pileup._formats.events.baskets import decode, unpack
from hep_pileup._formats.events.branches import Basket, Branch, TreeHeader
from hep_pileup._formats.events.declarations import declaration
from hep_pileup._formats.events.finding import TTREES, Found, all_trees, chosen_trees
from hep_pileup._formats.events.layouts import Layout, layouts
from hep_pileup._formats.events.names import LeafNames, Target
from hep_pileup._formats.events.store import Ranges, ReadAhead, Store
from hep_pileup._formats.events.unsupported import UnsupportedError, decoding, left_to_uproot
from hep_pileup._formats.files import reading
from hep_pileup._types import Array, Ints

if TYPE_CHECKING:
    from hep_pileup._formats.events.ntuples import NTuple

# A block is a run of baskets with about this many bytes, once they are unpacked.
_BLOCK_BYTES = 2**21
# So much of the first data of so many branches goes into a tree's identity.
_SAMPLED_BYTES, _SAMPLED_BRANCHES = 4096, 3


def tree_names(directory: Any) -> list[str]:
    """The trees of a file that uproot has opened."""
    return [found.name for found in all_trees(Store("", directory))]


def open_tree(directory: Any, path: str, name: str | None) -> "Tree | NTuple":
    """The tree called `name`, or the only one, of a file that uproot has opened."""
    first, *others = open_trees(Store(path, directory), name)
    if others:
        raise DataError(f"{path}: {name!r} stands for {1 + len(others)} trees. Choose one.")
    return first


def open_trees(store: Store, name: str | None) -> list["Tree | NTuple"]:
    """The trees that ``--tree`` chooses."""
    with decoding(store.path, "the file"):
        return [open_found(store, found) for found in chosen_trees(store, name)]


def open_found(store: Store, found: Found) -> "Tree | NTuple":
    with decoding(store.path, f"the tree {found.name!r}"):
        if found.classname in TTREES:
            return Tree(store, found)
        from hep_pileup._formats.events.ntuples import NTuple

        return NTuple(store, found)


class Tree:
    """A TTree."""

    def __init__(self, store: Store, found: Found) -> None:
        self.name, self._store, self._found = found.name, store, found
        if found.key:
            seek, size, start = found.key.seek, found.key.size, 0
        else:
            with left_to_uproot():
                listed = found.model()
                seek, size, start = (
                    listed.parent.fSeekKey,
                    listed.parent.fNbytes,
                    listed.cursor.index,
                )
        key, self._stored, data = store.record(seek, size)
        self._parsed: TreeHeader | None = None
        with suppress(*headers.SURPRISES):
            self._parsed = headers.parse_tree(data, start, key.length, found.classname)
        self._header = self._parsed or self._header_by_uproot
        self.entries, self.weight = self._header.entries, self._header.weight
        self.aliases: Mapping[str, str] = self._header.aliases
        self._top_branch = cache(self._parse_branch)
        self.branches = LeafNames(self._header.names, self._top_branch)
        self._streams: dict[str, _Baskets] = {}

    @cached_property
    def identity(self) -> str:
        """A digest of the header and of some data, since different files can share a UUID."""
        digest = hashlib.sha256(f"{self._store.uuid} {self.name}".encode(errors="replace"))
        digest.update(self._stored)
        # Without a UUID only the data tell files apart, and some branches may be alike in all.
        sampled = slice(_SAMPLED_BRANCHES if self._store.has_uuid else None)
        ranges = []
        with reading(self._store.path):
            waiting = [self._top_branch(top) for top in range(len(self._header.names))[sampled]]
            while waiting:
                branch = waiting.pop()
                waiting += branch.children[sampled]
                if len(branch.seeks) and (seek := int(branch.seeks[0])) and not branch.problem:
                    ranges.append((seek, seek + min(int(branch.sizes[0]), _SAMPLED_BYTES)))
            for sample in self._store.request(ranges)():
                digest.update(sample)
        return digest.hexdigest()[:32]

    def stream(self, name: str) -> Stream:
        if name not in self._streams:
            with decoding(self._store.path, f"the branch {name!r}"):
                self._streams[name] = self._baskets(self.branches[name], name)
        return self._streams[name]

    def describe(self) -> tuple[dict[str, str], dict[str, str]]:
        """The C++ type of each branch that can be read, and for the others the reason."""
        types, unreadable = {}, {}
        for name, target in self.branches.full.items():
            try:
                types[name] = self._baskets(target, name).layout.typename
            except UnsupportedError as error:
                unreadable[name] = str(error)
        return types, unreadable

    @cached_property
    def _header_by_uproot(self) -> TreeHeader:
        with left_to_uproot():
            return models.tree_header(self._found.model())

    def _parse_branch(self, top: int) -> Branch:
        if self._parsed:
            with suppress(*headers.SURPRISES):
                return self._parsed.branch(top)
        try:
            with left_to_uproot():
                return self._header_by_uproot.branch(top)
        except UnsupportedError as error:
            return Branch(self._header.names[top], str(error))

    def _baskets(self, target: Target, name: str) -> "_Baskets":
        found = layouts(target.branch, partial(declaration, self._store))
        if found[target.leaf].number is None:
            raise UnsupportedError("it holds text")
        if target.branch.entries != self.entries:
            raise UnsupportedError(
                f"it has {target.branch.entries} entries, but its tree has {self.entries}"
            )
        return _Baskets(self._store, target, found, name, self._counts)

    def _counts(self, start: int, stop: int, leaf_name: str) -> Array:
        """The lengths that a leaf of another branch gives to the lists of some entries."""
        target = self.branches.counter(leaf_name)
        if target is None:
            raise UnsupportedError("the lengths of its lists are not stored")
        return self._baskets(target, leaf_name).numbers(start, stop)


class _Baskets:
    """One leaf of a branch."""

    def __init__(
        self,
        store: Store,
        target: Target,
        found: list[Layout],
        name: str,
        counts: Callable[[int, int, str], Array],
    ) -> None:
        self._store, self._branch, self._name, self._counts = store, target.branch, name, counts
        self._layouts, self._leaf, self.layout = found, target.leaf, found[target.leaf]
        branch = target.branch
        # The first entry of each basket, and the end. The last basket may be in the header.
        self._firsts: list[int] = branch.firsts[: len(branch.seeks)].tolist()
        if unflushed := branch.embedded.get(len(branch.seeks)):
            self._firsts.append(branch.entries - unflushed.entries)
        self._firsts.append(branch.entries)
        if self._firsts[0]:
            raise UnsupportedError(f"it begins only at the entry {self._firsts[0]}")
        # The first basket of each block, and the end.
        self._blocks, filled = [0], 0.0
        for number, size in enumerate(branch.sizes.tolist()):
            if filled >= _BLOCK_BYTES:
                self._blocks.append(number)
                filled = 0
            filled += size * max(branch.compression_factor, 1)
        self._blocks.append(len(self._firsts) - 1)
        self.edges: Ints = np.array([self._firsts[number] for number in self._blocks])
        self._ahead = ReadAhead(store, lambda block: self._ranges(*self._blocks[block : block + 2]))

    def expect(self, blocks: range) -> None:
        with reading(self._store.path):
            self._ahead.expect(blocks)

    def load(self, block: int) -> Column:
        with decoding(self._store.path, f"the branch {self._name!r}"):
            first, last = self._blocks[block : block + 2]
            return self._decode(first, last, self._ahead.take(block))

    def numbers(self, start: int, stop: int) -> Array:
        """Some entries of a leaf that holds one number in each."""
        first, last = bisect_right(self._firsts, start) - 1, bisect_left(self._firsts, stop)
        column = self._decode(first, last, self._store.request(self._ranges(first, last))())
        if isinstance(column, Jagged):
            raise UnsupportedError("the lengths of its lists are lists themselves")
        return column[start - self._firsts[first] : stop - self._firsts[first]]

    def _ranges(self, first: int, last: int) -> Ranges:
        seeks, sizes = (a[first:last].tolist() for a in (self._branch.seeks, self._branch.sizes))
        return [(seek, seek + size) for seek, size in zip(seeks, sizes, strict=True) if seek]

    def _decode(self, first: int, last: int, stored: list[memoryview]) -> Column:
        branch, flushed = self._branch, iter(stored)
        baskets: list[Basket] = []
        for number in range(first, last):
            if number < len(branch.seeks) and branch.seeks[number]:
                basket = unpack(next(flushed))
            elif number in branch.embedded:
                basket = branch.embedded[number]
            else:
                raise ValueError("a basket is missing")
            if basket.entries != self._firsts[number + 1] - self._firsts[number]:
                raise ValueError("a basket holds the wrong number of entries")
            baskets += [basket] * (basket.entries > 0)
        counted = partial(self._counts, self._firsts[first], self._firsts[last])
        return decode(baskets, self._layouts, self._leaf, counted)

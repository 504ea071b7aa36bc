"""TTrees and TNtuples as sources of columns."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from hep_pileup._data.columns import Block, Column, Jagged, Stream, overlapping
from hep_pileup._errors import DataError, Note
from hep_pileup._formats.events.root_file.finding import TTREES, Found, chosen_trees
from hep_pileup._formats.events.root_file.store import Ranges, Store
from hep_pileup._formats.events.ttree.baskets import decode, unpack
from hep_pileup._formats.events.ttree.branches import Basket, Link
from hep_pileup._formats.events.ttree.declarations import declaration
from hep_pileup._formats.events.ttree.friends import Opened, WithFriends
from hep_pileup._formats.events.ttree.header import StoredHeader
from hep_pileup._formats.events.ttree.layouts import layouts
from hep_pileup._formats.events.ttree.names import LeafNames, Target
from hep_pileup._formats.events.unsupported import UnsupportedError, decoding
from hep_pileup._formats.files import absolute, named_by, reading
from hep_pileup._types import Array, Ints

# A block is a run of baskets with about this many bytes, once they are unpacked.
_BLOCK_BYTES = 2**21


class Tree:
    """A TTree. Its parts do not refer back to it, so its memory is freed without a collection."""

    def __init__(self, store: Store, found: Found) -> None:
        self.name, self._store, self._header = found.name, store, StoredHeader(store, found)
        tree = self._header.tree
        self.entries, self.weight = tree.entries, tree.weight
        self._leaves = LeafNames(tree.names, self._header.branch)
        self._friends = _Friends(store, found.name, tree.friends)
        self.branches = WithFriends(self._leaves, self._friends, lambda friend: friend._leaves)
        self.aliases = WithFriends(tree.aliases, self._friends, lambda f: f._header.tree.aliases)
        self.doubts: list[Note] = []
        self._streams: dict[str, _Baskets] = {}

    @property
    def other_files(self) -> list[str]:
        return self._friends.paths

    @cached_property
    def identity(self) -> str:
        with reading(self._store.path):
            return self._header.identity()

    def stream(self, name: str) -> Stream:
        if name not in self._streams:
            with decoding(self._store.path, f"the branch {name!r}"):
                self._streams[name] = self._baskets(name)
                self.doubts += self._doubts(name)
        return self._streams[name]

    def describe(self) -> tuple[dict[str, str], dict[str, str]]:
        """The C++ type of each branch that can be read, and for the others the reason."""
        types, unreadable = {}, {}
        names = dict.fromkeys(self._leaves.full)
        for alias, friend in self._friends():
            if isinstance(friend, DataError):
                unreadable[alias] = str(friend).removeprefix(f"{self._store.path}: ").rstrip(".")
            else:
                for name in friend._leaves.full:
                    names[f"{alias}.{name}" if name in names or unreadable else name] = None
        for name in names:
            try:
                types[name] = self._baskets(name).layout.typename
            except UnsupportedError as error:
                unreadable[name] = str(error)
        return types, unreadable

    def _baskets(self, name: str) -> "_Baskets":
        friend, own = self.branches.owner(name)
        tree = friend or self
        if friend and friend._header.tree.is_indexed:
            raise UnsupportedError("its friend tree is matched by an index, not entry by entry")
        baskets = _Baskets(tree._store, tree._leaves, tree._leaves[own], name)
        if baskets.edges[-1] != self.entries:
            raise UnsupportedError(
                f"it has {baskets.edges[-1]} entries, but its tree has {self.entries}"
            )
        return baskets

    def _doubts(self, name: str) -> Iterator[Note]:
        friend, own = self.branches.owner(name)
        tree = friend or self
        if other := tree._leaves.rival(own, tree._header.tree.precedes):
            yield Note(
                f"{name!r}: ROOT reads it otherwise. The branch {other!r} has a leaf of that name "
                f"too, which TTree::Draw takes, while here it is the branch {name!r}. Check how "
                "the tree was written."
            )


class _Friends:
    """Gives a tree's friends, each followed by its own. They are opened at the first call."""

    def __init__(self, store: Store, name: str, links: Sequence[Link]) -> None:
        self._store, self._name, self._links = store, name, links
        self._opened: list[Opened[Tree]] | None = None if links else []
        self.paths: list[str] = []

    def __call__(self) -> list[Opened[Tree]]:
        if self._opened is None:
            seen = {(absolute(self._store.path), self._name)}
            self._opened = list(self._open_all(self._store, self._links, seen))
        return self._opened

    def _open_all(
        self, store: Store, links: Sequence[Link], seen: set[tuple[str, str]]
    ) -> Iterator[Opened[Tree]]:
        for link in links:
            try:
                tree = self._open(store, link)
            except DataError as error:
                whose = f"{self._store.path}: its friend {link.alias!r} cannot be read"
                yield Opened(link.alias, type(error)(f"{whose}: {error}"))
                continue
            yield Opened(link.alias, tree)
            # Trees are often friends of each other.
            if (mark := (absolute(tree._store.path), tree.name)) not in seen:
                seen.add(mark)
                yield from self._open_all(tree._store, tree._header.tree.friends, seen)

    def _open(self, store: Store, link: Link) -> Tree:
        if link.file:
            store = store.beside(named_by(store.path, link.file))
            self.paths.append(store.path)
        with decoding(store.path, f"the tree {link.tree!r}"):
            found = chosen_trees(store, link.tree)
            if len(found) > 1 or found[0].classname not in TTREES:
                raise UnsupportedError("a friend must be one TTree")
            return Tree(store, found[0])


class _Baskets:
    """One leaf of a branch. Its counter, if it needs one, is among `others`."""

    def __init__(self, store: Store, others: LeafNames, target: Target, name: str) -> None:
        self._store, self._others, self._name = store, others, name
        branch = self._branch = target.branch
        self._leaf = target.leaf
        self._layouts = layouts(branch, partial(declaration, store))
        self.layout = self._layouts[self._leaf]
        if self.layout.number is None:
            raise UnsupportedError("it holds text")
        # The first entry of each basket, and the end. The last basket may be in the header.
        self._firsts: list[int] = branch.firsts.tolist()
        if len(self._firsts) == len(branch.seeks) or self._firsts[-1] < branch.entries:
            self._firsts.append(branch.entries)
        if self._firsts[0]:
            raise UnsupportedError(f"it begins only at the entry {self._firsts[0]}")
        # The first basket of each block, and the end.
        sizes = np.zeros(len(self._firsts) - 1)
        sizes[: len(branch.sizes)] = branch.sizes * max(1, branch.compression_factor)
        blocks = ((np.cumsum(sizes) - sizes) // _BLOCK_BYTES).tolist()
        self._cuts = [n for n, block in enumerate(blocks) if not n or block != blocks[n - 1]]
        self._cuts.append(len(blocks))
        self.edges: Ints = np.array([self._firsts[number] for number in self._cuts])

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        needed = overlapping(self._firsts, start, stop)
        inner = self._cuts[
            bisect_right(self._cuts, needed.start) : bisect_left(self._cuts, needed.stop)
        ]
        runs = list(pairwise([needed.start, *inner, needed.stop]))
        with reading(self._store.path):
            stored = self._store.fetch(self._ranges(*run) for run in runs)
        return (self._block(first, last, stored) for first, last in runs)

    def _block(self, first: int, last: int, stored: Iterator[list[memoryview]]) -> Block:
        with decoding(self._store.path, f"the branch {self._name!r}"):
            column = self._decode(first, last, next(stored))
        return Block(self._firsts[first], self._firsts[last], column)

    def _counts(self, start: int, stop: int, leaf_name: str) -> Array:
        """The lengths that a leaf of another branch gives to the lists of some entries."""
        target = self._others.counter(leaf_name)
        if target is None:
            raise UnsupportedError("the lengths of its lists are not stored")
        return _Baskets(self._store, self._others, target, leaf_name)._numbers(start, stop)

    def _numbers(self, start: int, stop: int) -> Array:
        if self.layout.listed or self.layout.shape or self._firsts[-1] < stop:
            raise UnsupportedError("its counter does not have one number for each entry")
        parts = [
            column[max(start - first, 0) : stop - first]
            for first, _, column in self.blocks(start, stop)
            if not isinstance(column, Jagged)
        ]
        return np.concatenate(parts)

    def _ranges(self, first: int, last: int) -> Ranges:
        """Where those of the baskets lie that were flushed."""
        seeks, sizes = (a[first:last].tolist() for a in (self._branch.seeks, self._branch.sizes))
        return [(seek, seek + size) for seek, size in zip(seeks, sizes, strict=True) if seek]

    def _decode(self, first: int, last: int, stored: list[memoryview]) -> Column:
        branch, flushed = self._branch, iter(stored)
        baskets: list[Basket] = []
        for number in range(first, last):
            if number < len(branch.seeks) and branch.seeks[number]:
                basket = unpack(next(flushed), int(branch.seeks[number]))
            elif number in branch.embedded:
                basket = branch.embedded[number]
            else:
                raise ValueError("a basket is missing")
            if basket.entries != self._firsts[number + 1] - self._firsts[number]:
                raise ValueError("a basket holds the wrong number of entries")
            baskets += [basket] * (basket.entries > 0)
        if not baskets:
            return np.zeros(0)
        counted = partial(self._counts, self._firsts[first], self._firsts[last])
        return decode(baskets, self._layouts, self._leaf, counted)

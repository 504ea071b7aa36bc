"""RNTuples as sources of columns.

uproot finds the fields and pages. We decode the pages, because it reads whole clusters, which can
exceed 1 GB, checks no page's checksum, and misreads `char` and fields that were added late.
"""

import hashlib
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from hep_pileup._data.columns import Block, Column, Jagged, Stream, overlapping
from hep_pileup._formats.compression import inflate
from hep_pileup._formats.events.rntuple.pages import (
    CHECKSUM_BYTES,
    INDEX_KINDS,
    check_anchor,
    check_kind,
    checked,
    decode_page,
)
from hep_pileup._formats.events.root_file.finding import Found
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.unsupported import (
    TOO_DEEP,
    UnsupportedError,
    decoding,
    left_to_uproot,
)
from hep_pileup._types import Array, Ints
from hep_pileup._uproot import pages
from hep_pileup._uproot.pages import Field, Page, PagedColumn

_BLOCK_NUMBERS = 2**20
# The roles of a field.
_LEAF, _COLLECTION, _RECORD = 0, 1, 2
_TYPES = {
    "bool": "?", "char": "i1", "std::byte": "u1", "float": "f4", "double": "f8",
    **{f"std::int{8 * size}_t": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"std::uint{8 * size}_t": f"u{size}" for size in (1, 2, 4, 8)},
}  # fmt: skip
# The first pages of so many columns go into the identity, since different files can share a UUID.
_SAMPLED_COLUMNS, _SAMPLED_BYTES = 8, 4096


class NTuple:
    """An RNTuple. A member goes by its dotted path."""

    weight, doubts, other_files = 1.0, (), ()

    def __init__(self, store: Store, found: Found) -> None:
        self.name, self._store = found.name, store
        self.aliases: Mapping[str, str] = {}
        self._digest = hashlib.sha256(f"{store.uuid} {self.name}".encode(errors="replace"))
        assert found.key is not None
        if found.classname != "ROOT::RNTuple":
            raise UnsupportedError("it has the experimental format of ROOT before 6.34")
        check_anchor(store.record(found.key.seek, found.key.size)[2])
        with left_to_uproot():
            model = found.model()
            envelopes = pages.envelopes(model)
        self._verify(envelopes)
        with left_to_uproot():
            envelopes = pages.page_lists(model)
        self._verify(envelopes)
        with left_to_uproot():
            self._fields, self._clusters = pages.fields(model), pages.cluster_sizes(model)
        self.entries = sum(self._clusters)
        self.branches = _paths(self._fields)
        self._streams: dict[str, Stream] = {}

    @cached_property
    def identity(self) -> str:
        columns = [column for field in self._fields for column in field.columns]
        columns = columns[:_SAMPLED_COLUMNS] if self._store.has_uuid else columns
        with decoding(self._store.path, f"the tree {self.name!r}"):
            with left_to_uproot():
                firsts = [page for c in columns if self._clusters for page in c.pages(0)[:1]]
            spans = [(page.seek, page.seek + min(page.size, _SAMPLED_BYTES)) for page in firsts]
            for sample in self._store.request(spans)():
                self._digest.update(sample)
        return self._digest.hexdigest()[:32]

    def stream(self, name: str) -> Stream:
        if name not in self._streams:
            with decoding(self._store.path, f"the field {name!r}"):
                self._streams[name] = _Pages(self._store, name, self.branches[name], self._clusters)
        return self._streams[name]

    def describe(self) -> tuple[dict[str, str], dict[str, str]]:
        """The C++ type of each field that can be read, and for the others the reason."""
        types, unreadable = {}, {}
        for name, path in self.branches.items():
            # A record's members are listed, and ROOT has other names for its private collections.
            if path[-1].role == _RECORD or name.startswith("_collection"):
                continue
            try:
                types[name] = _Pages(self._store, name, path, []).typename
            except UnsupportedError as error:
                unreadable[name] = str(error)
        return types, unreadable

    def _verify(self, envelopes: Sequence[tuple[int, int, int]]) -> None:
        stored = self._store.request([(seek, seek + size) for seek, size, _ in envelopes])()
        for data, (_, _, size) in zip(stored, envelopes, strict=True):
            self._digest.update(checked(inflate(data, size), "the description of an RNTuple"))


def _paths(fields: Sequence[Field]) -> dict[str, list[Field]]:
    """For each name the fields from the top down to its numbers, through lists and wrappers."""
    names: list[str] = []
    paths: list[list[Field]] = []
    for index, field in enumerate(fields):
        if field.parent == index:
            names.append(field.name)
            paths.append([field])
            continue
        parent = fields[field.parent]
        # The items of a list and the bases of a class have no names of their own.
        unnamed = parent.role != _RECORD or re.fullmatch(r":_\d+", field.name)
        own = re.sub(r"^_(?=\d+$)", "", field.name)  # The members of a pair are 0 and 1.
        names.append(names[field.parent] + ("" if unnamed else f".{own}"))
        paths.append([*paths[field.parent], field])
    found: dict[str, list[Field]] = {}
    for name, path in zip(names, paths, strict=True):
        # A list gives way to its items, and a base's member to the one that hides it.
        known = found.get(name)
        if not known or path[: len(known)] == known or len(path) < len(known):
            found[name] = path
    return found


class _Numbers:
    """The column of one field. Positions count from the start of a cluster."""

    def __init__(self, store: Store, field: Field, sizes: Sequence[int | None]) -> None:
        """`sizes` has the number of values in each cluster, where the entries tell it."""
        self._store = store
        if len({column.encoding for column in field.columns}) != len(field.columns):
            raise UnsupportedError(f"it holds a {field.typename}")
        for column in field.columns:
            check_kind(column)
        self._are_ends = field.columns[0].kind in INDEX_KINDS
        self._dtype = "i8" if self._are_ends else _TYPES[field.typename]
        self._pages: list[list[tuple[Page, PagedColumn]]] = []
        self.edges: list[list[int]] = []
        for cluster, size in enumerate(sizes):
            with left_to_uproot():
                found = [(page, c) for c in field.columns for page in c.pages(cluster)]
            absent = 0 if size is None else size - sum(page.numbers for page, _ in found)
            if absent < 0 or (absent and not any(column.deferred for column in field.columns)):
                raise UnsupportedError("its pages do not hold as many numbers as its entries need")
            self._pages.append(found)
            self.edges.append(list(accumulate((p.numbers for p, _ in found), initial=absent)))
        # The page at the end of one block is often the first of the next.
        self._last: dict[tuple[int, int], Array] = {}

    def read(self, cluster: int, start: int, stop: int) -> Array:
        """The numbers, or the lengths of the lists if the column holds where they end."""
        if self._are_ends:
            return np.diff(self.offsets(cluster, start, stop))
        return self._stored(cluster, start, stop)

    def offsets(self, cluster: int, start: int, stop: int) -> Ints:
        ends = self._stored(cluster, max(start - 1, 0), stop)
        return ends if start else np.append(0, ends)

    def _stored(self, cluster: int, start: int, stop: int) -> Array:
        edges, listed = self.edges[cluster], self._pages[cluster]
        if not 0 <= start <= stop <= edges[-1]:
            raise UnsupportedError("its lists reach beyond its pages")
        needed = range(max(bisect_right(edges, start) - 1, 0), bisect_left(edges, stop))
        new = [number for number in needed if (cluster, number) not in self._last]
        spans = [
            (page.seek, page.seek + page.size + CHECKSUM_BYTES * page.has_checksum)
            for page, _ in (listed[number] for number in new)
        ]
        stored = dict(zip(new, self._store.request(spans)(), strict=True))
        values = np.zeros(stop - start, self._dtype)
        for number in needed:
            if number in stored:
                self._last = {(cluster, number): decode_page(stored[number], *listed[number])}
            low, high = max(start, edges[number]), min(stop, edges[number + 1])
            decoded = self._last[cluster, number]
            values[low - start : high - start] = decoded[low - edges[number] : high - edges[number]]
        return values


class _Pages:
    """A field of numbers, or of arrays or lists of them. A block is a part of a cluster."""

    def __init__(self, store: Store, name: str, path: list[Field], clusters: list[int]) -> None:
        self._path, self._name = store.path, name
        last = path[-1]
        lists = [field for field in path if field.role == _COLLECTION]
        self._shape = tuple(field.repetition for field in path if field.repetition)
        self._width = math.prod(self._shape)
        item = _item_type(path)
        in_array = lists and any(field.repetition for field in path[: path.index(lists[0])])
        if in_array or len(lists) > (1 if self._shape else 2):
            raise UnsupportedError(TOO_DEEP)
        self.typename = "std::vector<" * len(lists) + item + ">" * len(lists)
        self.typename += "".join(f"[{size}]" for size in self._shape)
        self._ends = _Numbers(store, lists[0], clusters) if lists else None
        self._inner = _Numbers(store, lists[1], [None] * len(clusters)) if lists[1:] else None
        sizes = [None if lists else entries * self._width for entries in clusters]
        self._numbers = _Numbers(store, last._replace(typename=item), sizes)
        self._firsts = list(accumulate(clusters, initial=0))
        # The entries of each cluster that hold about a block's worth of numbers.
        self._steps = [
            max(1, _BLOCK_NUMBERS * entries // max(entries, edges[-1], 1))
            for entries, edges in zip(clusters, self._numbers.edges, strict=True)
        ]
        columns = [column for field in path for column in field.columns]
        whole = self._shape or any(column.deferred or column.encoding for column in columns)
        edges = [
            edge
            for (first, last), step in zip(pairwise(self._firsts), self._steps, strict=True)
            for edge in ([first] if whole else range(first, last, step))
        ]
        self.edges: Ints = np.array([*edges, self._firsts[-1]])

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        for cluster in overlapping(self._firsts, start, stop):
            origin, end = self._firsts[cluster], min(self._firsts[cluster + 1], stop)
            for first in range(max(origin, start), end, self._steps[cluster]):
                last = min(first + self._steps[cluster], end)
                yield Block(first, last, self._load(cluster, first - origin, last - origin))

    def _load(self, cluster: int, start: int, stop: int) -> Column:
        with decoding(self._path, f"the field {self._name!r}"):
            offsets = self._ends.offsets(cluster, start, stop) if self._ends else None
            first, last = (start, stop) if offsets is None else offsets[[0, -1]].tolist()
            if self._inner and offsets is not None:
                inner = self._inner.offsets(cluster, first, last)
                values = self._numbers.read(cluster, int(inner[0]), int(inner[-1]))
                return Jagged.nested(offsets - first, inner - inner[0], values)
            values = self._numbers.read(cluster, first * self._width, last * self._width)
        if offsets is not None:
            return Jagged(offsets - first, values.reshape(-1, *self._shape))
        if not self._shape:
            return values
        offsets = np.arange(stop - start + 1) * self._shape[0]
        return Jagged(offsets, values.reshape(-1, *self._shape[1:]))


def _item_type(path: Sequence[Field]) -> str:
    """The type of the numbers at the end of `path`."""
    last = path[-1]
    for field in path:
        if field.role not in (_LEAF, _COLLECTION, _RECORD):
            raise UnsupportedError(
                f"it holds a {field.typename} that was not split into its members"
            )
    if last.role == _RECORD:
        raise UnsupportedError("it holds objects, so name one of their members")
    if last.typename == "std::string":
        raise UnsupportedError("it holds text")
    item = re.sub(r"ROOT::.*Cardinality<(.*)>", r"\1", last.typename)
    item = "bool" if item.startswith("std::bitset<") else item
    if item not in _TYPES or not last.columns:
        raise UnsupportedError(f"it holds a {last.typename}")
    return item

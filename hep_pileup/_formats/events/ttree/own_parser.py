"""Parse a TTree's header, at the cost of the branches that are used.

uproot makes objects of all branches and leaves, which takes 0.1 s for a few hundred. ROOT writes
each object's length before it, so we step over those that nobody asks for. Only the class versions
of ROOT 5.34 and 6 are known here. Anything else raises one of `SURPRISES`, and `header` then
gets the same records from uproot.
"""

import struct
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hep_pileup._formats.events.root_file.cursor import Cursor
from hep_pileup._formats.events.ttree.branches import Basket, Branch, Leaf, Link, Member, TreeHeader
from hep_pileup._types import Array

_T = TypeVar("_T")
SURPRISES = (ValueError, IndexError, struct.error, RecursionError)

_TREE_VERSIONS, _BRANCH_VERSIONS, _ELEMENT_VERSIONS, _LEAF_VERSIONS = (
    (19, 20),
    (12, 13),
    (9, 10),
    (2,),
)
_BRANCH_CLASSES = ("TBranch", "TBranchElement", "TBranchObject")
_HAS_LENGTH = 0x4000_0000
_CLASS_REFERENCE = 0x8000_0000
_NEW_CLASS = 0xFFFF_FFFF
_MAP_OFFSET = 2  # What ROOT adds to a position to refer to it.
_IS_REFERENCED = 1 << 4
_LONGEST_CLASS_NAME = 256
# The flag of an embedded basket adds these up.
_WITH_STARTS, _WITH_DATA, _STARTS_OMITTED = 1, 10, 80

_WORD, _TWO_WORDS = struct.Struct(">I").unpack_from, struct.Struct(">II").unpack_from
_OBJECT = struct.Struct(">IH").unpack_from


def parse_tree(data: memoryview, start: int, key_length: int, classname: str) -> TreeHeader:
    """The tree that begins at `start` of a key's unpacked `data`."""
    return _Parser(data, start, key_length).tree(classname)


def parse_chain(data: memoryview, key_length: int) -> tuple[float, list[Link]]:
    """The weight and the members of the TChain in a key's unpacked `data`."""
    return _Parser(data, 0, key_length).chain()


class _Parser(Cursor):
    def __init__(self, data: memoryview, start: int, key_length: int) -> None:
        super().__init__(data, start)
        self._origin = key_length + _MAP_OFFSET
        self._classnames: dict[int, tuple[str, int]] = {}

    def tree(self, classname: str) -> TreeHeader:
        if classname != "TTree":
            self._begin()  # A TNtuple starts with its base.
        version, _ = self._begin(_TREE_VERSIONS)
        self._skip(4)  # The name, and the styles of lines, areas and markers.
        entries, weight, ranges = self.fields(">q32xd16xi48x")
        self.at += 2 * (1 + 8 * ranges)  # The ends and sizes of the clusters.
        self._skip(version >= 20)  # The features of the output.
        branches = self._array_of_pointers()
        self._skip(1)  # The leaves, which the branches hold too.
        aliases = dict(self._listed(self._named))
        for kind in (">f8", ">i4"):  # The arrays of an index, which are obsolete.
            self.array(kind, *self.fields(">i"))
        is_indexed = bool(self._pointer())
        friends = self._listed(self._friend)
        names = [self._branch_name(*pointee) for pointee in branches.values()]
        places = list(branches.values())

        def precedes(name: str, top: int) -> bool:
            stored = name.encode(errors="surrogateescape")
            return bytes([len(stored) % 256]) + stored in bytes(self.data[: places[top][1]])

        return TreeHeader(
            entries, weight, aliases, names, lambda i: self._branch(*places[i]), friends,
            is_indexed, precedes,
        )  # fmt: skip

    def chain(self) -> tuple[float, list[Link]]:
        self._begin()
        _, end = self._begin()
        self._skip(4)
        (weight,) = self.fields(">40xd")
        self.at = end
        self._counted(">i8", *self.fields(">i4x"))  # Where each member's entries begin.
        members = []
        for _, at in self._array_of_pointers().values():
            self.at = at
            self._begin()
            tree, file = self._named()
            members.append(Link("", file, tree))
        return weight, members

    def _friend(self) -> Link:
        self._begin()
        return Link(*self._named(), self.string())

    def _listed(self, parse: Callable[[], _T]) -> list[_T]:
        """Each item of the TList that a pointer leads to."""
        if not (pointee := self._pointer()):
            return []
        after, self.at = self.at, pointee[1]
        self._begin()
        self._tobject()
        self.string()
        items = []
        for _ in range(*self.fields(">i")):
            items.append(self._pointer())
            self.string()  # The option to draw it with.
        parsed = []
        for _, self.at in filter(None, items):
            parsed.append(parse())
        self.at = after
        return parsed

    def _branch_name(self, classname: str, at: int) -> str:
        """This runs for every top-level branch, so it jumps over the headers of the bases."""
        if classname not in _BRANCH_CLASSES:
            raise ValueError(f"a {classname}")
        self.at = at + (12 if classname == "TBranch" else 18)
        self._tobject()
        return self.string()

    def _branch(self, classname: str, at: int) -> Branch:
        if classname not in _BRANCH_CLASSES:
            raise ValueError(f"a {classname}")
        self.at = at
        if classname != "TBranch":
            outer, _ = self._begin(_ELEMENT_VERSIONS if classname == "TBranchElement" else ())
        version, end = self._begin(_BRANCH_VERSIONS)
        name, title = self._named()
        self._skip(1)  # The style of areas.
        (written,) = self.fields(">12xi8x")
        self._skip(version >= 13)  # The features of the output.
        capacity, entries, unpacked, packed = self.fields(">4xI4xq8xqq")
        children, leaves, baskets = (self._array_of_pointers() for _ in range(3))
        sizes, firsts, seeks = (self._counted(kind, capacity) for kind in (">i4", ">i8", ">i8"))
        other_file = self.string()
        if self.at != end:
            raise ValueError("a branch ends elsewhere")
        member = None
        if classname == "TBranchElement":
            owner, _, _ = self.string(), self.string(), self.string()
            member = Member(owner, *self.fields(">Ihiii" if outer >= 10 else ">Iiiii"))
        embedded = {number: self._basket(at) for number, (_, at) in baskets.items()}
        return Branch(
            classname=classname,
            name=name,
            title=title,
            leaves=[self._leaf(*pointee) for pointee in leaves.values()],
            children=[self._branch(*pointee) for pointee in children.values()],
            member=member,
            entries=entries,
            firsts=firsts[: written + 1],
            seeks=seeks[:written],
            sizes=sizes[:written],
            embedded={number: basket for number, basket in embedded.items() if basket},
            compression_factor=unpacked / max(packed, 1),
            problem=other_file and f"its data lie in another file, {other_file}",
        )

    def _leaf(self, classname: str, at: int) -> Leaf:
        self.at = at
        self._begin()
        _, end = self._begin(_LEAF_VERSIONS)
        name, title = self._named()
        length, unsigned = self.fields(">i9x?")
        counter = self._pointer()
        if self.at != end:
            raise ValueError("a leaf ends elsewhere")
        if not counter:
            return Leaf(classname, name, title, length, unsigned, None)
        self.at = counter[1]
        self._begin()
        self._begin(_LEAF_VERSIONS)
        return Leaf(classname, name, title, length, unsigned, self._named()[0])

    def _basket(self, at: int) -> Basket | None:
        """A basket that was never flushed, and so was saved within the header."""
        self.at = at
        key_length = self.key().length
        (entry_size,) = self.fields(">6xi")
        self.at += entry_size < 0  # The sign announces a byte of features.
        entries, last, flag = self.fields(">iiB")
        flag, omitted = flag % _STARTS_OMITTED, flag >= _STARTS_OMITTED
        if flag < _WITH_DATA or not entries:
            return None
        if flag >= 2 * _WITH_DATA:
            raise ValueError("a basket has displaced entries")
        starts = None
        if flag == _WITH_DATA + _WITH_STARTS and not omitted:
            starts = self.array(">i4", *self.fields(">i"))[:entries].astype(np.int64) - key_length
        return Basket(entries, self.array("u1", last)[key_length:], starts)

    def _counted(self, dtype: str, count: int) -> Array:
        (present,) = self.fields(">?")
        return self.array(dtype, count if present else 0)

    def _array_of_pointers(self) -> dict[int, tuple[str, int]]:
        """The class and position of what a TObjArray holds, by index."""
        _, end = self._begin()
        self._tobject()
        self.string()
        (size,) = self.fields(">i4x")
        # An array of baskets is mostly a long run of null pointers.
        if end - self.at == 4 * size and not any(self.data[self.at : end]):
            size, self.at = 0, end
        found = {index: pointee for index in range(size) if (pointee := self._pointer())}
        if self.at != end:
            raise ValueError("an array ends elsewhere")
        return found

    def _pointer(self) -> tuple[str, int] | None:
        """The class and position of the object that follows, or that was written earlier."""
        at = self.at
        (word,) = _WORD(self.data, at)
        if word & _HAS_LENGTH:
            self.at += 4 + (word & ~_HAS_LENGTH)
        else:
            self.at += 4
            if not word:
                return None
            at = word - self._origin
        word, tag = _TWO_WORDS(self.data, at)
        if at < 0 or not word & _HAS_LENGTH:
            raise ValueError("a pointer leads nowhere")
        if tag == _NEW_CLASS:
            return self._classname(at + 4)
        return self._classname((tag & ~_CLASS_REFERENCE) - self._origin)[0], at + 8

    def _classname(self, at: int) -> tuple[str, int]:
        """The class that is introduced at `at`, and where its first object begins."""
        if at not in self._classnames:
            if at < 0 or _WORD(self.data, at) != (_NEW_CLASS,):
                raise ValueError("a reference to a class leads nowhere")
            text = bytes(self.data[at + 4 : at + _LONGEST_CLASS_NAME])
            size = text.index(0)
            self._classnames[at] = (text[:size].decode(), at + 4 + size + 1)
        return self._classnames[at]

    def _begin(self, known: tuple[int, ...] = ()) -> tuple[int, int]:
        """The version and the end of the object that starts here."""
        length, version = _OBJECT(self.data, self.at)
        self.at += 6
        if not length & _HAS_LENGTH or (known and version not in known):
            raise ValueError("an unknown version")
        return version, self.at - 2 + (length & ~_HAS_LENGTH)

    def _skip(self, objects: int) -> None:
        for _ in range(objects):
            self.at = self._begin()[1]

    def _tobject(self) -> None:
        self.at += 12 if self.data[self.at + 9] & _IS_REFERENCED else 10

    def _named(self) -> tuple[str, str]:
        self._begin()
        self._tobject()
        return self.string(), self.string()

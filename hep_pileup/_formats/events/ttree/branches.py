"""What a TTree's header says, whether we have parsed it or uproot has."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hep_pileup._types import Array, Ints

_NONE = np.zeros(0, np.int64)


class Basket(NamedTuple):
    """The unpacked bytes of some entries, and where each begins if the file says so."""

    entries: int
    data: Array
    starts: Ints | None


class Leaf(NamedTuple):
    """`length` numbers for each entry, or for each item that the leaf named `counter` counts."""

    classname: str
    name: str
    title: str
    length: int
    unsigned: bool
    counter: str | None


class Member(NamedTuple):
    """What a TBranchElement holds: a member of the class `owner`, or at `position` -1 all of it."""

    owner: str
    checksum: int
    version: int
    position: int
    role: int
    streamer_type: int


class Branch(NamedTuple):
    """Basket ``i`` begins at the entry ``firsts[i]``. It is `embedded`, or lies at ``seeks[i]``.

    A branch with a `problem` cannot be read for that reason, and may have nothing but its name.
    """

    name: str
    problem: str = ""
    classname: str = ""
    title: str = ""
    leaves: Sequence[Leaf] = ()
    children: Sequence["Branch"] = ()
    member: Member | None = None
    entries: int = 0
    firsts: Array = _NONE
    seeks: Array = _NONE
    sizes: Array = _NONE
    embedded: Mapping[int, Basket] = {}
    compression_factor: float = 1


class Link(NamedTuple):
    """A friend, or a member of a chain. An empty `file` is the one that holds the link."""

    alias: str
    file: str
    tree: str


class TreeHeader(NamedTuple):
    """`branch` parses the top-level branch with that place among `names`, and its children.

    `precedes` is quick, and false only if no leaf before such a place can have the name.
    """

    entries: int
    weight: float
    aliases: Mapping[str, str]
    names: Sequence[str]
    branch: Callable[[int], Branch]
    friends: Sequence[Link] = ()
    is_indexed: bool = False
    precedes: Callable[[str, int], bool] = lambda _, __: True

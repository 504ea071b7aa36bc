"""How a branch lays out its numbers in an entry, or why we cannot read it."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from hep_pileup._formats.events.ttree.branches import Branch, Leaf, Member
from hep_pileup._formats.events.ttree.number_types import Number, number
from hep_pileup._formats.events.unsupported import TOO_DEEP, UnsupportedError

# Gives the type and the comment with which a class declares the member of that name.
Declarations: TypeAlias = Callable[[Member, str], tuple[str, str]]

_LEAF_TYPES = {
    "TLeafO": "bool", "TLeafB": "int8_t", "TLeafS": "int16_t", "TLeafI": "int32_t",
    "TLeafL": "int64_t", "TLeafG": "int64_t", "TLeafF": "float", "TLeafD": "double",
    "TLeafF16": "Float16_t", "TLeafD32": "Double32_t",
}  # fmt: skip
# By the type numbers of TVirtualStreamerInfo, to which a fixed array adds 20 and a pointer 40.
_STREAMER_TYPES = {
    1: "int8_t", 2: "int16_t", 3: "int32_t", 4: "int64_t", 5: "float", 6: "int32_t", 8: "double",
    9: "Double32_t", 11: "uint8_t", 12: "uint16_t", 13: "uint32_t", 14: "uint64_t", 16: "int64_t",
    17: "uint64_t", 18: "bool", 19: "Float16_t",
}  # fmt: skip
_ARRAY_STEP, _POINTER, _OBJECTS, _TOBJECT_FLAGS = 20, 2, 60, 15
_SPELLINGS = {
    "bool": "bool Bool_t", "float": "float Float_t TArrayF", "double": "double Double_t TArrayD",
    "Float16_t": "Float16_t", "Double32_t": "Double32_t",
    "int8_t": "char signedchar Char_t TArrayC", "uint8_t": "unsignedchar UChar_t",
    "int16_t": "short Short_t TArrayS", "uint16_t": "unsignedshort UShort_t",
    "int32_t": "int Int_t TArrayI", "uint32_t": "unsigned unsignedint UInt_t",
    "int64_t": "long longlong Long_t Long64_t TArrayL TArrayL64",
    "uint64_t": "unsignedlong unsignedlonglong ULong_t ULong64_t",
}  # fmt: skip
_CPP_TYPES = {word: name for name, words in _SPELLINGS.items() for word in [name, *words.split()]}
_SEQUENCE = (
    r"(?:vector|list|forward_list|deque|(?:unordered_)?(?:multi)?set|(?:ROOT::)?(?:VecOps::)?RVec)"
)
_PACKED = ("Float16_t", "Double32_t")
# The roles of a TBranchElement: the length of a collection, and a member of each of its objects.
LENGTH_ROLES, _ITEM_ROLES = (3, 4), (31, 41)
# What precedes a list: whether a pointer is set, a length, or a size, a version and a length.
_POINTER_BYTES, _TARRAY_BYTES, _SEQUENCE_BYTES = 1, 4, 10
# The lists of a collection's objects share one size and version.
_SHARED_BYTES = _SEQUENCE_BYTES - _TARRAY_BYTES


class Layout(NamedTuple):
    """An entry's items, each an array of `shape`: one, or if `listed` any number after `header`.

    `number` is None for text. `counter` names the `leaf` that holds the list's length, if any.
    A `nested` entry holds lists after its `header`, each of which begins with its length.
    """

    number: Number | None
    shape: tuple[int, ...] = ()
    listed: bool = False
    header: int = 0
    counter: str | None = None
    leaf: str = ""
    nested: bool = False

    @property
    def item_bytes(self) -> int:
        assert self.number is not None
        return self.number.size * math.prod(self.shape)

    @property
    def typename(self) -> str:
        assert self.number is not None
        name = self.number.name
        if self.nested:
            inner = f"std::vector<{name}>"
            return f"std::vector<{inner}>" if self.header == _SEQUENCE_BYTES else inner + "[]"
        outer = (
            f"std::vector<{name}>" if self.header == _SEQUENCE_BYTES else name + "[]" * self.listed
        )
        return outer + "".join(f"[{size}]" for size in self.shape)


def layouts(branch: Branch, declarations: Declarations) -> list[Layout]:
    """The layout of each of the branch's leaves, in the order in which an entry holds them."""
    if branch.problem:
        raise UnsupportedError(branch.problem)
    if branch.member:
        return [_of_member(branch, branch.member, declarations)]
    if branch.classname != "TBranch" or not branch.leaves:
        raise UnsupportedError("it holds an object that was not split into its members")
    return [_of_leaf(leaf, branch) for leaf in branch.leaves]


def _of_leaf(leaf: Leaf, branch: Branch) -> Layout:
    if leaf.classname == "TLeafC":
        return Layout(None)
    if leaf.classname not in _LEAF_TYPES:
        raise UnsupportedError(f"its leaf is a {leaf.classname}")
    name = _LEAF_TYPES[leaf.classname]
    name = "u" + name if leaf.unsigned and name.startswith("int") else name
    # The title of a packed leaf ends in its type and range. In older files it holds no more.
    declared, _, packing = leaf.title.rpartition("/") if name in _PACKED else (leaf.title, "", "")
    if name in _PACKED and not declared:
        parts = (part.partition("/")[0] for part in branch.title.split(":"))
        declared = next((part for part in parts if part.partition("[")[0] == leaf.name), "")
    shape = _shape(declared, leaf)
    return Layout(
        number(name, packing), shape, leaf.counter is not None, 0, leaf.counter, leaf.name
    )


def _of_member(branch: Branch, member: Member, declarations: Declarations) -> Layout:
    if member.role in LENGTH_ROLES:
        return Layout(number("int32_t"))
    own_name = re.sub(r"\[.*", "", branch.name).rpartition(".")[2]
    in_collection = member.role in _ITEM_ROLES
    if member.position < 0:
        return _of_container(member.owner, in_collection)
    if not 0 < member.streamer_type < _OBJECTS:
        typename, _ = declarations(member, own_name)
        typename = "base class" if typename == "BASE" else typename
        if branch.name.endswith("]") and re.match(_SEQUENCE + "<|TArray", typename):
            raise UnsupportedError(TOO_DEEP)
        return _of_container(typename, in_collection)
    form, code = divmod(member.streamer_type, _ARRAY_STEP)
    if code not in _STREAMER_TYPES:
        raise UnsupportedError(
            f"it holds {'the flags of a TObject' if code == _TOBJECT_FLAGS else 'text'}"
        )
    name, (leaf,) = _STREAMER_TYPES[code], branch.leaves
    stored = number(name, declarations(member, own_name)[1] if name in _PACKED else "")
    shape = _shape(branch.name, leaf)
    if form != _POINTER:
        return Layout(stored, shape, in_collection, 0, leaf.counter)
    if in_collection or shape:
        raise UnsupportedError(TOO_DEEP)
    return Layout(stored, (), True, _POINTER_BYTES, leaf.counter)


def _of_container(typename: str, several: bool) -> Layout:
    """ROOT ignores a range in the comment of a list of packed floats."""
    plain = re.sub(r"std::|const |[ *]", "", typename)
    item, depth = plain, 0
    while sequence := re.fullmatch(_SEQUENCE + r"<([^,]+)(,.*)?>", item):
        item, depth = sequence[1], depth + 1
    levels = depth + item.startswith("TArray") + several
    if levels > 2 or (depth and item.startswith("TArray")):
        raise UnsupportedError(TOO_DEEP)
    if item in ("string", "TString"):
        raise UnsupportedError("it holds text")
    if item not in _CPP_TYPES:
        raise UnsupportedError(f"it holds a {typename} that was not split into its members")
    header = _SEQUENCE_BYTES if depth else _TARRAY_BYTES
    if several:
        header = _SHARED_BYTES if depth else 0
    return Layout(number(_CPP_TYPES[item]), (), True, header, nested=levels == 2)


def _shape(declared: str, leaf: Leaf) -> tuple[int, ...]:
    shape = tuple(int(size) for size in re.findall(r"\[\s*(\d+)\s*\]", declared))
    if math.prod(shape) == leaf.length:
        return shape
    return (leaf.length,) if leaf.length > 1 else ()

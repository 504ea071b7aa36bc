"""Make a TTree of many branches in a time that is linear in their number.

For each branch, uproot measures all of the header that comes before it. So we let it make the
header of a few branches at a time, and join those.
"""

import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from uproot.serialization import numbytes_version
from uproot.writing._cascadetree import Tree

_GROUP = 4
# What uproot notes of each branch's place in the header, to update it after a basket is written.
_POSITIONS = ("metadata_start", "basket_metadata_start", "tleaf_reference_number")


def make_tree(directory: Any, name: str, types: Mapping[str, Any], title: str) -> Any:
    """Like ``directory.mktree``, for one basket of branches that have no counter."""

    def add_tree(sink: Any, name: str, title: str, types: Any, *more: Any) -> Any:
        tree = _WideTree(cascade, name, title, types, cascade._freesegments, *more)
        tree.write_anew(sink)
        return tree

    cascade = directory._cascading
    cascade.add_tree = add_tree
    try:
        return directory.mktree(name, types, title=title, initial_basket_capacity=2)
    finally:
        del cascade.add_tree


class _WideTree(Tree):  # type: ignore[misc]
    _branch_data: list[Any]

    def _build_out(self) -> list[bytes]:
        """The header. Should another uproot lay out two branches otherwise, it makes all of it."""
        branches = self._branch_data
        with suppress(LookupError, ValueError):
            if self._joined(branches[:2], 1) == b"".join(self._of(branches[:2])):
                return [self._joined(branches, _GROUP)]
        return self._of(branches)

    def _of(self, branches: list[Any]) -> list[bytes]:
        everything, self._branch_data = self._branch_data, branches
        try:
            return list(super()._build_out())
        finally:
            self._branch_data = everything

    def _joined(self, branches: list[Any], group: int) -> bytes:
        listed = b""
        for start in range(0, len(branches), group):
            parts = self._of(branches[start : start + group])
            first = parts.index(b"TBranch\x00") - 1
            for branch in branches[start : start + group]:
                branch |= {key: branch[key] + len(listed) for key in _POSITIONS}
            listed += b"".join(parts[first:-3])
        size = struct.pack(">ii", len(branches), 0)
        leaves = b"".join(struct.pack(">I", branch[_POSITIONS[2]]) for branch in branches)
        # The two TObjArrays, of version 3: the branches, and the references to their leaves.
        arrays = [parts[first - 2] + size + listed, parts[-3][6:-8] + size + leaves]
        body = parts[1 : first - 3] + [numbytes_version(len(a), 3) + a for a in arrays] + parts[-1:]
        return bytes(numbytes_version(sum(map(len, body)), 20)) + b"".join(body)

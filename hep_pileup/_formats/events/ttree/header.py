"""A TTree's header in a file: parsed by us as far as we know its classes, and else by uproot."""

import hashlib
from contextlib import suppress
from functools import cached_property

from hep_pileup._formats.events.root_file.finding import Found
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.ttree import own_parser, uproot_parser
from hep_pileup._formats.events.ttree.branches import Branch, TreeHeader
from hep_pileup._formats.events.unsupported import UnsupportedError, left_to_uproot
from hep_pileup._formats.files import reading

# So much of the first data of so many branches goes into a tree's identity.
_SAMPLED_BYTES, _SAMPLED_BRANCHES = 4096, 3


class StoredHeader:
    """Its bytes are checked first, so whatever fails later is no damage."""

    def __init__(self, store: Store, found: Found) -> None:
        self._store, self._found = store, found
        if found.key:
            seek, size, start = found.key.seek, found.key.size, 0
        else:
            with left_to_uproot():
                listed = found.model()
                seek, size = listed.parent.fSeekKey, listed.parent.fNbytes
                start = listed.cursor.index
        key, self._stored, data = store.record(seek, size)
        self._parsed: TreeHeader | None = None
        with suppress(*own_parser.SURPRISES):
            self._parsed = own_parser.parse_tree(data, start, key.length, found.classname)
        self.tree = self._parsed or self._by_uproot
        self._branches: dict[int, Branch] = {}

    def branch(self, top: int) -> Branch:
        """The top-level branch with that place."""
        if top not in self._branches:
            with reading(self._store.path):
                self._branches[top] = self._parse(top)
        return self._branches[top]

    def identity(self) -> str:
        """A digest of the header and of some data, since different files can share a UUID."""
        digest = hashlib.sha256(f"{self._store.uuid} {self._found.name}".encode(errors="replace"))
        digest.update(self._stored)
        # Without a UUID only the data tell files apart, and some branches may be alike in all.
        sampled = slice(_SAMPLED_BRANCHES if self._store.has_uuid else None)
        waiting, ranges = [self.branch(top) for top in range(len(self.tree.names))[sampled]], []
        while waiting:
            branch = waiting.pop()
            waiting += branch.children[sampled]
            if len(branch.seeks) and (seek := int(branch.seeks[0])) and not branch.problem:
                ranges.append((seek, seek + min(int(branch.sizes[0]), _SAMPLED_BYTES)))
        for sample in self._store.request(ranges)():
            digest.update(sample)
        return digest.hexdigest()[:32]

    @cached_property
    def _by_uproot(self) -> TreeHeader:
        with left_to_uproot():
            return uproot_parser.tree_header(self._found.model())

    def _parse(self, top: int) -> Branch:
        if self._parsed:
            with suppress(*own_parser.SURPRISES):
                return self._parsed.branch(top)
        try:
            with left_to_uproot():
                return self._by_uproot.branch(top)
        except UnsupportedError as error:
            return Branch(self.tree.names[top], str(error))

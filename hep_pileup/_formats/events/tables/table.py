"""What the event tables share: a row for each event, and a column for each branch."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from hep_pileup._data.columns import Block, Column, Stream, overlapping
from hep_pileup._errors import DataError
from hep_pileup._formats.events.unsupported import decoding
from hep_pileup._types import Ints


@dataclass(frozen=True)
class Table:
    """`read` gives a block of a column. `typename` gives its type, or raises why it has none."""

    path: str
    identity: str
    branches: Mapping[str, object]
    edges: Ints
    read: Callable[[str, int], Column]
    typename: Callable[[str], str]
    name: str = "table"
    weight: float = 1.0
    aliases: Mapping[str, str] = field(default_factory=dict)
    doubts = other_files = ()

    @property
    def entries(self) -> int:
        return int(self.edges[-1])

    def stream(self, name: str) -> Stream:
        with decoding(self.path, f"the column {name!r}"):
            self.typename(name)
        return _Blocks(self, name, self.edges)

    def describe(self) -> tuple[dict[str, str], dict[str, str]]:
        """The type of each column that can be read, and for the others the reason."""
        types, unreadable = {}, {}
        for name in self.branches:
            try:
                with decoding(self.path, "it"):
                    types[name] = self.typename(name)
            except DataError as error:
                reason = str(error).removeprefix(self.path).lstrip(":, ")
                unreadable[name] = reason.removeprefix("it is not supported: ").rstrip(".")
        return types, unreadable


@dataclass(frozen=True)
class _Blocks:
    table: Table
    name: str
    edges: Ints

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        for block in overlapping(self.edges, start, stop):
            with decoding(self.table.path, f"the column {self.name!r}"):
                column = self.table.read(self.name, block)
            yield Block(int(self.edges[block]), int(self.edges[block + 1]), column)


def digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]


def number_type(kind: str, bits: int) -> str:
    """The C++ name for a NumPy kind of number, as `inspect` shows those of trees."""
    if kind == "f":
        return "double" if bits > 32 else "float"
    return {"b": "bool", "i": f"int{bits}_t", "u": f"uint{bits}_t"}[kind]

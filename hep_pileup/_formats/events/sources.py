"""From a path to its sources of events, whatever the format."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from typing import TYPE_CHECKING, NamedTuple, Protocol

from hep_pileup._data.columns import Source
from hep_pileup._errors import DataError, Note
from hep_pileup._formats.events.kinds import TABLES, Kind, kind_of
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.trees import open_trees
from hep_pileup._formats.files import is_remote, reading

if TYPE_CHECKING:
    from hep_pileup._formats.events.tables.table import Table


class Stored(Source, Protocol):
    """A tree or a table in a file."""

    @property
    def name(self) -> str: ...

    @property
    def doubts(self) -> Sequence[Note]:
        """Warnings about the branches that were read."""

    @property
    def other_files(self) -> Sequence[str]:
        """The files that were opened for it, beside its own."""

    def describe(self) -> tuple[dict[str, str], dict[str, str]]:
        """The type of each branch that can be read, and for the others the reason."""


class Events(NamedTuple):
    """What is read of a file. A table has no UUID, so its identity stands in."""

    uuid: str
    sources: Sequence[Stored]


@contextmanager
def open_events(path: str, tree: str | None) -> Iterator[Events]:
    """Open the trees that `tree` chooses. A table needs no choice."""
    if (kind := kind_of(path)) in TABLES:
        with reading(path), _open_table(path, kind) as table:
            yield Events(table.identity, [table])
    else:
        with closing(Store(path)) as store:
            yield Events(store.uuid, open_trees(store, tree))


def _open_table(path: str, kind: Kind) -> AbstractContextManager["Table"]:
    if is_remote(path):
        raise DataError(f"{path}: only ROOT files are read from a server. Download this table.")
    # Imported here, since most fills read trees.
    from hep_pileup._formats.events.tables import delimited, npz, parquet

    openers = {
        "csv": delimited.open_delimited,
        "npz": npz.open_npz,
        "parquet": parquet.open_parquet,
    }
    return openers[kind](path)

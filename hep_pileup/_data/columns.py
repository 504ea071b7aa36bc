"""A chunk of events in memory, as the readers hand it to the expressions."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._types import Array, Ints

# Numbers for each branch in one chunk. So few stay in the processor's cache.
CHUNK = 2**18


class Rows(NamedTuple):
    """Lists within lists: the offsets `of_events` among the inner lists, and their `offsets`."""

    of_events: Ints
    offsets: Ints


@dataclass(frozen=True)
class Jagged:
    """A list for each event: event ``i`` holds ``content[offsets[i]:offsets[i + 1]]``.

    `offsets` runs from 0 to ``len(content)``. `content` has further axes for a branch such as
    ``x[n][3]``. A fixed-size array such as ``x[27]`` is a `Jagged` of equal lengths. Lists
    within lists are joined for each event, and `rows` tells them apart.
    """

    offsets: Ints
    content: Array
    rows: Rows | None = None

    @classmethod
    def nested(cls, of_events: Ints, offsets: Ints, content: Array) -> "Jagged":
        return cls(offsets[of_events], content, Rows(of_events, offsets))


def offsets_of(lengths: Array) -> Ints:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


# Numbers keep the type in which they were stored; expressions widen them.
Column: TypeAlias = Array | Jagged


class Block(NamedTuple):
    """The entries from `start` up to `stop` of one branch."""

    start: int
    stop: int
    column: Column


class Stream(Protocol):
    """One branch, which is decoded a block of entries at a time."""

    @property
    def edges(self) -> Ints:
        """The entries at which a file's parts may meet, from 0 to the number of entries.

        A checkpoint records only the numbers of the finished parts, so these must never change.
        """

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        """Consecutive blocks that cover these entries. A server is asked for the first at once."""


class Source(Protocol):
    """A tree, an RNTuple or arrays in memory."""

    @property
    def entries(self) -> int: ...

    @property
    def branches(self) -> Collection[str]: ...

    @property
    def aliases(self) -> Mapping[str, str]: ...

    @property
    def weight(self) -> float:
        """The weight of every entry, as `TTree::SetWeight` gives it."""

    @property
    def identity(self) -> str:
        """Tells these events from all others, whatever path they were reached by."""

    def stream(self, name: str) -> Stream: ...


def chunks(
    source: Source, names: Collection[str], part: int = 0, parts: int = 1
) -> Iterator[tuple[int, int, dict[str, Column]]]:
    """Yield (first entry, size, columns) for one of `parts` shares of the entries.

    The shares meet at block edges and cover every entry once. One block of each branch is in
    memory at a time.
    """
    streams = {name: source.stream(name) for name in sorted(names)}
    whole = np.array([0, source.entries])
    finest = max((stream.edges for stream in streams.values()), key=len, default=whole)
    wanted = [source.entries * share // parts for share in (part, part + 1)]
    start, end = (int(finest[np.abs(finest - entry).argmin()]) for entry in wanted)
    if start >= end:
        return
    coming = {name: stream.blocks(start, end) for name, stream in streams.items()}
    loaded: dict[str, Block] = {}
    while start < end:
        stop = min(end, start + CHUNK)
        for name, blocks in coming.items():
            while name not in loaded or loaded[name].stop <= start:
                loaded.pop(name, None)
                loaded[name] = next(blocks)
            stop = min(stop, _reach(*loaded[name], start))
        columns = {
            name: _slice(column, start - first, stop - first)
            for name, (first, _, column) in loaded.items()
        }
        yield start, stop - start, columns
        start = stop


def overlapping(edges: Ints | list[int], start: int, stop: int) -> range:
    """Which of the intervals between `edges` hold the entries from `start` up to `stop`."""
    return range(bisect_right(edges, start) - 1, bisect_left(edges, stop))


def to_column(array: Any, name: str) -> Column:
    """Convert a NumPy or awkward array of numbers, of lists, or of lists within lists."""
    if not isinstance(array, np.ndarray) or array.dtype == object or np.ma.isMaskedArray(array):
        import awkward as ak

        array = ak.Array(list(array) if getattr(array, "dtype", None) == np.dtype("O") else array)
        try:
            if array.ndim == 1:
                array = ak.to_numpy(array, allow_missing=False)
            else:
                lengths = ak.to_numpy(ak.num(array), allow_missing=False)
                items = ak.flatten(array)
                if items.ndim == 2 and not items.layout.purelist_isregular:
                    inner = offsets_of(ak.to_numpy(ak.num(items), allow_missing=False))
                    content = ak.to_numpy(ak.flatten(items), allow_missing=False)
                    return Jagged.nested(offsets_of(lengths), inner, _numeric(content, name))
                content = ak.to_numpy(items, allow_missing=False)
                return Jagged(offsets_of(lengths), _numeric(content, name))
        except (TypeError, ValueError) as error:
            raise DataError(
                f"{name!r} has masked or missing values, or over two levels of lists. Select or "
                "fill them first."
            ) from error
    numbers = _numeric(array, name)
    if numbers.ndim == 1:
        return numbers
    offsets = np.arange(len(numbers) + 1) * numbers.shape[1]
    return Jagged(offsets, numbers.reshape(-1, *numbers.shape[2:]))


def _numeric(array: Array, name: str) -> Array:
    if array.dtype.kind not in "biuf":
        raise DataError(f"{name!r} does not hold numbers.")
    return array


def _reach(first: int, last: int, column: Column, start: int) -> int:
    if not isinstance(column, Jagged):
        return last
    limit = column.offsets[start - first] + CHUNK
    return min(last, max(start + 1, first + int(np.searchsorted(column.offsets, limit))))


def _slice(column: Column, start: int, stop: int) -> Column:
    if not isinstance(column, Jagged):
        return column[start:stop].astype(column.dtype.newbyteorder("="), copy=False)
    offsets = column.offsets[start : stop + 1]
    content = column.content[offsets[0] : offsets[-1]]
    content = content.astype(content.dtype.newbyteorder("="), copy=False)
    if column.rows is None:
        return Jagged(offsets - offsets[0], content)
    outer = column.rows.of_events[start : stop + 1]
    inner = column.rows.offsets[outer[0] : outer[-1] + 1]
    return Jagged.nested(outer - outer[0], inner - inner[0], content)

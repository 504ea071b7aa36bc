"""Arrays in memory as a source of columns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hep_pileup._data.columns import CHUNK, Block, Stream, to_column
from hep_pileup._errors import DataError, UsageError
from hep_pileup._types import Ints


class Arrays:
    """A mapping of names to arrays, a structured NumPy array, awkward records or a data frame."""

    weight = 1.0
    identity = "arrays in memory"

    def __init__(self, arrays: Any) -> None:
        if _fields(arrays) is None:
            raise UsageError(
                "fill takes files, a dict of arrays, a structured NumPy array or awkward records, "
                f"not {type(arrays).__name__}."
            )
        self.aliases: Mapping[str, str] = {}
        self.branches = dict(_flatten(arrays, ""))
        lengths = {name: len(array) for name, array in self.branches.items()}
        if len(set(lengths.values())) > 1:
            raise DataError(f"The arrays differ in length: {lengths}.")
        self.entries = max(lengths.values(), default=0)

    def stream(self, name: str) -> Stream:
        edges = np.append(np.arange(0, self.entries, CHUNK), self.entries)
        return _Slices(self.branches[name], name, edges)


def _fields(array: Any) -> list[str] | None:
    if isinstance(array, Mapping) or hasattr(array, "columns"):
        return list(array)
    names = array.dtype.names if isinstance(array, np.ndarray) else getattr(array, "fields", None)
    return list(names) if names else None


def _flatten(arrays: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in _fields(arrays) or ():
        array = arrays[name]
        if _fields(array):
            yield from _flatten(array, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", array.to_numpy() if hasattr(array, "iloc") else array


@dataclass(frozen=True)
class _Slices:
    array: Any
    name: str
    edges: Ints

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        for first in range(start, stop, CHUNK):
            last = min(first + CHUNK, stop)
            yield Block(first, last, to_column(self.array[first:last], self.name))

"""NumPy's npz archives: an array for each column, or a structured array for several."""

import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np

from hep_pileup._data.columns import Column, to_column
from hep_pileup._errors import DataError
from hep_pileup._formats.events.tables.table import Table, digest, number_type
from hep_pileup._formats.events.unsupported import UnsupportedError
from hep_pileup._types import Array


class _Stored(NamedTuple):
    """An array of the archive, or one `field` of it."""

    member: str
    field: str | None
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


@contextmanager
def open_npz(path: str) -> Iterator[Table]:
    with zipfile.ZipFile(path) as archive:
        columns: dict[str, _Stored] = {}
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if not members:
            raise DataError(f"{path}: is a zip archive without arrays. Save a spreadsheet as CSV.")
        for info in members:
            with archive.open(info) as file:
                columns |= _columns(info.filename, file, alone=len(members) == 1)
        # An archive may hold other things beside the events, such as bin edges.
        lengths = Counter(column.shape[0] for column in columns.values() if column.shape)
        entries = max(lengths, key=lambda length: (lengths[length], length), default=0)

        @cache
        def load(member: str) -> Array:
            with archive.open(member) as file:
                return np.asarray(np.lib.format.read_array(file, allow_pickle=False))

        def typename(name: str) -> str:
            _, _, shape, dtype = columns[name]
            if dtype.hasobject:
                raise UnsupportedError("it holds Python objects. Save lists as Parquet")
            if dtype.kind not in "biuf":
                raise UnsupportedError("it does not hold numbers")
            if shape[:1] != (entries,):
                raise UnsupportedError(f"its shape is {shape}, but the others have {entries} rows")
            return number_type(dtype.kind, 8 * dtype.itemsize) + "".join(
                f"[{n}]" for n in shape[1:]
            )

        def read(name: str, _: int) -> Column:
            array, field = load(columns[name].member), columns[name].field
            return to_column(array[field] if field else array, name)

        identity = digest(f"{i.filename} {i.CRC} {i.file_size}".encode() for i in members)
        yield Table(path, identity, columns, np.array([0, entries]), read, typename)


def _columns(member: str, file: IO[bytes], *, alone: bool) -> dict[str, _Stored]:
    formats = np.lib.format
    major, _ = formats.read_magic(file)
    header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
    shape, _, dtype = header(file)
    name = member.removesuffix(".npy")
    if not dtype.names or dtype.hasobject:
        return {name: _Stored(member, None, shape, dtype)}
    prefix = "" if alone else f"{name}."
    return {
        prefix + field: _Stored(member, field, shape + dtype[field].shape, dtype[field].base)
        for field in dtype.names
    }

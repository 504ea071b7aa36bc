"""Parquet files, a row group at a time. Members of structs go by their dotted paths."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from hep_pileup._data.columns import Column, Jagged, offsets_of
from hep_pileup._errors import DataError, require
from hep_pileup._formats.events.tables.table import Table, digest, number_type
from hep_pileup._formats.events.unsupported import TOO_DEEP, UnsupportedError
from hep_pileup._types import Ints

# So much of each end goes into the identity. The end has the sizes and ranges of all columns.
_SAMPLED_BYTES = 2**16


class _Leaf(NamedTuple):
    """`steps` lead to it: a struct's member, a fixed array's size, or None for a list."""

    steps: tuple[str | int | None, ...]
    type: Any
    wrapped: bool


@contextmanager
def open_parquet(path: str) -> Iterator[Table]:
    parquet = require("pyarrow.parquet", extra="parquet", purpose=f"Reading {path}")
    with open(path, "rb") as raw:
        beginning = raw.read(_SAMPLED_BYTES)
        raw.seek(max(os.fstat(raw.fileno()).st_size - _SAMPLED_BYTES, 0))
        identity = digest([beginning, raw.read()])
        file = parquet.ParquetFile(raw, page_checksum_verification=True)
        leaves = [leaf for top in file.schema_arrow for leaf in _leaves(top.type, (top.name,))]
        # The leaves come in the order of the file's columns. Of two alike the first counts.
        places: dict[str, int] = {}
        for place, leaf in enumerate(leaves):
            places.setdefault(".".join(s for s in leaf.steps if isinstance(s, str) and s), place)
        groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
        edges = np.cumsum([0, *(group.num_rows for group in groups)])

        def read(name: str, group: int) -> Column:
            place = places[name]
            top, *steps = leaves[place].steps
            # A struct within an extension type can only be read whole.
            whole = any(leaf.wrapped for leaf in leaves if leaf.steps[0] == top)
            try:
                wanted = [top if whole else file.schema.column(place).path]
                table = file.read_row_group(group, wanted, use_threads=False)
            except NotImplementedError as error:
                raise UnsupportedError(f"pyarrow says: {error}") from error
            array = table.column(table.column_names.index(top)).combine_chunks()
            return _column(array, steps, f"{path}: the column {name!r}")

        yield Table(path, identity, places, edges, read, lambda n: _typename(leaves[places[n]]))


def _leaves(
    kind: Any, steps: tuple[str | int | None, ...], wrapped: bool = False
) -> Iterator[_Leaf]:
    types = import_module("pyarrow.types")
    if hasattr(kind, "storage_type"):  # Awkward wraps every type in an extension of its own.
        kind, wrapped = kind.storage_type, True
    if types.is_struct(kind):
        for member in kind:
            yield from _leaves(member.type, (*steps, member.name), wrapped)
    elif types.is_map(kind):
        columns = [*_leaves(kind.key_type, ()), *_leaves(kind.item_type, ())]
        yield from [_Leaf(steps, kind, wrapped)] * len(columns)
    elif hasattr(kind, "value_field"):  # Any kind of list.
        yield from _leaves(kind.value_type, (*steps, getattr(kind, "list_size", None)), wrapped)
    else:
        yield _Leaf(steps, kind.value_type if types.is_dictionary(kind) else kind, wrapped)


def _typename(leaf: _Leaf) -> str:
    types = import_module("pyarrow.types")
    tests = {"b": types.is_boolean, "i": types.is_signed_integer, "u": types.is_unsigned_integer}
    kinds = [kind for kind, test in (tests | {"f": types.is_floating}).items() if test(leaf.type)]
    if not kinds:
        raise UnsupportedError(f"its type is {leaf.type}")
    sizes = [step for step in leaf.steps if not isinstance(step, str)]
    if None in sizes[1:] and len(sizes) > 2:
        raise UnsupportedError(TOO_DEEP)
    return number_type(kinds[0], leaf.type.bit_width) + "".join(f"[{s or ''}]" for s in sizes)


def _column(array: Any, steps: list[str | int | None], label: str) -> Column:
    def complete(array: Any) -> Any:
        if array.null_count:
            raise DataError(f"{label} has missing values. Drop or fill them first.")
        return getattr(array, "storage", array)

    levels: list[Ints] = []
    shape = []
    array = complete(array)
    for step in steps:
        if isinstance(step, str):
            array = complete(array.field(step))
            continue
        if step and levels:
            shape.append(step)
        else:
            lengths = np.full(len(array), step) if step else array.value_lengths().to_numpy()
            levels.append(offsets_of(lengths))
        array = complete(array.flatten())
    values = np.asarray(array.to_numpy(zero_copy_only=False))
    if len(levels) == 2:
        return Jagged.nested(levels[0], levels[1], values)
    return Jagged(levels[0], values.reshape(-1, *shape)) if levels else values

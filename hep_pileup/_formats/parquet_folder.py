"""A Parquet data set: a folder of parts, with files about them such as ``_metadata``."""

import os

from hep_pileup._errors import DataError, require
from hep_pileup._formats.events.kinds import kind_of
from hep_pileup._formats.files import reading
from hep_pileup._formats.globs import expand

_SUMMARY = "_metadata"
_BOOKKEEPING = (_SUMMARY, "_common_metadata", "_SUCCESS")


def is_bookkeeping(path: str) -> bool:
    return os.path.basename(path) in _BOOKKEEPING and os.path.isfile(path)


def parts_of(folder: str) -> list[str]:
    """The parts, with those that its summary lists and that are gone. Nothing for other paths."""
    if not os.path.isdir(folder):
        return []
    found = [
        path
        for path in expand("**", within=folder)
        if not any(name.startswith("_") for name in os.path.relpath(path, folder).split(os.sep))
    ]
    others = [path for path in found if os.path.isfile(path) and kind_of(path) != "parquet"]
    if not any(map(os.path.isfile, set(found) - set(others))):
        return []
    if others:
        raise DataError(
            f"{folder}: holds Parquet files, but also {others[0]}. Give a glob for those to read."
        )
    by_name = {os.path.normpath(path): path for path in [*_listed(folder), *found]}
    return sorted(by_name.values())


def _listed(folder: str) -> set[str]:
    if not os.path.isfile(path := os.path.join(folder, _SUMMARY)):
        return set()
    parquet = require("pyarrow.parquet", extra="parquet", purpose=f"Reading {folder}")
    with reading(path), open(path, "rb") as file:
        summary = parquet.read_metadata(file)
        groups = map(summary.row_group, range(summary.num_row_groups))
        names = {group.column(0).file_path for group in groups if group.num_columns}
    return {os.path.join(folder, name) for name in names if name}

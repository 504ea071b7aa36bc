"""From the user's inputs to a list of files."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from typing import TypeAlias, TypeGuard

from hep_pileup._errors import DataError
from hep_pileup._formats.events.kinds import kind_of
from hep_pileup._formats.files import is_remote
from hep_pileup._formats.globs import expand
from hep_pileup._formats.parquet_folder import is_bookkeeping, parts_of
from hep_pileup._formats.remote import xrootd
from hep_pileup._formats.text import read_lines
from hep_pileup._types import PathLike

Inputs: TypeAlias = PathLike | Iterable[PathLike]

_DATA_NAME = re.compile(r"\.(root|parquet|npz|csv)")
_FILE_LIKE = re.compile(r"[/*]|\.[^\W\d]")
_COUNT = re.compile(r"\d+(\.\d*)?([eE]\+?\d+)?")


def listed(inputs: object) -> object:
    """`inputs`, or a list of them if they come from an iterator such as `Path.glob`."""
    return list(inputs) if isinstance(inputs, Iterator) else inputs


def are_paths(inputs: object) -> TypeGuard[Inputs]:
    """Whether `inputs` is a path or a non-empty collection of paths, not data in memory."""
    if isinstance(inputs, list | tuple | set | frozenset):
        return bool(inputs) and all(isinstance(item, str | os.PathLike) for item in inputs)
    return isinstance(inputs, str | os.PathLike)


def find_files(inputs: Inputs) -> tuple[list[str], list[str]]:
    """Expand globs and list files. Return the files of data, and the list files that named them."""
    files: dict[object, str] = {}
    lists: list[str] = []
    summaries: list[str] = []

    def add(entry: str, origin: str) -> None:
        for path in _matches(entry.removeprefix("file://"), origin):
            if is_bookkeeping(path):
                summaries.append(path)
                continue
            if parts := parts_of(path):
                for part in parts:
                    add(part, origin)
                continue
            if kind_of(path) == "list":
                if any(os.path.samefile(path, other) for other in lists):
                    raise DataError(f"The list {path} is given twice{origin}.")
                lists.append(path)
                for number, item in _listed(path):
                    add(item, f" ({path}, line {number})")
                continue
            identity = _identity(path)
            if identity in files:
                also = "" if files[identity] == path else f", also as {files[identity]}"
                raise DataError(f"{path} is given twice{also}{origin}.")
            files[identity] = path

    for entry in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        add(os.fspath(entry), "")
    # Beside its parts a data set's summary adds nothing, and alone it stands for them.
    for path in summaries if not files else ():
        files |= {_identity(part): part for part in parts_of(os.path.dirname(path) or ".")}
    if not files:
        raise DataError(f"No input files{' in ' + ', '.join(lists) if lists else ''}.")
    return list(files.values()), lists


def _matches(entry: str, origin: str) -> list[str]:
    if is_remote(entry):
        if entry.startswith(xrootd.SCHEMES):
            xrootd.client()
        is_pattern = "*" in entry.partition("?")[0]
    else:
        entry = os.path.expanduser(entry)
        is_pattern = glob.has_magic(entry) and not os.path.lexists(entry)
    found = expand(entry) if is_pattern else [entry]
    if not found:
        raise DataError(f"No file matches {entry!r}{origin}.")
    return found


def _listed(path: str) -> Iterator[tuple[int, str]]:
    """The entries of a list. A relative one counts from here, or else from the list's folder."""

    def located(entry: str) -> str | None:
        options = [os.path.expanduser(entry), os.path.join(os.path.dirname(path), entry)]
        if is_remote(entry):
            return None
        return next(
            (o for o in options if os.path.lexists(o) or (glob.has_magic(o) and expand(o))), None
        )

    has_header, has_entries = False, False
    for index, (number, line) in enumerate(read_lines(path)):
        whole = line.strip("\"',; \t")
        if not whole:
            continue
        if located(whole):
            entries = [whole]
        else:
            parts = re.findall(r""""([^"]+)"|'([^']+)'|([^\s,;"']+)""", line)
            words = ["".join(part) for part in parts]
            names = [word for word in words if _FILE_LIKE.search(word) or located(word)]
            if not names and not has_entries and (index == 0 or len(words) > 1):
                has_header = True
                continue
            # File catalogues print the number of events after each name. A table may have more.
            is_row = has_header and re.search(r"[,;\t]", whole)
            entries = names if is_row else [word for word in words if not _COUNT.fullmatch(word)]
            if not entries or not all(_DATA_NAME.search(e) or located(e) for e in entries):
                entries = [whole]
        has_entries = True
        for entry in entries:
            yield number, located(entry) or entry


def _identity(path: str) -> object:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)

"""Expand a pattern, here or on a server, without passing over a folder that cannot be listed."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import TypeAlias

from hep_pileup._errors import BadFileError
from hep_pileup._formats.files import reading, with_retries
from hep_pileup._formats.remote.urls import is_remote, list_remote, server_of

# The names in a folder, and whether each is a folder. It raises an OSError if they cannot be had.
_Lister: TypeAlias = Callable[[str], list[tuple[str, bool]]]
_ABSENT = (FileNotFoundError, NotADirectoryError)


def expand(pattern: str, within: str = "") -> list[str]:
    """The matches in order, and the folders that may hide more.

    Such a folder fails like any file that cannot be read: it stops the run, or is skipped and
    recorded. Brackets are first taken as part of a name, as in ``run[1]/*.root``.
    """
    if is_remote(pattern):
        return _on_server(pattern)
    top, parts = "/" if pattern.startswith("/") else os.path.join(within, ""), pattern.split("/")
    literal = [part.replace("[", "[[]") if set(part) & set("*?") else part for part in parts]
    found = set(_Walk(_list_local, "*?").matches(top, literal))
    if not found and "[" in pattern:
        found = set(_Walk(_list_local, "*?[").matches(top, parts))
    return sorted(found)


def _on_server(pattern: str) -> list[str]:
    address, mark, query = pattern.partition("?")
    # All up to the first star stays as it was typed, since two slashes differ from one.
    top = address[: max(address.rfind("/", 0, address.index("*")), len(server_of(address))) + 1]

    def listed(folder: str) -> list[tuple[str, bool]]:
        def attempt() -> list[tuple[str, bool]]:
            with reading(folder + mark + query):
                return list_remote(folder + mark + query)

        try:
            return with_retries(attempt)
        except BadFileError as error:
            # Unlike a closed folder, a server that fails is nothing to skip.
            if folder == top or type(error) is not BadFileError:
                raise
            raise (FileNotFoundError if "no such file" in str(error) else OSError) from None

    found = _Walk(listed, "*[").matches(top, address[len(top) :].split("/"))
    return sorted(path + mark + query for path in set(found))


def _list_local(folder: str) -> list[tuple[str, bool]]:
    def may_be_folder(entry: os.DirEntry[str]) -> bool:
        # A link that leads nowhere may be a disk that is not mounted.
        if entry.is_symlink() and not os.path.exists(entry.path):
            return not os.path.splitext(entry.name)[1]
        return entry.is_dir()

    if os.path.islink(link := folder.rstrip("/")) and not os.path.exists(link):
        raise OSError
    with os.scandir(folder or ".") as entries:
        return [(entry.name, may_be_folder(entry)) for entry in entries]


class _Walk:
    """Matches one part of a pattern after another. A part without any of `magic` is a name."""

    def __init__(self, lister: _Lister, magic: str) -> None:
        self._lister, self._magic = lister, set(magic)

    def matches(self, folder: str, parts: Sequence[str]) -> Iterator[str]:
        """`folder` is empty or ends in a slash."""
        part, *rest = parts
        is_name = not self._magic & set(part)
        if is_name and rest:
            yield from self.matches(folder + part + "/" * bool(part), rest)
            return
        if is_name and os.path.lexists(folder + part):
            yield folder + part  # Its folder need not be one that can be listed.
            return
        try:
            entries = self._lister(folder)
        except _ABSENT:
            return
        except OSError:
            yield folder.rstrip("/") or "."
            return
        pattern = glob.escape(part) if is_name else part
        if part == "**" and rest:
            yield from self.matches(folder, rest)
        for name, is_folder in entries:
            if not fnmatchcase(name, pattern) or (name[0] == "." and part[0] != "."):
                continue
            if is_folder and (part == "**" or rest):
                yield from self.matches(f"{folder}{name}/", parts if part == "**" else rest)
            elif not rest:
                yield folder + name

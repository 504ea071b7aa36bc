"""Every object of a ROOT file: in directories, lists and their subclasses, folders and canvases."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hep_pileup._uproot.members import (
    Record,
    Stored,
    container_kind,
    is_undescribed,
    lineage,
    newest_keys,
)

_DIRECTORIES = ("TDirectory", "TDirectoryFile")
_PICTURES = ("TCanvas", "TPad", "THStack")
_PALETTE = "TColor"  # A canvas brings about a thousand of these along.


@dataclass(frozen=True)
class Entry:
    """An object that has been found, but not yet decoded.

    Attributes
    ----------
    path
        The names of its containers and its own, joined by slashes. Unnamed lists add no name.
    classname
        Its class in ROOT.
    get
        Decodes it, at each call, while the file is open. It raises whatever uproot raises.
    verify
        Reads and unpacks its bytes. If that passes while `get` fails, the layout is unsupported,
        as far as checksums can tell; if it fails, the file is damaged.
    lineage
        Its class, and then the bases as far as the file describes them.
    drawn
        It is in a canvas, and so is often a copy of another object.
    shadowed
        An earlier object has its name, and ROOT would find that one. Its path ends in ``#2``, ...
    problem
        For a container, or what may be one, why its contents could not be listed.
    """

    path: str
    classname: str
    get: Callable[[], Any]
    verify: Callable[[], object]
    lineage: tuple[str, ...] = ()
    drawn: bool = False
    shadowed: bool = False
    problem: str | None = None


def walk(directory: Any) -> Iterator[Entry]:
    """Yield the objects below an open directory, in the file's order, each with a path of its own.

    Of a key's cycles only the newest counts. Containers are yielded only if they have a `problem`.
    A file of trees and histograms in directories costs no more than its lists of keys.
    """
    seen: Counter[str] = Counter()
    for entry in _in_directory(directory, ""):
        seen[entry.path] += 1
        number = seen[entry.path]
        yield replace(entry, path=f"{entry.path}#{number}", shadowed=True) if number > 1 else entry


def _in_directory(directory: Any, folder: str) -> Iterator[Entry]:
    for key in newest_keys(directory):
        entry = Entry(folder + key.fName, key.fClassName, key.get, partial(Record, key))
        if entry.classname in _DIRECTORIES:
            yield from _in_directory(key.get(), entry.path + "/")
            continue
        try:
            if container_kind(key.file, entry.classname):
                record = Record(key)
                yield from _in_container(key.file, record, record.top, entry, ())
            else:
                yield _described(key.file, entry)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            yield replace(entry, problem=reason(error))


def _in_container(
    file: Any, record: Record, container: Stored, outer: Entry, above: tuple[Stored, ...]
) -> Iterator[Entry]:
    drawn = outer.drawn or container_kind(file, container.classname) in _PICTURES
    # A container may hold one object twice, or hold itself.
    for member in dict.fromkeys(record.members(container)):
        if member in (*above, container) or member.classname == _PALETTE:
            continue
        nested = container_kind(file, member.classname)
        name = record.name(member) or ("" if nested else member.classname)
        path = f"{outer.path}/{name}" if name else outer.path
        decode = partial(record.decode, member)
        entry = Entry(path, member.classname, decode, outer.verify, drawn=drawn)
        if nested:
            yield from _in_container(file, record, member, entry, (*above, container))
        else:
            yield _described(file, entry)


def _described(file: Any, entry: Entry) -> Entry:
    if is_undescribed(file, entry.classname):
        return replace(entry, problem="the file does not describe that class")
    return replace(entry, lineage=tuple(lineage(file, entry.classname)))


def reason(error: BaseException) -> str:
    """The first line of what a decoder raised."""
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")

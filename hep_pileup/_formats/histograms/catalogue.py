"""Find the histograms of a file by name, and tell an unsupported one from a damaged one."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from hep_pileup._errors import DataError, Note, PileupError
from hep_pileup._formats.containers import Entry, reason, walk
from hep_pileup._formats.files import choose
from hep_pileup._formats.histograms.root_classes import HISTOGRAMS

_T = TypeVar("_T")


class Catalogue:
    """The histograms of an open file, wherever they are kept.

    Attributes
    ----------
    classes
        Each histogram's class by its path. A user's own class counts as the one it derives from.
    unreadable
        Why a container cannot be opened, or a kind of histogram cannot be used, by its path.
    notes
        Warnings about the histograms that were chosen.
    """

    def __init__(self, directory: Any, path: str) -> None:
        self.path = path
        self.entries = {entry.path: entry for entry in walk(directory)}
        self.classes: dict[str, str] = {}
        self.unreadable: dict[str, str] = {}
        self.notes: list[Note] = []
        for name, entry in self.entries.items():
            if entry.problem:
                self.unreadable[name] = f"the {entry.classname} cannot be opened: {entry.problem}"
            elif kind := next(filter(HISTOGRAMS.fullmatch, entry.lineage), None):
                self.classes[name] = kind
            elif any(re.match("TH[123n]|TProfile", base) for base in entry.lineage):
                self.unreadable[name] = f"the class {entry.classname} is not supported"

    def find(self, wanted: str | None, kinds: str, kind: str, flag: str) -> str:
        """The path of `wanted`, or of the only histogram whose class fits the pattern `kinds`.

        `wanted` may leave out folders. Messages call the histogram a `kind`, chosen by `flag`.
        """
        fitting = [name for name, known in self.classes.items() if re.match(kinds, known)]
        if wanted is not None:
            wanted = re.sub("/+", "/", wanted).strip("/")
        named = [name for name in self.entries if _is_called(name, wanted)]
        named = [wanted] if wanted in self.entries else named
        found = self._originals([name for name in named if name in fitting])
        if len(found) > 1:
            listing = ", ".join(found[:30]) + ", ..." * (len(found) > 30)
            raise DataError(f"{self.path}: choose a {kind} with {flag}. It holds: {listing}.")
        if not found:
            self.check_readable(wanted)
            if wanted and named:
                classname = self.entries[named[0]].classname
                raise DataError(f"{self.path}: {wanted!r} is a {classname}, not a {kind}.")
            return choose(self.path, wanted, fitting, kind, flag)
        return found[0]

    def check_readable(self, wanted: str | None = None) -> None:
        """Refuse to call `wanted` missing, if it may be among what cannot be read."""
        for name, why in self.unreadable.items():
            if self.entries[name].problem or _is_called(name, wanted):
                self.entries[name].verify()
                sought = f"found no {wanted!r}, and " if wanted and wanted != name else ""
                raise DataError(f"{self.path}: {sought}cannot read {name!r}: {why}.")

    def read(self, name: str, convert: Callable[[Any, str], _T]) -> _T:
        """Decode the histogram at the path `name`, and pass it with its label to `convert`."""
        entry, label = self.entries[name], f"{self.path}:{name}"
        if f"{name}#2" in self.entries:
            note = Note(
                f"{self.path}: several objects are called {name!r}. The first was read, as ROOT "
                f"would; the next can be named '{name}#2'."
            )
            self.notes.append(note)
        try:
            return convert(entry.get(), label)
        except (PileupError, OSError, MemoryError):
            raise
        except Exception:
            return _read_again(entry, label, convert)

    def _originals(self, names: list[str]) -> list[str]:
        """Without those that a canvas shows or an earlier name hides, unless none else is left."""
        visible = [name for name in names if not self.entries[name].shadowed] or names
        return [name for name in visible if not self.entries[name].drawn] or visible


def _is_called(path: str, wanted: str | None) -> bool:
    return wanted is None or f"/{path}".endswith(f"/{wanted}")


def _read_again(entry: Entry, label: str, convert: Callable[[Any, str], _T]) -> _T:
    """Find out why a read failed: from damage, in passing, or for the object's layout."""
    entry.verify()
    try:
        return convert(entry.get(), label)
    except (PileupError, OSError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"{label}: this {entry.classname} has a layout that is not supported "
            f"({reason(error)}). If ROOT reads it, write it to a file without its list of "
            "functions."
        ) from error

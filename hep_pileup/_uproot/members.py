"""The objects inside a stored list, folder or canvas, found without decoding any of them.

uproot decodes a list as a whole, so one member that it does not know hides all others, and it
cannot decode a canvas at all. ROOT writes each object's length before it, so we step over them.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

_HAS_LENGTH = 0x4000_0000
_CLASS_REFERENCE = 0x8000_0000
_NEW_CLASS = 0xFFFF_FFFF
_MAP_OFFSET = 2  # What ROOT adds to a position to refer to it.
_IS_REFERENCED = 1 << 4

_LISTS = ("TList", "THashList", "TSortedList")
# Classes that keep their objects in a member, with that member's name.
_HOLDERS = {"TFolder": "fFolders", "TPad": "fPrimitives", "THStack": "fHists"}
_CONTAINERS = (*_LISTS, "TObjArray", "TOrdCollection", "TMap", "TCanvas", *_HOLDERS)
# Common classes that have a name and hold nothing. Knowing them saves reading the file's streamers.
_NAMED = re.compile(
    r"TH[123][CSILFD]|THn\w*T<.*|TProfile.*|TEfficiency|TGraph.*|TF[123]|TTree|TNtupleD?|TNamed"
)
_UNNAMED = re.compile(r"TObjString|TClonesArray|ROOT::.*|TParameter<.*|TVectorT<.*|string")
_STANDARD = re.compile(r"T[A-Z]|Roo|ROOT::|std::|string$|\w+<")

# By the type numbers of TVirtualStreamerInfo.
_NUMBER_BYTES = {
    1: 1, 2: 2, 3: 4, 4: 8, 5: 4, 6: 4, 8: 8,
    11: 1, 12: 2, 13: 4, 14: 8, 15: 4, 16: 8, 17: 8, 18: 1,
}  # fmt: skip
_FIXED_ARRAY, _POINTERS, _STRING, _TOBJECT = 20, (64, 69), 65, 66


def newest_keys(directory: Any) -> list[Any]:
    """The newest cycle of each key. uproot's own look-up takes a slash in a name for a path."""
    keys = getattr(directory, "_keys", None)
    if keys is None:
        keys = [directory.key(name) for name in directory.keys(recursive=False)]
    newest: dict[str, Any] = {}
    for key in keys:
        if key.fName not in newest or abs(key.fCycle) > abs(newest[key.fName].fCycle):
            newest[key.fName] = key
    return list(newest.values())


def container_kind(file: Any, classname: str) -> str | None:
    """The class of ROOT's own containers that `classname` is or derives from, if any."""
    return next((name for name in lineage(file, classname) if name in _CONTAINERS), None)


def is_undescribed(file: Any, classname: str) -> bool:
    """Whether this is a user's class without a streamer in the file, which could hold anything."""
    return not _STANDARD.match(classname) and classname not in file.streamers


def lineage(file: Any, classname: str) -> Iterator[str]:
    """A class and its bases, as far as they matter here."""
    yield classname
    if _NAMED.fullmatch(classname):
        yield "TNamed"
    elif not _UNNAMED.fullmatch(classname) and classname in file.streamers:
        for element in file.streamer_named(classname).elements:
            if element.typename == "BASE":
                yield from lineage(file, element.name)


@dataclass(frozen=True)
class Stored:
    """An object of the class `classname`, whose bytes begin at `start` of a `Record`."""

    classname: str
    start: int


class Record:
    """The unpacked bytes of one key. Making it fails only if they cannot be read or are damaged."""

    def __init__(self, key: Any) -> None:
        self._key, self._file = key, key.file
        self._chunk, _ = key.get_uncompressed_chunk_cursor()
        self._bytes = memoryview(self._chunk.raw_data).cast("B")
        self.top = Stored(key.fClassName, 0)

    def members(self, container: Stored) -> list[Stored]:
        """What a container holds, in its order."""
        kind, at = self._as_container(container)
        if kind in _HOLDERS:
            element, at = self._member(Stored(kind, at), _HOLDERS[kind])
            held = self._pointee(at) if element.fType in _POINTERS else Stored("TList", at)
            return self.members(held) if held else []
        _, at = self._string(self._after_tobject(self._after_header(at)))
        size = self._word(at) * (2 if kind == "TMap" else 1)
        at += 8 if kind == "TObjArray" else 4
        found = []
        for _ in range(size):
            found.append(self._pointee(at))
            at = self._after(at)
            if kind in _LISTS:
                _, at = self._string(at)  # The option to draw it with.
        return [member for member in found if member]

    def name(self, stored: Stored) -> str:
        """The object's name, which is empty if it has none."""
        kind, at = container_kind(self._file, stored.classname), stored.start
        if kind:
            kind, at = self._as_container(stored)
        if kind == "TPad":
            return self._string(self._member(Stored(kind, at), "fName")[1])[0]
        if not kind and "TNamed" not in lineage(self._file, stored.classname):
            return ""
        while self._word(at) & _HAS_LENGTH:
            at = self._after_header(at)
        return self._string(self._after_tobject(at))[0]

    def decode(self, stored: Stored) -> Any:
        """uproot's model of the object. A tree stays attached to its file."""
        from uproot.source.cursor import Cursor

        references = _References(self)
        cursor = Cursor(stored.start, origin=-self._key.fKeylen, refs=references)
        context = {"breadcrumbs": (), "TKey": self._key}
        model = self._file.class_named(stored.classname)
        return model.read(self._chunk, cursor, context, self._file, self._file, self._key)

    def class_at(self, reference: int) -> Any:
        """uproot's class for a reference to one, or None if it refers to something else."""
        at = self._position(reference)
        if not 0 <= at <= len(self._bytes) - 4 or self._word(at) != _NEW_CLASS:
            return None
        return self._file.class_named(self._classname(at)[0])

    def _as_container(self, stored: Stored) -> tuple[str, int]:
        """The base class that does the holding, and where its bytes begin."""
        if stored.classname == "TCanvas":
            return "TPad", self._after_header(stored.start)
        if stored.classname in _CONTAINERS:
            return stored.classname, stored.start
        for element, at in self._elements(stored):
            if element.typename == "BASE" and container_kind(self._file, element.name):
                return self._as_container(Stored(element.name, at))
        raise NotImplementedError(f"{stored.classname} has an unknown layout")

    def _member(self, stored: Stored, name: str) -> tuple[Any, int]:
        for element, at in self._elements(stored):
            if element.name == name:
                return element, at
        raise NotImplementedError(f"{stored.classname} has no member {name}")

    def _elements(self, stored: Stored) -> Iterator[tuple[Any, int]]:
        """The streamer element of each base and member, and where its bytes begin."""
        versions = self._file.streamers[stored.classname]
        (version,) = struct.unpack_from(">H", self._bytes, stored.start + 4)
        at = self._after_header(stored.start)
        for element in versions.get(version, versions[max(versions)]).elements:
            yield element, at
            code = element.fType
            if element.typename == "BASE" and element.name != "TObject":
                at = self._after(at)
            elif code in _NUMBER_BYTES or code - _FIXED_ARRAY in _NUMBER_BYTES:
                at += _NUMBER_BYTES[code % _FIXED_ARRAY] * max(element.array_length, 1)
            elif code == _STRING:
                _, at = self._string(at)
            else:
                at = self._after_tobject(at) if code == _TOBJECT else self._after(at)

    def _pointee(self, at: int) -> Stored | None:
        """The object that the pointer at `at` brings along or refers to."""
        word = self._word(at)
        if word <= 1:  # A null pointer, or one to the key's own object.
            return None
        if not word & _HAS_LENGTH:
            at = self._position(word)
        tag = self._word(at + 4)
        if tag == _NEW_CLASS:
            return Stored(*self._classname(at + 4))
        return Stored(self._classname(self._position(tag & ~_CLASS_REFERENCE))[0], at + 8)

    def _position(self, reference: int) -> int:
        return int(reference - _MAP_OFFSET - self._key.fKeylen)

    def _word(self, at: int) -> int:
        return int(struct.unpack_from(">I", self._bytes, at)[0])

    def _after(self, at: int) -> int:
        """The end of an object that starts with its length, or of a bare reference."""
        word = self._word(at)
        return at + 4 + (word & ~_HAS_LENGTH if word & _HAS_LENGTH else 0)

    def _after_header(self, at: int) -> int:
        length, version = struct.unpack_from(">IH", self._bytes, at)
        if not length & _HAS_LENGTH:
            raise NotImplementedError("an object does not start with its length")
        return at + (6 if version else 10)  # A class without a version has a checksum.

    def _after_tobject(self, at: int) -> int:
        return at + (12 if self._word(at + 6) & _IS_REFERENCED else 10)

    def _string(self, at: int) -> tuple[str, int]:
        size, at = self._bytes[at], at + 1
        if size == 255:
            size, at = self._word(at), at + 4
        return bytes(self._bytes[at : at + size]).decode(errors="surrogateescape"), at + size

    def _classname(self, tag: int) -> tuple[str, int]:
        if self._word(tag) != _NEW_CLASS:
            raise NotImplementedError("a reference to a class leads nowhere")
        end = tag + 4
        while self._bytes[end]:
            end += 1
        return bytes(self._bytes[tag + 4 : end]).decode(), end + 1


class _References(dict[int, Any]):
    """uproot's table of what it has met, which also finds the classes in bytes it has not read."""

    def __init__(self, record: Record) -> None:
        super().__init__()
        self._record = record

    def __contains__(self, reference: Any) -> bool:
        if not super().__contains__(reference) and (found := self._record.class_at(reference)):
            self[reference] = found
        return super().__contains__(reference)

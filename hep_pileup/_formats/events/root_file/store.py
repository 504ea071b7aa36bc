"""A ROOT file of events: its keys and its bytes.

A sound local or XRootD file is read without uproot, whose import and set-up cost more than a
small fill. Any other file is opened by `open_root`, which also words what is wrong with it.
"""

import io
import os
import queue
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from hep_pileup._formats.compression import inflate
from hep_pileup._formats.events.root_file.cursor import LARGE_VERSION, Cursor, Key
from hep_pileup._formats.files import is_remote, open_root, reading
from hep_pileup._formats.remote import xrootd
from hep_pileup._waiting import waiting_for

# The first byte of each range, and the one after its last.
Ranges: TypeAlias = Sequence[tuple[int, int]]
Request: TypeAlias = Callable[[], list[memoryview]]

_LARGE_FILE_VERSION = 1_000_000
_HEADER_BYTES = 100
_DIRECTORY_BYTES = 42
_KEYS_SLACK = 8  # Some writers state the size of a list of keys too short.
# Blocks of each branch. Counting that many takes longer than a distant server needs to answer.
_BATCHES_AHEAD = 8
_DIRECTORIES = ("TDirectory", "TDirectoryFile")


class _Header(NamedTuple):
    end: int
    closed: bool
    top: int
    streamers: tuple[int, int]
    uuid: bytes


class Store:
    """An open file. `directory` is uproot's view of it, if the caller has one already."""

    def __init__(self, path: str, directory: Any = None) -> None:
        self.path, self.remote = path, is_remote(path)
        self._directory, self._stack = directory, ExitStack()
        self._file: io.RawIOBase | None = None
        if directory is None and (not self.remote or path.startswith(xrootd.SCHEMES)):
            self._open_directly()
        if self._file is None:
            file = self.directory.file
            streamers = (file.fSeekInfo, file.fSeekInfo + file.fNbytesInfo)
            top = file.fBEGIN + file.fNbytesName
            self._header = _Header(file.fEND, True, top, streamers, bytes(file.fUUID))

    def close(self) -> None:
        self._stack.close()

    def beside(self, path: str) -> "Store":
        """Another file, which is closed with this one."""
        return self._stack.enter_context(closing(Store(path)))

    @property
    def directory(self) -> Any:
        """The top directory, as uproot opens it."""
        if self._directory is None:
            self._directory = self._stack.enter_context(open_root(self.path))
        return self._directory

    @property
    def uuid(self) -> str:
        digits = self._header.uuid.hex()
        return "-".join([digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]])

    @property
    def has_uuid(self) -> bool:
        """False for a file that ROOT wrote to be reproducible."""
        return any(self._header.uuid)

    def request(self, ranges: Ranges) -> Request:
        """Ask a server for `ranges`, all at once. The function that is returned waits for them."""
        if not all(0 <= start <= stop <= self._header.end for start, stop in ranges):
            raise ValueError("it refers to bytes beyond its end")
        if not ranges or (self._file is not None and not self.remote):
            return lambda: [self._read_directly(start, stop) for start, stop in ranges]
        answer = self._ask(ranges)

        def wait() -> list[memoryview]:
            with waiting_for(self.path):
                return answer()

        return wait

    def _ask(self, ranges: Ranges) -> Request:
        if isinstance(self._file, xrootd.File):
            return self._file.request(ranges)
        chunks = self.directory.file.source.chunks(list(ranges), notifications=queue.Queue())
        by_range = {(chunk.start, chunk.stop): chunk for chunk in chunks}
        return lambda: [memoryview(by_range[span].raw_data).cast("B") for span in ranges]

    def fetch(self, batches: Iterable[Ranges]) -> Iterator[list[memoryview]]:
        """The bytes of one batch after another. A server is asked early, to hide its latency."""
        requests = map(self.request, batches)
        asked = deque(islice(requests, _BATCHES_AHEAD if self.remote else 1))

        def answers() -> Iterator[list[memoryview]]:
            while asked:
                asked.extend(islice(requests, 1))
                yield asked.popleft()()

        return answers()

    def read(self, start: int, stop: int) -> memoryview:
        return self.request([(start, stop)])()[0]

    def record(self, seek: int, size: int) -> tuple[Key, memoryview, memoryview]:
        """The key at `seek`, and its object's bytes as they are stored and unpacked."""
        stored = self.read(seek, seek + size)
        key = Cursor(stored).key()
        if key.seek != seek:
            raise ValueError("a record belongs to another place in the file")
        payload = stored[key.length : key.size]
        return key, payload, inflate(payload, key.unpacked)

    @cached_property
    def streamers(self) -> bytes:
        """The unpacked descriptions of the file's classes."""
        start, stop = self._header.streamers
        return bytes(self.record(start, stop - start)[2]) if start else b""

    def objects(self) -> Iterator[tuple[str, Key]]:
        """The path and newest key of each object. A directory's own come before those below it."""
        top = self._header.top
        if self._file is None:
            level = [("", self.directory.fSeekKeys, self.directory.fNbytesKeys)]
        else:
            level = [("", *_list_of_keys(self.read(top, top + _DIRECTORY_BYTES)))]
        seen: set[int] = set()
        while level := [(folder, seek, size) for folder, seek, size in level if seek]:
            if seen & (places := {seek for _, seek, _ in level}):
                raise ValueError("a directory holds itself")
            seen |= places
            lists = self._up_to([(seek, seek + size + _KEYS_SLACK) for _, seek, size in level])
            below = []
            for (folder, _, _), data in zip(level, lists, strict=True):
                for key in _newest_keys(data):
                    if key.classname in _DIRECTORIES:
                        below.append((f"{folder}{key.name}/", key.seek + key.length))
                    else:
                        yield folder + key.name, key
            records = self._up_to([(at, at + _DIRECTORY_BYTES) for _, at in below])
            level = [
                (folder, *_list_of_keys(record))
                for (folder, _), record in zip(below, records, strict=True)
            ]

    def _up_to(self, ranges: Ranges) -> list[memoryview]:
        """Ranges whose ends are generous guesses."""
        return self.request([(start, min(stop, self._header.end)) for start, stop in ranges])()

    def _open_directly(self) -> None:
        with ExitStack() as stack:
            with reading(self.path), waiting_for(self.path) if self.remote else nullcontext():
                file = stack.enter_context((xrootd.File if self.remote else io.FileIO)(self.path))
                header, size = _header(file.read(_HEADER_BYTES)), file.seek(0, os.SEEK_END)
            if header and header.closed and header.end <= size:
                self._file, self._header, self._stack = file, header, stack.pop_all()

    def _read_directly(self, start: int, stop: int) -> memoryview:
        assert self._file is not None
        self._file.seek(start)
        data = self._file.read(stop - start)
        # An unbuffered read may stop short on a network file system.
        while len(data) < stop - start and (more := self._file.read(stop - start - len(data))):
            data += more
        return memoryview(data)


def _header(data: bytes) -> _Header | None:
    cursor = Cursor(data)
    try:
        magic, version, begin = cursor.fields(">4sii")
        layout = ">qqiiiBiqiH16s" if version >= _LARGE_FILE_VERSION else ">iiiiiBiiiH16s"
        end, free, _, _, name_bytes, _, _, info, info_bytes, _, uuid = cursor.fields(layout)
    except struct.error:
        return None
    header = _Header(end, free != 0, begin + name_bytes, (info, info + info_bytes), uuid)
    return header if magic == b"root" else None


def _list_of_keys(directory: memoryview) -> tuple[int, int]:
    cursor = Cursor(directory)
    version, _, _, size, _ = cursor.fields(">hIIii")
    _, _, seek = cursor.fields(">qqq" if version > LARGE_VERSION else ">iii")
    return seek, size


def _newest_keys(data: memoryview) -> list[Key]:
    cursor = Cursor(data)
    cursor.at = cursor.key().length
    newest: dict[str, Key] = {}
    for _ in range(*cursor.fields(">i")):
        key = cursor.key()
        if key.name not in newest or key.cycle > newest[key.name].cycle:
            newest[key.name] = key
    return list(newest.values())

"""Files on XRootD servers, through the XRootD client itself.

Nothing is cached, so each fill sees the server as it is then. All requests are asynchronous, so
that we decide how long to wait, and Ctrl-C works meanwhile.
"""

import errno
import functools
import io
import math
import queue
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from hep_pileup._errors import require
from hep_pileup._waiting import patience

SCHEMES = ("root://", "roots://", "xroot://", "xroots://")
# What every server takes in one vector read. The bytes in all keep each answer short.
_MOST_PIECES, _PIECE_BYTES, _VECTOR_BYTES = 1024, 2**20, 2**21
# The protocol's own error numbers.
_ERRORS = {3010: errno.EACCES, 3011: errno.ENOENT, 3016: errno.EISDIR}
_FAILED_LOGINS = (203, 204)
_EXPIRED = (103, 206)


@functools.cache
def client() -> Any:
    module = require("XRootD.client", extra="xrootd", purpose="Reading from an XRootD server")
    # By default it tries to connect for ten minutes, and then shuns that server for half an hour.
    # These settings give way to the user's XRD_... variables.
    module.EnvPutInt("ConnectionRetry", 1)
    module.EnvPutInt("ConnectionWindow", math.ceil(patience()))
    module.EnvPutInt("StreamErrorWindow", 0)
    return module


def stamp(url: str) -> tuple[int, str]:
    """The file's size, and what changes with its content."""
    system, path = _located(url)
    about = _Requests().ask(system.stat, path)()
    return int(about.size), str(about.modtime)


def list_folder(url: str) -> list[tuple[str, bool]]:
    """The names in a folder, and whether each is a folder."""
    system, path = _located(url)
    flags = client().flags
    entries = _Requests().ask(system.dirlist, path, flags.DirListFlags.STAT)()
    # Without a status, as for a link to nowhere, it counts as a file, whose opening will fail.
    return [
        (each.name, bool(each.statinfo and each.statinfo.flags & flags.StatInfoFlags.IS_DIR))
        for each in entries
    ]


def _located(url: str) -> tuple[Any, str]:
    parsed = client().URL(url)
    query = "".join(url.partition("?")[1:])
    # The query may also say how to log in.
    return client().FileSystem(f"{parsed.protocol}://{parsed.hostid}/{query}"), parsed.path + query


class _Requests:
    """Waits as long as the server answers any of the requests now and then."""

    def __init__(self) -> None:
        self._arrivals: queue.SimpleQueue[None] = queue.SimpleQueue()

    def ask(self, method: Callable[..., Any], *arguments: object) -> Callable[[], Any]:
        """Send a request. The function that is returned waits for its answer."""
        answers: list[tuple[Any, Any]] = []

        def receive(status: Any, answer: Any, _: object) -> None:
            answers.append((status, answer))
            self._arrivals.put(None)

        def wait() -> Any:
            while not answers:
                try:
                    self._arrivals.get(timeout=patience())
                except queue.Empty:
                    raise TimeoutError from None
            _check(answers[0][0])
            return answers[0][1]

        _check(method(*arguments, callback=receive))
        return wait


def _check(status: Any) -> None:
    if status.ok:
        return
    if status.code in _EXPIRED:
        raise TimeoutError
    number = errno.EACCES if status.code in _FAILED_LOGINS else _ERRORS.get(status.errno)
    message = status.message.strip().removeprefix("[FATAL] ").removeprefix("[ERROR] ")
    raise OSError(number, message) if number else OSError(message)


class File(io.RawIOBase):
    """A file that is open for reading."""

    def __init__(self, url: str) -> None:
        self._requests, self._file, self._at = _Requests(), client().File(), 0
        self._requests.ask(self._file.open, url, client().flags.OpenFlags.READ)()
        self.size = int(self._requests.ask(self._file.stat)().size)

    def request(self, ranges: Sequence[tuple[int, int]]) -> Callable[[], list[memoryview]]:
        """Ask for all `ranges` at once. The function that is returned waits for them."""
        vectors: list[list[tuple[int, int]]] = []
        room = 0
        for start, stop in ranges:
            for first in range(start, stop, _PIECE_BYTES):
                size = min(stop - first, _PIECE_BYTES)
                if size > room or len(vectors[-1]) == _MOST_PIECES:
                    vectors.append([])
                    room = _VECTOR_BYTES
                vectors[-1].append((first, size))
                room -= size
        waits = [self._requests.ask(self._file.vector_read, vector) for vector in vectors]

        def wait() -> list[memoryview]:
            pieces = (piece.buffer for each in waits for piece in each())
            return [
                memoryview(b"".join([next(pieces) for _ in range(start, stop, _PIECE_BYTES)]))
                for start, stop in ranges
            ]

        return wait

    def readinto(self, buffer: Any) -> int:
        (data,) = self.request([(self._at, min(self._at + len(buffer), self.size))])()
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        if not self.closed and self._file.is_open():
            with suppress(OSError):  # All was read, or an error is on its way.
                self._requests.ask(self._file.close)()
        super().close()

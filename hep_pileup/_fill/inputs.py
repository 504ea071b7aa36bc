"""The files of a fill, as they are found before any events are read."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from hep_pileup._data.ledger import Stamp
from hep_pileup._errors import BadFileError
from hep_pileup._formats.events.chains import chained
from hep_pileup._formats.files import RemoteError, SilenceError, absolute, reading, with_retries
from hep_pileup._formats.remote.urls import is_remote, remote_stamp, server_of

# A chain has no events. Among several files, or on a server, only one so small is looked into,
# and only until so many were none.
_CHAIN_BYTES, _LOOKED_INTO = 2**16, 32
_THREADS = 16


class Input(NamedTuple):
    """A file, the `tree` that a chain names in it, and the `problem` if it cannot be reached."""

    path: str
    tree: str | None
    stamp: Stamp
    problem: BadFileError | None


def look_at(paths: Sequence[str], tree: str | None) -> tuple[list[Input], list[str]]:
    """The files of events, and those with the chains that named some of them."""
    inputs: list[Input] = []
    chains: list[str] = []
    for each in _stamped([(path, None) for path in paths]):
        is_alone = len(paths) == 1 and not is_remote(each.path)
        is_likely = each.stamp.size < _CHAIN_BYTES and (chains or len(inputs) < _LOOKED_INTO)
        may_chain = not each.problem and (is_alone or is_likely)
        if members := may_chain and chained(each.path, tree):
            inputs += _stamped(members)
            chains.append(each.path)
        else:
            inputs.append(each)
    return inputs, chains


def _stamped(files: Sequence[tuple[str, str | None]]) -> list[Input]:
    """A server that fails for one file before it has answered for any is not asked again."""
    alive: set[str] = set()
    dead: dict[str, str] = {}

    def stamp(path: str) -> Stamp:
        with reading(path):
            if not is_remote(path):
                status = os.stat(path)
                return Stamp(absolute(path), status.st_size, str(status.st_mtime_ns))
            if (server := server_of(path)) in dead.keys() - alive:
                raise BadFileError(f"{path}: was not tried, since its server fails: {dead[server]}")
            found = Stamp(path, *remote_stamp(path))
            alive.add(server)
            return found

    def look(file: tuple[str, str | None]) -> Input:
        try:
            return Input(*file, with_retries(lambda: stamp(file[0])), None)
        except BadFileError as error:
            if isinstance(error, RemoteError | SilenceError):
                dead.setdefault(server_of(file[0]), str(error))
            return Input(*file, Stamp(absolute(file[0]), 0, ""), error)

    if len(files) == 1 or not any(is_remote(path) for path, _ in files):
        return list(map(look, files))
    from concurrent.futures import ThreadPoolExecutor  # It brings the logging module along.

    with ThreadPoolExecutor(_THREADS) as threads:
        return list(threads.map(look, files))

"""Split the files into tasks, run one, and keep the account of which are done."""

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from hep_pileup._errors import BadFileError
from hep_pileup._fill.events import tally_source
from hep_pileup._fill.plan import Selection
from hep_pileup._fill.tally import Tally
from hep_pileup._read.columns import Source
from hep_pileup._read.files import absolute, is_remote, open_root, reading, with_retries

_PART_BYTES = 8 * 2**20
_TASKS = 1024


@dataclass(frozen=True)
class Job:
    """What all tasks of a fill share."""

    plan: Mapping[str, Selection]
    tree: str | None
    skip_bad: bool


@dataclass(frozen=True)
class Task:
    """One of the `parts` shares of the entries of the file with the number `file`."""

    file: int
    path: str
    part: int
    parts: int
    size: float


@dataclass(frozen=True)
class Stamp:
    """What shows that a file has changed. The size is 0 if it could not be found."""

    path: str
    size: int
    version: str


@dataclass(frozen=True)
class Partial:
    """The finished parts of a file that has more."""

    done: frozenset[int]
    parts: int
    tally: Tally
    record: dict[str, Any]


@dataclass
class Ledger:
    """Finished work, by file number. A file joins `total` only once all its parts succeeded.

    Ledgers of separate tasks merge in any order, on one machine or on many.
    """

    total: Tally | None = None
    records: dict[int, dict[str, Any]] = field(default_factory=dict)
    partial: dict[int, Partial] = field(default_factory=dict)
    skipped: dict[int, dict[str, Any]] = field(default_factory=dict)

    def has(self, task: Task) -> bool:
        if task.file in self.partial:
            return task.part in self.partial[task.file].done
        return task.file in self.records or task.file in self.skipped

    def merge(self, other: "Ledger") -> None:
        self._commit(other.total)
        self.records |= other.records
        self.skipped |= other.skipped
        for file, new in other.partial.items():
            if old := self.partial.pop(file, None):
                assert not old.done & new.done, "a task was merged twice"
                record = new.record | {"selected": old.record["selected"] + new.record["selected"]}
                new = Partial(old.done | new.done, new.parts, old.tally + new.tally, record)
            if len(new.done) == new.parts:
                self._commit(new.tally)
                self.records[file] = new.record
            else:
                self.partial[file] = new
        for file in self.partial.keys() & self.skipped.keys():
            del self.partial[file]

    def _commit(self, tally: Tally | None) -> None:
        self.total = self.total + tally if self.total and tally else self.total or tally


def stamp_files(paths: Sequence[str]) -> list[Stamp]:
    if not any(map(is_remote, paths)):
        return [_stamp(path) for path in paths]
    with ThreadPoolExecutor(16) as threads:
        return list(threads.map(_stamp, paths))


def _stamp(path: str) -> Stamp:
    def attempt() -> Stamp:
        with reading(path):
            if not is_remote(path):
                status = os.stat(path)
                return Stamp(absolute(path), status.st_size, str(status.st_mtime_ns))
            import fsspec

            system, name = fsspec.core.url_to_fs(path)
            info = system.info(name)
            return Stamp(path, int(info.get("size") or 0), str(info.get("ETag", info.get("mtime"))))

    try:
        return with_retries(attempt)
    except BadFileError:
        return Stamp(absolute(path), 0, "")  # Its task reports the cause.


def make_tasks(stamps: Sequence[Stamp]) -> list[Task]:
    """The split depends on the files alone, so a checkpoint suits any number of workers."""
    total = sum(stamp.size for stamp in stamps)
    part_bytes = max(_PART_BYTES, total / _TASKS)
    tasks = []
    for file, stamp in enumerate(stamps):
        parts = max(1, math.ceil(stamp.size / part_bytes))
        size = max(stamp.size, 1) / parts
        tasks += [Task(file, stamp.path, part, parts, size) for part in range(parts)]
    return tasks


class Runner:
    """Runs tasks one after another, and keeps the last file open for its next part."""

    def __init__(self, job: Job) -> None:
        self._job, self._files = job, ExitStack()
        self._open: tuple[str, str, Source] | None = None

    def close(self) -> None:
        self._files.close()

    def __call__(self, task: Task) -> Ledger:
        try:
            return with_retries(lambda: self._attempt(task))
        except BadFileError as error:
            if not self._job.skip_bad:
                raise
            return Ledger(skipped={task.file: {"path": task.path, "reason": str(error)}})

    def _attempt(self, task: Task) -> Ledger:
        # Not at the top: helpers start before uproot is imported, so all import it side by side.
        from hep_pileup._read.trees import open_tree

        # Nothing is kept from an attempt that fails.
        opened, self._open = self._open, None
        if opened is None or opened[0] != task.path:
            self.close()
            directory = self._files.enter_context(open_root(task.path))
            with reading(task.path):
                tree = open_tree(directory, task.path, self._job.tree)
            opened = (task.path, str(directory.file.uuid), tree)
        _, uuid, source = opened
        tally, selected = tally_source(self._job.plan, source, task.path, task.part, task.parts)
        self._open = opened
        record = {"path": task.path, "uuid": uuid, "entries": source.entries, "selected": selected}
        return Ledger(
            partial={task.file: Partial(frozenset([task.part]), task.parts, tally, record)}
        )

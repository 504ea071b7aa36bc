"""Split the files into tasks, and run one."""

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from hep_pileup._data.columns import Source
from hep_pileup._data.ledger import Ledger, Partial, Stamp, Task
from hep_pileup._errors import BadFileError
from hep_pileup._fill.events import tally_source
from hep_pileup._fill.plan import Selection
from hep_pileup._formats.files import absolute, is_remote, open_root, reading, with_retries
from hep_pileup._types import Json

_PART_BYTES = 8 * 2**20
_TASKS = 1024


@dataclass(frozen=True)
class Job:
    """What all tasks of a fill share."""

    plan: Mapping[str, Selection]
    tree: str | None
    skip_bad: bool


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
        self._open: tuple[str, Json, Source] | None = None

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
        from hep_pileup._formats.events.trees import open_tree

        # Nothing is kept from an attempt that fails.
        opened, self._open = self._open, None
        if opened is None or opened[0] != task.path:
            self.close()
            directory = self._files.enter_context(open_root(task.path))
            with reading(task.path):
                tree = open_tree(directory, task.path, self._job.tree)
            about = {"uuid": str(directory.file.uuid), "tree": tree.name, "identity": tree.identity}
            opened = (task.path, about, tree)
        _, about, source = opened
        tally, selected = tally_source(self._job.plan, source, task.path, task.part, task.parts)
        self._open = opened
        record = {"path": task.path, **about, "entries": source.entries, "selected": selected}
        return Ledger(
            partial={task.file: Partial(frozenset([task.part]), task.parts, tally, record)}
        )

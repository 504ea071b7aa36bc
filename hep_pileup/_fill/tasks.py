"""Split the files into tasks, and run one."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.ledger import Ledger, Partial, Task
from hep_pileup._data.tally import Tally
from hep_pileup._errors import BadFileError
from hep_pileup._fill.events import tally_source
from hep_pileup._fill.inputs import Input
from hep_pileup._fill.plan import Selection
from hep_pileup._formats.events.kinds import kind_of
from hep_pileup._formats.events.sources import Events, Stored, open_events
from hep_pileup._formats.files import absolute, with_retries
from hep_pileup._types import Json

_PART_BYTES = 8 * 2**20
_TASKS = 1024
_LARGE_BLOCK_BYTES = 31 * 2**20  # Beyond 32 MiB it has no effect.


@dataclass(frozen=True)
class Job:
    """What all tasks of a fill share. Options that are `switched_on` may answer its warnings."""

    plan: Mapping[str, Selection]
    tree: str | None
    skip_bad: bool
    switched_on: tuple[str, ...] = ()


def make_tasks(inputs: Sequence[Input]) -> list[Task]:
    """The split depends on the files alone, so a checkpoint suits any number of workers."""
    total = sum(each.stamp.size for each in inputs)
    part_bytes = max(_PART_BYTES, total / _TASKS)
    tasks = []
    for file, (path, tree, stamp, problem) in enumerate(inputs):
        parts = max(1, math.ceil(stamp.size / part_bytes))
        if parts > 1 and kind_of(path) in ("csv", "npz"):
            parts = 1  # Each part would have to read all of it.
        size = max(stamp.size, 1) / parts
        tasks += [Task(file, stamp.path, p, parts, size, tree) for p in range(parts) if not problem]
    return tasks


class Runner:
    """Runs tasks one after another, and keeps the last file open for its next part."""

    def __init__(self, job: Job) -> None:
        _keep_freed_memory()
        self._job, self._files = job, ExitStack()
        self._open: tuple[tuple[str, str | None], Events] | None = None

    def close(self) -> None:
        self._files.close()

    def __call__(self, task: Task) -> Ledger:
        try:
            return with_retries(lambda: self._attempt(task))
        except BadFileError as error:
            if not self._job.skip_bad:
                raise
            return Ledger(skipped={task.file: {"path": task.path, "reason": str(error)}})

    def run_all(self, tasks: Sequence[Task]) -> Ledger:
        """Run several tasks, and add up the files that they complete."""
        ledger, tallies = Ledger(), []
        for task in tasks:
            ledger.merge(self(task))
            tallies += [ledger.total] if ledger.total else []
            ledger.total = None
        ledger.total = _sum_at_once(tallies) if tallies else None
        return ledger

    def _attempt(self, task: Task) -> Ledger:
        # Nothing is kept from an attempt that fails.
        opened, self._open = self._open, None
        wanted = task.path, task.tree or self._job.tree
        if opened is None or opened[0] != wanted:
            self.close()
            opened = wanted, self._files.enter_context(open_events(*wanted))
        events = opened[1]
        # The trees of a file add up as its parts do.
        shares, trees = _shares(events.sources, task), Ledger()
        for place, (source, part, parts) in enumerate(shares):
            label = task.path if len(events.sources) == 1 else f"{task.path}:{source.name}"
            tally, selected = tally_source(self._job.plan, source, label, part, parts)
            if source.doubts:
                tally = replace(tally, warnings=(*tally.warnings, *source.doubts))
            done = Partial(frozenset([place]), len(shares), tally, {"selected": selected})
            trees.merge(Ledger(partial={task.file: done}))
        assert trees.total is not None
        record = {"path": task.path, **_about(events)}
        record |= {key: value for key, value in trees.records[task.file].items() if key != "path"}
        self._open = opened
        done = Partial(frozenset([task.part]), task.parts, trees.total, record)
        return Ledger(partial={task.file: done})


def _keep_freed_memory() -> None:
    """Once glibc has freed a large block, it reuses smaller ones instead of mapping each anew.

    The page faults of those would take a tenth of a fill. This block is never touched.
    """
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)


def _sum_at_once(tallies: Sequence[Tally]) -> Tally:
    """Adding cells pair by pair would take longer than counting a small file."""
    if len(tallies) == 1:
        return tallies[0]
    no_cells = Cells.merge(tallies[0].cells.values[:, :0])
    first, *others = (
        replace(tally, cells=no_cells, variations={}, by_fast=None) for tally in tallies
    )
    by_fast = [tally.by_fast for tally in tallies if tally.by_fast]
    return replace(
        sum(others, first),
        cells=Cells.join([tally.cells for tally in tallies]),
        by_fast=_sum_at_once(by_fast) if len(by_fast) == len(tallies) else None,
        variations={
            name: _sum_at_once([tally.variations[name] for tally in tallies])
            for name in tallies[0].variations
        },
    )


def _shares(sources: Sequence[Stored], task: Task) -> list[tuple[Stored, int, int]]:
    """A task's part of each tree, or whole trees if the file has enough of them."""
    if len(sources) >= task.parts:
        return [(source, 0, 1) for source in sources[task.part :: task.parts]]
    return [(source, task.part, task.parts) for source in sources]


def _about(events: Events) -> Json:
    """What the provenance says of a file. By this a second fill of the same events is known."""
    names = [source.name for source in events.sources]
    identities = " ".join(sorted(source.identity for source in events.sources))
    friends = {absolute(path) for source in events.sources for path in source.other_files}
    return ({"friends": sorted(friends)} if friends else {}) | {
        "uuid": events.uuid,
        "tree": names[0] if len(names) == 1 else names,
        "identity": hashlib.sha256(identities.encode()).hexdigest()[:32],
        "entries": sum(source.entries for source in events.sources),
    }

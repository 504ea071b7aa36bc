"""Run tasks on a Dask cluster.

Tasks go out in rounds. The workers reduce each round to one ledger, in a tree, so the client holds
the same amount however many files there are. Tasks change nothing, so Dask may repeat those of a
lost worker.
"""

import functools
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from hep_pileup._data.ledger import Ledger, Task
from hep_pileup._errors import DataError, UsageError, require
from hep_pileup._fill.tasks import Job, Runner

_ROUND, _BRANCHING, _ROUNDS_IN_FLIGHT = 64, 8, 16


def run_on_cluster(
    job: Job, tasks: Sequence[Task], scheduler: object
) -> Generator[tuple[Ledger, float], None, None]:
    """Yield each round's ledger and size. `scheduler` is an address or a client."""
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    with ExitStack() as stack:
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise DataError(f"Cannot reach the Dask scheduler {scheduler}: {error}.") from error
        elif isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            raise UsageError(f"scheduler must be an address or a Dask client, not {scheduler!r}.")

        # Each task carries the job. As a shared future it would draw all tasks to one worker.
        run = functools.partial(_run, job=job)
        running: deque[tuple[Any, float]] = deque()
        stack.callback(lambda: client.cancel([future for future, _ in running]))
        for start in range(0, len(tasks), _ROUND):
            batch = tasks[start : start + _ROUND]
            level = client.map(run, batch, pure=False, priority=-start)
            while len(level) > 1:
                groups = [level[i : i + _BRANCHING] for i in range(0, len(level), _BRANCHING)]
                level = [client.submit(_merge, g, pure=False, priority=1) for g in groups]
            running.append((level[0], sum(task.size for task in batch)))
            last = start + _ROUND >= len(tasks)
            while len(running) > (0 if last else _ROUNDS_IN_FLIGHT):
                try:
                    ledger = running[0][0].result()
                except distributed.KilledWorker as error:
                    raise DataError(
                        "One task killed every worker that tried it. Give the workers more memory."
                    ) from error
                yield ledger, running.popleft()[1]


def _run(task: Task, job: Job) -> Ledger:
    with closing(Runner(job)) as run:
        return run(task)


def _merge(ledgers: Sequence[Ledger]) -> Ledger:
    total = Ledger()
    for ledger in ledgers:
        total.merge(ledger)
    return total

"""Run tasks in this process and in helper processes beside it.

The helpers are fresh interpreters that call `serve`. So nothing is forked, which hangs after
XRootD was used, and the user's script is not imported again, which `multiprocessing` would do.
This process takes tasks too, so that it loses no time while they start.
"""

import gc
import importlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from typing import IO, TypeAlias

from hep_pileup._data.ledger import Ledger, Task
from hep_pileup._fill.tasks import Job, Runner

# A helper needs about this long to start, so shorter work is not shared.
_START_SECONDS = 0.15
# Rough speeds, to judge that before any task has run.
_BYTES_PER_SECOND, _FILES_PER_SECOND = 60e6, 600
# Small files are run and added up in batches of at most so many files and bytes.
_BATCH_FILES, _BATCH_BYTES = 32, 2**22
# A batch is at most this share of what is left for each process, so that all end together.
_BATCH_SHARE = 0.25
# With so many batches left, one that waits for a busy helper does not delay the end.
_PLENTY = 8

# Collecting garbage during the imports, or often, costs time and finds next to none.
_HELPER_SCRIPT = f"import gc; gc.disable(); from {__name__} import serve; serve()"
_OBJECTS_PER_COLLECTION = 20_000

_Batch: TypeAlias = list[Task]
_Finished: TypeAlias = "queue.SimpleQueue[tuple[_Batch, Ledger | Exception | None]]"


def run_locally(
    job: Job, tasks: Sequence[Task], jobs: int
) -> Generator[tuple[Ledger, float], None, None]:
    """Yield the ledger and size of each batch of tasks, in the order in which they finish."""
    waiting = deque(_batches(tasks, jobs))
    finished: _Finished = queue.SimpleQueue()
    helpers: list[_Helper] = []
    left, began = len(waiting), time.monotonic()
    expected = sum(task.size for task in tasks) / _BYTES_PER_SECOND + len(tasks) / _FILES_PER_SECOND
    try:
        with closing(Runner(job)) as runner:
            while left:
                spare = 0 if helpers else min(jobs, len(waiting)) - 1
                if spare > 0 and max(expected, time.monotonic() - began) > _START_SECONDS:
                    for _ in range(spare):
                        helpers.append(_Helper(job, waiting, finished))
                    # Writing the outcome needs uproot. Later all others would wait for its import.
                    importlib.import_module("uproot")
                if finished.empty() and (batch := _take(waiting)):
                    outcome: Ledger | Exception | None = runner.run_all(batch)
                else:
                    batch, outcome = finished.get()
                if isinstance(outcome, Exception):
                    raise outcome
                # A helper that died has returned nothing, so its batch is run here.
                yield outcome or runner.run_all(batch), sum(task.size for task in batch)
                left -= 1
    finally:
        waiting.clear()
        for helper in helpers:
            helper.stop()


def _batches(tasks: Sequence[Task], jobs: int) -> Iterator[_Batch]:
    batch: _Batch = []
    for done, task in enumerate(tasks, 1):
        batch.append(task)
        most = min(_BATCH_FILES, _BATCH_SHARE * (len(tasks) - done) / jobs)
        if len(batch) >= most or sum(each.size for each in batch) >= _BATCH_BYTES:
            yield batch
            batch = []


def _take(waiting: deque[_Batch]) -> _Batch | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


class _Helper:
    """A process, and the thread that hands it tasks."""

    def __init__(self, job: Job, waiting: deque[_Batch], finished: _Finished) -> None:
        threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        path = os.pathsep.join(entry or os.getcwd() for entry in map(str, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER_SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | threads | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C reaches the parent alone, which stops the helpers.
        )
        self._thread = threading.Thread(
            target=self._feed, args=(job, waiting, finished), daemon=True
        )
        self._thread.start()

    def _feed(self, job: Job, waiting: deque[_Batch], finished: _Finished) -> None:
        orders, answers = self._process.stdin, self._process.stdout
        assert orders is not None
        assert answers is not None
        sent: deque[_Batch] = deque()
        try:
            _send(job, orders)
            pickle.load(answers)  # Take no task before it is ready to start on it.
            while True:
                # This thread can wait long for Python's lock. So the helper gets a batch ahead, as
                # long as that leaves enough for the others.
                while len(sent) <= (len(waiting) >= _PLENTY) and (batch := _take(waiting)):
                    sent.append(batch)
                    for message in (*batch, None):  # None ends a batch.
                        _send(message, orders)
                if not sent:
                    return
                finished.put((sent[0], pickle.load(answers)))
                sent.popleft()
        except Exception:
            for batch in sent:
                finished.put((batch, None))

    def stop(self) -> None:
        self._process.kill()
        self._thread.join()
        with suppress(OSError), self._process:
            pass


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve() -> None:
    """Answer tasks until the parent closes the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not get between the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), closing(Runner(pickle.load(sys.stdin.buffer))) as run:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.enable()
        _send("ready", answers)
        while True:
            batch = list(iter(lambda: pickle.load(sys.stdin.buffer), None))
            try:
                outcome: Ledger | Exception = run.run_all(batch)
            except Exception as error:
                outcome = error
            _send(outcome, answers)
    os._exit(0)

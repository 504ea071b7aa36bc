"""Run tasks in this process and in helper processes beside it.

The helpers are fresh interpreters that run this module. So nothing is forked, which hangs after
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
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from typing import IO, Any

from hep_pileup._data.ledger import Ledger, Task
from hep_pileup._fill.tasks import Job, Runner

# A helper needs about this long to start, so shorter work is not shared.
_START_SECONDS = 0.4
# Rough speeds, to judge that before any task has run.
_BYTES_PER_SECOND, _FILES_PER_SECOND = 60e6, 200


def available_cores() -> int:
    """The cores that this process may use, also under a batch system's affinity mask."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    job: Job, tasks: Sequence[Task], jobs: int
) -> Generator[tuple[Ledger, float], None, None]:
    """Yield each task's ledger and size, in the order in which they finish."""
    waiting = deque(tasks)
    finished: queue.SimpleQueue[tuple[Task, Ledger | Exception | None]] = queue.SimpleQueue()
    helpers: list[_Helper] = []
    left, began = len(tasks), time.monotonic()
    expected = sum(task.size for task in tasks) / _BYTES_PER_SECOND + left / _FILES_PER_SECOND
    try:
        with closing(Runner(job)) as run:
            while left:
                if not helpers and max(expected, time.monotonic() - began) > _START_SECONDS:
                    for _ in range(min(jobs, len(waiting)) - 1):
                        helpers.append(_Helper(job, waiting, finished))
                if finished.empty() and (task := _take(waiting)):
                    outcome: Ledger | Exception | None = run(task)
                else:
                    task, outcome = finished.get()
                if isinstance(outcome, Exception):
                    raise outcome
                # A helper that died has returned nothing, so its task is run here.
                yield outcome or run(task), task.size
                left -= 1
    finally:
        waiting.clear()
        for helper in helpers:
            helper.stop()


def _take(waiting: deque[Task]) -> Task | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


class _Helper:
    """A process, and the thread that hands it tasks."""

    def __init__(self, job: Job, waiting: deque[Task], finished: queue.SimpleQueue[Any]) -> None:
        threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        path = os.pathsep.join(entry or os.getcwd() for entry in map(str, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | threads | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C reaches the parent alone, which stops the helpers.
        )
        self._thread = threading.Thread(
            target=self._feed, args=(job, waiting, finished), daemon=True
        )
        self._thread.start()

    def _feed(self, job: Job, waiting: deque[Task], finished: queue.SimpleQueue[Any]) -> None:
        orders, answers = self._process.stdin, self._process.stdout
        assert orders is not None
        assert answers is not None
        sent: deque[Task] = deque()
        try:
            _send(job, orders)
            pickle.load(answers)  # Take no task before it is ready to start on it.
            while True:
                # This thread can wait for Python's lock longer than a small file takes. So the
                # helper gets a few tasks ahead, as long as that leaves enough for the others.
                while len(sent) <= min(len(waiting) // 64, 8) and (task := _take(waiting)):
                    sent.append(task)
                    _send(task, orders)
                if not sent:
                    return
                finished.put((sent[0], pickle.load(answers)))
                sent.popleft()
        except Exception:
            for task in sent:
                finished.put((task, None))

    def stop(self) -> None:
        self._process.kill()
        self._thread.join()
        with suppress(OSError), self._process:
            pass


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _serve() -> None:
    """Answer tasks until the parent closes the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not get between the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), closing(Runner(pickle.load(sys.stdin.buffer))) as run:
        importlib.import_module("hep_pileup._formats.events.trees")
        gc.freeze()
        _send("ready", answers)
        while True:
            task = pickle.load(sys.stdin.buffer)
            try:
                outcome: Ledger | Exception = run(task)
            except Exception as error:
                outcome = error
            _send(outcome, answers)
    os._exit(0)


if __name__ == "__main__":
    _serve()

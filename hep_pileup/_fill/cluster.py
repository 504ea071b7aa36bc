"""Run tasks on a Dask cluster.

Tasks go out in rounds. The workers reduce each round to one ledger, in a tree, so the client holds
the same amount however many files there are. Tasks change nothing, so Dask may repeat those of a
lost worker.

All that travels is sealed as bytes, which a worker opens only after checking its own copy of the
package. That covers workers that join late, and the scheduler needs no copy.
"""

import concurrent.futures
import functools
import hashlib
import importlib.resources
import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from importlib.resources.abc import Traversable
from typing import Any

from hep_pileup._data.ledger import Ledger, Task
from hep_pileup._errors import DataError, UsageError, require
from hep_pileup._fill.tasks import Job, Runner
from hep_pileup._version import __version__
from hep_pileup._waiting import VARIABLE, announce, patience, quiet_time

_ROUND, _BRANCHING, _ROUNDS_IN_FLIGHT = 64, 8, 16
# Dask's own 30 s look like a hang. A user who has set another time keeps it.
_CONNECT_SECONDS, _DASK_DEFAULT = 5, "30s"
# How often to look whether the scheduler is still there.
_POLL_SECONDS = 0.5
# A batch system takes longer to start a worker than a server to answer.
_PATIENCE_FOR_WORKERS = 5


def run_on_cluster(
    job: Job, tasks: Sequence[Task], scheduler: object
) -> Generator[tuple[Ledger, float], None, None]:
    """Yield each round's ledger and size. `scheduler` is an address or a client."""
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    running: deque[tuple[Any, float]] = deque()
    with _connected(scheduler, distributed) as client, _explaining(client, distributed):
        # Each task carries the job. As a shared future it would draw all tasks to one worker.
        run, merge = _sealed(functools.partial(_run, job=job)), _sealed(_merge)
        try:
            for start in range(0, len(tasks), _ROUND):
                batch = tasks[start : start + _ROUND]
                level = client.map(run, list(map(pickle.dumps, batch)), pure=False, priority=-start)
                while len(level) > 1:
                    groups = [level[i : i + _BRANCHING] for i in range(0, len(level), _BRANCHING)]
                    level = [client.submit(merge, *g, pure=False, priority=1) for g in groups]
                running.append((level[0], sum(task.size for task in batch)))
                last = start + _ROUND >= len(tasks)
                while len(running) > (0 if last else _ROUNDS_IN_FLIGHT):
                    ledger = _result(running[0][0], client)
                    yield ledger, running.popleft()[1]
        finally:
            if running and client.status == "running":
                with suppress(OSError):
                    client.cancel([future for future, _ in running])


@contextmanager
def _connected(scheduler: object, distributed: Any) -> Iterator[Any]:
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise UsageError(f"scheduler must be an address or a Dask client, not {scheduler!r}.")
    import dask.config

    seconds = dask.config.get("distributed.comm.timeouts.connect")
    timeout = _CONNECT_SECONDS if seconds == _DASK_DEFAULT else seconds
    try:
        client = distributed.Client(scheduler, set_as_default=False, timeout=timeout)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot reach the Dask scheduler {scheduler}: {error}.") from error
    # A client that loses its scheduler logs that, with less to say than our message.
    log = logging.getLogger("distributed.client")
    log.addFilter(_is_news)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()
        log.removeFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    return not record.exc_info and "Failed to reconnect" not in str(record.msg)


@contextmanager
def _explaining(client: Any, distributed: Any) -> Iterator[None]:
    """Turn the ways in which a cluster fails into one message each."""
    try:
        yield
    except distributed.KilledWorker as error:
        raise DataError(
            "One task killed every worker that tried it. Give the workers more memory."
        ) from error
    except ImportError as error:
        raise DataError(str(error)) from None
    except Exception as error:
        gone = isinstance(error, concurrent.futures.CancelledError | OSError)
        if client.status == "running" and not gone:
            raise
        raise DataError(
            "The Dask scheduler was lost, or it cancelled the fill. Once the cluster runs again, "
            "repeat the fill; with --resume it goes on from its checkpoint."
        ) from error


def _result(future: Any, client: Any) -> Ledger:
    staffed, limit = time.monotonic(), _PATIENCE_FOR_WORKERS * patience()
    while client.status == "running":
        with suppress(TimeoutError):
            ledger: Ledger = pickle.loads(future.result(timeout=_POLL_SECONDS))
            return ledger
        if client.status != "running" or client.nthreads():
            staffed = time.monotonic()
        elif (waited := time.monotonic() - staffed) > limit:
            raise DataError(
                f"The Dask cluster has had no worker for {limit:g} s. Start some, or to wait "
                f"longer set {VARIABLE} to more than {patience():g}."
            )
        elif waited > quiet_time():
            announce("a worker to join the Dask cluster", f"giving up after {limit:g} s")
    raise ConnectionError("the client is not connected")


def _sealed(function: Callable[..., Ledger]) -> Callable[..., bytes]:
    """`function` for pickled arguments and results, on a worker that has this very package."""
    wanted, sealed = (__version__, source_digest()), pickle.dumps(function)

    # Dask sends an inner function whole, so it must not name anything of this module.
    def hep_pileup_fill(*arguments: bytes) -> bytes:
        import platform

        advice = f"Install the client's hep-pileup {wanted[0]} there, and restart the worker."
        worker = f"A Dask worker on {platform.node()}"
        try:
            version = importlib.import_module("hep_pileup").__version__
            module = importlib.import_module("hep_pileup._fill.cluster")
        except ImportError as error:
            raise ImportError(f"{worker} cannot import hep-pileup ({error}). {advice}") from None
        if (version, getattr(module, "source_digest", str)()) != wanted:
            found = (
                "other code under that version" if version == wanted[0] else f"version {version}"
            )
            raise ImportError(
                f"{worker} has another hep-pileup ({found}), which may count differently. {advice}"
            )
        return pickle.dumps(pickle.loads(sealed)(*map(pickle.loads, arguments)))

    return hep_pileup_fill


@functools.cache
def source_digest() -> str:
    """Tells apart two checkouts that carry the same version number."""

    def sources(folder: Traversable) -> Iterator[bytes]:
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
            if entry.is_dir():
                yield from sources(entry)
            elif entry.name.endswith(".py") and not entry.name.startswith("."):
                yield entry.read_bytes().replace(b"\r\n", b"\n")

    return hashlib.sha256(b"".join(sources(importlib.resources.files("hep_pileup")))).hexdigest()


def _run(task: Task, job: Job) -> Ledger:
    with closing(Runner(job)) as run:
        return run(task)


def _merge(*ledgers: Ledger) -> Ledger:
    total = Ledger()
    for ledger in ledgers:
        total.merge(ledger)
    return total

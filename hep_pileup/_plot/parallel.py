"""Draw on several cores. Drawings cannot be sent to another process, so they are inherited."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

from hep_pileup._cores import available_cores

_MOST_PROCESSES = 4
# In a process that draws: what it may be asked for.
_inherited: list[Callable[[], str]] = []


def draw_all(drawings: Sequence[Callable[[], str]]) -> list[str]:
    """What each of the `drawings` returns."""
    processes = min(available_cores(), _MOST_PROCESSES, len(drawings) // 2)
    if processes < 2 or not _can_fork():
        return [draw() for draw in drawings]
    # So that the processes need not each import it.
    import matplotlib.backends.backend_svg
    import matplotlib.figure  # noqa: F401

    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(processes, fork, _inherited.extend, (drawings,)) as pool:
        return list(pool.map(_draw, range(len(drawings))))


def _draw(index: int) -> str:
    return _inherited[index]()


def _can_fork() -> bool:
    """That is safe only without other threads, which Linux alone lets us see."""
    threads = "/proc/self/task"
    alone = os.path.isdir(threads) and len(os.listdir(threads)) == 1
    return alone and not multiprocessing.current_process().daemon

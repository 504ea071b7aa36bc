"""What the benchmarks share: the exact models of the tests, timing, and Markdown tables."""

import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import exact

__all__ = ["HEP_PILEUP", "exact", "markdown", "measure"]

HEP_PILEUP = [sys.executable, "-m", "hep_pileup"]


def measure(command, repeats=3):
    """The best wall time of a whole process in s, its peak memory in MB, and its output.

    The memory is that of the largest single process, helpers included.
    """
    times, memory = [], 0
    for _ in range(repeats):
        start = time.perf_counter()
        with subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, text=True
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        times.append(time.perf_counter() - start)
        if process.returncode:
            raise SystemExit(f"failed: {command}")
        memory = max(memory, usage.ru_maxrss / 1024)
    return min(times), memory, output


def markdown(header, rows):
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)

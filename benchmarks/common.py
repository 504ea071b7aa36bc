"""What the benchmarks share: the exact models of the tests, timing, and Markdown tables."""

import itertools
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/helpers"))

import exact

__all__ = ["HEP_PILEUP", "exact", "markdown", "measure"]

HEP_PILEUP = [sys.executable, "-m", "hep_pileup"]
# A child's peak memory starts from its parent's, so the parent must be small.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", time.perf_counter() - start, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def measure(command, repeats=3):
    """The best wall time of a whole process in s, its peak memory in MB, and its output.

    The memory is that of the largest single process, helpers included.
    """
    runs = []
    for _ in range(repeats):
        words = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
        printed = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout
        output, seconds, memory = printed.rsplit(maxsplit=2)
        runs.append((float(seconds), float(memory)))
    return min(seconds for seconds, _ in runs), max(memory for _, memory in runs), output


def markdown(header, rows):
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)

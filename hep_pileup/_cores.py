"""How many cores the work may use: on a batch node, far fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Slurm sets the first. HTCondor and many site profiles set the second to the job's cores.
_VARIABLES = ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The least of the affinity mask, the batch system's variables and the cgroups' quotas."""
    mask = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([mask, *_from_variables(), *_from_quotas()])


def _from_variables() -> Iterator[int]:
    """Only the first that is set counts: a Slurm job often sets the other to 1 to tame BLAS."""
    for name in _VARIABLES:
        # OpenMP takes a number for each level of nesting.
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            yield int(outermost)
            return


def _from_quotas() -> Iterator[int]:
    """A quota of processor time may be set on this process's group or on any above it."""
    lines = []
    with suppress(OSError):
        lines = _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 names no controllers, and has both numbers in one file.
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                texts = [(_GROUPS / controllers / folder / name).read_text() for name in names]
                quota, period = map(int, " ".join(texts).split())
                if quota > 0:
                    yield math.ceil(quota / period)

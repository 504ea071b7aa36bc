"""Sets of runs as cuts that can be pasted."""

import re

import numpy as np

from hep_pileup._types import Bools, Ints


def operand(run_number: object) -> str:
    text = " ".join(str(run_number).split())
    return text if re.fullmatch(r"[\w.]+(\[\d+\])?", text) else f"({text})"


def without(run: str, runs: Ints) -> str:
    return " && ".join(f"{run} != {number}" for number in runs.tolist())


def between(run: str, first: int | None, stop: int | None) -> str:
    """Periods meet, so that no run is in none of them. One of the two limits may be open."""
    limits = [f"{run} >= {first}"] * (first is not None) + [f"{run} < {stop}"] * (stop is not None)
    return " && ".join(limits)


def only(run: str, runs: Ints, chosen: Bools) -> str:
    """The `chosen` ones among all `runs`, with neighbours as ranges."""
    changes = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    ranges = zip(runs[changes[::2]].tolist(), runs[changes[1::2] - 1].tolist(), strict=True)
    tests = [f"{run} == {a}" if a == b else f"({run} >= {a} && {run} <= {b})" for a, b in ranges]
    return f"({' || '.join(tests)})"

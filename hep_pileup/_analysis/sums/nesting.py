"""Recognise a count that includes another. Losses are undone in each count by itself."""

from collections.abc import Collection, Iterator
from itertools import permutations

import numpy as np

from hep_pileup._data.tally import Tally
from hep_pileup._errors import Note

# Independent counts would give so many events in which only the smaller one has particles.
_EXPECTED = 20


def nesting_notes(tally: Tally, used: Collection[int], thinned: Collection[str]) -> Iterator[Note]:
    """`used` are the counts of the observables, by index, and `thinned` those with losses."""
    cells = tally.cells
    if len(cells.values) <= len(tally.names):
        return
    mult, entries = cells.values[0], cells.weights**2 / cells.variances
    for outer, inner in permutations(used, 2):
        names = tally.names[outer], tally.names[inner]
        larger, smaller = cells.values[1 + outer], cells.values[1 + inner]
        if not set(names) & set(thinned) or (larger < smaller).any():
            continue
        without, with_inner, events = (
            np.bincount(mult, entries * chosen) for chosen in (larger == 0, smaller > 0, 1)
        )
        if (without * with_inner / np.where(events > 0, events, 1)).sum() > _EXPECTED:
            yield Note(
                f"The count {names[0]} is never below {names[1]}, so it seems to include the same "
                "particles. Their losses are undone as if they were independent, which makes the "
                "cumulants wrong. Count separate particles, and add them with --observable."
            )

"""The centrality classes that the options ask for, and the table that describes them."""

import numpy as np

from hep_pileup._analysis.split import Split
from hep_pileup._errors import DataError
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._options.centrality import ClassOptions
from hep_pileup._types import Table


def _top(split: Split, options: ClassOptions) -> int:
    """The last multiplicity that a class may hold."""
    last = len(split.singles) - 1
    if options.max_mult is None:
        return split.edge
    if options.max_mult > last and split.recorded.counted.overflow:
        raise DataError(
            f"--max-mult {options.max_mult} lies in the overflow of {split.recorded.label}, "
            f"whose axis ends at {last}."
        )
    return min(options.max_mult, last)


def choose_classes(split: Split, options: ClassOptions) -> Classes:
    top, filled = _top(split, options), np.flatnonzero(split.recorded.counted.events)
    split.check_covers(top)
    if not options.edges:
        return Classes.from_percent(options.centrality, split.percent_above, top)
    outside = [edge for edge in options.edges[:-1] if edge <= filled[0]]
    if outside := outside + [edge for edge in options.edges if edge > filled[-1]]:
        raise DataError(
            f"--edges: {outside[0]} leaves a class outside the data. The multiplicity of "
            f"{split.recorded.label} runs from {filled[0]} to {filled[-1]}."
        )
    if options.edges[0] > top:
        reason = (
            "pileup passes 50%" if options.max_mult is None else "--max-mult ends the top class"
        )
        raise DataError(
            f"--edges: {options.edges[0]} lies above {top}, where {reason}. Each edge is the "
            "lowest multiplicity of a class; the end of the top class is --max-mult."
        )
    return Classes.from_edges(options.edges, top)


def class_table(classes: Classes, split: Split, options: ClassOptions) -> Table:
    """The columns of ``by_centrality`` that need no counts."""
    above = split.percent_above.clip(0, 100)
    low, high = above[classes.high + 1], above[classes.low.clip(max=classes.high + 1)]
    events = classes.totals(split.recorded.counted.events)
    singles = classes.totals(split.singles / split.recorded.boost)
    table = {
        "mult_min": classes.low,
        "mult_max": classes.high,
        "percent_low": np.array(options.centrality[:-1])
        if options.centrality
        else np.append(0.0, low[1:]),
        "percent_high": np.array(options.centrality[1:]) if options.centrality else high,
        "actual_percent_low": low,
        "actual_percent_high": high,
        "events": events,
        "singles": singles,
        "pileup_fraction": 1 - singles / np.where(events > 0, events, np.nan),
    }
    return table | ({"npart": np.array(options.npart)} if options.npart else {})

"""Recognise a histogram of the multiplicity against a fast one."""

import re

import numpy as np

from hep_pileup._data.binned import Binned

_FAST = re.compile(r"tof|fast|match", re.I)
# Two multiplicities of the same collision are correlated more closely than this.
_CORRELATION = 0.9


def fast_axis(binned: Binned, name: str) -> str | None:
    """The axis of the fast multiplicity, if the histogram `name` looks like such a plane."""
    named = [bool(_FAST.search(axis)) for axis in binned.names]
    if len(binned.edges) != 2 or not (_FAST.search(name.rpartition("/")[2]) or any(named)):
        return None
    sizes = np.array([[len(edges)] for edges in binned.edges])
    inside = ((binned.bins > 0) & (binned.bins < sizes)).all(axis=0)
    values = np.array(
        [e[bins - 1] for e, bins in zip(binned.edges, binned.bins[:, inside], strict=True)]
    )
    events = binned.values[inside]
    if len(events) < 3 or not (events > 0).all() or not np.ptp(values, axis=1).all():
        return None
    covariance = np.cov(values, aweights=events, bias=True)
    if covariance[0, 1] < _CORRELATION * np.sqrt(covariance.diagonal().prod()):
        return None
    means = np.average(values, axis=1, weights=events)
    if sum(named) == 1:
        return "xy"[named.index(True)]
    # Hits outnumber the tracks. Matches are fewer, and next to never exceed them.
    smaller = int(means.argmin())
    exceeding = events[values[smaller] > values[1 - smaller] + 1].sum() / events.sum()
    return "xy"[smaller if "match" in name.lower() or exceeding < 1e-4 else 1 - smaller]

"""The table of the runs: their means, what was expected of them, their periods and verdicts."""

import numpy as np

from hep_pileup._data.by_run import RATE, RunSums
from hep_pileup._math.runs.outliers import LIMIT, judge
from hep_pileup._math.runs.stretches import shared_edges
from hep_pileup._types import Floats, Table

# A mean of fewer entries says too little, and fewer runs do not show what is usual.
FEWEST_ENTRIES, FEWEST_RUNS = 3, 5
# Below so many entries a run's own variance can be far too small by chance.
_FEW_ENTRIES = 300


def mark(sums: RunSums, rate: bool = False) -> Table:
    """With `rate` that variable is only averaged: it changes by design."""
    size, entries = len(sums.runs), sums.effective
    period, bad = np.zeros(size, np.int32), np.zeros(size, np.int32)
    table: Table = {"run": sums.runs, "events": sums.events, "period": period, "bad": bad}
    edges, gains = [np.zeros(0, np.int64)], [np.zeros(0)]
    for name, filled, means, variances in zip(
        sums.names, entries.T, sums.means.T, sums.variances.T, strict=True
    ):
        table[name] = np.where(filled > 0, means, np.nan)
        table[f"{name}_err"] = np.sqrt(variances / np.where(filled > 0, filled, np.nan))
        if rate and name == RATE:
            continue
        expected, tolerance = np.full((2, size), np.nan)
        judged = np.flatnonzero(filled >= FEWEST_ENTRIES - 1e-9)
        if len(judged) >= FEWEST_RUNS:
            verdict = judge(means[judged], _of_means(variances[judged], filled[judged]))
            expected[judged], tolerance[judged] = verdict.expected, LIMIT * verdict.sigma
            edges.append(judged[verdict.edges])
            gains.append(verdict.gains)
        table |= {f"{name}_expected": expected, f"{name}_tolerance": tolerance}
        bad |= np.abs(means - expected) > tolerance
    inner = shared_edges(np.concatenate(edges), np.concatenate(gains), size)
    period += np.searchsorted(inner, np.arange(size), "right").astype(np.int32)
    return table


def _of_means(variances: Floats, entries: Floats) -> Floats:
    """A short run counts as no more precise than the usual scatter of events allows."""
    usual = np.average(variances, weights=entries.clip(max=_FEW_ENTRIES**2))
    own = variances * entries / (entries - 1)
    # So does a run that lacks a rare value altogether, however long it is.
    lack = (usual - own).clip(0)
    doubt = np.maximum(_FEW_ENTRIES / (entries + _FEW_ENTRIES), lack / max(usual, 1e-300))
    return np.asarray((own + doubt * lack) / entries)

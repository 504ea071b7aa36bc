"""Each run's share of events in the tail, and groups of runs with like rates."""

import numpy as np

from hep_pileup._analysis.qa import cuts
from hep_pileup._data.by_run import RATE, RunSums
from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import ROW_LOWS
from hep_pileup._data.spectrum import Spectrum
from hep_pileup._errors import Note
from hep_pileup._math.pileup.fit.edge import tail_start
from hep_pileup._types import Floats, Json, Table

# Three rates let `extrapolate` check its line. Each group needs some runs.
_GROUPS, _RUNS_FOR_THREE = 3, 6
# Without a tail, the share of events that is shown in its place.
_TOP_SHARE = 1e-3
# Rates that differ by less than this factor make the extrapolation imprecise.
_USEFUL_FACTOR = 1.3


def tail_shares(sums: RunSums, cells: Cells, given: int | None) -> tuple[Table, int, list[Note]]:
    """The columns, and the multiplicity at which the tail begins."""
    notes, start, row = [], given, 1
    if start is None:
        events, variances = (
            np.bincount(cells.values[0], each).astype(float)
            for each in (cells.weights, cells.variances)
        )
        spectrum = Spectrum(events, variances)
        start = tail_start(spectrum)
        if start is None or not spectrum.above[start:].any():
            start = int(np.count_nonzero(spectrum.above > _TOP_SHARE * spectrum.total))
            note = Note(
                "No tail of pileup was found in the multiplicity, so the column `tail` is the "
                "share of the highest multiplicities instead. Leave out any cut against pileup, or "
                "give --tail-start."
            )
            notes.append(note)
        row = int(np.searchsorted(ROW_LOWS, start))
        start = int(ROW_LOWS[row])
    share, error = _share(sums.spectra[:, row:].sum(axis=1), sums.events)
    return {"tail": share, "tail_err": error}, start, notes


def _share(in_tail: Floats, events: Floats) -> tuple[Floats, Floats]:
    """An empty tail is still uncertain by one event."""
    return in_tail / events, np.sqrt((in_tail * (1 - in_tail / events)).clip(1)) / events


def rate_groups(table: Table, run: str) -> tuple[Table, list[Json], list[Note]]:
    """Split the good runs by their rates into groups with about equally many events."""
    rates, events = table[RATE], table["events"]
    good = np.flatnonzero((table["bad"] == 0) & np.isfinite(rates))
    # Runs of one rate stay together.
    _, place = np.unique(rates[good], return_inverse=True)
    at_rate = np.bincount(place, events[good])
    middles = (np.cumsum(at_rate) - at_rate / 2) / max(at_rate.sum(), 1)
    count = _GROUPS if len(good) >= _RUNS_FOR_THREE else 2
    column = np.full(len(rates), -1, np.int32)
    column[good] = np.unique((count * middles).astype(int), return_inverse=True)[1][place]
    groups: list[Json] = []
    for chosen in (column == group for group in range(column.max() + 1)):
        total = events[chosen].sum()
        found = {
            "runs": chosen.sum(),
            "events": total,
            "rate": rates[chosen] @ events[chosen] / total,
        }
        if "tail" in table:
            share, error = _share(np.array(table["tail"][chosen] @ events[chosen]), total)
            found |= {"tail": share, "tail_err": error}
        groups.append(found | {"cut": cuts.only(run, table["run"], chosen)})
    notes = []
    if len(groups) < 2 or not groups[-1]["rate"] > _USEFUL_FACTOR * groups[0]["rate"] >= 0:
        note = Note(
            "The rates of the runs hardly differ, so `extrapolate` would have large errors. Use "
            "--pileup auto."
        )
        notes.append(note)
    return {"rate_group": column}, groups, notes

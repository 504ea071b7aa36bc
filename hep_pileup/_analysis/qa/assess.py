"""The steps of the QA, and what it says in words."""

from collections.abc import Iterator

import numpy as np

from hep_pileup._analysis.qa import cuts
from hep_pileup._analysis.qa.marking import FEWEST_ENTRIES, FEWEST_RUNS, mark
from hep_pileup._analysis.qa.pileup import rate_groups, tail_shares
from hep_pileup._data.tally import Tally
from hep_pileup._errors import Note
from hep_pileup._math.runs.outliers import LIMIT
from hep_pileup._options.qa import QAOptions
from hep_pileup._types import Json, Table

# If more of the runs are marked, it is rather the method that fails.
_SUSPICIOUS_SHARE = 0.25


def assess(tally: Tally, options: QAOptions) -> tuple[Table, Json, list[Note]]:
    """The table `by_run`, the keys of `meta` that follow from it, and the warnings."""
    assert tally.by_run is not None
    table = mark(tally.by_run, rate=options.rate is not None)
    judged = [name for name in tally.by_run.names if f"{name}_expected" in table]
    run, bad = cuts.operand(tally.settings.get("run_number", "run")), table["run"][table["bad"] > 0]
    meta: Json = {
        "variables": judged,
        "limit": LIMIT,
        "bad_runs": bad,
        "reasons": {number: _reasons(table, judged, number) for number in bad.tolist()},
        "good_runs_cut": cuts.without(run, bad),
        "periods": list(_periods(table, run)),
        "tail_start": None,
        "rate_groups": [],
    }
    notes = list(_notes(table, judged))
    if "mult" in tally.settings:
        columns, meta["tail_start"], more = tail_shares(
            tally.by_run, tally.cells, options.tail_start
        )
        table, notes = table | columns, notes + more
    if options.rate is not None:
        columns, meta["rate_groups"], more = rate_groups(table, run)
        table, notes = table | columns, notes + more
    return table, meta, notes


def _reasons(table: Table, names: list[str], run: int) -> dict[str, float]:
    """The standard deviations by which a run is off, in each variable that marks it."""
    row = np.searchsorted(table["run"], run)
    off = {
        n: (table[n][row] - table[f"{n}_expected"][row]) / table[f"{n}_tolerance"][row]
        for n in names
    }
    marking = sorted((name for name in names if abs(off[name]) > 1), key=lambda n: -abs(off[n]))
    return {name: LIMIT * off[name] for name in marking}


def _periods(table: Table, run: str) -> Iterator[Json]:
    last = int(table["period"][-1])
    for period in range(last + 1):
        rows = np.flatnonzero(table["period"] == period)
        runs, good = table["run"][rows], table["bad"][rows] == 0
        stop = table["run"][rows[-1] + 1] if period < last else None
        yield {
            "first": runs[0],
            "last": runs[-1],
            "runs": len(runs),
            "bad": np.count_nonzero(~good),
            "good_events": table["events"][rows][good].sum(),
            "cut": cuts.between(run, runs[0] if period or not last else None, stop),
        }


def _notes(table: Table, names: list[str]) -> Iterator[Note]:
    known = np.isfinite([table[f"{name}_expected"] for name in names])
    if idle := [name for name, row in zip(names, known, strict=True) if not row.any()]:
        yield Note(
            f"No run was judged by {', '.join(idle)}: that takes {FEWEST_RUNS} runs with "
            f"{FEWEST_ENTRIES} entries each."
        )
    if known.any() and (unjudged := table["run"][~known.any(axis=0)]).size:
        yield Note(
            f"{len(unjudged)} run(s), the first {unjudged[0]}, have under {FEWEST_ENTRIES} "
            "entries. They were not judged, and count as good."
        )
    if (share := table["bad"].mean()) > _SUSPICIOUS_SHARE:
        yield Note(
            f"{share:.0%} of the runs were marked, which is too many to be outliers. Look at the "
            "report: a variable may follow the rate, or jump between a few values."
        )

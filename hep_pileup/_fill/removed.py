"""The account of what --bad-runs removed."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from hep_pileup._errors import Note
from hep_pileup._fill.plan import NOMINAL, Selection
from hep_pileup._types import Json

_LOG = logging.getLogger("hep_pileup")


def removal_record(plan: Mapping[str, Selection], removed: Mapping[str, Mapping[int, int]]) -> Json:
    """What an input's record says of the events `removed` from each selection, by run."""
    record: Json = {}
    for name in _with_own_list(plan):
        by_run = {str(run): events for run, events in sorted(removed[name].items())}
        if name == NOMINAL:
            record["bad_runs"] = by_run
        else:
            record.setdefault("variations", {})[name] = {"bad_runs": by_run}
    return record


def report_removal(plan: Mapping[str, Selection], records: Sequence[Json]) -> list[Note]:
    """Log how much each list of bad runs removed. Return a warning where that is nothing."""
    notes = []
    for name in _with_own_list(plan):
        parts = [r if name == NOMINAL else r.get("variations", {}).get(name, {}) for r in records]
        if not all("bad_runs" in part for part in parts):
            continue  # A checkpoint from before this account was kept.
        runs = {run for part in parts for run in part["bad_runs"]}
        events = sum(sum(part["bad_runs"].values()) for part in parts)
        listed = np.unique(plan[name].bad_runs)
        option = "--bad-runs" + (f" of the variation {name!r}" if name else "")
        if events:
            _LOG.info(f"{option} removed {events} events in {len(runs)} of its {len(listed)} runs.")
        elif listed.size:
            note = Note(
                f"In a fill, {option} removed no event: the data have none of its {len(listed)} "
                f"run(s), {listed[0]} to {listed[-1]}. Check that the list belongs to these data, "
                "and that no spreadsheet has rounded its numbers."
            )
            notes.append(note)
        elif name == NOMINAL and not plan[name].may_lack_bad_runs:
            notes.append(Note(f"In a fill, {option} removed no event: its list of runs is empty."))
    return notes


def _with_own_list(plan: Mapping[str, Selection]) -> list[str]:
    """The selections that remove runs, and not by the same rule as one before them."""
    first: dict[object, str] = {}
    for name, selection in plan.items():
        if selection.run_number:
            first.setdefault((selection.run_number.node, selection.bad_runs.tobytes()), name)
    return list(first.values())

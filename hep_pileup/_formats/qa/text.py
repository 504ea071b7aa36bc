"""What a QA prints, and the tables of its report."""

from collections.abc import Iterator

import numpy as np

from hep_pileup._data.by_run import RunTable
from hep_pileup._formats.results import layout
from hep_pileup._formats.results.rounding import with_errors

_MOST_ROWS = 40


def headline(qa: RunTable) -> str:
    table, periods = qa.by_run, len(qa.meta["periods"])
    events, bad = table["events"], table["bad"] > 0
    return (
        f"{len(bad)} runs with {events.sum():.10g} events, in {periods} period(s). Bad runs: "
        f"{bad.sum()}, with {events[bad].sum() / events.sum():.1%} of the events."
    )


def tables(qa: RunTable) -> Iterator[tuple[str, layout.Rows]]:
    meta, table = qa.meta, qa.by_run
    if meta["bad_runs"]:
        rows = [["run", "events", "standard deviations off"]]
        for run, events in zip(meta["bad_runs"], table["events"][table["bad"] > 0], strict=True):
            reasons = (f"{name} {off:+.3g}" for name, off in meta["reasons"][str(run)].items())
            rows.append([str(run), f"{events:.10g}", ", ".join(reasons)])
        yield "Bad runs", rows
    keys = ("first", "last", "runs", "bad", "good_events")
    rows = [[str(n), *(f"{each[k]:.15g}" for k in keys)] for n, each in enumerate(meta["periods"])]
    yield "Periods", [["period", *(key.replace("_", " ") for key in keys)], *rows]
    if groups := meta["rate_groups"]:
        rows = [["group", "runs", "events", "mean rate"]]
        rows += [
            [str(n), str(each["runs"]), f"{each['events']:.10g}", f"{each['rate']:.4g}"]
            for n, each in enumerate(groups)
        ]
        if meta["tail_start"] is not None:
            shares = (with_errors(100 * each["tail"], 100 * each["tail_err"]) for each in groups)
            for row, cell in zip(rows, ["in the tail, %", *shares], strict=True):
                row.append(cell)
        yield "Groups of good runs by their rate", rows


def tail_line(qa: RunTable) -> list[str]:
    if (start := qa.meta["tail_start"]) is None:
        return []
    share = np.average(qa.by_run["tail"], weights=qa.by_run["events"])
    return [f"The tail begins at multiplicity {start}, and holds {100 * share:.3g}% of the events."]


def cut_lines(qa: RunTable) -> list[str]:
    """These are never wrapped, so that they can be pasted."""
    meta = qa.meta
    named = [("good runs", meta["good_runs_cut"])] * bool(meta["bad_runs"])
    named += [(f"period {n}", each["cut"]) for n, each in enumerate(meta["periods"])]
    named += [(f"rate group {n}", each["cut"]) for n, each in enumerate(meta["rate_groups"])]
    listed = [f"bad runs: --bad-runs {','.join(map(str, meta['bad_runs']))}"] * bool(
        meta["bad_runs"]
    )
    return [*listed, *(f"{name}: --cut '{cut}'" for name, cut in named)]


def qa_as_text(qa: RunTable) -> str:
    parts = [layout.prose([headline(qa), *tail_line(qa)])]
    for title, rows in tables(qa):
        more = len(rows) - 1 - _MOST_ROWS
        rest = [f"... and {more} more, which `report` shows"] * (more > 0)
        parts.append("\n".join([f"{title}:", *layout.text_tables(rows[: _MOST_ROWS + 1]), *rest]))
    parts.append("\n".join(["To paste, or to join to your own cut with &&:", *cut_lines(qa)]))
    return "\n\n".join(parts)

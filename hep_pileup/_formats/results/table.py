"""A result as a table for people: on the terminal, in Jupyter and in the report."""

import html
import math
from collections.abc import Sequence

import numpy as np

from hep_pileup._data.labels import class_labels, plain_label
from hep_pileup._data.tables import Tables
from hep_pileup._formats.results.rounding import with_errors
from hep_pileup._formats.results.summary import summary
from hep_pileup._types import Floats

Rows = list[list[str]]


def drawable(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Drop a value that lacks the error which the others have: it would look exact."""
    if np.isfinite(errors).any():
        values = np.where(np.isfinite(errors), values, np.nan)
    return values, np.nan_to_num(errors)


def class_rows(result: Tables) -> Rows:
    """What each class holds, with a header row."""
    table = result.by_centrality
    rows = [["class", "multiplicity", "events", "pileup"]]
    for i, label in enumerate(class_labels(table)):
        low, high, share = (table[key][i] for key in ("mult_min", "mult_max", "pileup_fraction"))
        span = f"{low}-{high}" if low <= high else "none"
        events = table["events"][i]
        count = f"{events:.0f}" if events >= 100 else f"{events:.3g}"
        rows.append([label, span, count, "n/a" if math.isnan(share) else f"{100 * share + 0:.1f}%"])
    return rows


def value_rows(result: Tables, columns: Sequence[str]) -> Rows:
    """The given columns of ``by_centrality`` with their errors, with a header row."""
    table = result.by_centrality
    rows = [["class", *(plain_label(name).replace("measured_", "measured ") for name in columns)]]

    def cell(name: str, row: int) -> str:
        keys = [key for key in (name, f"{name}_err", f"{name}_sys") if key in table]
        value, error, *others = (table[key][row] for key in keys)
        if math.isnan(error) and not math.isnan(value) and result.meta["settings"]["replicas"]:
            return f"{with_errors(value)} +- n/a"
        return with_errors(value, error, *others)

    for row, label in enumerate(class_labels(table)):
        rows.append([label, *(cell(name, row) for name in columns)])
    return rows


def headline(result: Tables) -> str:
    """The value that a reader looks for first."""
    wanted = ["C1_1_over_C2_0", "C4_over_C2", "C3_over_C2", "C2_over_C1", "C1"]
    return next(name for name in wanted if name in result.meta["values"])


def tables(result: Tables) -> list[Rows]:
    """The classes with the headline value, then the corrected cumulants up to a few."""
    if not result.by_centrality:
        return []
    if not result.meta["values"]:
        return [class_rows(result)]
    name = headline(result)
    values = value_rows(result, [f"measured_{name}", name])
    values[0][2] = "corrected " + values[0][2]
    first = [left + right[1:] for left, right in zip(class_rows(result), values, strict=True)]
    cumulants = result.meta["cumulants"][:9]
    width = 4 if len(cumulants) in (4, 7, 8) and not result.meta["systematics"] else 3
    groups = [cumulants[start : start + width] for start in range(0, len(cumulants), width)]
    return [first, *(value_rows(result, group) for group in groups)]


def legend(result: Tables) -> str:
    kinds = "statistical, then systematic" if result.meta["systematics"] else "statistical"
    return f"Cumulants are pileup-corrected unless marked as measured. Errors are {kinds}."


def as_text(result: Tables) -> str:
    blocks = ["\n".join(summary(result.meta)), *map(align, tables(result))]
    return "\n\n".join(blocks + [legend(result)] * bool(result.meta["values"]))


def align(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def as_html(result: Tables) -> str:
    parts = [
        f'<p class="warning"><b>Warning:</b> {html.escape(note)}</p>'
        for note in result.meta["warnings"]
    ]
    parts.append(f"<p>{'<br>'.join(map(html.escape, summary(result.meta)))}</p>")
    parts += map(html_table, tables(result))
    return "\n".join(parts + [f"<p>{legend(result)}</p>"] * bool(result.meta["values"]))


def html_table(rows: Rows) -> str:
    def line(row: list[str], tag: str) -> str:
        cells = (html.escape(cell).replace("+-", "&plusmn;") for cell in row)
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"

"""A result as tables for people. `layout` sets them for a terminal or a page."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hep_pileup._data.labels import class_labels
from hep_pileup._data.meta import Choice, Meta
from hep_pileup._data.tables import Tables
from hep_pileup._formats.results import layout
from hep_pileup._formats.results.layout import Rows
from hep_pileup._formats.results.names import (
    BASELINE,
    CONSERVED,
    MEASURED,
    PASSING,
    VOLUME,
    as_plain,
    headline,
    scanned,
)
from hep_pileup._formats.results.points import of_class
from hep_pileup._formats.results.rounding import with_errors
from hep_pileup._formats.results.summary import summary
from hep_pileup._types import Table

# Two observables have 27 cumulants up to order 6. These are the ones up to order 3.
_MOST_CUMULANTS = 9
_BESIDE = {
    MEASURED: "measured",
    PASSING: "passing",
    "": "corrected",
    VOLUME: "volume-corrected",
    BASELINE: "baseline",
    CONSERVED: "conserved baseline",
}


class Titled(NamedTuple):
    title: str
    rows: Rows


def cells(table: Table, column: str) -> list[str]:
    """A column's values with their errors."""
    keys = [key for key in (column, f"{column}_err", f"{column}_sys") if key in table]
    unknown = [np.full(len(table[column]), np.nan)] * (f"{column}_err" not in table)
    value, *errors = (table[key] for key in keys)
    texts = [with_errors(*numbers) for numbers in zip(value, *unknown, *errors, strict=True)]
    # Among values with errors, one without must not look exact.
    marked = any("+-" in text for text in texts)
    return [
        text + " (no error)" * (marked and "+-" not in text and text != "n/a") for text in texts
    ]


def tables(result: Tables) -> list[Titled]:
    """The classes with the headline value, the cumulants up to a few, and the top class's scan."""
    classes, meta = result.by_centrality, result.meta
    if not classes:
        return []
    if not meta["values"]:
        return [Titled("Classes", _rows(_class_columns(result)))]
    name, cumulants = headline(meta["values"]), meta["cumulants"][:_MOST_CUMULANTS]
    found = [
        Titled("Classes", _rows(_class_columns(result) | _beside(classes, name, meta))),
        Titled("Cumulants", value_rows(result, cumulants)),
    ]
    if derived := list(meta.get("derived", ())):
        found.append(Titled("Derived values", value_rows(result, derived)))
    if VOLUME + name in classes:
        rows = value_rows(result, cumulants + derived, VOLUME)
        found.append(Titled("Volume-corrected cumulants", rows))
    if result.by_scan:
        top, label = of_class(result.by_scan, 0), class_labels(classes, meta)[0]
        window = {f"{scanned(meta)} in {label}": [f"{x:g}" for x in top["scan_value"]]}
        found.append(Titled("Scan", _rows(window | _beside(top, name, meta))))
    return found


def value_rows(result: Tables, names: Sequence[str], prefix: str = "") -> Rows:
    """Values by centrality."""
    classes, meta = result.by_centrality, result.meta
    kind = f"{_BESIDE[prefix]} " if prefix else ""
    columns = {kind + as_plain(name, meta): cells(classes, prefix + name) for name in names}
    return _rows({"class": class_labels(classes, meta)} | columns)


def model_rows(choice: Choice) -> Rows:
    """The pileup models that ``--pileup auto`` compared."""
    rows = [["model", "alpha", "survival", "crowding", "deviance", "degrees of freedom", "verdict"]]
    for model in choice["models"]:
        status = "allowed" if model["allowed"] else "excluded"
        deviance = "n/a" if model["deviance"] is None else f"{model['deviance']:.1f}"
        losses = f"{model['survival']:.3g}", f"{model.get('crowding', 0):.3g}"
        numbers = [f"{model['alpha']:.4g}", *losses, deviance, str(model["dof"])]
        status = "chosen" if model["name"] == choice["chosen"] else status
        rows.append([model["name"], *numbers, status])
    return rows


def legend(meta: Meta) -> str:
    kinds = "statistical" + " and of the pileup model" * ("misfit" in meta)
    kinds += ", then systematic" * bool(meta["systematics"])
    return f"Cumulants are pileup-corrected unless marked as measured. Errors are {kinds}."


def as_text(result: Tables) -> str:
    meta = result.meta
    blocks = [layout.prose(summary(meta))]
    blocks += [part for each in tables(result) for part in layout.text_tables(each.rows)]
    blocks += [layout.prose([legend(meta)])] * bool(meta["values"])
    warnings = layout.prose(f"WARNING: {note}" for note in meta["warnings"])
    return "\n\n".join(blocks + [warnings] * bool(warnings))


def as_html(result: Tables) -> str:
    meta = result.meta
    parts = [layout.html_lines([f"Warning: {note}"], "warning") for note in meta["warnings"]]
    parts.append(layout.html_lines(summary(meta)))
    parts += [layout.html_table(each.rows) for each in tables(result)]
    return "\n".join(parts + [layout.html_lines([legend(meta)])] * bool(meta["values"]))


def _class_columns(result: Tables) -> dict[str, list[str]]:
    table = result.by_centrality
    spans = zip(table["mult_min"], table["mult_max"], strict=True)
    shares = table["pileup_fraction"]
    columns = {
        "class": class_labels(table, result.meta),
        "multiplicity": [f"{low}-{high}" if low <= high else "none" for low, high in spans],
        "events": [f"{count:.0f}" if count >= 100 else f"{count:.3g}" for count in table["events"]],
        "pileup": ["n/a" if math.isnan(x) else f"{round(100 * x, 1) + 0:.1f}%" for x in shares],
    }
    return columns | ({"Npart": cells(table, "npart")} if "npart" in table else {})


def _beside(table: Table, name: str, meta: Meta) -> dict[str, list[str]]:
    """One value at each stage of the correction, and its baseline unless that is always 1."""
    restored = meta.get("band_cut", {"restored": True})["restored"]
    columns = {
        f"{kind} {as_plain(name, meta)}": cells(table, prefix + name)
        for prefix, kind in _BESIDE.items()
        if prefix + name in table and (prefix != PASSING or restored)
    }
    return {k: c for k, c in columns.items() if not k.startswith("baseline") or {*c} - {"1", "n/a"}}


def _rows(columns: dict[str, list[str]]) -> Rows:
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]

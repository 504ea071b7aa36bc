"""Tables as CSV, with the texts that say what they hold in further columns."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path

from hep_pileup._data.labels import class_labels
from hep_pileup._data.meta import Meta
from hep_pileup._data.tables import Tables
from hep_pileup._formats.results.selection import NO_EFFICIENCY, analysed, aspect

_ASPECTS = ("observable", "counts", "variation", "cut", "bad_runs", "weight", "definitions")
_CORRECTIONS = ("efficiency", "trigger_efficiency")
# These warnings only put into words what the columns of events and percentages show.
_ABOUT_CLASS_SIZES = ("Too few events", "Whole multiplicities", "No events, and so")


def write_table(result: Tables, name: str, path: Path) -> None:
    """One of a result's tables. It stays all numbers unless there is something to say."""
    table, meta = getattr(result, name), result.meta
    # Programs read these columns by their place, so a new one needs an option of its own.
    columns = {key: c.tolist() for key, c in table.items() if not key.endswith("_err_model")}
    size = len(next(iter(table.values())))
    if meta.get("class_labels") and name != "by_multiplicity":
        labels = class_labels(result.by_centrality, meta)
        columns["class"] = [labels[index] for index in columns.get("class_index", range(size))]
    if _needs_remarks(meta):
        columns |= {key: [text] * size for key, text in remarks(meta).items()}
    write_rows([list(columns), *zip(*columns.values(), strict=True)], path)


def remarks(meta: Meta) -> dict[str, str]:
    """The text columns, which are the same for all results."""
    said = analysed(meta)
    assumptions = [meta.get("volume", {}).get("assumptions", "")]
    assumptions += [
        f"{aspect(key)}: {said[key]}." for key in ("band_cut", "classes") if key in said
    ]
    return {
        **{key: said.get(key, "") for key in _ASPECTS},
        **{f"{key}_correction": said.get(key, "") for key in _CORRECTIONS},
        "assumptions": " ".join(filter(None, assumptions)),
        "warnings": " | ".join(" ".join(note.split()) for note in meta["warnings"]),
    }


def write_rows(rows: Iterable[Iterable[str | float]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: str | float) -> str | float:
    if isinstance(value, str):
        # A spreadsheet would run a text that begins like a formula.
        return "'" * value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) + value
    return "NaN" if math.isnan(value) else value


def _needs_remarks(meta: Meta) -> bool:
    said = analysed(meta)
    plain = {"cut": "none", "efficiency": NO_EFFICIENCY}
    chosen = [k for k in said.keys() - {"observable", "counts"} if said[k] != plain.get(k)]
    warnings = [note for note in meta["warnings"] if not note.startswith(_ABOUT_CLASS_SIZES)]
    return bool(chosen or warnings or meta.get("volume"))

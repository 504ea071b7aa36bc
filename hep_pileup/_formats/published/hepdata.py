"""Published points from one table of HEPData, in its YAML."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from hep_pileup._errors import DataError, Note, require, warn
from hep_pileup._formats.published.points import Point, number, value_name
from hep_pileup._formats.text import read_text
from hep_pileup._types import Json

_CENTRALITY = re.compile(r"centrality|^class$", re.IGNORECASE)


def read_hepdata(path: str, known: Sequence[str]) -> list[Point]:
    """The points of the `known` values."""
    yaml = require("yaml", extra="hepdata", purpose="Reading HEPData")
    try:
        documents = list(yaml.safe_load_all(read_text(path)))
    except (yaml.YAMLError, RecursionError) as error:
        raise DataError(f"{path}: is not valid YAML: {' '.join(str(error).split())}") from None
    tables = [d for d in documents if isinstance(d, dict) and "dependent_variables" in d]
    if len(tables) != 1:
        raise DataError(f"{path}: holds {len(tables)} tables of HEPData. Give the file of one.")
    try:
        return list(_points(tables[0], known, path))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise DataError(f"{path}: is no table of HEPData: it lacks or misplaces {error}.") from None


def _points(table: Json, known: Sequence[str], path: str) -> Iterator[Point]:
    variables = [each for each in table["dependent_variables"] if not _is_beside(each)]
    named = [(value_name(str(each["header"]["name"]), known), each) for each in variables]
    used = [(name, each) for name, each in named if name]
    unused = ", ".join(
        dict.fromkeys(str(each["header"]["name"]) for name, each in named if not name)
    )
    if not used:
        raise DataError(
            f"{path}: none of its variables ({unused}) is a value of the results. Set the name in "
            f"its header to one of {', '.join(known)}."
        )
    if unused:
        warn(Note(f"{path}: these columns are not used: {unused}."))
    axes = table["independent_variables"]
    classes = [axis for axis in axes if _CENTRALITY.search(str(axis["header"]["name"]))]
    for name, variable in used:
        own = _qualifiers(variable)
        centrality = next((text for key, text in own.items() if _CENTRALITY.search(key)), None)
        if not classes and centrality is None:
            raise DataError(f"{path}: needs the centrality, as a variable or as a qualifier.")
        alike = [_qualifiers(each) for other, each in used if other == name]
        telling = [
            v
            for k, v in own.items()
            if not _CENTRALITY.search(k) and any(q.get(k) != v for q in alike)
        ]
        for row, entry in enumerate(variable["values"]):
            # Without an axis of classes, each row is a set of its own, such as an energy.
            series = telling + [_text(axis, row) for axis in axes[:1] if not classes]
            in_class = _text(classes[-1], row) if classes else str(centrality)
            value = number(entry["value"], path)
            yield Point(", ".join(series), in_class, name, value, *_errors(entry, value, path))


def _qualifiers(variable: Json) -> dict[str, str]:
    each = variable.get("qualifiers") or ()
    return {str(q["name"]): _with_units(str(q["value"]), q) for q in each}


def _is_beside(variable: Json) -> bool:
    """Whether it is one of the columns that our own export puts beside the corrected value."""
    said = _qualifiers(variable)
    return said.get("Pileup") == "not corrected" or bool(
        {"Expectation", "Volume fluctuations"} & said.keys()
    )


def _text(axis: Json, row: int) -> str:
    entry = axis["values"][row]
    text = f"{entry['low']}-{entry['high']}" if "low" in entry else str(entry["value"])
    return _with_units(text, axis["header"])


def _with_units(text: str, described: Json) -> str:
    units = str(described.get("units") or "")
    return text if units.lower() in ("", "%", "pct", "percent", r"\%") else f"{text} {units}"


def _errors(entry: Json, value: float, path: str) -> tuple[float, float]:
    """The statistical and the systematic one. An asymmetric error counts by its larger side."""

    def size(given: Any) -> float:
        text = str(given).strip()
        found = number(text.removesuffix("%"), path) * (value / 100 if text.endswith("%") else 1)
        return 0 if math.isnan(found) else abs(found)

    sizes: dict[bool, list[float]] = {False: [], True: []}
    for error in entry.get("errors") or ():
        sides = error["asymerror"].values() if "asymerror" in error else [error["symerror"]]
        label = str(error.get("label", "")).lower()
        sizes["sys" in label and "stat" not in label].append(max(map(size, sides)))
    stat, sys = (math.hypot(*each) or math.nan for each in sizes.values())
    return stat, sys

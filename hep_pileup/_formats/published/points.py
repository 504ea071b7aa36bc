"""Published points, and how their tables spell classes, values and numbers."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._formats.text_table import plain_characters
from hep_pileup._types import Table

_MISSING = ("", "-", "--", "nan", "n/a", "na", "#n/a", "none")
_RANGE = re.compile(r"(\d+(?:[.,]\d+)?)%?-(\d+(?:[.,]\d+)?)%?")
# The ratios' other names, in the spelling of `_key`.
_ALIASES = {"kappasigma2": "c4/c2", "ssigma": "c3/c2", "sigma2/m": "c2/c1"}
_GREEK = {
    "\N{GREEK SMALL LETTER KAPPA}": "kappa",
    "\N{GREEK SMALL LETTER SIGMA}": "sigma",
    "\N{GREEK SMALL LETTER NU}": "nu",
}


class Point(NamedTuple):
    """One value in one class. `series` tells sets within a file apart, such as energies."""

    series: str
    centrality: str
    name: str
    value: float
    err: float
    sys: float


class Published(NamedTuple):
    """A set of points. `table` has a row for each of the `classes`, with a result's columns.

    `source` is the label of its file, and `series` its own name within that, if there are several.
    """

    source: str
    series: str
    path: str
    classes: list[str]
    table: Table

    @property
    def label(self) -> str:
        return f"{self.source}, {self.series}" if self.series else self.source


def value_name(text: str, known: Sequence[str]) -> str | None:
    """Which of the `known` values `text` spells, as ``C4/C2`` or ``$C_{4}/C_{2}$`` do."""
    key = _ALIASES.get(_key(text), _key(text))
    return text if text in known else next((name for name in known if _key(name) == key), None)


def _key(text: str) -> str:
    text = plain_characters(text).lower().translate(str.maketrans(_GREEK))
    text = re.sub(r"[_\s]over[_\s]", "/", text)
    return re.sub(r"\\(mathrm|rm|text)|[\\${}_,^*\s]", "", text)


def number(cell: object, where: str) -> float:
    """NaN for an empty cell. A decimal comma will do."""
    text = plain_characters(str(cell)).strip(" '")
    try:
        found = math.nan if text.lower() in _MISSING else float(text.replace(",", "."))
    except ValueError:
        found = math.inf
    if math.isinf(found):
        raise DataError(f"{where}: {cell!r} is no number.")
    return found


def percentages(centrality: str) -> tuple[float, float] | None:
    """The bounds in a class's name such as ``0-5%``."""
    if not (
        match := _RANGE.fullmatch(plain_characters(centrality).replace(" ", "").replace("\\", ""))
    ):
        return None
    low, high = sorted(float(each.replace(",", ".")) for each in match.groups())
    return (low, high) if low < high <= 100 else None


def gather(
    points: Iterable[Point], source: str, path: str, ours: dict[str, tuple[float, float]]
) -> list[Published]:
    """Sort points into sets. A class whose name gives no percentages must be one of `ours`."""
    sets: dict[str, dict[tuple[float, float], dict[str, float]]] = {}
    labels: dict[tuple[float, float], str] = {}
    for point in points:
        name = point.centrality.strip()
        if (
            bounds := ours.get(name) or ours.get(name.removeprefix("'")) or percentages(name)
        ) is None:
            raise DataError(
                f"{path}: {name!r} is no centrality class. Write a range such as 0-5%, or one of "
                f"{', '.join(ours)}. A spreadsheet may have turned 5-10 into a date."
            )
        own = next((label for label, theirs in ours.items() if theirs == bounds), None)
        labels[bounds] = own or "{:g}-{:g}%".format(*bounds)
        row = sets.setdefault(point.series, {}).setdefault(bounds, {})
        if point.name in row:
            raise DataError(
                f"{path}: has {point.name} twice for the class {name}. Keep one, or tell the sets "
                "apart by a column 'label'."
            )
        row |= {
            point.name: point.value,
            f"{point.name}_err": point.err,
            f"{point.name}_sys": point.sys,
        }
    if not sets:
        raise DataError(f"{path}: has no points.")
    found = []
    for series, rows in sets.items():
        order, keys = sorted(rows), dict.fromkeys(key for row in rows.values() for key in row)
        table: Table = dict(zip(("percent_low", "percent_high"), np.array(order).T, strict=True))
        columns = {key: np.array([rows[each].get(key, np.nan) for each in order]) for key in keys}
        table |= {key: column for key, column in columns.items() if np.isfinite(column).any()}
        found.append(
            Published(source, series * (len(sets) > 1), path, [labels[b] for b in order], table)
        )
    return found

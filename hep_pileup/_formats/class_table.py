"""The table of centrality classes that an analyser keeps. See docs/centrality.md."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from hep_pileup._data.class_table import ClassTable
from hep_pileup._errors import DataError, Note, UsageError
from hep_pileup._formats.class_header import (
    EFFICIENCY,
    RANGE,
    column_name,
    guess_header,
    join_words,
)
from hep_pileup._formats.text import read_text
from hep_pileup._formats.text_table import Row, split_rows, with_error

# What a spreadsheet makes of 5-10.
_DATE = re.compile(
    r"(?i)[0-9]+[-. ]+[a-z]{3}\.?|[a-z]{3}[-. ]+[0-9]{2}|[0-9]+([-/.])[0-9]+\1[0-9].*"
)
_NO_END = ("", "-", "inf", "max", "\N{INFINITY}")


@dataclass(frozen=True)
class _Class:
    """A row's cells by the name of their column."""

    where: str
    cells: dict[str, str]

    def refuse(self, problem: str) -> DataError:
        return DataError(f"{self.where}: {problem}")

    def number(self, name: str, cell: str | None = None) -> float:
        cell = self.cells[name] if cell is None else cell
        if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", cell):
            raise self.refuse(f"is the comma in {cell!r} a decimal comma? Use a point, or nothing.")
        try:
            value = float(cell.replace(",", ".").removesuffix("%"))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self.refuse(f"{name} must be a number that is not negative, not {cell!r}.")
        return value

    def efficiency(self, name: str) -> float:
        value = self.number(name) / (100 if self.cells[name].endswith("%") else 1)
        if not 0 < value <= 1:
            raise self.refuse(f"{name} must lie in (0, 1], or end in %, not {self.cells[name]!r}.")
        return value

    @property
    def span(self) -> tuple[int, int | None]:
        """The lowest multiplicity, and the highest if it is given."""
        low = re.sub(r"^(>=|\N{GREATER-THAN OR EQUAL TO}) *", "", self.cells["mult_min"])
        high = self.cells.get("mult_max", "")
        if low.startswith(">"):
            raise self.refuse(f"for {low!r}, write the lowest multiplicity that is in the class.")
        if match := RANGE.fullmatch(low):
            low, high = sorted(match.groups(), key=lambda end: self.number("mult_min", end))
        ends = [self.number("mult_min", low)]
        ends += [] if high.lower() in _NO_END else [self.number("mult_max", high)]
        if not all(end.is_integer() for end in ends) or "%" in self.cells["mult_min"]:
            raise self.refuse("a multiplicity must be a whole number. Check the header.")
        return int(ends[0]), int(ends[1]) if len(ends) > 1 else None

    @property
    def percent(self) -> tuple[float, float] | None:
        label = self.cells.get("centrality", "")
        if _DATE.fullmatch(label):
            raise self.refuse(
                f"a spreadsheet has turned the label into the date {label!r}. Type it with a % "
                "sign, as in 5-10%."
            )
        if {"percent_low", "percent_high"} <= self.cells.keys():
            return self.number("percent_low"), self.number("percent_high")
        if not (match := RANGE.fullmatch(label)):
            return None
        low, high = sorted(self.number("centrality", end) for end in match.groups())
        return low, high

    @property
    def label(self) -> str:
        if percent := self.percent:
            return f"{percent[0]:g}-{percent[1]:g}%"
        return self.cells.get("centrality", "").encode(errors="replace").decode()


def read_class_table(source: object, option: str) -> ClassTable:
    """From a file, or from a list of its lines."""
    if isinstance(source, str | os.PathLike):
        name, lines = f"{option} {os.fspath(source)}", read_text(source).split("\n")
    elif isinstance(source, list | tuple) and all(isinstance(line, str) for line in source):
        name, lines = option, list(source)
    else:
        raise UsageError(f"{option} needs a file, or a list of its lines, not {source!r}.")
    classes, ignored = _read_classes(split_rows(lines), name)
    classes.sort(key=lambda each: each.span[0], reverse=True)
    _check_ranges(classes)
    names = list(classes[0].cells)
    for each in classes:
        if each.cells.keys() != set(names):
            raise each.refuse("either all classes give an error of Npart, or none.")

    def column(key: str) -> tuple[float, ...]:
        return tuple(each.number(key) for each in classes if key in names)

    for upper, lower in pairwise(classes):
        if "npart" in names and lower.number("npart") > upper.number("npart"):
            raise lower.refuse("its Npart exceeds that of a class with a higher multiplicity.")
    labels = tuple(each.label for each in classes)
    recorded = [names, *(each.cells.values() for each in classes)]
    note = Note(f"{name}: these columns are not used: {', '.join(map(repr, ignored))}.")
    return ClassTable(
        source=name,
        labels=labels if all(labels) else (),
        percent=_boundaries(classes),
        lowest=tuple(each.span[0] for each in classes),
        top=classes[0].span[1],
        npart=column("npart"),
        npart_err=column("npart_err"),
        efficiencies={
            key.partition("_")[2] or None: tuple(each.efficiency(key) for each in classes)
            for key in names
            if key.startswith(EFFICIENCY)
        },
        lines=tuple(";".join(cells).encode(errors="replace").decode() for cells in recorded),
        notes=(note,) if ignored else (),
    )


def _is_class(row: Row) -> bool:
    """Whether a line has a cell that is a number, which a title may have but not a header."""
    values = [with_error(cell)[0] for cell in row.cells]
    numbers = sum(bool(re.fullmatch(r"[-+>=\s]*[0-9][-+0-9.,eE%]*", cell)) for cell in values)
    filled = sum(map(bool, row.cells))
    return not row.comment and filled > 1 and (2 * numbers >= filled or _begins_class(row))


def _begins_class(row: Row) -> bool:
    return bool(RANGE.fullmatch(row.cells[0]))


def _read_classes(rows: Sequence[Row], source: str) -> tuple[list[_Class], list[str]]:
    """The classes, and the headings of the columns that mean nothing here."""
    header = next((row for row in rows if _names_columns(row)), None)
    first = next((row for row in rows if _is_class(row) and row is not header), None)
    if first is None:
        raise DataError(
            f"{source}: holds no class. Write one on each line, such as '0-5% 48 326.4' for the "
            "label, the lowest multiplicity and Npart."
        )
    if header and header.line > first.line:
        header = None
    for row in rows:
        below_header = header and row.line > header.line
        if row.line < first.line and not row.comment and (below_header or _begins_class(row)):
            raise DataError(
                f"{source}, line {row.line}: {' '.join(row.cells)!r} is no whole class."
            )
    body = [row for row in rows if row.line >= first.line and not row.comment]
    width = max(len(row.cells) for row in body)
    headings = join_words(header.cells, width) if header else []
    for row in body:
        # Only a header can say that the last cell, such as the top class's end, may be empty.
        if len(row.cells) < width - bool(header) or (header and len(row.cells) > len(headings)):
            raise DataError(
                f"{source}, line {row.line}: has {len(row.cells)} cells for "
                f"{len(headings) or width} columns. Put # before a line that is no class."
            )
    cells = [row.cells + [""] * (max(width, len(headings)) - len(row.cells)) for row in body]
    if not header:
        _refuse_unknown_header([row for row in rows if row.line < first.line], width, source)
        headings = guess_header([c for c in zip(*cells, strict=True) if any(c)], source)
        cells = [[c for i, c in enumerate(row) if any(r[i] for r in cells)] for row in cells]
    names = [column_name(heading) for heading in headings]
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise DataError(
                f"{source}: {headings[names.index(name)]!r} and {headings[index]!r} both name the "
                f"column {name}. Rename one."
            )
    classes = [
        _Class(f"{source}, line {row.line}", {n: c for n, c in zip(names, own, strict=True) if n})
        for row, own in zip(body, cells, strict=True)
    ]
    unused = [text for text, name in zip(headings, names, strict=True) if text and not name]
    return classes, [*unused, *dict.fromkeys(n for each in classes for n in _split_errors(each))]


def _split_errors(row: _Class) -> Iterator[str]:
    """Move the error of Npart to its own column. Yield the errors that have none."""
    for name, cell in list(row.cells.items()):
        value, error = with_error(cell)
        if error and name == "npart":
            if row.cells.get("npart_err"):
                raise row.refuse(f"{cell!r} has an error, and so has the column npart_err.")
            row.cells.update(npart=value, npart_err=error)
        elif error and name.startswith(EFFICIENCY):
            row.cells[name] = value
            yield f"the error of {name}"


def _names_columns(row: Row) -> bool:
    """Whether a line is a header. A comment or title may mention a column, but not mostly so."""
    names = [column_name(cell) for cell in row.cells]
    known = sum(map(bool, names))
    return "mult_min" in names and (2 * known > len(names) or (known > 1 and not row.comment))


def _refuse_unknown_header(above: Sequence[Row], width: int, source: str) -> None:
    """A header that names other things, such as Ncoll, forbids a guess."""
    if above and len(above[-1].cells) == width:
        row = above[-1]
        if not row.comment or any(map(column_name, row.cells)):
            raise DataError(
                f"{source}, line {row.line}: the header {' '.join(row.cells)!r} names no lowest "
                "multiplicity. Call that column mult_min, as in 'centrality mult_min npart'."
            )


def _check_ranges(classes: Sequence[_Class]) -> None:
    for upper, lower in pairwise(classes):
        edge, (low, high) = upper.span[0], lower.span
        if low == edge:
            raise lower.refuse(f"another class begins at multiplicity {low} too.")
        if high is not None and high != edge - 1:
            raise lower.refuse(
                f"the class ends at {high}, and the next begins at {edge}. Both ends belong to a "
                "class, so they must differ by 1. Or give the lowest multiplicities alone."
            )
    low, high = classes[0].span
    if high is not None and high < low:
        raise classes[0].refuse(f"the class ends at {high}, below its beginning.")


def _boundaries(classes: Sequence[_Class]) -> tuple[float, ...]:
    """The percentages between the classes, if all labels are ranges."""
    ranges = [percent for each in classes if (percent := each.percent)]
    if not ranges:
        return ()
    for each in classes:
        if not each.percent or not each.percent[0] < each.percent[1] <= 100:
            raise each.refuse(f"{each.label!r} is no range of percentages, such as 5-10%.")
    for (upper, lower), each in zip(pairwise(ranges), classes[1:], strict=True):
        if lower[0] != upper[1]:
            raise each.refuse(
                f"by its multiplicity {each.label} follows the class that ends at {upper[1]:g}%. "
                "Check the multiplicities, and that no class is missing."
            )
    if ranges[0][0] > 0 and classes[0].span[1] is None:
        raise classes[0].refuse(
            f"{classes[0].label} would take in all more central collisions. Add their class, or a "
            "column mult_max."
        )
    return (ranges[0][0], *(high for _, high in ranges))

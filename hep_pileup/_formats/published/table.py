"""Published points from a table with a header, as people type it or a spreadsheet saves it."""

import csv
import re
from collections.abc import Iterator, Sequence

from hep_pileup._analysis.values.derived import OTHER_COLUMNS
from hep_pileup._errors import DataError, Note, warn
from hep_pileup._formats.published.points import Point, number, value_name
from hep_pileup._formats.text import read_text
from hep_pileup._formats.text_table import PLUS_MINUS, plain_characters

_CLASS = re.compile(r"(class|centrality|cent)\W*(class)?\W*")
_ERROR = re.compile(
    r"(?P<name>.*?)[\s_(]*(?P<kind>stat(istical)?|sys(t|tematic)?|err(or)?|unc(ertainty)?)"
    r"[.\s_]*(err(or)?|unc(ertainty)?)?[.)]*",
    re.IGNORECASE,
)


def read_table(path: str, known: Sequence[str]) -> Iterator[Point]:
    """The points of the `known` values."""
    header, rows = _split(path)
    lower = [cell.lower() for cell in header]
    columns = _value_columns(header, known, path)
    named = next((i for i, cell in enumerate(lower) if _CLASS.fullmatch(cell)), None)
    for line, cells in rows:
        where = f"{path}, line {line}"
        if any(cells[len(header) :]):
            raise DataError(f"{where}: has more cells than the header. Is a comma a decimal one?")
        row = dict(zip(lower, cells, strict=False))
        cells = cells + [""] * len(header)
        centrality = (
            cells[named]
            if named is not None
            else f"{row.get('percent_low')}-{row.get('percent_high')}"
        )
        for name, places in columns.items():
            texts = dict(
                zip(
                    ("", "err", "sys"),
                    plain_characters(cells[places[""]]).split(PLUS_MINUS),
                    strict=False,
                )
            )
            texts |= {kind: cells[place] for kind, place in places.items() if kind}
            value, err, sys = (number(texts.get(kind, ""), where) for kind in ("", "err", "sys"))
            if err < 0 or sys < 0:
                raise DataError(f"{where}: an error of {name} is negative.")
            yield Point(row.get("label", ""), centrality, name, value, err, sys)


def _split(path: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, and the numbered rows below it. The header shows what separates the cells."""
    lines = read_text(path).split("\n")
    # A comment serves as the header only if no other line does.
    for first in sorted(
        range(len(lines)), key=lambda n: (_is_comment(lines[n]), -n * _is_comment(lines[n]))
    ):
        for delimiter in ";\t,| ":
            header = _cells(lines[first].lstrip("#/ "), delimiter)
            lower = [cell.lower() for cell in header]
            if len(header) < 2 or not ("percent_low" in lower or any(map(_CLASS.fullmatch, lower))):
                continue
            below = enumerate(lines[first + 1 :], first + 2)
            rows = [(n, _cells(text, delimiter)) for n, text in below if not _is_comment(text)]
            return header, [(n, cells) for n, cells in rows if re.search(r"\w", "".join(cells))]
    raise DataError(
        f"{path}: needs a header with the column 'class' and a value, such as "
        "class,C4_over_C2,C4_over_C2_err."
    )


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("#", "//"))


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(plain_characters(line).split()) if delimiter == " " else line.strip("|")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _value_columns(header: list[str], known: Sequence[str], path: str) -> dict[str, dict[str, int]]:
    """For each value, its column and those of its errors. A bare error is the last value's."""
    columns: dict[str, dict[str, int]] = {}
    unused, last = [], None
    for place, cell in enumerate(header):
        name, kind = value_name(cell, known), ""
        if name is None and (error := _ERROR.fullmatch(cell)):
            name = value_name(error["name"], known) if error["name"] else last
            kind = "sys" if error["kind"].lower().startswith("sys") else "err"
        last = name
        if name is None:
            unused += [cell] * bool(
                cell and not OTHER_COLUMNS.fullmatch(cell) and not _CLASS.fullmatch(cell.lower())
            )
        elif columns.setdefault(name, {}).setdefault(kind, place) != place:
            raise DataError(f"{path}: the column {cell!r} gives again what an earlier one gave.")
    columns = {name: places for name, places in columns.items() if "" in places}
    if not columns:
        raise DataError(
            f"{path}: no column is a value of the results, which are {', '.join(known)}."
        )
    if unused:
        warn(Note(f"{path}: these columns are not used: {', '.join(unused)}."))
    return columns

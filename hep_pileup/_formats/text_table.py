"""Split a small table into cells, whether it was typed in columns or saved by a spreadsheet."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

PLUS_MINUS = "\N{PLUS-MINUS SIGN}"
_WITH_ERROR = re.compile(
    rf"\$?(?P<value>[0-9.,]+%?)(?:{PLUS_MINUS}(?P<error>[0-9.,]+)%?|\((?P<digits>[0-9.,]+)\))(?P<unit>%?)\$?"
)


class Row(NamedTuple):
    """The cells of a line that is not blank. A `comment` begins with ``#`` or ``//``."""

    line: int
    cells: list[str]
    comment: bool


def split_rows(lines: Sequence[str]) -> list[Row]:
    """The rows, without the empty cells at their ends. A range such as ``0 - 5 %`` is one cell."""
    cleaned = [_clean(line) for line in lines]
    delimiter = _delimiter([text for text, comment in cleaned if not comment])
    rows = []
    for number, (text, comment) in enumerate(cleaned, 1):
        cells = [cell.strip(" \t'\"") for cell in _split(text, delimiter)]
        while cells and not cells[-1]:
            cells.pop()
        if any(re.search(r"\w", cell) for cell in cells):
            rows.append(Row(number, cells, comment))
    return rows


def with_error(cell: str) -> tuple[str, str]:
    """The value and the error in ``338.1 +- 2.1`` or ``338.1(21)``. Other cells have no error."""
    if not (found := _WITH_ERROR.fullmatch(cell)):
        return cell, ""
    value, error = found["value"].rstrip("%"), found["error"] or found["digits"]
    if found["digits"] and error.isdecimal():
        error += f"e-{len(re.sub(r'^[0-9]*[.,]?', '', value))}"
    if "%" in cell and not found["value"].endswith("%") and found["error"]:
        return cell, ""  # Is the error relative, or are both in per cent?
    return value + "%" * ("%" in cell), error


def plain_characters(text: str) -> str:
    """With plain dashes and spaces. A range is one word, and so is a value with its error."""
    text = unicodedata.normalize("NFKC", text).replace("\N{ZERO WIDTH SPACE}", "")
    # In the Windows code page these bytes are a dash and a space that does not break.
    text = re.sub("[\N{HYPHEN}-\N{EM DASH}\N{MINUS SIGN}\udc96]", "-", text).replace("\udca0", " ")
    text = re.sub(r"(?<=[0-9]) +%", "%", text)
    # The last spelling is that of the Windows code page.
    text = re.sub(r"[ $]*(\N{PLUS-MINUS SIGN}|\+/?-|\\pm|\udcb1)[ $]*", PLUS_MINUS, text)
    text = re.sub(r"(?<=[0-9]) (?=\([0-9.,]+\))", "", text)
    return re.sub(r"(?<=[0-9%])( +-+ +|-+ *| +to +)(?=[0-9])", "-", text)


def _clean(line: str) -> tuple[str, bool]:
    """The line in plain characters without a comment at its end, and whether it is a comment."""
    text, marks = re.subn(r"^\s*(#+|//)", "", plain_characters(line))
    return re.sub(r"\s(#|//).*", "", text).strip(" "), bool(marks)


def _delimiter(lines: Sequence[str]) -> str | None:
    """What separates the cells of the last line with numbers, or None for blanks."""
    last = next((line for line in reversed(lines) if re.search(r"[0-9].+[0-9]", line)), "")
    for delimiter in ";|\t,":
        cells = [cell.strip() for cell in _split(last, delimiter)]
        aligned = delimiter == "\t" and any("\t\t" in line.strip() for line in lines)
        # Two numbers in one cell show that a comma is a decimal comma, or a tab mere alignment.
        if (
            len(cells) > 1
            and not aligned
            and not any(re.search(r"[0-9%]\s+[0-9]", c) for c in cells)
        ):
            return delimiter
    return None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        line, delimiter = re.sub(r"\s+", " ", line.strip()), " "
    return next(csv.reader([line.strip("|")], delimiter=delimiter, skipinitialspace=True), [])

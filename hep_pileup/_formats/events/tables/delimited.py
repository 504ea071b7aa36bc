"""CSV and other text tables, as programs and spreadsheets save them. A header names the columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._formats.events.root_text import SCAN_HEADER, branch_names, from_scan
from hep_pileup._formats.events.tables.table import Table, digest
from hep_pileup._formats.text import read_text
from hep_pileup._types import Array

# In this order, because a table with tabs or semicolons may have decimal commas too.
_DELIMITERS = ("\t", ";", "|", ",")
_BLANKS = " \t\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|nan|inf(inity)?)", re.I)
_TRUTH = {"true": "1", "false": "0"}
# A number such as 1,234 or 1.234, in which the mark may set off thousands.
_GROUPED = r"[-+]?[1-9][0-9]{0,2}([%s][0-9]{3})+"
_OPEN_QUOTE = re.compile(r'(?!#)(?:[^"]*+"[^"]*+")*+(?:[^"]*[,;|\t])?"[^"]*')
_EXACT_IN_A_DOUBLE = 2**53
_JUDGED_LINES, _SCAN_WITHIN = 50, 2**16


@contextmanager
def open_delimited(path: str) -> Iterator[Table]:
    text = read_text(path)
    rows = _Rows(path, text)
    column = cache(rows.column)
    yield Table(
        path,
        digest([text.encode(errors="surrogateescape")]),
        rows.places,
        np.array([0, len(rows.lines)]),
        lambda name, _: column(name),
        lambda name: {"f": "double", "i": "int64_t", "u": "uint64_t"}[column(name).dtype.kind],
        aliases=rows.aliases,
    )


class _Rows:
    """The lines that hold events, and the places of the columns in them."""

    def __init__(self, path: str, text: str) -> None:
        self._path, self._all = path, _lines(path, text)
        if SCAN_HEADER.search(text[:_SCAN_WITHIN]):
            self._all = from_scan(self._all, path)
        empty = _BLANKS + '",;|'
        self._numbers = [
            number for number, line in enumerate(self._all) if line.lstrip(empty)[:1] not in "#"
        ]
        # The last lines are events, whatever stands above the header.
        ending = [re.sub(r'"[^"]*"', "", self._all[n]) for n in self._numbers[-_JUDGED_LINES:]]
        self._delimiter = next(
            (d for d in _DELIMITERS if 2 * sum(d in line for line in ending) > len(ending)), None
        )
        names = self._take_header()
        # A header such as "m/I,n/I" keeps those names too.
        branches = branch_names(names) or names
        if len(set(branches)) < len(set(names)):
            branches = names
        names = names if len(names) == len(branches) else branches
        self.lines = [self._all[number] for number in self._numbers]
        self._check_widths(len(names))
        self._check_comments(len(names))
        self._repeated = {name for name, uses in Counter(branches).items() if uses > 1}
        self.places = {name: place for place, name in enumerate(branches) if name}
        self.aliases = {a: b for a, b in zip(names, branches, strict=True) if a != b}

    def column(self, name: str) -> Array:
        if name in self._repeated:
            raise DataError(f"{self._path}: several columns are called {name!r}.")
        if not self.lines:
            return np.zeros(0)
        if self._delimiter != ";":  # There a point may set off thousands, which needs a look.
            with suppress(ValueError):
                values = np.loadtxt(
                    self.lines, delimiter=self._delimiter, usecols=self.places[name],
                    comments=None, quotechar='"', ndmin=1,
                )  # fmt: skip
                if not (np.abs(values) >= _EXACT_IN_A_DOUBLE).any():
                    return values.astype(np.int64) if (np.rint(values) == values).all() else values
        return _from_cells(self._plain_cells(name))

    def _take_header(self) -> list[str]:
        """Find the names, and leave the events. A title may come first."""
        first = next(
            (i for i, n in enumerate(self._numbers) if self._is_event(self._all[n])),
            len(self._numbers),
        )
        end = self._numbers[first] if first < len(self._numbers) else len(self._all)
        # NumPy writes the header as a comment.
        above = self._numbers[:first] or [n for n in range(end) if self._all[n].strip(_BLANKS)]
        if not above:
            raise DataError(f"{self._path}: the table needs a first line that names its columns.")
        width = len(self._cells(self._all[end])) if end < len(self._all) else 0
        headers = [self._cells(self._all[n].lstrip("# ")) for n in above]
        fitting = [
            i for i, names in enumerate(headers) if sum(map(bool, names)) >= max(width - 1, 2)
        ]
        # Lines between the header and the first number are events, whose values will be refused.
        chosen = next((i for i in fitting if len(headers[i]) == width), len(above) - 1)
        chosen = chosen if first else len(above) - 1
        self._header = above[chosen]
        self._numbers = [number for number in self._numbers if number > self._header]
        return headers[chosen]

    def _is_event(self, line: str) -> bool:
        """A title may have a number in it, but a header or a title begins with words."""
        cells = [cell for cell in self._cells(line) if cell]
        numeric = [
            bool(re.match(r"[-+.\N{MINUS SIGN}]?[0-9][0-9.,eE+-]*$", cell)) for cell in cells
        ]
        return any(numeric) if self._delimiter else 2 * sum(numeric) >= len(cells)

    def _cells(self, line: str) -> list[str]:
        if self._delimiter is None:
            cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        else:
            cells = line.split(self._delimiter)
        return [cell.strip(_BLANKS) for cell in cells]

    def _check_widths(self, width: int) -> None:
        delimiter = self._delimiter
        for row, line in enumerate(self.lines):
            found = line.count(delimiter) + 1 if delimiter else len(line.split())
            if found == width and '"' not in line:
                continue
            cells = self._cells(line)
            if len(cells) < width or any(cells[width:]):
                raise DataError(
                    f"{self._where(row)}: has {len(cells)} values, but the header names {width}."
                )

    def _check_comments(self, width: int) -> None:
        """A spreadsheet's #N/A, or a label such as #1, must not make its event vanish."""
        for number, line in enumerate(self._all[self._header + 1 :], self._header + 2):
            if line[:1] == "#" and line[1:2].strip() and len(self._cells(line)) == width:
                raise DataError(
                    f"{self._path}, line {number}: is {line[:40]!r} a comment or an event? Begin a "
                    "comment with '# ', and an event with something else."
                )

    def _plain_cells(self, name: str) -> list[str]:
        """A column's cells, spelt as Python reads them."""
        place = self.places[name]
        cells = [self._cells(line)[place].replace("\N{MINUS SIGN}", "-") for line in self.lines]
        for mark in ",." if self._delimiter == ";" else ",":
            marked = [row for row, cell in enumerate(cells) if mark in cell]
            grouped = re.compile(_GROUPED % mark)
            if marked and all(grouped.fullmatch(cells[row]) for row in marked):
                raise DataError(
                    f"{self._where(marked[0])}: is {cells[marked[0]]!r} in the column {name!r} a "
                    "fraction or thousands? Save the table with decimal points, commas between "
                    "the columns, and no mark for thousands."
                )
        plain = [_TRUTH.get(cell.lower(), cell.replace(",", ".")) for cell in cells]
        for row, cell in enumerate(plain):
            if not _NUMBER.fullmatch(cell):
                content = f"holds {cells[row]!r}, which is no number" if cell else "is empty"
                if re.fullmatch(r"\(-?[0-9.]+e.*\)", cell):
                    content = f"holds {cell[1:-1]}, cut off by TTree::Scan. Give that colsize=20"
                raise DataError(f"{self._where(row)}: the column {name!r} {content}.")
        return plain

    def _where(self, row: int) -> str:
        return f"{self._path}, line {self._numbers[row] + 1}"


def _lines(path: str, text: str) -> list[str]:
    """A quoted cell may go on over several lines. They are joined, and leave empty ones behind."""
    lines = text.split("\n")
    for number in range(len(lines)) if '"' in text else ():
        if _OPEN_QUOTE.fullmatch(lines[number]):
            closing = (n for n in range(number + 1, len(lines)) if lines[n].count('"') % 2)
            if (last := next(closing, None)) is None:
                raise DataError(f"{path}, line {number + 1}: a quotation mark is never closed.")
            lines[number : last + 1] = [" ".join(lines[number : last + 1]), *[""] * (last - number)]
    return lines


def _from_cells(cells: Sequence[str]) -> Array:
    """Integers if all are written so, since a bit mask needs more digits than a double has."""
    with suppress(ValueError, OverflowError):
        integers = [int(cell) for cell in cells]
        return np.array(integers, np.int64 if max(integers) < 2**63 else np.uint64)
    return np.array([float(cell) for cell in cells])

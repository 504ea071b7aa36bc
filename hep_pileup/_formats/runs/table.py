"""Runs in a table whose header names their column."""

import csv
import io
import re

from hep_pileup._errors import DataError
from hep_pileup._formats.runs.words import GOOD, runs_in

_HEADING = re.compile(r"(bad)?[ _-]?runs?[ _-]?(id|no|nr|num|number)?s?\.?", re.IGNORECASE)
# A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
# A cell that calls its run good, and the headings under which other marks may do so.
APPROVAL = re.compile(r"(good|golden|ok|okay|fine|keep|use|pass(ed)?|accept(ed)?)( run)?", re.I)
_VERDICT = re.compile(r"bad|good|ok\b|status|flag|qa\b|qual|use|keep|exclu|reject|pass|verd", re.I)
_YES, _NO = {"1", "true", "yes", "y", "x"}, {"0", "false", "no", "n"}
_OTHER_END = re.compile(r"(last|end|to|until|stop|max)([ _]?run\w*)?|run[ _]?(last|end|to)", re.I)


def tabled_runs(text: str, path: str) -> list[int] | None:
    """The runs, if `text` is such a table."""
    if not (header := _header(text)):
        return None
    line, delimiter, headings, column = header
    reader = csv.reader(io.StringIO(text.split("\n", line)[-1]), delimiter=delimiter)
    runs, rows = [], []
    try:
        for cells in reader:
            if re.search(r"\w", "".join(cells)) and not _COMMENT.match(cells[0]):
                where = f"{path}, line {line + reader.line_num}"
                rows.append([cell.strip(" \"'").lower() for cell in cells] + [""] * len(headings))
                _check_width(cells, headings, column, where)
                runs += runs_in(_plain([*cells, *[""] * column][column]), where)
    except csv.Error as error:
        raise DataError(f"{path}, line {line + reader.line_num}: {error}.") from error
    for index, heading in enumerate(headings):
        if index != column and _may_select(heading, {row[index] for row in rows}):
            raise DataError(
                f"{path}: the column {heading!r} may say which runs are meant. Keep only the rows "
                "of the bad runs, and remove that column."
            )
    return runs


def _header(text: str) -> tuple[int, str, list[str], int] | None:
    """The number of the header's line, its delimiter, its cells, and the column of the runs."""
    for number, line in enumerate(text.split("\n")[:-1], 1):
        if re.match(r"\W*[0-9]|.*[0-9]{5}", line) and not line.startswith("#"):
            break
        for delimiter in ",;\t|":
            cells = [cell.strip(" \"'") for cell in line.split(delimiter)]
            named = [index for index, cell in enumerate(cells) if _HEADING.fullmatch(cell)]
            if len(named) == 1 and len(list(filter(None, cells))) > 1 and "#" not in line:
                return number, delimiter, cells, named[0]
    return None


def _plain(cell: str) -> str:
    word = re.sub(r"""[\s'"\u2019\u200b]""", "", re.sub(r"\s#.*", "", cell))
    if re.search(r"[0-9]{4}\s+[0-9]", cell):
        return cell  # Two runs, and not one in groups of digits.
    if re.fullmatch(r"[0-9]{1,3}([,.][0-9]{3})+", word):
        return re.sub(r"[,.]", "", word)
    return word.replace(",", ".")


def _check_width(cells: list[str], headings: list[str], column: int, where: str) -> None:
    """A reason may hold commas, but a number that does has moved the columns."""
    if any(cells[len(headings) :]) and (column or re.fullmatch(r"\s*[0-9]+\s*", cells[1])):
        raise DataError(f"{where}: has {len(cells)} cells, but the header names {len(headings)}.")


def _may_select(heading: str, cells: set[str]) -> bool:
    if _OTHER_END.fullmatch(heading) or any(map(APPROVAL.fullmatch, cells)):
        return True
    if not _VERDICT.search(heading):
        return {"true", "false"} <= cells or {"yes", "no"} <= cells
    if len(cells) > 1:
        return "" in cells or any(cell in _YES | _NO or len(cell) == 1 for cell in cells)
    return bool(cells & (_YES if GOOD.search(heading) else _NO))

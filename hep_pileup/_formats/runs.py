"""Lists of run numbers as people keep them: plain, with reasons, from a spreadsheet or from C."""

import csv
import io
import os
import re

from hep_pileup._errors import DataError
from hep_pileup._formats.text import read_text, whole_numbers

_RUN = re.compile(r"\+?[0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?")
_RANGE = re.compile(r"([0-9]+)(?:-|\N{EN DASH}|\.\.)([0-9]+)")
_HEADING = re.compile(r"(bad)?[ _-]?runs?[ _-]?(id|no|nr|num|number)?s?\.?", re.IGNORECASE)
# A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
# Digits in groups of three, where the marks between them cannot separate runs.
_GROUPED = re.compile(
    r"""(?<![0-9.,])(?:
      "[0-9]{1,3}(?:,[0-9]{3})+"
    | [0-9]{1,3}(?:['\u2019\u00a0\u202f_][0-9]{3})+
    | [0-9]{1,3}(?:\.[0-9]{3}){2,}
    )(?![0-9])""",
    re.VERBOSE,
)
# A longer range is a slip of the hand.
_LONGEST_RANGE = 1_000_000
# A number with this many digits is a run, even on a line that begins with a word.
_RUN_DIGITS = 5


def run_numbers(source: object, option: str) -> list[int]:
    """The runs that `option` gives, directly or in a file."""
    if not isinstance(source, str | os.PathLike):
        return whole_numbers(source, option)
    path = os.path.expanduser(source)
    typed = isinstance(source, str) and re.fullmatch(r"[0-9\s,;.-]+", source)
    if typed and any(_RANGE.fullmatch(word) for word in _words(str(source))):
        return [run for word in _words(str(source)) for run in _runs_in(word, option)]
    if typed or not os.path.exists(path):
        return whole_numbers(source, option)
    text = read_text(path)
    column = _column_of_runs(text, path)
    return _runs_on_lines(text, path) if column is None else column


def _column_of_runs(text: str, path: str) -> list[int] | None:
    """The runs of a table whose header names their column among others."""
    if not (header := _header(text)):
        return None
    line, delimiter, column = header
    rows = csv.reader(io.StringIO(text.split("\n", line)[-1]), delimiter=delimiter)
    runs = []
    try:
        for cells in rows:
            if "".join(cells).strip() and not _COMMENT.match(cells[0]):
                cell = re.sub(r"\s#.*", "", cells[column]) if column < len(cells) else ""
                word = re.sub(r"""[\s'"\u2019\u200b]""", "", cell)
                if re.fullmatch(r"[0-9]{1,3}([,.][0-9]{3})+", word):
                    word = re.sub(r"[,.]", "", word)
                runs += _runs_in(word.replace(",", "."), f"{path}, line {line + rows.line_num}")
    except csv.Error as error:
        raise DataError(f"{path}, line {line + rows.line_num}: {error}.") from error
    return runs


def _header(text: str) -> tuple[int, str, int] | None:
    """The number of the header's line, its delimiter, and the column of the runs."""
    for number, line in enumerate(text.split("\n")[:-1], 1):
        if re.match(r"\W*[0-9]", line):
            break
        for delimiter in ",;\t|":
            cells = [cell.strip(" \"'") for cell in line.split(delimiter)]
            named = [index for index, cell in enumerate(cells) if _HEADING.fullmatch(cell)]
            if len(named) == 1 and len(list(filter(None, cells))) > 1 and "#" not in line:
                return number, delimiter, named[0]
    return None


def _runs_on_lines(text: str, path: str) -> list[int]:
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(_without_code(text).split("\n"), 1):
        words = _words(_GROUPED.sub(lambda found: re.sub(r"\D", "", found[0]), line))
        # The runs come first, and a reason may follow. A header has no run at all.
        leading = next((i for i, w in enumerate(words) if not re.match(r"[-+.]?[0-9]", w)), None)
        runs, remark = words[:leading], words[len(words[:leading]) :]
        hidden = [word for word in remark if word.isdecimal() and len(word) >= _RUN_DIGITS]
        if hidden or (remark and rows and not runs):
            raise DataError(
                f"{path}, line {number}: {remark[0]!r} is not a number. Put the runs first, and # "
                "before a remark."
            )
        if runs:
            rows[number] = runs
    runs_by_line = {
        number: [run for word in words for run in _runs_in(word, f"{path}, line {number}")]
        for number, words in rows.items()
    }
    for number, words in rows.items():
        if _are_columns(words, len(rows)):
            raise DataError(
                f"{path}, line {number}: {' '.join(words)!r} looks like columns, or like one "
                "number in groups of digits. Keep the runs alone, each in plain digits."
            )
    return [run for runs in runs_by_line.values() for run in runs]


def _without_code(text: str) -> str:
    """Drop comments and declarations such as ``int bad[3] =``, but keep the lines' numbers."""
    text = re.sub(r"/\*.*?\*/|(#|//)[^\n]*", lambda c: "\n" * c[0].count("\n"), text, flags=re.S)
    return re.sub(r"^[A-Za-z_ \t][^={\n]*(=|(?=\{))", "", text, flags=re.M)


def _words(line: str) -> list[str]:
    line = re.sub(r"(?<=[0-9])\s+(-|\N{EN DASH})\s+(?=[0-9])", "-", line)
    return re.findall(r"""[^\s,;|{}\[\]()"'\u200b]+""", line)


def _runs_in(word: str, where: str) -> list[int]:
    word = word.rstrip(":")
    if found := _RANGE.fullmatch(word):
        first, last = map(int, found.groups())
        if not 0 <= last - first < _LONGEST_RANGE:
            raise DataError(f"{where}: {word!r} is not a range of runs. Write both ends in full.")
        return list(range(first, last + 1))
    if not _RUN.fullmatch(word) or not float(word).is_integer() or float(word) >= 2**53:
        raise DataError(f"{where}: {word!r} is not a run number.")
    return [int(float(word))]


def _are_columns(words: list[str], lines: int) -> bool:
    """Whether a line holds other numbers beside runs, such as an index or a number of events."""
    lengths = [len(word) for word in words if word.isdecimal()]
    if len(lengths) < 2 or min(lengths) >= _RUN_DIGITS:
        return False
    padded = any(word.startswith("0") for word in words[1:])
    return lines > 1 and (padded or max(lengths) - min(lengths) > 1 or len(words) <= 3)

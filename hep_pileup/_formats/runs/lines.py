"""Runs on the lines of a text: perhaps a title, and then runs, which a remark may follow."""

import re
from typing import NamedTuple

from hep_pileup._errors import DataError
from hep_pileup._formats.runs.table import APPROVAL
from hep_pileup._formats.runs.words import GOOD, LONG, RANGE, runs_in, words_of

# Digits in groups of three, where the marks between them cannot separate runs.
_GROUPED = re.compile(
    r"""(?<![0-9.,])(?:
      "[0-9]{1,3}(?:,[0-9]{3})+"
    | [0-9]{1,3}(?:['\u2019\u00a0\u2009\u202f_][0-9]{3})+
    | [0-9]{1,3}(?:\.[0-9]{3}){2,}
    )(?![0-9])""",
    re.VERBOSE,
)
# The same where they can.
_PERHAPS_GROUPED = re.compile(
    r"(?<![0-9,])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?!,?[0-9])"
    r"|^ *[1-9][0-9]{0,2}(?: [0-9]{3})+(?! *[0-9])"
)
_ASSIGNMENT = re.compile(r"^\s*(?:\w+ +)?(?:bad|excluded?|skip)[ _-]?(?:runs?\w*|list)?\s*=", re.I)
# A remark that begins so goes on with the list.
_CONTINUES = re.compile(
    r"""(to|thru|through|until|till|bis|and|or|ff|onwards?)\b\W*([0-9]|$)
    | and\ (all|later|after|up|above|the) | \W+[0-9]+$ | \.\. | \u2026""",
    re.IGNORECASE | re.VERBOSE,
)
_ENDS = re.compile(r"(?i)(first|from|start|begin|min)\w*\W+(\w+\W+)?(run_?)?(last|to|end|stop|max)")


class _Line(NamedTuple):
    path: str
    number: int
    numbers: list[str]
    remark: list[str]

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.number}"

    def refuse(self, problem: str) -> DataError:
        return DataError(f"{self.where}: {problem}")


def listed_runs(text: str, comments: list[str], path: str) -> list[int]:
    """`text` has no comments. `comments` are those above its first run, which may be a header."""
    lines = []
    for number, typed in enumerate(_ungrouped(text.split("\n"), path), 1):
        words = words_of(re.sub(r"(?<=[0-9]):(?!\s*[0-9])", " ", _ASSIGNMENT.sub("", typed)))
        end = next((i for i, w in enumerate(words) if not re.match(r"[-+.]?[0-9]", w)), len(words))
        lines += [_Line(path, number, words[:end], words[end:])] * bool(words)
    rows = [line for line in lines if line.numbers]
    runs = [run for row in rows for word in row.numbers for run in runs_in(word, row.where)]
    are_long = any(LONG.search(str(run)) for run in runs)
    in_pairs = len(rows) > 1 and all(
        len(row.numbers) == len(set(map(len, row.numbers))) == 2 for row in rows
    )
    for line in lines:
        if line.numbers:
            _check_row(line, len(rows), are_long, in_pairs=in_pairs)
        else:
            _check_title(line, are_long, is_on_top=not rows or line.number < rows[0].number)
    titles = [" ".join(line.remark) for line in lines if not line.numbers]
    for header in (titles or comments)[-1:] if rows else ():
        _check_header(header, rows)
    if are_long and rows[0].numbers == [str(len(runs) - 1)]:
        raise rows[0].refuse(f"is {runs[0]} the number of runs? Then put # before it.")
    return runs


def _ungrouped(lines: list[str], path: str) -> list[str]:
    """Join digits in groups. A group such as 002, or a first one that recurs, gives them away."""
    lines = [_GROUPED.sub(lambda found: re.sub(r"\D", "", found[0]), line) for line in lines]
    found = [
        (n, m[0].strip())
        for n, line in enumerate(lines, 1)
        for m in _PERHAPS_GROUPED.finditer(line)
    ]
    groups = [re.split("[, ]", number) for _, number in found]
    firsts = [each[0] for each in groups]
    if any(group[0] == "0" for each in groups for group in each) or len(set(firsts)) < len(firsts):
        return [_PERHAPS_GROUPED.sub(lambda m: re.sub(r"\D", "", m[0]), line) for line in lines]
    for (number, text), each in zip(found, groups, strict=True):
        # No run has so many digits.
        if len(each) <= 4:
            raise DataError(
                f"{path}, line {number}: is {text!r} one run in groups of digits, or several? "
                "Write each run in plain digits, on a line of its own."
            )
    return lines


def _check_title(line: _Line, are_long: bool, *, is_on_top: bool) -> None:
    text = " ".join(line.remark)
    # Among short runs a line such as "bad: 12" may name one. Among long ones "Run 19" is a year.
    may_be_run = not are_long and re.search(r"(?i)run\W*[0-9]|^\S+ [0-9]+$|[:=] .*[0-9]", text)
    if LONG.search(text) or may_be_run or not is_on_top:
        raise line.refuse(
            f"{line.remark[0]!r} is not a number. Put the runs first, and # before a remark."
        )
    if GOOD.search(text):
        raise line.refuse(f"{text!r} seems to announce good runs, but the bad ones are needed.")


def _check_row(line: _Line, rows: int, are_long: bool, *, in_pairs: bool) -> None:
    remark = " ".join(line.remark)
    lengths = [len(str(runs_in(word, line.where)[0])) for word in line.numbers]
    hidden = [word for word in line.remark if re.search(r"(?<![0-9.])[0-9]{5,}\W*$", word)]
    if hidden or _CONTINUES.match(remark):
        raise line.refuse(
            f"{line.remark[0]!r} is not a number. Put the runs first, and # before a remark."
        )
    if APPROVAL.fullmatch(remark.strip(":-= ")):
        raise line.refuse(f"the run is marked {remark!r}. Keep only the lines of the bad runs.")
    if len(lengths) < 2 or (not are_long and not remark and any(map(RANGE.match, line.numbers))):
        return
    uneven = max(lengths) - min(lengths) > (0 if in_pairs else 1)
    few = rows > 1 and (len(lengths) <= 3 or any(w[0] == "0" for w in line.numbers[1:]))
    if (
        (uneven and (are_long or rows > 1))
        or (not are_long and (few or remark))
        or line.numbers[0].endswith(".")
    ):
        raise line.refuse(
            f"{' '.join(line.numbers)!r} looks like columns. Keep the runs alone, or name the "
            "columns in a header such as 'run,events'."
        )


def _check_header(header: str, rows: list[_Line]) -> None:
    """Several numbers on each line are all runs, unless a header gives each its own meaning."""
    words, widths = words_of(header), {len(row.numbers) for row in rows}
    is_title = re.fullmatch(r"(?i)(list of )?\w+ runs( list)?\W*|bad run (list|\w+s)\W*", header)
    names = "run" in header.lower() and widths <= {len(words), len(words) - len(rows[0].remark)}
    if min(widths) > 1 and not is_title and (names or _ENDS.search(header)):
        raise rows[0].refuse(
            f"under {header!r}, {' '.join(rows[0].numbers)!r} looks like columns. Keep the runs "
            "alone, and write a range as FIRST-LAST."
        )

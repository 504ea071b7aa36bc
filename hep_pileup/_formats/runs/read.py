"""The runs that an option gives, directly or in a file of any of the forms."""

import os
import re
from collections.abc import Sequence

from hep_pileup._errors import DataError
from hep_pileup._formats.files import is_remote, reading
from hep_pileup._formats.runs.code import declared_runs
from hep_pileup._formats.runs.lines import listed_runs
from hep_pileup._formats.runs.table import tabled_runs
from hep_pileup._formats.runs.words import RANGE, runs_in, words_of
from hep_pileup._formats.text import read_text, whole_numbers
from hep_pileup._options.fill import MarkedRuns

_COMMENT = re.compile(r"/\*.*?\*/|(?:#|//)[^\n]*", re.DOTALL)
# These look like comments, but hold a run, or decide which lines count.
_NO_COMMENT = re.compile(
    r"^[ \t]*#(?:if |ifdef|else|elif|define.*[0-9]{5}|N/A|[A-Z/0]+[!?])"
    r"|^[A-Za-z ]+#\s*[0-9]+|^ *[#/][#/ \t=-]*good(?: runs)?\W*$",
    re.MULTILINE | re.IGNORECASE,
)
_DEFINITION = re.compile(r"#define +\w+ +[0-9]+")


def run_numbers(source: object, option: str) -> Sequence[int]:
    if not isinstance(source, str | os.PathLike):
        return whole_numbers(source, option)
    path = os.path.expanduser(source)
    if is_remote(path) or (os.path.isfile(path) and _is_root(path)):
        from hep_pileup._formats.qa.file import read_qa  # Few fills need it.

        table, _ = read_qa(path)
        return MarkedRuns(table["run"][table["bad"] > 0].tolist())
    typed = isinstance(source, str) and re.fullmatch(r"[0-9\s,;.-]+", source)
    if typed and re.search(r"[0-9],0[0-9]{2}(?![0-9])", str(source)):
        return listed_runs(str(source), [], option)
    if typed and any(RANGE.fullmatch(word) for word in words_of(str(source))):
        return [run for word in words_of(str(source)) for run in runs_in(word, option)]
    if typed or not os.path.exists(path):
        return whole_numbers(source, option)
    return _in_text(read_text(path), path)


def _is_root(path: str) -> bool:
    with reading(path), open(path, "rb") as file:
        return file.read(5) == b"root\0"


def _in_text(text: str, path: str) -> list[int]:
    if (runs := tabled_runs(text, path)) is not None:
        return runs
    bare = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    runs = declared_runs(bare, path)
    if found := _NO_COMMENT.search(text) or (runs is None and _DEFINITION.search(text)):
        raise DataError(
            f"{path}, line {text.count(chr(10), 0, found.start()) + 1}: is {found[0].strip()!r} a "
            "comment? Keep only the bad runs, each as a plain number."
        )
    if runs is not None:
        return runs
    above = text.split("\n")[: bare.count("\n", 0, len(bare) - len(bare.lstrip()))]
    return listed_runs(bare, [line.strip("#/* \t") for line in above if line.strip()], path)

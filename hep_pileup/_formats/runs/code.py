"""Runs in a declaration of C++ or Python, such as ``const int bad[2] = {19151029, 19151030};``."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hep_pileup._errors import DataError
from hep_pileup._formats.runs.words import GOOD, LONG, runs_in, words_of

# A name with its type, up to the bracket that opens its list.
_OPENING = re.compile(r"^[ \t]*([A-Za-z_][^;=\n{}]*?)\s*(?:=\s*[\w.:<>]*\s*[(\[{]|\(?\{)", re.M)
# What a list may hold beside runs: a reason in quotes, and NumPy's type.
_HARMLESS = re.compile(r""":?\s*("[^"\n]*[A-Za-z][^"\n]*"|'[^'\n]*[A-Za-z][^'\n]*')|dtype=[\w.]+""")
_PAIR = re.compile(r"[{\[(]\s*[0-9]+\s*,\s*[0-9]+\s*[}\])]")
# What may stand around the lists: a number that gives their size, and imports.
_NUMBER = re.compile(r"(?:[\w:]+\s+)*(\w+)\s*=[^=]*")
_SIZE = re.compile(r"^[kgfm]?_?[nN](_?([A-Z]|bad|run)|$)|(?i:num|size|count|len|total)")
_SCAFFOLD = re.compile(r"(import|from|using) .*|\}|")


class _List(NamedTuple):
    """Its declaration begins at `start`, and its contents lie between `first` and `last`."""

    head: str
    start: int
    first: int
    last: int


def declared_runs(text: str, path: str) -> list[int] | None:
    """The runs in the lists that `text` declares, if any. It has no comments."""
    text = re.sub(r"namespace *\w*\s*\{", lambda found: "\n" * found[0].count("\n"), text)
    if not (lists := list(_lists(text, path))):
        return None

    def where(at: int) -> str:
        return f"{path}, line {text.count(chr(10), 0, at) + 1}"

    runs = []
    for head, start, first, last in lists:
        if GOOD.search(head.replace("Good", " good")) or (lists[1:] and "bad" not in head.lower()):
            raise DataError(
                f"{where(start)}: does {head!r} hold bad runs? Keep only the lists that do, and "
                "name them so."
            )
        if len(_PAIR.findall(text[first:last])) > 1 or re.search(r"(?i)\]\[2\]|pair|range", head):
            raise DataError(
                f"{where(start)}: {head!r} holds pairs, which may be ranges. Write each run, or a "
                "range as FIRST-LAST."
            )
        for number, line in enumerate(text[first:last].split("\n"), text.count("\n", 0, first) + 1):
            bare = _HARMLESS.sub(lambda found: found[0] if LONG.search(found[0]) else "", line)
            runs += [run for w in words_of(bare) for run in runs_in(w, f"{path}, line {number}")]

    sizes = {name for each in lists for name in re.findall(r"\w+", each.head)}
    for found in re.finditer(r"[^;\n]*[^;\s]", text):
        statement = found[0].strip()
        if any(each.start < found.end() <= each.last + 1 for each in lists):
            continue
        number_of = _NUMBER.fullmatch(statement)
        is_size = number_of and (number_of[1] in sizes or _SIZE.search(number_of[1]))
        if LONG.search(statement) or not (is_size or _SCAFFOLD.fullmatch(statement)):
            raise DataError(
                f"{where(found.start())}: {statement!r} is no part of a list of runs. Move it into "
                "the list, or make it a comment."
            )
    return runs


def _lists(text: str, path: str) -> Iterator[_List]:
    # A semicolon ends a statement as a line's end does.
    statements, at = text.replace(";", "\n"), 0
    while opening := _OPENING.search(statements, at):
        depth = 1 + opening[0].endswith("({")
        for bracket in re.compile(r"[(\[{}\])]").finditer(text, opening.end()):
            depth += 1 if bracket[0] in "([{" else -1
            if not depth:
                break
        else:
            raise DataError(f"{path}: the list {opening[1]!r} is never closed.")
        at = bracket.end()
        yield _List(opening[1], opening.start(), opening.end(), bracket.start())

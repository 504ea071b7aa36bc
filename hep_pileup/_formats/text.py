"""Small text files as people save them, and lists typed on the command line."""

import codecs
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import SupportsFloat

from hep_pileup._errors import DataError, UsageError
from hep_pileup._types import PathLike

_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# A list as C++ or Python declares it: ``int cent[3] = {362, 302, 211};``.
_DECLARATION = re.compile(
    r"[A-Za-z_][\w:<>,*& \t]*?(?:\[\s*(?P<size>\w*)\s*\])?\s*"
    r"(?:=\s*(?:[\w.]+\()?[{\[]|\{)(?P<items>[^{}\[\]]*)[}\]]\)?\s*;?"
)
# These take one rising or falling list, so several columns can only be a table.
_OF_CLASSES = ("--centrality", "--edges", "--npart")


def read_text(path: PathLike) -> str:
    """Decode a file and unify its line ends. Bytes of a legacy code page survive as in paths."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}.") from error
    encoding = next((name for bom, name in _BOMS if raw.startswith(bom)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding, "surrogateescape")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise DataError(f"{path}: is not a text file.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_lines(path: PathLike) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments, without comments at their end."""
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in read_text(path).split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def numbers(source: object, option: str) -> list[float]:
    """The numbers that `option` gives, directly or in a file."""
    if isinstance(source, str):
        if (words := _words(source)) and all(map(_NUMBER.fullmatch, words)):
            return [float(word) for word in words]
        if declared := _declared(source, option):
            return declared
    if isinstance(source, str | os.PathLike):
        if not Path(source).exists():
            raise DataError(f"{option} {os.fspath(source)!r} is neither numbers nor a file.")
        return _declared(read_text(source), source) or _numbers_in_file(source, option)
    items = source if isinstance(source, Iterable) else [source]
    try:
        values = [
            float(item) if isinstance(item, str | SupportsFloat) else math.nan for item in items
        ]
    except (TypeError, ValueError):
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise UsageError(f"{option} needs numbers, not {source!r}.")
    return values


def whole_numbers(source: object, option: str) -> list[int]:
    """Like `numbers`, for an option that takes no fractions."""
    values = numbers(source, option)
    for value in values:
        if not value.is_integer():
            raise UsageError(f"{option} takes whole numbers, but {source} holds {value!r}.")
    return [int(value) for value in values]


def _words(line: str) -> list[str]:
    return re.findall(r"""[^\s,;{}\[\]"'\u200b]+""", line.replace("\N{MINUS SIGN}", "-"))


def _declared(text: str, where: PathLike) -> list[float]:
    """The numbers of a declaration, if `text` is one."""
    code = re.sub(r"/\*.*?\*/|(#|//)[^\n]*", "", text, flags=re.S).strip()
    if not (match := _DECLARATION.fullmatch(code)):
        return []
    words = [word.removesuffix("f") for word in _words(match["items"])]
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise DataError(f"{where}: {word!r} is not a number.")
    if (match["size"] or "").isdecimal() and int(match["size"]) != len(words):
        raise DataError(f"{where}: declares {match['size']} numbers, but holds {len(words)}.")
    return [float(word) for word in words]


def _check_header(line: str, words: list[str], where: str) -> None:
    """Refuse a line above the first number that may hold a value itself."""
    if re.search(
        r"[<>\N{GREATER-THAN OR EQUAL TO}\N{LESS-THAN OR EQUAL TO}]=?\s*[0-9.]+\W*$", line
    ):
        raise DataError(
            f"{where}: {line!r} is a comparison. Write the lowest value that belongs to the class, "
            "without a sign: 363 for >362, and 362 for >=362."
        )
    mostly_numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words) * 2 > len(words)
    if mostly_numbers or re.fullmatch(r"\W*[0-9][\W0-9]*", line):
        raise DataError(f"{where}: is {line!r} a header? Put # before words.")


def _numbers_in_file(path: PathLike, option: str) -> list[float]:
    rows: list[tuple[int, list[str]]] = []
    advice = " Give a table of classes to --classes." if option in _OF_CLASSES else ""
    for number, line in read_lines(path):
        words = _words(re.sub(r"(#|//).*", "", line))
        # A header is a line above the first number that does not begin like one.
        if not words or (not rows and not re.match(r"[-+.]?[0-9]", words[0])):
            if words:
                _check_header(line, words, f"{path}, line {number}")
            continue
        for word in words:
            if not _NUMBER.fullmatch(word):
                hint = advice if len(words) > 1 else ""
                raise DataError(f"{path}, line {number}: {word!r} is not a number.{hint}")
        rows.append((number, words))
    widths = {len(words) for _, words in rows}
    # Run numbers are too long to be mistaken for anything else.
    runs = all(word.isdigit() and len(word) > 4 for _, words in rows for word in words)
    values = [float(word) for _, words in rows for word in words]
    in_order = values in (sorted(values), sorted(values, reverse=True))
    narrow = widths in ({2}, {3}, {1, 2}) and not runs
    if len(rows) > 1 and (narrow or (option in _OF_CLASSES and widths != {1} and not in_order)):
        number, words = max(rows, key=lambda row: len(row[1]))
        raise DataError(
            f"{path}, line {number}: {' '.join(words)!r} looks like columns or a decimal comma. "
            f"Write one number on each line, with a decimal point.{advice}"
        )
    return values

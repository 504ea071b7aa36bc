"""Tell a ROOT file, an event table, a generator's text and a list of files apart."""

import os
import re
import zlib
from contextlib import suppress
from typing import Literal, TypeAlias

from hep_pileup._errors import DataError
from hep_pileup._formats.events.root_text import SCAN_HEADER
from hep_pileup._formats.files import is_remote, reading

Kind: TypeAlias = Literal["root", "list", "parquet", "npz", "csv"]
TABLES = ("parquet", "npz", "csv")

_LIST_SUFFIXES = (".list", ".lst", ".lis", ".txt", ".dat", ".csv")
_TABLE_SUFFIXES: dict[str, Kind] = {".parquet": "parquet", ".pq": "parquet", ".npz": "npz"}
_MAGIC: dict[bytes, Kind] = {b"root\0": "root", b"PAR1": "parquet", b"PK\3\4": "npz"}
_GZIP, _GZIP_WINDOW = b"\x1f\x8b", 31
_PEEKED_BYTES = 2**16
_FILE_NAME = re.compile(r"\.(root|parquet|pq|npz|csv|tsv|list|lst|lis|txt|dat)\b|://|\*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# How each begins, and a tool that makes a ROOT tree of it.
_GENERATORS = {
    "UrQMD": (r"U[rR]?QMD\s+version", "the converter of mcini (github.com/FlowNICA/mcini)"),
    "OSCAR": (r"[#!\s]*OSC(AR)?(199|20)\d", "the generator's own ROOT output, which SMASH has"),
    "HepMC": (r"HepMC::", "the ROOT tree writer of HepMC3"),
}


def kind_of(path: str) -> Kind:
    """What `path` is. A file that is missing or makes no sense is left for its reader to report."""
    remote = is_remote(path)
    name = os.path.basename(path.partition("?")[0] if remote else path)
    suffix = os.path.splitext(name)[1].lower()
    if suffix in _TABLE_SUFFIXES:
        return _TABLE_SUFFIXES[suffix]
    if remote:
        return "csv" if suffix == ".csv" else "root"
    if ".root" in name and suffix not in _LIST_SUFFIXES:
        return "root"
    if not os.path.exists(path) or os.path.isdir(path):
        return "root"
    if not os.path.isfile(path):
        return "list"  # A pipe, which cannot be peeked into.
    with reading(path), open(path, "rb") as file:
        start = file.read(_PEEKED_BYTES)
    for magic, kind in _MAGIC.items():
        if start.startswith(magic):
            return kind
    if zipped := start.startswith(_GZIP):
        with suppress(zlib.error):
            start = zlib.decompressobj(_GZIP_WINDOW).decompress(start, _PEEKED_BYTES)
    # Digits and file suffixes are ASCII, which dropping all else leaves in any encoding.
    text = start.replace(b"\0", b"").decode("ascii", "ignore")
    _refuse_generator(path, text)
    if zipped:
        raise DataError(f"{path}: is compressed with gzip. Unpack it first.")
    return "csv" if SCAN_HEADER.search(text) or _is_table(path, text) else "list"


def _refuse_generator(path: str, text: str) -> None:
    for name, (beginning, tool) in _GENERATORS.items():
        if re.match(beginning, text.lstrip()):
            raise DataError(
                f"{path}: holds events in the {name} text format, which is not read directly. "
                f"Convert it to a ROOT tree, for example with {tool}. Or count each event's "
                "particles with a script, and save a row for each event as CSV, npz or Parquet."
            )


def _is_table(path: str, text: str) -> bool:
    """A list names a file on each line. A table has numbers on lines that name none."""
    lines = [re.sub(r"(^|\s)#.*", "", line) for line in text.splitlines()]
    rows = [(line, re.findall(r"""[^\s,;|"']+""", line)) for line in lines]
    rows = [(line, cells) for line, cells in rows if cells]

    def names_a_file(line: str, cells: list[str]) -> bool:
        places = (os.path.join(folder, cells[0]) for folder in ("", os.path.dirname(path)))
        found = not _NUMBER.fullmatch(cells[0]) and any(map(os.path.isfile, places))
        return bool(found or _FILE_NAME.search(line))

    # The first line may be a title or a header.
    if any(names_a_file(*row) for row in rows[1:] or rows):
        return False
    if len(rows) == 1 and path.lower().endswith(".csv"):
        return len(rows[0][1]) > 1  # The header of a table without events.
    return any(_NUMBER.fullmatch(cell) for _, cells in rows for cell in cells)


def is_event_table(path: str) -> bool:
    """Whether `path` is a Parquet, CSV or npz file. A generator's text raises a `DataError`."""
    return kind_of(path) in TABLES

"""The text tables of ROOT: what TTree::Scan prints, and the header that TTree::ReadFile takes."""

import re

from hep_pileup._errors import DataError

SCAN_HEADER = re.compile(r"\*\s*Row\s*\*")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PROMPT = re.compile(r"Type <CR> to continue or q to quit ==> *(q?)")
# Scan prints nine characters, so a larger number loses its last digits.
_ROUNDED = re.compile(r"-?[0-9.]+e\+?[0-9]*")
_TYPED = re.compile(r"([A-Za-z_][\w.]*)(/[CBbSsIiFfDdLlGgO])?")


def from_scan(lines: list[str], path: str) -> list[str]:
    """The same table with tabs. Its frame, and what was printed around it, become empty lines."""
    table, header, last = [], "", ""
    for number, printed in enumerate(lines, 1):
        line = " ".join(_COLOUR.sub("", _PROMPT.sub("", printed)).split())
        if _PROMPT.search(printed) and not SCAN_HEADER.match(line):
            last = "prompt"
        cells = [cell.strip() for cell in re.split(r"(?:^| )\*(?= |$)", line)[1:-1]]
        is_frame = len(line) > 1 and not line.strip("*")
        if is_frame and last == "prompt":
            raise DataError(
                f"{path}, line {number}: TTree::Scan was stopped at its prompt, so events may be "
                "missing. Call SetScanField(0) before it."
            )
        last = "frame" if is_frame else "row" if line.startswith("*") else last
        if cells[:2] == ["Row", "Instance"]:
            raise DataError(
                f"{path}: has a row for each element of a list, not for each event. Scan only "
                "numbers such as Sum$(...), or give the ROOT file."
            )
        row = "\t".join(f"({cell})" if _ROUNDED.fullmatch(cell) else cell for cell in cells)
        is_new = line.startswith("*") and not is_frame and row != header
        table.append(row if is_new else "")
        header = header or row * bool(SCAN_HEADER.match(line))
    if last != "frame":
        raise DataError(f"{path}: is cut short, before the line of stars that ends TTree::Scan.")
    return table


def branch_names(cells: list[str]) -> list[str] | None:
    """The names in a header such as ``mult/I:np/I``, if `cells` are one."""
    parts = cells[0].split(":") if len(cells) == 1 else cells
    found = [_TYPED.fullmatch(part) for part in parts]
    is_marked = len(parts) > len(cells) or all(each and each[2] for each in found)
    return [each[1] for each in found if each] if is_marked and all(found) else None

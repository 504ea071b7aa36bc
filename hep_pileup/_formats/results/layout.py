"""Rows and lines of text, set for a terminal or as HTML."""

import html
import shutil
import textwrap
from collections.abc import Iterable
from typing import TypeAlias

# A table's cells, with the header first. The first column names the rows.
Rows: TypeAlias = list[list[str]]

_GAP = "  "
# Where the output goes to a file, tables keep to this width, and lines stay whole for grep.
_WIDTH_IN_FILES = 120


def prose(lines: Iterable[str]) -> str:
    """Lines that are wrapped to the terminal, if there is one."""
    if width := _terminal_width():
        lines = (
            textwrap.fill(line, width, subsequent_indent=_GAP, break_on_hyphens=False)
            for line in lines
        )
    return "\n".join(lines)


def text_tables(rows: Rows, width: int | None = None) -> list[str]:
    """A table in as few parts as fit into `width` or the terminal. Each has the first column."""
    width = width or _terminal_width() or _WIDTH_IN_FILES
    first, *others = ([c.rjust(max(map(len, cs))) for c in cs] for cs in zip(*rows, strict=True))
    parts = [first]
    for column in others:
        if parts[-1] is not first and len(parts[-1][0] + _GAP + column[0]) > width:
            parts.append(first)
        parts[-1] = [left + _GAP + cell for left, cell in zip(parts[-1], column, strict=True)]
    return ["\n".join(part) for part in parts]


def html_lines(lines: Iterable[str], kind: str = "") -> str:
    """A paragraph of the CSS class `kind`. Jupyter typesets no dollars in ``tex2jax_ignore``."""
    text = "<br>".join(map(html.escape, lines))
    return f'<p class="{f"{kind} tex2jax_ignore mathjax_ignore".strip()}">{text}</p>'


def html_table(rows: Rows) -> str:
    def line(row: list[str], tag: str) -> str:
        cells = (html.escape(cell).replace(" +- ", " &plusmn;&nbsp;") for cell in row)
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

    head, body = line(rows[0], "th"), "".join(line(row, "td") for row in rows[1:])
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead>{head}</thead><tbody>{body}</tbody></table>"
    )


def _terminal_width() -> int:
    """0 if there is no terminal."""
    return shutil.get_terminal_size((0, 0)).columns

"""Set a document on pages of A4, in landscape. All lengths are in inches, and sizes in points."""

import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hep_pileup._formats.results import layout
from hep_pileup._plot import style
from hep_pileup._plot.document import Block, Chart, Heading, Table, Text, place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

import io

_WIDTH, _HEIGHT, _MARGIN, _GAP = 11.69, 8.27, 0.45, 0.12
_FONT, _SIZE, _HEADING, _TITLE = "DejaVu Sans Mono", 9, 12, 15
# A table shrinks down to this size before it is split.
_SMALLEST = 6
# A character's width and a line's height, in units of the font's size.
_CHARACTER, _LINE = 0.603, 1.3
_COLOURS = {"good": "#007A59", "unsure": "#9A6700", "warning": "#9A6700", "bad": "#CC2222"}
# The share of its height down to which a chart shrinks to stay on a page.
_SQUEEZE = 0.85


class _Lines(NamedTuple):
    lines: list[str]
    size: float
    colour: str = "black"
    bold: bool = False

    @property
    def height(self) -> float:
        return len(self.lines) * self.size * _LINE / 72


_Piece = _Lines | Chart


def write_pdf(title: str, blocks: Iterable[Block], path: Path) -> None:
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    # Matplotlib hides a failure to write behind errors of its own.
    memory = io.BytesIO()
    with PdfPages(memory, metadata={"Title": title}) as pdf:
        for page in _pages(title, blocks):
            figure, top = Figure((_WIDTH, _HEIGHT)), _HEIGHT - _MARGIN
            for piece in page:
                if isinstance(piece, Chart):
                    height = min(piece.height, top - _MARGIN)
                    place(piece, figure, _MARGIN, top - height, height)
                else:
                    height = piece.height
                    _place_lines(figure, piece, top)
                top -= height + _GAP
            pdf.savefig(figure)
    path.write_bytes(memory.getbuffer())


def _pages(title: str, blocks: Iterable[Block]) -> Iterator[list[_Piece]]:
    """A page holds one chart at most, and a heading stays with what follows it."""
    page: list[_Piece] = [_Lines([title], _TITLE, bold=True)]
    headings: list[_Piece] = []
    for block in blocks:
        if isinstance(block, Heading):
            headings.append(_Lines([style.printable(block.text, _FONT)], _HEADING, bold=True))
            continue
        for piece in _pieces(block):
            used = sum(each.height + _GAP for each in page + headings)
            is_chart = isinstance(piece, Chart)
            needed = _SQUEEZE * piece.height if is_chart else piece.height
            is_second = is_chart and any(isinstance(each, Chart) for each in page)
            if is_second or used + needed > _HEIGHT - 2 * _MARGIN:
                yield page
                page = []
            page, headings = [*page, *headings, piece], []
    yield page


def _pieces(block: Text | Table | Chart) -> Iterator[_Piece]:
    if isinstance(block, Chart):
        yield block
    elif isinstance(block, Table):
        rows = [[style.printable(cell, _FONT) for cell in row] for row in block.rows]
        parts = layout.text_tables(rows, _characters(_SMALLEST))
        widest = max(len(part.partition("\n")[0]) for part in parts)
        size = min(_SIZE, _SIZE * _characters(_SIZE) / widest)
        for part in parts:
            yield from _split(_Lines(part.split("\n"), size))
    else:
        texts = style.printable("\n".join(block.lines), _FONT).split("\n")
        lines = [part for text in texts for part in textwrap.wrap(text, _characters(_SIZE)) or [""]]
        is_verdict = block.kind in ("good", "unsure", "bad")
        yield from _split(_Lines(lines, _SIZE, _COLOURS.get(block.kind, "black"), is_verdict))


def _split(text: _Lines) -> Iterator[_Lines]:
    """In parts that fit on a page under a heading."""
    most = int((_HEIGHT - 3 * _MARGIN) * 72 / (text.size * _LINE))
    for start in range(0, len(text.lines), most):
        yield text._replace(lines=text.lines[start : start + most])


def _characters(size: float) -> int:
    return int((_WIDTH - 2 * _MARGIN) * 72 / (_CHARACTER * size))


def _place_lines(figure: "Figure", text: _Lines, top: float) -> None:
    # One by one, because matplotlib's own spacing depends on its version.
    for index, line in enumerate(text.lines, 1):
        baseline = top - (index * _LINE - 0.3) * text.size / 72
        figure.text(
            _MARGIN / _WIDTH, baseline / _HEIGHT, line, family=_FONT, fontsize=text.size,
            color=text.colour, fontweight="bold" if text.bold else "normal", parse_math=False,
        )  # fmt: skip

"""Set a document on pages of A4, in landscape. All lengths are in inches, and sizes in points."""

import io
import itertools
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hep_pileup._formats.text_table import PLUS_MINUS
from hep_pileup._plot import style
from hep_pileup._plot.document import Block, Chart, Heading, Table, Text, place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _HEIGHT, _MARGIN, _GAP = 11.69, 8.27, 0.45, 0.12
_ROOM = 72 * (_WIDTH - 2 * _MARGIN)
_FONT, _CODE, _SIZE, _HEADING, _TITLE = "DejaVu Sans", "DejaVu Sans Mono", 9.5, 12, 15
# A table shrinks down to this size before it is split.
_SMALLEST = 7
# In units of the font's size: a line's height, and the space between columns.
_LINE, _BETWEEN = 1.35, 1.6
# Bold text is wider by this factor.
_BOLD = 1.15
_COLOURS = {"good": "#007A59", "unsure": "#9A6700", "warning": "#9A6700", "bad": "#CC2222"}
# The share of its height down to which a chart shrinks to stay on a page.
_SQUEEZE = 0.85


class _Lines(NamedTuple):
    """Each line has a cell for each of the `ends`, at which it is aligned, or else only one."""

    lines: list[list[str]]
    size: float
    colour: str = "black"
    bold: bool = False
    font: str = _FONT
    ends: tuple[float, ...] = ()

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
    page: list[_Piece] = [_Lines([[title]], _TITLE, bold=True)]
    headings: list[_Piece] = []
    for block in blocks:
        if isinstance(block, Heading):
            headings.append(_Lines([[style.printable(block.text, _FONT)]], _HEADING, bold=True))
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
        for part in _table(block):
            yield from _split(part)
    else:
        font, is_verdict = (
            _CODE if block.kind == "code" else _FONT,
            block.kind in ("good", "unsure", "bad"),
        )
        room = _ROOM / _SIZE / (_BOLD if is_verdict else 1)
        texts = style.printable("\n".join(block.lines), font).split("\n")
        lines = [[line] for text in texts for line in _wrap(text, font, room)]
        yield from _split(_Lines(lines, _SIZE, _COLOURS.get(block.kind, "black"), is_verdict, font))


def _table(table: Table) -> Iterator[_Lines]:
    """In as few parts as fit on the page. Each has the first column."""
    rows = [
        [style.printable(cell.replace("+-", PLUS_MINUS), _FONT) for cell in row]
        for row in table.rows
    ]
    widths = [
        _BETWEEN + max(_width(cell, _FONT) for cell in column) for column in zip(*rows, strict=True)
    ]
    parts = [[0]]
    for column in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[i] for i in [*parts[-1], column]) > _ROOM / _SMALLEST:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        ends = list(itertools.accumulate(widths[i] for i in part))
        size = min(_SIZE, _ROOM / ends[-1])
        yield _Lines(
            [[row[i] for i in part] for row in rows],
            size,
            ends=tuple(size * (end - _BETWEEN) for end in ends),
        )


def _wrap(text: str, font: str, room: float) -> Iterator[str]:
    """Lines that end at a space where they can. `room` is in units of the font's size."""
    while _width(text, font) > room:
        sums = itertools.accumulate(_advance(character, font) for character in text)
        fitting = sum(total <= room for total in sums)
        end = text.rfind(" ", 1, fitting) + 1 or fitting
        yield text[:end]
        text = text[end:]
    yield text


def _width(text: str, font: str) -> float:
    return sum(_advance(character, font) for character in text)


@cache
def _advance(character: str, font: str) -> float:
    from matplotlib import font_manager

    glyphs = font_manager.get_font(font_manager.findfont(font))
    glyphs.set_size(100, 72)
    return glyphs.load_char(ord(character)).linearHoriAdvance / 2**16 / 100


def _split(text: _Lines) -> Iterator[_Lines]:
    """In parts that fit on a page under a heading."""
    most = int((_HEIGHT - 3 * _MARGIN) * 72 / (text.size * _LINE))
    for start in range(0, len(text.lines), most):
        yield text._replace(lines=text.lines[start : start + most])


def _place_lines(figure: "Figure", text: _Lines, top: float) -> None:
    from matplotlib.lines import Line2D

    # One by one, because matplotlib's own spacing depends on its version.
    for index, line in enumerate(text.lines, 1):
        baseline = top - (index * _LINE - 0.3) * text.size / 72
        for cell, end in zip(line, text.ends or [0], strict=True):
            figure.text(
                (_MARGIN + end / 72) / _WIDTH, baseline / _HEIGHT, cell, family=text.font,
                fontsize=text.size, color=text.colour, fontweight="bold" if text.bold else "normal",
                parse_math=False, ha="right" if text.ends else "left",
            )  # fmt: skip
    if text.ends:
        x = [_MARGIN / _WIDTH, (_MARGIN + text.ends[-1] / 72) / _WIDTH]
        y = [(top - _LINE * text.size / 72) / _HEIGHT] * 2
        figure.add_artist(Line2D(x, y, color="black", linewidth=0.4))

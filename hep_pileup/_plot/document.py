"""A document of texts, tables and charts, and how it becomes one HTML page."""

import base64
import html
import io
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from hep_pileup._formats.results import layout
from hep_pileup._plot import panel
from hep_pileup._plot.parallel import draw_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches: a chart's width on the web, a row of its panels, and the margins around each panel.
_WIDTH, _ROW = 11, 3.4
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.95, 0.15, 0.2, 0.8
_STACKED = (2.5, 1)
_PANELS_IN_A_CHART = 6
# From a panel to the titles of its axes. Slanted labels of so many characters fit in between.
_UNDER, _UNDER_SLANTED, _SHORT = 0.28, 0.56, 6
# The width of a digit in a tick's label.
_DIGIT = 0.1
_CSS = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
  color: #222; background: white }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
h1, h2, p { overflow-wrap: anywhere }
img { width: 100%; height: auto }
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px; display: block;
  font-variant-numeric: tabular-nums; overflow-x: auto }
th, td { padding: .15rem .6rem; text-align: right }
td { white-space: nowrap }
th { border-bottom: 1px solid #222; vertical-align: bottom }
tbody tr:nth-child(even) { background: #f4f4f4 }
pre { background: #f4f4f4; padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere }
.good, .unsure, .bad, .warning { border-left: 4px solid; padding: .5rem 1rem }
.good, .unsure, .bad { font-weight: bold }
.good { background: #e3f5ee; border-color: #009e73 }
.unsure, .warning { background: #fff1dc; border-color: #e69f00 }
.bad { background: #fde3dc; border-color: #c22 }
"""


class Heading(NamedTuple):
    text: str


class Text(NamedTuple):
    """`kind` is a verdict's level, ``warning``, ``code``, or empty."""

    lines: Sequence[str]
    kind: str = ""


class Table(NamedTuple):
    rows: layout.Rows


class Chart(NamedTuple):
    """`draw` fills a grid of axes that is `height` inches high. `title` is for who cannot see it.

    In a `stacked` chart a flat panel shares its x axis with the one above it.
    """

    title: str
    height: float
    draw: Callable[[list["Axes"]], object]
    rows: int = 1
    columns: int = 1
    stacked: bool = False


Block: TypeAlias = Heading | Text | Table | Chart
# Draws one panel, with a legend or without.
Panel: TypeAlias = Callable[["Axes", bool], object]


def chart_of(title: str, panels: Sequence[Panel], height: float) -> Chart:
    """A few `panels` in one chart, in rows of that `height`. The first has the legend."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    return _chart(title, panels, columns, height)


def _chart(title: str, panels: Sequence[Panel], columns: int, height: float) -> Chart:
    def draw(axes: list["Axes"]) -> None:
        for index, each in enumerate(panels):
            each(axes[index], index == 0)
        for ax in axes[len(panels) :]:
            ax.remove()

    rows = -(-len(panels) // columns)
    return Chart(title, height * rows, draw, rows, columns)


def grids(title: str, panels: Sequence[Panel]) -> list[Block]:
    """A heading, and charts that each fit a page. The first panel of each has the legend."""
    columns = 2 if len(panels) in (1, 2, 4) else 3
    starts = range(0, len(panels), _PANELS_IN_A_CHART)
    charts = [
        _chart(title, panels[start : start + _PANELS_IN_A_CHART], columns, _ROW) for start in starts
    ]
    return [Heading(title), *charts] if charts else []


def place(chart: Chart, figure: "Figure", left: float, bottom: float, height: float) -> None:
    """Draw a chart with its lower left corner and its height in inches, centred in `figure`."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    page_width, page_height = figure.get_size_inches()
    width = page_width - 2 * left
    between_rows = _TOP if chart.stacked else _TOP + _BOTTOM
    panel_height = (height - _TOP - _BOTTOM - (chart.rows - 1) * between_rows) / chart.rows
    panel_width = (width - _RIGHT) / chart.columns - _LEFT
    figure.subplots_adjust(
        left=(left + _LEFT) / page_width, right=(left + width - _RIGHT) / page_width,
        bottom=(bottom + _BOTTOM) / page_height, top=(bottom + height - _TOP) / page_height,
        wspace=_LEFT / panel_width, hspace=between_rows / panel_height,
    )  # fmt: skip
    chart.draw(axes := new_axes(chart, figure))
    # Matplotlib's own layout would double a report's time, so it serves only where it is needed.
    if any(map(_reaches_out, figure.axes)):
        box = (left / page_width, bottom / page_height, width / page_width, height / page_height)
        ConstrainedLayoutEngine(rect=box).execute(figure)
        for ax in figure.axes:
            panel.make_room(ax)
    else:
        # Nor need it measure all ticks to place the titles of the axes.
        for ax in (each for each in figure.axes if each in axes):
            inches = ax.bbox.width / figure.dpi, ax.bbox.height / figure.dpi
            slanted = ax.xaxis.get_major_ticks(1)[0].label1.get_rotation()
            ax.xaxis.set_label_coords(0.5, -(_UNDER_SLANTED if slanted else _UNDER) / inches[1])
            ax.yaxis.set_label_coords(-_DIGIT * (1 + _tick_length(ax)) / inches[0], 0.5)


def _tick_length(ax: "Axes") -> int:
    """The characters in the longest label of the y axis."""
    if ax.get_yscale() == "log":
        return len("1e-3")
    ticks = [float(tick) for tick in ax.yaxis.get_majorticklocs()]
    labels = ax.yaxis.get_major_formatter().format_ticks(ticks)
    return max((len(re.sub(r"\\\w+|[${}]", "", label)) for label in labels), default=0)


def new_axes(chart: Chart, figure: "Figure") -> list["Axes"]:
    axes = figure.subplots(
        chart.rows, chart.columns, squeeze=False, sharex="col" if chart.stacked else False,
        height_ratios=_STACKED * (chart.rows // 2) if chart.stacked else None,
    )  # fmt: skip
    return list(axes.flat)


def _reaches_out(ax: "Axes") -> bool:
    """Whether a legend beside `ax`, or long slanted labels, need more than the fixed margins."""
    legend, slanted = ax.get_legend(), ax.xaxis.get_major_ticks(1)[0].label1.get_rotation()
    is_long = slanted and max(len(each.get_text()) for each in ax.get_xticklabels()) > _SHORT
    return bool((legend and legend.get_in_layout()) or is_long)


def write_html(title: str, blocks: Sequence[Block], path: Path) -> None:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        # Without an icon a browser asks for one, and reports that as an error.
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_CSS}</style>'
    )
    images = iter(
        draw_all([partial(_as_image, each) for each in blocks if isinstance(each, Chart)])
    )
    parts = [next(images) if isinstance(each, Chart) else _as_html(each) for each in blocks]
    body = "\n".join([f"<h1>{title}</h1>", *parts])
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _as_html(block: Heading | Text | Table) -> str:
    if isinstance(block, Heading):
        return f"<h2>{html.escape(block.text)}</h2>"
    if isinstance(block, Table):
        return layout.html_table(block.rows)
    if block.kind == "code":
        return "<pre>" + html.escape("\n".join(block.lines)) + "</pre>"
    return layout.html_lines(block.lines, block.kind)


def _as_image(chart: Chart) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure((_WIDTH, chart.height)), io.BytesIO()
    place(chart, figure, 0, 0, chart.height)
    figure.savefig(image, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{html.escape(chart.title)}" src="{source}">'

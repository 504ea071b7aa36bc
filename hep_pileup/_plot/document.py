"""A document of texts, tables and charts, and how it becomes one HTML page."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from hep_pileup._formats.results import layout
from hep_pileup._plot import panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches: a chart's width on the web, a row of its panels, and the margins around each panel.
_WIDTH, _ROW = 11, 3.3
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.95, 0.15, 0.2, 0.58
_STACKED = (2.5, 1)
_PANELS_IN_A_CHART = 6
_CSS = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
  color: #222; background: white }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
p { overflow-wrap: anywhere }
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


def grids(title: str, panels: Sequence[Panel]) -> list[Block]:
    """A heading, and charts that each fit a page. The first panel of each has the legend."""
    columns = 2 if len(panels) in (1, 2, 4) else 3

    def chart(part: Sequence[Panel]) -> Chart:
        def draw(axes: list["Axes"]) -> None:
            for index, each in enumerate(part):
                each(axes[index], index == 0)
            for ax in axes[len(part) :]:
                ax.remove()

        rows = -(-len(part) // columns)
        return Chart(title, _ROW * rows, draw, rows, columns)

    starts = range(0, len(panels), _PANELS_IN_A_CHART)
    charts = [chart(panels[start : start + _PANELS_IN_A_CHART]) for start in starts]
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
    axes = figure.subplots(
        chart.rows, chart.columns, squeeze=False, sharex=chart.stacked,
        height_ratios=_STACKED if chart.stacked else None,
    )  # fmt: skip
    chart.draw(list(axes.flat))
    # Matplotlib's own layout would double a report's time, so it serves only where it is needed.
    if any(map(_reaches_out, figure.axes)):
        box = (left / page_width, bottom / page_height, width / page_width, height / page_height)
        ConstrainedLayoutEngine(rect=box).execute(figure)
        for ax in figure.axes:
            panel.make_room(ax)


def _reaches_out(ax: "Axes") -> bool:
    """Whether a legend beside `ax`, or long slanted labels, need more than the fixed margins."""
    legend, tick = ax.get_legend(), ax.xaxis.get_major_ticks(1)[0]
    return bool((legend and legend.get_in_layout()) or tick.label1.get_rotation())


def write_html(title: str, blocks: Iterable[Block], path: Path) -> None:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_CSS}</style>"
    )
    body = "\n".join([f"<h1>{title}</h1>", *map(_as_html, blocks)])
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _as_html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h2>{html.escape(block.text)}</h2>"
    if isinstance(block, Table):
        return layout.html_table(block.rows)
    if isinstance(block, Chart):
        return f'<img alt="{html.escape(block.title)}" src="{_as_image(block)}">'
    if block.kind == "code":
        return "<pre>" + html.escape("\n".join(block.lines)) + "</pre>"
    return layout.html_lines(block.lines, block.kind)


def _as_image(chart: Chart) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure((_WIDTH, chart.height)), io.BytesIO()
    place(chart, figure, 0, 0, chart.height)
    figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()

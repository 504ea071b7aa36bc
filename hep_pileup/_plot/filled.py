"""What was filled, before any choice is made: its plots and its report."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import ROW_LOWS
from hep_pileup._data.tally import Tally, files_behind
from hep_pileup._errors import UsageError
from hep_pileup._formats.suggestions import correct_command
from hep_pileup._options.presentation import FigureOptions
from hep_pileup._plot import panel, style, symbols
from hep_pileup._plot.document import Block, Chart, Heading, Text, grids
from hep_pileup._plot.output import write_document
from hep_pileup._types import Ints, PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT = 4.4
_TAIL = (
    "The multiplicity falls slowly, and then drops at a knee. The events beyond it are the tail, "
    "which is pure pileup. If there are none, the data have no pileup, or a cut has removed it."
)
_BAND = (
    "Collisions in time lie on a band. Late pileup adds to the multiplicity only, and so lies "
    "above it. A sharp upper edge shows a cut against pileup, which is best left out."
)


def multiplicity(tally: Tally, ax: "Axes", caption: str | None = None) -> None:
    panel.begin(ax)
    ax.set(xlabel=style.MULTIPLICITY, ylabel="Events")
    events = np.bincount(tally.cells.values[0], tally.cells.weights).astype(float)
    floor = style.floor_of(events)
    if before := tally.before_cut:
        offered = np.bincount(before.values[0], before.weights)[: 2 * len(events)].astype(float)
        # Those from before the cut have no weights.
        if "weight" not in tally.settings:
            style.steps(ax, offered, floor, "Before the cut", style.GUIDE, 1)
    style.steps(ax, events, floor, "All events", style.MEASURED, 1.5)
    style.logarithmic(ax, floor)
    panel.finish(ax, caption.split("\n") if caption else [])


def write_filled_report(tally: Tally, path: PathLike, options: FigureOptions, force: bool) -> None:
    if options.values or options.scan_label:
        flag = "--values" if options.values else "--scan-label"
        raise UsageError(f"{flag} needs a result, and this is a filled sample. Correct it first.")
    main = _main_chart(tally, options)
    write_document(
        "What was filled", main, _blocks(tally, main), path, options, force, files_behind(tally)
    )


def _main_chart(tally: Tally, options: FigureOptions) -> Chart:
    has_counts = len(tally.cells.values) > 1

    def draw(axes: list["Axes"]) -> None:
        multiplicity(tally, axes[0], options.caption)
        if has_counts:
            _against_count(tally, 0, axes[1])
            if options.observable_label:
                axes[1].set_ylabel(style.literal(options.observable_label))

    return Chart("The multiplicity, and the first count", _HEIGHT, draw, columns=1 + has_counts)


def _blocks(tally: Tally, main: Chart) -> Iterator[Block]:
    lines = [f"{tally.cells.total:.12g} events, with the counts {', '.join(tally.names)}"]
    for key in ("mult", "fast_mult", "cut", "weight"):
        lines += (
            [f"{key.replace('_', ' ')}: {tally.settings[key]}"] if key in tally.settings else []
        )
    if beyond := tally.cells.overflow:
        lines.append(
            f"{beyond.weight:.6g} events from multiplicity {beyond.start} on are not drawn"
        )
    yield Text(lines)
    yield from (Text([f"Warning: {note}"], "warning") for note in tally.warnings)
    yield from (main, Text([_TAIL]))
    others = range(1, len(tally.cells.values) - 1)
    yield from grids("The other counts", [partial(_against_count, tally, i) for i in others])
    if plane := tally.plane:
        title, cells = "The band of the two multiplicities", plane.cells
        chart = Chart(title, _HEIGHT, lambda axes: _band(cells, axes[0]))
        yield from (Heading(title), chart, Text([_BAND]))
    command = correct_command(list(tally.sources) or ["filled.root"], list(tally.names))
    yield from (Heading("The next step"), Text([command], "code"))


def _against_count(tally: Tally, index: int, ax: "Axes", legend: bool = False) -> None:
    mult, count = tally.cells.values[[0, 1 + index]]
    edges = [np.arange(each.min(), each.max() + 2) for each in (mult, count)]
    _density(ax, mult, count, tally.cells, edges)
    ax.set(xlabel=style.MULTIPLICITY, ylabel=symbols.formula(tally.names[index]))


def _band(cells: Cells, ax: "Axes") -> None:
    mult, rows = cells.values[:2]
    _density(
        ax, ROW_LOWS[rows], mult, cells, [ROW_LOWS[: rows.max() + 2], np.arange(mult.max() + 2)]
    )
    ax.set(xlabel="Fast multiplicity", ylabel=style.MULTIPLICITY)


def _density(ax: "Axes", x: Ints, y: Ints, cells: Cells, edges: list[Ints]) -> None:
    from matplotlib.colors import LogNorm

    events = np.histogram2d(x, y, edges, weights=cells.weights)[0] / np.diff(edges[0])[:, None]
    image = ax.pcolormesh(
        edges[0] - 0.5, edges[1] - 0.5, np.ma.masked_less_equal(events.T, 0), norm=LogNorm(),
        rasterized=True,
    )  # fmt: skip
    ax.figure.colorbar(image, ax=ax, label="Events in a cell", pad=0.02).minorticks_off()

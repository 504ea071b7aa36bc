"""The report of a QA: each variable against the run, and the tail against the rate."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._data.by_run import RATE, RunTable
from hep_pileup._errors import UsageError, suggest
from hep_pileup._formats.qa import text
from hep_pileup._options.presentation import FigureOptions
from hep_pileup._plot.document import Block, Chart, Heading, Table, Text
from hep_pileup._plot.output import write_document
from hep_pileup._plot.style import CORRECTED, GUIDE, MEASURED, SINGLES, literal
from hep_pileup._types import Bools, Floats, PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT = 3.2
# Beyond so many runs the points are drawn as one image, which keeps the file small.
_MANY = 300
_TAIL = "Events in the tail, %"


def write_qa_report(qa: RunTable, path: PathLike, options: FigureOptions, force: bool) -> None:
    others = ["tail"] * ("tail" in qa.by_run) + [RATE] * ("rate_group" in qa.by_run)
    known = [*qa.meta["variables"], *others]
    names = list(options.values or known)
    for name in set(names) - set(known):
        raise UsageError(f"The QA has no variable {name!r}.{suggest(name, known)}")

    def chart(part: list[str]) -> Chart:
        draw = partial(_each_against_run, qa, part, options.caption)
        return Chart(f"{' and '.join(part)} against the run", _HEIGHT * len(part), draw, len(part))

    blocks = _blocks(
        qa, [chart(names[first : first + 2]) for first in range(0, len(names), 2)], others
    )
    main = chart(names if options.values else names[:2])
    write_document("Run QA", main, blocks, path, options, force, qa.meta["files_read"])


def _blocks(qa: RunTable, charts: list[Chart], others: list[str]) -> Iterator[Block]:
    yield Text([text.headline(qa), *text.tail_line(qa)])
    yield from (Text([f"Warning: {note}"], "warning") for note in qa.meta["warnings"])
    yield Heading("Against the run")
    yield from charts
    if others == ["tail", RATE]:
        yield Heading("Pileup against the rate")
        yield Chart("The tail against the rate", 1.3 * _HEIGHT, partial(_against_rate, qa))
    for title, rows in text.tables(qa):
        yield from (Heading(title), Table(rows))
    yield from (Heading("Cuts"), Text(text.cut_lines(qa), "code"))


def _each_against_run(
    qa: RunTable, names: list[str], caption: str | None, axes: list["Axes"]
) -> None:
    if caption:
        axes[0].text(
            0.99, 0.03, literal(caption), transform=axes[0].transAxes, ha="right", va="bottom"
        )
    for name, ax in zip(names, axes, strict=True):
        _against_run(qa, name, ax)


def _against_run(qa: RunTable, name: str, ax: "Axes") -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    table = qa.by_run
    scale, runs = 100 if name == "tail" else 1, table["run"]
    x, values, errors = (
        np.arange(len(runs), dtype=float),
        scale * table[name],
        scale * table[f"{name}_err"],
    )
    marks = np.zeros(len(runs), bool)
    reach = errors
    if name in qa.meta["variables"]:
        expected, reach = table[f"{name}_expected"], table[f"{name}_tolerance"]
        marks = np.abs(values - expected) > reach
        ax.fill_between(
            x, expected - reach, expected + reach, step="mid", color=SINGLES, alpha=0.18,
            linewidth=0, label="limits", rasterized=len(runs) > _MANY,
        )  # fmt: skip
    _limit_view(ax, values, reach, marks)
    bad = table["bad"] > 0
    _points(ax, x, values, errors, ~bad, "o", MEASURED, "good")
    _points(ax, x, values, errors, bad & ~marks, "x", GUIDE, "bad in another variable")
    _points(ax, x, values, errors, marks, "s", CORRECTED, "outlier")
    for index, edge in enumerate(np.flatnonzero(np.diff(table["period"]))):
        label = None if index else "new period"
        ax.axvline(edge + 0.5, color=GUIDE, linestyle="--", linewidth=1, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda at, _: str(runs[int(at)]) if 0 <= at < len(runs) else "")
    )
    ax.set(xlabel="Run", ylabel=_TAIL if name == "tail" else literal(name), xlim=(-1, len(runs)))
    _legend(ax)


def _against_rate(qa: RunTable, axes: list["Axes"]) -> None:
    (ax,), table, groups = axes, qa.by_run, qa.meta["rate_groups"]
    values, errors, good = 100 * table["tail"], 100 * table["tail_err"], table["bad"] == 0
    _limit_view(ax, values[good], errors[good], np.zeros(good.sum(), bool))
    _points(ax, table[RATE], values, errors, good, "o", GUIDE, "good runs")
    rates, shares, spreads = (
        np.array([each[k] for each in groups]) for k in (RATE, "tail", "tail_err")
    )
    ax.errorbar(
        rates, 100 * shares, 100 * spreads, fmt="s", color=CORRECTED, label="rate groups", zorder=5
    )
    if rates.sum() > 0:
        slope = 100 * (shares * rates / spreads**2).sum() / ((rates / spreads) ** 2).sum()
        ax.axline(
            (0, 0), slope=slope, color=SINGLES, linewidth=1, label="in proportion to the rate"
        )
    ax.set(xlabel="Rate", ylabel=_TAIL, ylim=(0, ax.get_ylim()[1]))
    _legend(ax)


def _limit_view(ax: "Axes", values: Floats, reach: Floats, marks: Bools) -> None:
    """Show the precise runs with their limits, and the outliers. Short runs may leave the frame."""
    known = np.isfinite(values + reach)
    if not known.any():
        return
    usual = np.median(reach[known])
    shown = values[known & (reach <= 2 * usual) & ~marks]
    low, high = (shown.min() - 1.3 * usual, shown.max() + 1.3 * usual) if shown.size else (0, 0)
    # An outlier that is very far off would flatten all else. It is drawn at the edge.
    near = values[marks].clip(low - 2 * (high - low), high + 2 * (high - low))
    low, high = near.min(initial=low), near.max(initial=high)
    if high > low:
        ax.set_ylim(low - 0.05 * (high - low), high + 0.25 * (high - low))


def _points(
    ax: "Axes",
    x: Floats,
    y: Floats,
    errors: Floats,
    chosen: Bools,
    marker: str,
    colour: str,
    label: str,
) -> None:
    if not chosen.any():
        return
    is_outlier, is_crowded = marker == "s", len(x) > _MANY
    low, high = ax.get_ylim()
    inside = low + 0.03 * (high - low), high - 0.18 * (high - low)  # Below the legend.
    shown = y[chosen].clip(*inside) if is_outlier else y[chosen]
    ax.errorbar(
        x[chosen], shown, errors[chosen], fmt=marker, color=colour, label=label,
        markersize=5 if is_outlier else 1.5 if is_crowded else 3, elinewidth=0.5,
        rasterized=is_crowded, zorder=3 + is_outlier,
    )  # fmt: skip


def _legend(ax: "Axes") -> None:
    ax.legend(ncols=5, loc="upper right", framealpha=0.9, edgecolor="none").set_in_layout(False)

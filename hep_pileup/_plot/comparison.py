"""Results side by side, as a page, a PDF or a picture."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from hep_pileup._formats.results import names
from hep_pileup._formats.results.comparison import Comparison, bare, pulls
from hep_pileup._formats.results.selection import analysed, aspect
from hep_pileup._formats.results.summary import summary, verdict
from hep_pileup._options.presentation import FigureOptions
from hep_pileup._plot import axes, panel, series, style, values
from hep_pileup._plot.document import Block, Chart, Heading, Table, Text, chart_of, grids
from hep_pileup._plot.output import write_document
from hep_pileup._plot.series import Looks
from hep_pileup._plot.symbols import with_texts
from hep_pileup._types import Floats, PathLike
from hep_pileup._types import Table as Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Comparison of results"
_HEIGHT, _WITH_PULLS = 4.8, 5.6
_View = Literal["centrality", "npart", "across"]


def write_comparison(
    compared: Comparison, path: PathLike, options: FigureOptions, force: bool, inputs: list[str]
) -> None:
    results = [each._replace(result=with_texts(each.result, options)) for each in compared.results]
    compared = replace(compared, results=results)
    chosen = compared.values if options.values else [names.headline(compared.values)]
    has_npart = all("npart" in each.result.by_centrality for each in results)
    possible: dict[_View, bool] = {
        "centrality": True,
        "npart": has_npart,
        "across": len(_places(compared)) > 1,
    }
    views = [view for view in possible if possible[view]]
    first: _View = "npart" if has_npart and not compared.published else "centrality"
    leading: list[_View] = [first]
    if "across" in views and compared.in_class:
        leading = ["across"]
    elif "across" in views and axes.are_measures(_places(compared)) and not options.values:
        leading.append("across")
    shown = [(name, view) for view in leading for name in chosen]
    title = ", ".join(names.as_plain(name, results[0].result.meta) for name in chosen)
    main = _chart(compared, title, shown, caption=True)
    write_document(
        _TITLE, main, _blocks(compared, main, views, shown), path, options, force, inputs
    )


def _blocks(
    compared: Comparison, main: Chart, views: list[_View], shown: list[tuple[str, _View]]
) -> Iterator[Block]:
    """The `main` chart has `shown` those values in those views."""
    yield from (*_verdicts(compared), main)
    for each in compared.results:
        notes = each.result.meta["warnings"]
        yield from (Text([f"Warning for {each.label}: {note}"], "warning") for note in notes)
    titles = {"centrality": "By centrality", "npart": "By Npart"}
    for view in views:
        title = titles.get(view, f"{compared.followed_label} across the results")
        left = [(name, view) for name in compared.values if (name, view) not in shown]
        if view == "centrality" and compared.published:
            yield from [Heading(title)] * bool(left)
            yield from (_chart(compared, title, left[i : i + 3]) for i in range(0, len(left), 3))
        else:
            yield from grids(title, [partial(_draw, compared, *each, False) for each in left])
    yield from _tables(compared)
    for each in compared.results:
        yield from (Heading(each.label), Text(summary(each.result.meta)))


def _chart(
    compared: Comparison, title: str, shown: list[tuple[str, _View]], *, caption: bool = False
) -> Chart:
    """A panel for each, with the pulls under it where they apply."""
    plain = chart_of(title, [partial(_draw, compared, *each, caption) for each in shown], _HEIGHT)
    if not compared.published or any(view != "centrality" for _, view in shown):
        return plain

    def draw(grid: list["Axes"]) -> None:
        rows = np.array(grid).reshape(-1, 2, plain.columns)
        plain.draw(list(rows[:, 0].flat))
        for index, (top, ax) in enumerate(zip(rows[:, 0].flat, rows[:, 1].flat, strict=True)):
            if index < len(shown):
                _pulls(compared, shown[index][0], top, ax)
            else:
                ax.remove()

    return Chart(title, _WITH_PULLS * plain.rows, draw, 2 * plain.rows, plain.columns, stacked=True)


def _verdicts(compared: Comparison) -> Iterator[Block]:
    """What differs between the results, and how far each can be trusted."""
    if mixed := compared.mixed:
        yield Text([mixed], "warning")
    if differences := compared.differences:
        lines = [f"{aspect(key)}: {text}" for key, text in differences.items()]
        yield Text(["The analyses differ in", *lines], "unsure")
    for each in compared.results:
        level, said = verdict(each.result.meta)
        yield Text([f"{each.label}: {said}"], "unsure" if mixed and level == "good" else level)


def _tables(compared: Comparison) -> Iterator[Block]:
    results = [each.result for each in compared.results]
    for name in compared.values:
        title = names.as_plain(name, results[0].meta)
        yield from (Heading(title), Table(compared.rows(name)))
        if any(names.VOLUME + name in result.by_centrality for result in results):
            yield Heading(f"{title}, volume-corrected")
            yield Table(compared.rows(name, names.VOLUME))
    pull = ["A pull is our value less theirs, over all the errors of both in quadrature."]
    said = "Values are pileup-corrected. A second error is the systematic one."
    yield Text([said, *pull * bool(compared.published)])


def _draw(
    compared: Comparison, name: str, view: _View, caption: bool, ax: "Axes", legend: bool
) -> None:
    if view == "across":
        _across(compared, name, ax, Looks(None, None, True, caption, legend or caption, {}))
        return
    for each in compared.results:
        label = each.label
        if "observable" in compared.differences:
            label += f" ({analysed(each.result.meta)['observable']})"
        values.by_centrality(
            each.result, name, ax=ax, against=view, label=label, caption=caption, legend=legend
        )
    paired = [
        each for each in compared.published if any(each is theirs for _, theirs in compared.pairs)
    ]
    for theirs in paired if view == "centrality" else ():
        low, high = theirs.table["percent_low"], theirs.table["percent_high"]
        axes.tick_by_class(ax, low, high, theirs.classes)
        _theirs(compared, ax, (low + high) / 2, theirs.table, name, theirs.label, legend)


def _theirs(
    compared: Comparison, ax: "Axes", x: Floats, table: Columns, name: str, label: str, legend: bool
) -> None:
    """Published points are open, and leave the caption as it is."""
    if name in table:
        looks = Looks(label, False, False, True, legend, {"markerfacecolor": "white"})
        meta, caption = compared.results[0].result.meta, panel.of(ax).captions[-1]
        series.draw(ax, x, table, name, meta, looks, caption=caption)


def _pulls(compared: Comparison, name: str, top: "Axes", ax: "Axes") -> None:
    ax.axhspan(-2, 2, color=style.GUIDE, alpha=0.2, linewidth=0)
    for ours, theirs in compared.pairs:
        if name in theirs.table:
            index = next(i for i, each in enumerate(compared.results) if each is ours)
            x = (theirs.table["percent_low"] + theirs.table["percent_high"]) / 2
            marker = style.MARKERS[
                [each.label for each in compared.published].index(theirs.label) % len(style.MARKERS)
            ]
            ax.plot(
                x,
                pulls(ours, theirs, name),
                marker,
                color=style.COLOURS[index % len(style.COLOURS)],
                markersize=0.8 * style.marker_size(),
            )
    ax.update_datalim([(0, -3), (0, 3)], updatex=False)
    ax.set(xlabel=top.get_xlabel(), ylabel="Pull")
    top.set_xlabel("")
    axes.slant_like(ax, top)


def _places(compared: Comparison) -> list[str]:
    """The names along the axis across the results. Published sets join where they are measures."""
    ours = [each.label for each in compared.results]
    theirs = [each.series for each in compared.published if each.series]
    both = list({bare(label): label for label in theirs + ours}.values())
    return both if axes.are_measures(both) else ours


def _across(compared: Comparison, name: str, ax: "Axes", looks: Looks) -> None:
    labels = _places(compared)
    x = dict(zip(map(bare, labels), axes.set_named_axis(ax, labels), strict=True))
    results = {each.label: each.result for each in compared.results}
    ours = np.array([x[bare(label)] for label in results])
    values.draw_across(ax, ours, results, name, compared.in_class or 0, looks)
    for source in dict.fromkeys(each.source for each in compared.published):
        rows = {
            x[bare(each.series)]: {key: column[row] for key, column in each.table.items()}
            for each in compared.published
            if each.source == source and bare(each.series) in x
            if (row := names.find_class(each.classes, compared.followed_label)) is not None
        }
        keys = {key for row in rows.values() for key in row}
        table = {key: np.array([row.get(key, np.nan) for row in rows.values()]) for key in keys}
        _theirs(compared, ax, np.array(list(rows)), table, name, source, looks.legend)

"""Results side by side, as one HTML page or a PDF."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from hep_pileup._formats.results import names
from hep_pileup._formats.results.comparison import Comparison
from hep_pileup._formats.results.selection import analysed, aspect
from hep_pileup._formats.results.summary import summary, verdict
from hep_pileup._plot import values
from hep_pileup._plot.document import Block, Chart, Heading, Table, Text, grids, write_html
from hep_pileup._plot.pdf import write_pdf
from hep_pileup._plot.style import for_pages

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Comparison of results"
_MAIN_HEIGHT = 4.8
_Axis = Literal["centrality", "npart"]


def write_comparison(compared: Comparison, path: Path, *, as_pdf: bool, style: str | None) -> None:
    with for_pages(style):
        (write_pdf if as_pdf else write_html)(_TITLE, _blocks(compared), path)


def _blocks(compared: Comparison) -> Iterator[Block]:
    results, main = compared.results, names.headline(compared.values)
    has_npart = all("npart" in each.result.by_centrality for each in results)
    yield from _verdicts(compared)

    def draw_main(axes: list["Axes"]) -> None:
        axis: _Axis = "npart" if has_npart else "centrality"
        _overlay(compared, main, axis, axes[0], True, caption=True)
        _across(compared, main, axes[1], True, caption=True)

    yield Chart(names.as_plain(main, results[0].result.meta), _MAIN_HEIGHT, draw_main, columns=2)
    for each in results:
        notes = each.result.meta["warnings"]
        yield from (Text([f"Warning for {each.label}: {note}"], "warning") for note in notes)
    chosen = compared.values
    yield from grids(
        "By centrality", [partial(_overlay, compared, n, "centrality") for n in chosen]
    )
    if has_npart:
        yield from grids("By Npart", [partial(_overlay, compared, n, "npart") for n in chosen])
    title = f"{compared.followed_label} across the results"
    yield from grids(title, [partial(_across, compared, name) for name in chosen])
    yield from _tables(compared)
    for each in results:
        yield from (Heading(each.label), Text(summary(each.result.meta)))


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
    yield Text(["Values are pileup-corrected. A second error is the systematic one."])


def _overlay(
    compared: Comparison, name: str, against: _Axis, ax: "Axes", legend: bool, caption: bool = False
) -> None:
    for each in compared.results:
        label = each.label
        if "observable" in compared.differences:
            label += f" ({analysed(each.result.meta)['observable']})"
        values.by_centrality(
            each.result, name, ax=ax, against=against, label=label, caption=caption, legend=legend
        )


def _across(
    compared: Comparison, name: str, ax: "Axes", legend: bool, caption: bool = False
) -> None:
    results = {each.label: each.result for each in compared.results}
    in_class = compared.in_class or 0
    values.across(results, name, ax=ax, in_class=in_class, caption=caption, legend=legend)

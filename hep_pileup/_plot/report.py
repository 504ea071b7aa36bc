"""The report: which texts, tables and plots it holds, in their order."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import UsageError
from hep_pileup._formats.atomic import atomic
from hep_pileup._formats.results import names, table
from hep_pileup._formats.results.config import as_config
from hep_pileup._formats.results.summary import summary, verdict
from hep_pileup._plot import band, counts, spectra, values
from hep_pileup._plot.document import Block, Chart, Heading, Panel, Table, Text, grids, write_html
from hep_pileup._plot.pdf import write_pdf
from hep_pileup._plot.style import for_pages
from hep_pileup._types import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Pileup correction report"
# The heights of charts, in inches.
_MAIN, _PAIR, _WITH_RATIO = 4.8, 4.2, 5.5


def write_report(
    result: Tables, tally: Tally | None, path: PathLike, *, style: str | None, force: bool
) -> None:
    write_document(_TITLE, _blocks(result, tally), path, style, force, result.meta["files_read"])


def write_document(
    title: str,
    blocks: Iterable[Block],
    path: PathLike,
    style: str | None,
    force: bool,
    inputs: list[str],
) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".html", ".htm", ".pdf"):
        raise UsageError(f"{path}: the name of a report must end in .html or .pdf.")
    with for_pages(style), atomic(path, force=force, inputs=inputs) as temporary:
        (write_pdf if suffix == ".pdf" else write_html)(title, list(blocks), temporary)


def _blocks(result: Tables, tally: Tally | None) -> Iterator[Block]:
    yield from (*_opening(result), *_pileup(result), *_values(result))
    yield from (Heading("Settings"), Text([as_config(result, tally)], "code"))


def _opening(result: Tables) -> Iterator[Block]:
    """The verdict, the main figure, the warnings, what was done, and the tables."""
    meta = result.meta
    level, said = verdict(meta)
    yield Text([said], level)
    yield _main_chart(result) if meta["values"] else _split_chart(result)
    yield from (Text([f"Warning: {note}"], "warning") for note in meta["warnings"])
    yield from (Heading("Summary"), Text(summary(meta)))
    for title, rows in table.tables(result):
        yield from (Heading(title), Table(rows))
    if meta["values"]:
        if ratios := names.groups(meta)["Ratios"]:
            yield from (Heading("Ratios"), Table(table.value_rows(result, ratios)))
        yield Text([table.legend(meta)])


def _main_chart(result: Tables) -> Chart:
    name = names.headline(result.meta["values"])

    def draw(axes: list["Axes"]) -> None:
        values.by_centrality(result, name, ax=axes[0])
        if result.by_scan:
            values.by_scan(result, name, ax=axes[1])

    title = f"{names.as_plain(name, result.meta)} by centrality"
    return Chart(title, _MAIN, draw, columns=2 if result.by_scan else 1)


def _split_chart(result: Tables) -> Chart:
    def draw(axes: list["Axes"]) -> None:
        spectra.multiplicity(result, ax=axes[0])
        spectra.pileup_fraction(result, ax=axes[1])

    return Chart("Single collisions and pileup", _PAIR, draw, columns=2)


def _pileup(result: Tables) -> Iterator[Block]:
    """The evidence for the correction."""
    meta = result.meta
    if meta["values"]:
        yield from (Heading("Single collisions and pileup"), _split_chart(result))
    if (found := meta.get("band")) and (tail := meta["fit"]):

        def draw(axes: list["Axes"]) -> None:
            band.plane(found, tail["tail_start"], axes[0])
            band.residuals(found, axes[1])

        title = "The plane of the two multiplicities"
        yield from (Heading(title), Chart(title, _WITH_RATIO, draw, columns=2))
    if meta["fit"]:
        yield from _fit(result, "Fit of the tail", spectra.tail_fit, spectra.tail_residuals)
    if choice := meta.get("choice"):
        yield from (Heading("Pileup models that were tried"), Table(table.model_rows(choice)))
    checks = [
        _panel(counts.tail_check, result, count=name, order=order)
        for name, found in counts.checked(meta).items()
        for order in range(1, len(found["observed"][0]) + 1)
    ]
    yield from grids("Check of the counts in the tail", checks)
    responses = [
        _panel(counts.response, result, count=name, order=order)
        for name, fitted in meta.get("response", {}).items()
        for order in range(1, len(fitted["pulls"]) + 1)
    ]
    yield from grids("The polynomials of the response", responses)
    if meta.get("glauber"):
        yield from _fit(result, "Glauber fit", spectra.glauber_fit, spectra.glauber_ratio)
    rows = range(len(result.by_centrality["events"])) if result.distributions else ()
    shapes = [_panel(counts.distribution, result, in_class=row) for row in rows]
    yield from grids("P(N) in each class, as detected", shapes)


def _fit(
    result: Tables, title: str, upper: Callable[..., object], lower: Callable[..., object]
) -> Iterator[Block]:
    """A fit, above its difference from the data."""

    def draw(axes: list["Axes"]) -> None:
        top, bottom = axes
        upper(result, ax=top)
        lower(result, ax=bottom)
        top.set_xlabel("")

    yield from (Heading(title), Chart(title, _WITH_RATIO, draw, rows=2, stacked=True))


def _values(result: Tables) -> Iterator[Block]:
    meta = result.meta
    views: dict[str, Callable[..., object]] = {
        "by centrality": partial(values.by_centrality, caption=False)
    }
    if result.by_scan:
        view = f"against {names.scanned(meta)} in {values.chosen_class(result, 0)[1]}"
        views[view] = partial(values.by_scan, caption=False)
    views["by multiplicity"] = partial(values.by_multiplicity, caption=False)
    if meta["systematics"]:
        views["systematic errors by source"] = values.systematics
    for view, plot in views.items():
        for group, members in names.groups(meta).items():
            yield from grids(f"{group}: {view}", [_panel(plot, result, name) for name in members])


def _panel(plot: Callable[..., object], *arguments: object, **keywords: object) -> Panel:
    return lambda ax, legend: plot(*arguments, ax=ax, legend=legend, **keywords)

"""The report: which texts, tables and plots it holds, in their order."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally
from hep_pileup._formats.results import names, table
from hep_pileup._formats.results.config import as_config
from hep_pileup._formats.results.summary import summary, verdict
from hep_pileup._options.presentation import FigureOptions
from hep_pileup._plot import band, counts, panel, spectra, values
from hep_pileup._plot.document import Block, Chart, Heading, Panel, Table, Text, chart_of, grids
from hep_pileup._plot.output import write_document
from hep_pileup._plot.symbols import with_texts
from hep_pileup._types import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Pileup correction report"
# The heights of charts, in inches.
_MAIN, _PAIR, _WITH_RATIO = 4.8, 4.2, 5.5


def write_report(
    result: Tables, tally: Tally | None, path: PathLike, options: FigureOptions, force: bool
) -> None:
    for name in options.values or ():
        names.check_value(name, result.meta)
    shown, known = with_texts(result, options), result.meta["values"]
    chosen = list(options.values or ([names.headline(known)] if known else []))
    main = _main_chart(shown, chosen) if known else _split_chart(shown, options.caption)

    def blocks() -> Iterator[Block]:
        groups = {"Values": chosen} if options.values else names.groups(result.meta)
        yield from (*_opening(shown, main), *_pileup(shown), *_values(shown, groups, chosen))
        yield from (Heading("Settings"), Text([as_config(result, tally)], "code"))

    write_document(_TITLE, main, blocks(), path, options, force, result.meta["files_read"])


def _opening(result: Tables, main: Chart) -> Iterator[Block]:
    """The verdict, the main figure, the warnings, what was done, and the tables."""
    meta = result.meta
    level, said = verdict(meta)
    yield Text([said], level)
    yield main
    yield from (Text([f"Warning: {note}"], "warning") for note in meta["warnings"])
    yield from (Heading("Summary"), Text(summary(meta)))
    for title, rows in table.tables(result):
        yield from (Heading(title), Table(rows))
    if meta["values"]:
        if ratios := names.groups(meta)["Ratios"]:
            yield from (Heading("Ratios"), Table(table.value_rows(result, ratios)))
        yield Text([table.legend(meta)])


def _main_chart(result: Tables, chosen: list[str]) -> Chart:
    """Each value by centrality, and against the scan."""

    def one(plot: Callable[..., object], name: str, ax: "Axes", first: bool) -> None:
        # The first panel against the scan has to name its class.
        plot(result, name, ax=ax, legend=first or (plot is values.by_scan and name == chosen[0]))

    plots = [values.by_centrality, *[values.by_scan] * bool(result.by_scan)]
    panels = [partial(one, plot, name) for plot in plots for name in chosen]
    title = f"{', '.join(names.as_plain(name, result.meta) for name in chosen)} by centrality"
    return chart_of(title, panels, _MAIN if len(panels) < 4 else _PAIR)


def _split_chart(result: Tables, caption: str | None = None) -> Chart:
    def draw(axes: list["Axes"]) -> None:
        spectra.multiplicity(result, ax=axes[0])
        spectra.pileup_fraction(result, ax=axes[1])
        if caption:
            panel.begin(axes[0]).captions.clear()
            panel.finish(axes[0], caption.split("\n"))

    return Chart("Single collisions and pileup", _PAIR, draw, columns=2)


def _pileup(result: Tables) -> Iterator[Block]:
    """The evidence for the correction."""
    meta = result.meta
    if meta["values"]:
        yield from (Heading("Single collisions and pileup"), _split_chart(result))
    if (found := meta.get("band")) and (tail := meta["fit"]):

        def draw(axes: list["Axes"]) -> None:
            band.plane(found, found.get("tail_start", tail["tail_start"]), axes[0])
            band.residuals(found, axes[1])

        title = "The plane of the two multiplicities"
        yield from (Heading(title), Chart(title, _WITH_RATIO, draw, columns=2))
    if found and (cut := meta.get("band_cut")):

        def of_cut(axes: list["Axes"]) -> None:
            band.with_cut(found, cut, axes[0])
            band.surviving(result, axes[1])

        title = "The cut against pileup, and the pileup that survives it"
        yield from (Heading(title), Chart(title, _WITH_RATIO, of_cut, columns=2))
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
    if result.distributions:

        def shapes(axes: list["Axes"]) -> None:
            counts.distribution(result, ax=axes[0])
            for ax in axes[1:]:
                counts.other_distributions(result, ax=ax)

        title, columns = (
            "P(N) in each class, as detected",
            1 + bool(result.distributions["class_index"].any()),
        )
        yield from (Heading(title), Chart(title, _MAIN, shapes, columns=columns))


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


def _values(result: Tables, groups: dict[str, list[str]], main: list[str]) -> Iterator[Block]:
    """The `main` values have been drawn by centrality and against the scan."""
    meta = result.meta
    views: dict[str, Callable[..., object]] = {
        "by centrality": partial(values.by_centrality, caption=False)
    }
    if result.by_scan:
        view = f"against {names.scanned(meta)} in {values.chosen_class(result, 0)[1]}"
        views[view] = partial(values.by_scan, caption=False)
    drawn = list(views)
    views["by multiplicity"] = partial(values.by_multiplicity, caption=False)
    if meta["systematics"]:
        views["systematic errors by source"] = values.systematics
    for view, plot in views.items():
        for group, members in groups.items():
            left = [name for name in members if view not in drawn or name not in main]
            yield from grids(f"{group}: {view}", [_panel(plot, result, name) for name in left])


def _panel(plot: Callable[..., object], *arguments: object, **keywords: object) -> Panel:
    return lambda ax, legend: plot(*arguments, ax=ax, legend=legend, **keywords)

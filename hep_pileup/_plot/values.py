"""Plots of cumulants and ratios.

`keywords` go to matplotlib's ``errorbar``, which takes values of any type.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hep_pileup._data.labels import class_labels
from hep_pileup._data.tables import Tables
from hep_pileup._errors import UsageError
from hep_pileup._formats.results import names
from hep_pileup._formats.results.points import of_class, points, wild
from hep_pileup._formats.results.selection import of_scan
from hep_pileup._plot import axes, panel, series, style, symbols
from hep_pileup._plot.series import Looks
from hep_pileup._types import Floats, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = {"centrality": "Centrality (%)", "npart": r"$\langle N_\mathrm{part} \rangle$"}


def by_centrality(
    result: Tables,
    value: str,
    *,
    ax: "Axes | None" = None,
    against: Literal["centrality", "npart"] | None = None,
    label: str | None = None,
    measured: bool | None = None,
    baseline: bool = True,
    caption: str | bool = True,
    legend: bool = True,
    **keywords: Any,
) -> "Axes":
    """A value such as ``"C4"`` or ``"C4_over_C2"`` in each class.

    Further results on the same axes get their own colour and marker, and share one legend.

    Parameters
    ----------
    against
        The x axis. By default it is that of the results before, or Npart if the result has it.
    label
        The result's name in the legend.
    measured
        Whether to show the values before the pileup correction too. By default they are shown for
        the first result, unless that has a `label`.
    baseline
        Whether to draw the baselines that the result has: Poisson or Skellam, and conserved.
    caption
        Whether to name the observable and the corrections, or a text in their place.
    legend
        Whether to draw the legend and the caption.
    keywords
        Those of matplotlib's ``errorbar``, such as `color` and `marker`.
    """
    names.check_value(value, result.meta)
    ax, table = style.axes(ax), result.by_centrality
    state = panel.begin(ax)
    kind = against or state.against or ("npart" if "npart" in table else "centrality")
    if kind not in _AXES or state.against not in (None, kind):
        allowed = " or ".join(map(repr, [state.against] if state.against else _AXES))
        raise UsageError(f"against must be {allowed} on these axes, not {kind!r}.")
    if kind == "npart" and "npart" not in table:
        raise UsageError("This result has no Npart. Draw all results with against='centrality'.")
    x = table["npart"] if kind == "npart" else (table["percent_low"] + table["percent_high"]) / 2
    if kind == "npart" and "npart_err" in table:
        table = table | {"x error": np.nan_to_num(table["npart_err"])}
    ax.set_xlabel(_AXES[kind])
    if kind == "centrality":
        axes.tick_by_class(
            ax, table["percent_low"], table["percent_high"], class_labels(table, result.meta)
        )
    looks = Looks(label, measured, baseline, caption, legend, keywords)
    series.draw(ax, x, table, value, result.meta, looks, caption=symbols.describe(result.meta))
    panel.of(ax).against = kind
    return ax


def by_multiplicity(
    result: Tables,
    value: str,
    *,
    ax: "Axes | None" = None,
    points: int = 40,
    label: str | None = None,
    measured: bool | None = None,
    baseline: bool = True,
    caption: str | bool = True,
    legend: bool = True,
    **keywords: Any,
) -> "Axes":
    """A value against multiplicity, up to the end of the top class.

    Neighbouring bins are averaged, weighted by their events, into at most `points` points. A point
    whose error would flatten all the others is left out. The other keywords are as in
    `by_centrality`.
    """
    names.check_value(value, result.meta)
    ax, bins = style.axes(ax), result.meta["max_mult"] + 1
    table = {key: column[:bins] for key, column in result.by_multiplicity.items()}
    starts = np.arange(0, bins, -(-bins // max(points, 1)))
    grouped: Table = {}
    for prefix in ("", names.MEASURED, names.BASELINE):
        if prefix + value in table:
            weights = table["events" if prefix == names.MEASURED else "singles"]
            grouped |= _averaged(table, prefix + value, weights, starts)
    ax.set_xlabel(symbols.of_bins(result.meta))
    looks = Looks(label, measured, baseline, caption, legend, keywords)
    x = grouped[f"{value}_x"]
    x = np.where(np.isfinite(x), x, grouped[f"{names.MEASURED}{value}_x"])
    lines = symbols.describe(result.meta)
    series.draw(ax, x, grouped, value, result.meta, looks, caption=lines, nudge=False)
    return ax


def by_scan(
    result: Tables,
    value: str,
    *,
    ax: "Axes | None" = None,
    in_class: int | str = 0,
    label: str | None = None,
    measured: bool | None = None,
    baseline: bool = True,
    caption: str | bool = True,
    legend: bool = True,
    **keywords: Any,
) -> "Axes":
    """A value of one class against the scanned definition. Needs a fill with `scan`.

    `in_class` is the class's label or its row. The other keywords are as in `by_centrality`.
    """
    names.check_value(value, result.meta)
    if not result.by_scan:
        raise UsageError("This result has no scan. Fill with scan='NAME=V1,V2,...'.")
    ax, (row, name) = style.axes(ax), chosen_class(result, in_class)
    table = of_class(result.by_scan, row)
    ax.set_xlabel(symbols.scan_axis(result.meta))
    looks = Looks(label, measured, baseline, caption, legend, keywords)
    lines = [*symbols.describe(of_scan(result.meta)), f"Centrality: {name}"]
    series.draw(ax, table["scan_value"], table, value, result.meta, looks, caption=lines)
    return ax


def across(
    results: Mapping[str, Tables],
    value: str,
    *,
    ax: "Axes | None" = None,
    in_class: int | str = 0,
    label: str | None = None,
    measured: bool | None = None,
    baseline: bool = True,
    caption: str | bool = True,
    legend: bool = True,
    **keywords: Any,
) -> "Axes":
    """A value of one class across `results`, which go by their names: the energy dependence.

    Names that are numbers with one unit, such as ``7.7 GeV``, become the x axis. `in_class` is the
    class's label or its row. The other keywords are as in `by_centrality`.
    """
    if not results:
        raise UsageError("across needs results, as a mapping from their names.")
    ax = style.axes(ax)
    x = axes.set_named_axis(ax, list(map(str, results)))
    draw_across(
        ax, x, results, value, in_class, Looks(label, measured, baseline, caption, legend, keywords)
    )
    return ax


def draw_across(
    ax: "Axes",
    x: Floats,
    results: Mapping[str, Tables],
    value: str,
    in_class: int | str,
    looks: Looks,
) -> None:
    rows, classes = [], []
    for name, result in results.items():
        names.check_value(value, result.meta, str(name))
        row, own = chosen_class(result, in_class)
        rows.append({key: column[row] for key, column in result.by_centrality.items()})
        classes.append(own)
    keys = {key for each in rows for key in each}
    table = {key: np.array([each.get(key, np.nan) for each in rows]) for key in keys}
    metas = [result.meta for result in results.values()]
    first, *others = map(symbols.describe, metas)
    lines = [line for line in first if all(line in other for other in others)]
    lines.append(f"Centrality: {' or '.join(dict.fromkeys(classes))}")
    series.draw(ax, x, table, value, metas[0], looks, caption=lines)


def systematics(
    result: Tables, value: str, *, ax: "Axes | None" = None, legend: bool = True
) -> "Axes":
    """The systematic error of a value by source, beside its statistical error, in each class."""
    if not result.meta["systematics"]:
        raise UsageError("This result has no systematic errors. Correct with systematics=True.")
    names.check_value(value, result.meta)
    ax, table = style.axes(ax), result.by_centrality
    panel.begin(ax)
    sources, x = list(result.meta["systematics"]), np.arange(len(table[value]))
    width = 0.8 / len(sources)
    for index, source in enumerate(sources):
        heights = np.nan_to_num(table[f"{value}_sys_{source}"])
        ax.bar(x - 0.4 + width * (index + 0.5), heights, width, label=source.replace("_", " "))
    lines: list[tuple[str, str, Any]] = [("sys", "total", "-"), ("err", "statistical", ":")]
    for suffix, label, dashes in lines:
        if np.isfinite(errors := table[f"{value}_{suffix}"]).any():
            ax.hlines(
                errors, x - 0.45, x + 0.45, color=style.MEASURED, linestyles=dashes, label=label
            )
    axes.named_ticks(ax, x.astype(float), class_labels(table, result.meta))
    ax.set(xlabel="Centrality", ylabel=f"Error of {names.as_latex(value, result.meta)}")
    if not (known := bool(np.isfinite(table[value]).any())):
        style.say_empty(ax)
    panel.finish(ax, [], legend=legend and known)
    return ax


def chosen_class(result: Tables, wanted: int | str) -> tuple[int, str]:
    """The row and the label of the class that either of them names."""
    labels = class_labels(result.by_centrality, result.meta)
    row = names.find_class(labels, wanted) if isinstance(wanted, str) else wanted
    if row is None or row not in range(len(labels)):
        raise UsageError(f"The result has no class {wanted!r}. It has: {', '.join(labels)}.")
    return row, labels[row]


def _averaged(table: Table, column: str, weights: Floats, starts: np.ndarray) -> Table:
    """A column, its error and its mean multiplicity, in the groups of bins from `starts` on."""
    values, errors = points(table, column)
    weights = np.where(np.isfinite(values), weights, 0)
    total = np.add.reduceat(weights, starts)
    total[total == 0] = np.nan
    x, values, variances = (
        np.add.reduceat(np.nan_to_num(weights * part), starts) / total
        for part in (table["mult"], values, weights * errors**2)
    )
    errors = np.sqrt(variances / total)
    values[wild(values, errors)] = np.nan
    return {column: values, f"{column}_err": errors, f"{column}_x": x}

"""Plots of the counts themselves: their distribution, their check in the tail, their response."""

from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._data.labels import class_labels
from hep_pileup._data.meta import CheckedCount, Meta
from hep_pileup._data.tables import Tables
from hep_pileup._errors import UsageError
from hep_pileup._formats.results.points import of_class
from hep_pileup._plot import panel, style, symbols
from hep_pileup._plot.values import chosen_class

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def distribution(
    result: Tables, *, ax: "Axes | None" = None, in_class: int | str = 0, legend: bool = True
) -> "Axes":
    """P(N) of one class as detected, before and after the pileup correction.

    `in_class` is the class's label or its row. Where the correction leaves nothing, only the upper
    end of the error bar shows.
    """
    if not result.distributions:
        raise UsageError("This result has no P(N). That needs a histogram of (multiplicity, N).")
    ax, (row, name) = style.axes(ax), chosen_class(result, in_class)
    table = of_class(result.distributions, row)
    panel.begin(ax)
    ax.set(
        xlabel=symbols.observable(result.meta, first_only=True),
        ylabel=style.literal(f"Probability in {name}"),
    )
    if not (filled := table["measured"] > 0).any():
        style.say_empty(ax)
        return ax
    x, floor = table["value"][filled], style.floor_of(table["measured"])
    size = style.marker_size()
    for key, colour, marker in (
        ("measured", style.MEASURED, "o"),
        ("corrected", style.CORRECTED, "s"),
    ):
        chances, errors = table[key][filled], np.nan_to_num(table[f"{key}_err"][filled])
        low, high = (chances - errors).clip(floor), (chances + errors).clip(floor)
        ax.vlines(x, low, high, color=colour, linewidth=size / 6)
        ax.plot(
            x, np.where(chances > floor, chances, np.nan), marker, color=colour,
            markersize=size if key == "measured" else 0.6 * size,
            markerfacecolor="white" if key == "measured" else colour, label=key.capitalize(),
        )  # fmt: skip
    style.logarithmic(ax, floor)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    panel.finish(ax, [], legend=legend)
    return ax


def other_distributions(result: Tables, *, ax: "Axes", legend: bool = True) -> None:
    """P(N) of all classes but the first: measured as lines, and corrected as points."""
    panel.begin(ax)
    floor = style.floor_of(result.distributions["measured"])
    for row, name in list(enumerate(class_labels(result.by_centrality, result.meta)))[1:]:
        table, colour = of_class(result.distributions, row), style.COLOURS[row % len(style.COLOURS)]
        measured, corrected = (
            np.where(table[key] > floor, table[key], np.nan) for key in ("measured", "corrected")
        )
        ax.plot(table["value"], measured, color=colour, linewidth=0.8)
        ax.plot(
            table["value"],
            corrected,
            style.MARKERS[row % len(style.MARKERS)],
            color=colour,
            markersize=0.5 * style.marker_size(),
            label=style.literal(name),
        )
    ax.set(xlabel=symbols.observable(result.meta, first_only=True), ylabel="Probability")
    style.logarithmic(ax, floor)
    panel.finish(ax, ["Lines are measured, and points corrected"], legend=legend)


def tail_check(
    result: Tables,
    *,
    ax: "Axes | None" = None,
    count: str | None = None,
    order: int = 1,
    legend: bool = True,
) -> "Axes":
    """A cumulant of a `count` in the tail, which is pure pileup, against the model's prediction.

    The default is the mean of the first count.
    """
    if not (counts := checked(result.meta)):
        raise UsageError("This result has no check of the counts in the tail.")
    name = next(iter(counts)) if count is None else count
    if name not in counts:
        raise UsageError(f"The count {name!r} was not checked. These were: {', '.join(counts)}.")
    found = counts[name]
    observed, predicted, errors = np.array(
        [found["observed"], found["predicted"], found["errors"]], float
    ).swapaxes(1, 2)
    if order not in range(1, len(observed) + 1):
        raise UsageError(f"The tail had events to check {name} up to order {len(observed)} only.")
    ax, mult, size = style.axes(ax), found["mult"], style.marker_size()
    panel.begin(ax)
    ax.errorbar(
        mult, observed[order - 1], errors[order - 1], fmt="o", markersize=0.8 * size,
        color=style.MEASURED, label="Data",
    )  # fmt: skip
    ax.plot(
        mult, predicted[order - 1], "-_", markersize=3 * size, color=style.CORRECTED,
        label="Pileup model",
    )  # fmt: skip
    ax.set(xlabel=symbols.of_bins(result.meta), ylabel=f"$C_{order}$ of {symbols.formula(name)}")
    panel.finish(ax, [], legend=legend)
    return ax


def response(result: Tables, *, ax: "Axes", count: str, order: int, legend: bool = True) -> None:
    """How far the embedding's moment of that `order` lies from its polynomial."""
    found = result.meta["response"][count]
    panel.begin(ax)
    ax.axhspan(-2, 2, color=style.GUIDE, alpha=0.2, linewidth=0, label="2 errors")
    pulls = np.array(found["pulls"][order - 1], float)
    ax.plot(
        found["true"],
        pulls,
        "o",
        markersize=0.6 * style.marker_size(),
        color=style.MEASURED,
        label="Embedding",
    )
    ax.set(
        xlabel=f"True {symbols.formula(count)}", ylabel=f"Order {order}: (embedding - fit) / error"
    )
    panel.finish(ax, [], legend=legend)


def checked(meta: Meta) -> dict[str, CheckedCount]:
    return check["counts"] if (check := meta.get("check")) else {}

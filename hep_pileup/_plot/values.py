"""Plots of cumulants and ratios."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hep_pileup._data.labels import centrality_axis, class_labels, latex_label
from hep_pileup._data.tables import Tables
from hep_pileup._errors import UsageError, suggest
from hep_pileup._formats.results.table import drawable
from hep_pileup._plot import style
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = [("measured_", "Measured", style.MEASURED, "o"), ("", "Corrected", style.CORRECTED, "s")]


def by_centrality(result: Tables, value: str, *, ax: "Axes | None" = None) -> "Axes":
    """A value such as ``"C4"`` or ``"C4_over_C2"`` in each class, measured and corrected."""
    ax, table = _prepare(result, value, ax), result.by_centrality
    x, is_npart = centrality_axis(table)
    nudge = 0.008 * (np.ptp(x) or 1)
    for (prefix, label, colour, marker), shift in zip(_KINDS, (-nudge, nudge), strict=True):
        values, errors = drawable(table[prefix + value], table[f"{prefix}{value}_err"])
        face = "white" if prefix else colour
        ax.errorbar(
            x + shift, values, errors, fmt=marker, ms=4, mfc=face, color=colour, label=label
        )
    if f"{value}_sys" in table:
        size = table[f"{value}_sys"]
        ax.vlines(
            x + nudge, values - size, values + size, color=style.CORRECTED, alpha=0.3, linewidth=9,
            label="Systematic",
        )  # fmt: skip
    ax.set_xlabel(r"$\langle N_\mathrm{part} \rangle$" if is_npart else "Centrality (%)")
    _finish(ax, values)
    return ax


def by_multiplicity(
    result: Tables, value: str, *, ax: "Axes | None" = None, points: int = 40
) -> "Axes":
    """A value against multiplicity, measured and corrected, up to the end of the top class.

    Neighbouring bins are averaged, weighted by their events, into at most `points` points.
    """
    ax, table = _prepare(result, value, ax), result.by_multiplicity
    bins = result.meta["max_mult"] + 1
    starts = np.arange(0, bins, -(-bins // max(points, 1)))
    spans = []
    for prefix, label, colour, marker in _KINDS:
        values, errors = drawable(
            table[prefix + value][:bins], table[f"{prefix}{value}_err"][:bins]
        )
        weights = np.where(np.isfinite(values), table["events" if prefix else "singles"][:bins], 0)
        total = np.add.reduceat(weights, starts)
        total[total == 0] = np.nan
        x, values, variances = (
            np.add.reduceat(np.nan_to_num(weights * part), starts) / total
            for part in (table["mult"][:bins], values, weights * errors**2)
        )
        errors = np.sqrt(variances / total)
        spans.append(np.array([values, errors])[:, np.isfinite(values)])
        ax.errorbar(
            x, values, errors, fmt=marker, ms=3, linewidth=0.8, color=colour,
            mfc="white" if prefix else colour, label=label,
        )  # fmt: skip
    _ignore_wild_points(ax, *np.concatenate(spans, axis=1))
    ax.set_xlabel(style.MULTIPLICITY)
    _finish(ax, values)
    return ax


def systematics(result: Tables, value: str, *, ax: "Axes | None" = None) -> "Axes":
    """The systematic error of a value by source, beside its statistical error, in each class."""
    if not result.meta["systematics"]:
        raise UsageError("This result has no systematic errors. Correct with systematics=True.")
    ax, table = _prepare(result, value, ax), result.by_centrality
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
    ax.set_xticks(x, class_labels(table), rotation=45, ha="right", rotation_mode="anchor")
    ax.set(xlabel="Centrality", ylabel=f"Error of ${latex_label(value)}$")
    _finish(ax, table[value])
    return ax


def _ignore_wild_points(ax: "Axes", values: Floats, errors: Floats) -> None:
    """Keep a few huge errors, as of a ratio whose divisor is near 0, from setting the range."""
    if values.size > 10 and not (tame := errors <= 5 * np.quantile(errors, 0.8)).all():
        low, high = (values - errors)[tame].min(), (values + errors)[tame].max()
        if low < high:
            ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))


def _prepare(result: Tables, value: str, ax: "Axes | None") -> "Axes":
    names = result.meta["values"]
    if value not in names:
        raise UsageError(f"The result has no value {value!r}.{suggest(value, names)}")
    ax = style.axes(ax)
    ax.set_ylabel(f"${latex_label(value)}$")
    return ax


def _finish(ax: "Axes", values: Floats) -> None:
    if np.isfinite(values).any():
        ax.legend(fontsize="small")
    else:
        style.say_empty(ax)

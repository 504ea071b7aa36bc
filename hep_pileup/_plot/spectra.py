"""Plots of the multiplicity distribution."""

from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._data.tables import Tables
from hep_pileup._errors import UsageError
from hep_pileup._plot import style
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def multiplicity(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The multiplicity, split into single collisions and pileup, with the class edges."""
    ax, table = style.axes(ax), result.by_multiplicity
    events, singles = table["events"], np.nan_to_num(table["singles"])
    # Far past the 50% edge the single collisions are only the noise of the subtraction.
    noise = (table["mult"] > result.meta["max_mult"]) & (singles < 2 * table["events_err"])
    ended = np.logical_or.accumulate(noise)
    _steps(ax, events, "All events", style.MEASURED, linewidth=2)
    _steps(ax, np.where(ended, 0, singles), "Single collisions", style.SINGLES, linewidth=1.2)
    if result.meta["alpha"] > 0:
        _steps(ax, events - singles, "Pileup", style.CORRECTED, linewidth=1.2)
    if result.by_centrality:
        edges = np.append(result.by_centrality["mult_min"], result.meta["max_mult"] + 1) - 0.5
        ax.vlines(
            edges, 0, 1, transform=ax.get_xaxis_transform(), colors=style.GUIDE, linestyles=":",
            linewidth=1, label="Class edges",
        )  # fmt: skip
    _log_scale(ax, events)
    ax.set(xlabel=style.MULTIPLICITY, ylabel="Events", xlim=(-0.5, len(events) - 0.5))
    ax.legend(loc="upper right")
    return ax


def pileup_fraction(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The fraction of pileup at each multiplicity, alpha_m."""
    ax, table = style.axes(ax), result.by_multiplicity
    ax.plot(table["mult"], table["pileup_fraction"], ".", markersize=3, color=style.CORRECTED)
    label = "End of the top class" if result.by_centrality else "Last bin under 50%"
    ax.axvline(result.meta["max_mult"] + 0.5, color=style.GUIDE, linestyle=":", label=label)
    ax.set(xlabel=style.MULTIPLICITY, ylabel=r"Pileup fraction $\alpha_m$", ylim=(-0.05, 1.5))
    ax.legend(loc="upper left")
    return ax


def tail_fit(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The tail of the multiplicity distribution with the fitted pileup. Needs a fitted alpha."""
    start, first = _tail_range(result)
    ax, table = style.axes(ax), result.by_multiplicity
    mult, events, errors = (table[key][first:] for key in ("mult", "events", "events_err"))
    filled = events > 0
    ax.errorbar(
        mult[filled], events[filled], errors[filled], fmt=".", markersize=3, linewidth=0.6,
        color=style.MEASURED, label="Data",
    )  # fmt: skip
    if result.meta["alpha"] > 0:
        fitted = table["fitted_pileup"][first:]
        ax.plot(mult, fitted, color=style.CORRECTED, label="Fitted pileup", zorder=3)
    ax.axvline(start - 0.5, color=style.GUIDE, linestyle=":", label="Start of the fit")
    _log_scale(ax, events)
    ax.set(xlabel=style.MULTIPLICITY, ylabel="Events")
    ax.legend(loc="upper right")
    return ax


def tail_residuals(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """Data minus fit in standard deviations, in up to 40 bins of 10 or more expected events."""
    start, _ = _tail_range(result)
    ax, table = style.axes(ax), result.by_multiplicity
    mult, events, errors, fitted = (
        table[key][start:] for key in ("mult", "events", "events_err", "fitted_pileup")
    )
    ax.axhspan(-2, 2, color=style.GUIDE, alpha=0.2, linewidth=0)
    ax.set(xlabel=style.MULTIPLICITY, ylabel=r"(data $-$ fit) / $\sigma$")
    weight = (errors**2).sum() / events.sum() if events.any() else np.inf
    if fitted.sum() < 10 * weight:
        style.say_empty(ax, "too few events in the tail")
        return ax
    lows = [0]
    for low in range(0, len(mult), -(-len(mult) // 40)):
        if min(fitted[lows[-1] : low].sum(), fitted[low:].sum()) >= 10 * weight:
            lows.append(low)
    observed, expected = np.add.reduceat(events, lows), np.add.reduceat(fitted, lows)
    centres = np.add.reduceat(mult * fitted, lows) / expected
    ax.plot(
        centres,
        (observed - expected) / np.sqrt(weight * expected),
        "o",
        markersize=3,
        color=style.MEASURED,
    )
    return ax


def _tail_range(result: Tables) -> tuple[int, int]:
    """Where the fit starts, and where its plot does."""
    if not result.meta["fit"]:
        raise UsageError("This result has no tail fit. Correct with alpha='auto'.")
    start = result.meta["fit"]["tail_start"]
    return start, int(0.7 * min(start, len(result.by_multiplicity["mult"])))


def _steps(ax: "Axes", values: Floats, label: str, colour: str, linewidth: float) -> None:
    style.mplhep.histplot(
        values.clip(0), np.arange(len(values) + 1) - 0.5, yerr=False, flow="none", label=label,
        color=colour, linewidth=linewidth, ax=ax,
    )  # fmt: skip


def _log_scale(ax: "Axes", events: Floats) -> None:
    ax.set_ylim(max(0.5 * events[events > 0].min(), 1e-10 * events.max()), 4 * events.max())
    ax.set_yscale("log")

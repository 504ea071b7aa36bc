"""Plots of the multiplicity distribution."""

from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import UsageError
from hep_pileup._plot import filled, panel, style, symbols
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A point of the pileup fraction takes in bins until it is good to a tenth of its value.
_EVENTS_FOR_A_FRACTION = 100
# A residual is near Gaussian from this many expected events on.
_EVENTS_FOR_A_RESIDUAL, _MOST_RESIDUALS = 10, 40


class Filled(Protocol):
    """A `Sample`, whose class lies in a higher layer."""

    @property
    def _tally(self) -> Tally: ...


def multiplicity(result: Tables | Filled, *, ax: "Axes | None" = None) -> "Axes":
    """The multiplicity, split into single collisions and pileup, with the class edges.

    Of a `Sample` it draws the events as they were filled.
    """
    if not hasattr(result, "by_multiplicity"):
        filled.multiplicity(result._tally, ax := style.axes(ax))
        return ax
    return _split(cast("Tables", result), ax)


def _split(result: Tables, ax: "Axes | None") -> "Axes":
    ax, table = _begin(result, ax, "Events"), result.by_multiplicity
    events, singles = table["events"], np.nan_to_num(table["singles"])
    floor, end = style.floor_of(events), _end_of_singles(result)
    style.steps(ax, events, floor, "All events", style.MEASURED, linewidth=2)
    style.steps(ax, singles[:end], floor, "Single collisions", style.SINGLES, linewidth=1.2)
    if result.meta["alpha"] > 0:
        style.steps(ax, events - singles, floor, "Pileup", style.CORRECTED, linewidth=1.2)
    if result.by_centrality:
        classes = result.by_centrality
        edges = np.union1d(classes["mult_min"], classes["mult_max"] + 1) - 0.5
        _guides(ax, edges, floor, events.max(), "Class edges")
    ax.set_xlim(-0.5, len(events) - 0.5)
    style.logarithmic(ax, floor)
    panel.finish(ax, [])
    return ax


def pileup_fraction(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The fraction of pileup at each multiplicity, alpha_m, as far as single collisions reach.

    Bins with few events are joined.
    """
    ax, table = _begin(result, ax, r"Pileup fraction $\alpha_m$"), result.by_multiplicity
    known, bins = np.isfinite(table["pileup_fraction"]), len(table["mult"])
    mult, events, singles, errors = (
        table[key][known] for key in ("mult", "events", "singles", "events_err")
    )
    lows = _group(events, _EVENTS_FOR_A_FRACTION * _event_weight(events, errors))
    total, x, single, variance = (
        np.add.reduceat(part, lows) for part in (events, mult * events, singles, errors**2)
    )
    error = np.sqrt(np.nan_to_num(variance))
    noise = (mult[lows] > result.meta["max_mult"]) & (single <= 2 * error)
    shown = ~np.logical_or.accumulate(noise)
    size = 0.8 * style.marker_size()
    ax.plot((x / total)[shown], 1 - (single / total)[shown], ".", ms=size, color=style.CORRECTED)
    label = "End of the top class" if result.by_centrality else "Last bin under 50%"
    label = "End of the classes" if result.meta["settings"].get("descending") else label
    _guides(ax, np.array([result.meta["max_mult"] + 0.5]), 0, 1, label)
    if noise.any():
        ax.fill_between(
            [mult[lows][noise][0] - 0.5, bins - 0.5], 0, 1, color=style.CORRECTED, alpha=0.12,
            linewidth=0, label="No single collisions found",
        )  # fmt: skip
    ax.set_xlim(-0.5, bins - 0.5)
    panel.finish(ax, [])
    return ax


def tail_fit(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The tail of the multiplicity distribution with the fitted pileup. Needs a fitted alpha."""
    start, table = _tail_start(result), result.by_multiplicity
    ax, first = _begin(result, ax, "Events"), int(0.7 * min(start, len(table["mult"])))
    mult, events, errors = (table[key][first:] for key in ("mult", "events", "events_err"))
    floor = style.floor_of(events)
    _counted(ax, mult, events, errors, floor, "Data")
    if result.meta["alpha"] > 0:
        _curve(ax, mult, table["fitted_pileup"][first:], floor, "Fitted pileup")
    _guides(ax, np.array([start - 0.5]), floor, events.max(), "Start of the fit")
    style.logarithmic(ax, floor)
    panel.finish(ax, [])
    return ax


def tail_residuals(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """Data minus fit in standard deviations, in up to 40 bins of 10 or more expected events."""
    start, table = _tail_start(result), result.by_multiplicity
    ax = _begin(result, ax, r"(data $-$ fit) / $\sigma$")
    mult, events, errors, fitted = (
        table[key][start:] for key in ("mult", "events", "events_err", "fitted_pileup")
    )
    ax.axhspan(-2, 2, color=style.GUIDE, alpha=0.2, linewidth=0)
    weight = _event_weight(events, errors)
    if not weight or fitted.sum() < _EVENTS_FOR_A_RESIDUAL * weight:
        style.say_empty(ax, "too few events in the tail")
        return ax
    lows = _group(fitted, _EVENTS_FOR_A_RESIDUAL * weight, -(-len(mult) // _MOST_RESIDUALS))
    observed, expected = np.add.reduceat(events, lows), np.add.reduceat(fitted, lows)
    centres = np.add.reduceat(mult * fitted, lows) / expected
    pulls = (observed - expected) / np.sqrt(weight * expected)
    ax.plot(centres, pulls, "o", markersize=0.6 * style.marker_size(), color=style.MEASURED)
    return ax


def glauber_fit(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The recorded single collisions with the Glauber fit. Needs ``glauber=True``.

    Below the fit's range the data fall short of the model by what the trigger lost.
    """
    mult, singles, errors, model = _glauber(result)
    ax, fit, floor = (
        _begin(result, ax, "Single collisions"),
        result.meta["glauber"],
        style.floor_of(singles),
    )
    _counted(ax, mult, singles, errors, floor, "Data without pileup")
    _curve(ax, mult, model, floor, "Glauber fit")
    ends = np.array([fit["start"] - 0.5, fit["end"] + 0.5])
    _guides(ax, ends, floor, singles.max(), "Range of the fit")
    style.logarithmic(ax, floor)
    panel.finish(ax, [])
    return ax


def glauber_ratio(result: Tables, *, ax: "Axes | None" = None) -> "Axes":
    """The ratio of the two curves of `glauber_fit`, which shows the trigger's turn-on."""
    mult, singles, errors, model = (c[: result.meta["max_mult"] + 1] for c in _glauber(result))
    ax = _begin(result, ax, "Data / fit")
    lows = _group(model, _EVENTS_FOR_A_FRACTION * _event_weight(singles, errors))
    x, data, variance, total = (
        np.add.reduceat(part, lows) for part in (mult * model, singles, errors**2, model)
    )
    ax.errorbar(
        x / total, data / total, np.sqrt(variance) / total, fmt=".", linewidth=0.6,
        markersize=0.6 * style.marker_size(), color=style.MEASURED,
    )  # fmt: skip
    ax.axhline(1, color=style.CORRECTED, linewidth=1)
    return ax


def _glauber(result: Tables) -> tuple[Floats, Floats, Floats, Floats]:
    """Multiplicity, single collisions, their errors, and the model."""
    if not result.meta.get("glauber"):
        raise UsageError("This result has no Glauber fit. Correct or unfold with glauber=True.")
    table, end = result.by_multiplicity, _end_of_singles(result)
    # The fit was made to the data after an efficiency that the user gave.
    given = result.meta["settings"].get("trigger_efficiency") is not None
    model = table["glauber"] * (table["trigger_efficiency"] if given else 1)
    singles, errors = np.nan_to_num(table["singles"]), np.nan_to_num(table["events_err"])
    return table["mult"][:end], singles[:end], errors[:end], model[:end]


def _begin(result: Tables, ax: "Axes | None", label: str) -> "Axes":
    ax = style.axes(ax)
    panel.begin(ax)
    ax.set(xlabel=symbols.of_bins(result.meta), ylabel=label)
    return ax


def _end_of_singles(result: Tables) -> int:
    """The multiplicity past the top class from which they are only the subtraction's noise."""
    table = result.by_multiplicity
    singles, errors = np.nan_to_num(table["singles"]), np.nan_to_num(table["events_err"])
    noise = (table["mult"] > result.meta["max_mult"]) & (singles <= 2 * errors)
    return int(noise.argmax()) if noise.any() else len(noise)


def _tail_start(result: Tables) -> int:
    if not result.meta["fit"]:
        raise UsageError("This result has no tail fit. Correct with alpha='auto'.")
    return int(result.meta["fit"]["tail_start"])


def _event_weight(events: Floats, errors: Floats) -> float:
    """The typical weight of an event. 0 if there is none, or the errors are unknown."""
    return float(np.nansum(errors**2) / events.sum()) if events.any() else 0.0


def _group(events: Floats, fewest: float, step: int = 1) -> list[int]:
    """The first bins of groups that hold the `fewest` events or more, and begin at a `step`."""
    lows, below = [0], np.append(0, np.cumsum(events))
    for low in range(step, len(events), step):
        if min(below[low] - below[lows[-1]], below[-1] - below[low]) >= fewest:
            lows.append(low)
    return lows


def _counted(
    ax: "Axes", mult: Floats, events: Floats, errors: Floats, floor: float, label: str
) -> None:
    shown = events > floor
    mult, events, errors = mult[shown], events[shown], errors[shown]
    ax.errorbar(
        mult, events, [np.minimum(errors, events - floor), errors], fmt=".", linewidth=0.6,
        markersize=0.6 * style.marker_size(), color=style.MEASURED, label=label,
    )  # fmt: skip


def _curve(ax: "Axes", mult: Floats, values: Floats, floor: float, label: str) -> None:
    shown = np.where(values > floor, values, np.nan)
    ax.plot(mult, shown, color=style.CORRECTED, label=label, zorder=3)


def _guides(ax: "Axes", x: Floats, low: float, high: float, label: str) -> None:
    ax.vlines(x, low, high, colors=style.GUIDE, linestyles=":", linewidth=1, label=label)

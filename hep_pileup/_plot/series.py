"""One result's points on an axes: measured, corrected, volume-corrected, and the baseline."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hep_pileup._data.meta import Meta
from hep_pileup._formats.results import names
from hep_pileup._formats.results.points import box_width, points
from hep_pileup._plot import panel, style
from hep_pileup._plot.symbols import Typeset
from hep_pileup._types import Floats, Json, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sets of points stand apart by this share of a box's half width, which shows all their error bars.
_NUDGE = 0.85
_BOX_OPACITY = 0.25
# The characters in a line of a label.
_LONGEST = 40
_STAGES = {names.MEASURED: "measured", "": "corrected", names.VOLUME: "volume-corrected"}


@dataclass(frozen=True)
class Looks:
    """The keywords of a plot of values. `errorbar` holds those that go to matplotlib."""

    label: str | None
    measured: bool | None
    baseline: bool
    caption: str | bool
    legend: bool
    errorbar: Mapping[str, Any]


def draw(
    ax: "Axes",
    x: Floats,
    table: Table,
    value: str,
    meta: Meta,
    looks: Looks,
    *,
    caption: Sequence[str | Typeset],
    nudge: bool = True,
) -> None:
    """Draw the columns of `value` against `x`. `caption` is what ``caption=True`` shows."""
    state = panel.begin(ax)
    label = looks.label
    if label is None and state.results:
        label = f"Result {state.results + 1}"
    keywords = _keywords(looks, state.results)
    own_colours = label is None and not {"color", "c"} & looks.errorbar.keys()
    with_measured = label is None if looks.measured is None else looks.measured
    stages = [p for p in _STAGES if p + value in table and (with_measured or p != names.MEASURED)]
    # The corrected points keep their place.
    shifts = {prefix: state.next_shift() for prefix in sorted(stages, key=bool)}
    # Boxes and steps are equally wide on the page, whatever the scale.
    scale = ax.xaxis.get_transform()
    places = scale.transform(x)
    known = np.append(
        places, scale.transform(ax.dataLim.intervalx) if ax.get_xscale() == "function" else []
    )
    width = scale.inverted().transform(places + box_width(known)) - x
    step = nudge * _NUDGE * width
    drawn = False
    for prefix in stages:
        own = keywords | _stage_keywords(prefix, keywords, own_colours)
        name = (
            _STAGES[prefix].capitalize()
            if label is None
            else style.literal(textwrap.fill(label, _LONGEST))
        )
        name += f", {_STAGES[prefix]}" * bool(prefix and label is not None)
        place = x + step * shifts[prefix]
        values, errors = points(table, prefix + value)
        sideways: Json = {"xerr": table["x error"]} if "x error" in table and not prefix else {}
        ax.errorbar(place, values, errors, label=name, **sideways | own)
        if (sizes := table.get(f"{prefix}{value}_sys")) is not None:
            _boxes(ax, place, width, values, sizes, own["color"])
        drawn |= bool(np.isfinite(values).any())
    for prefix, name, dashes in (
        (names.BASELINE, names.baseline_name(meta), "--"),
        (names.CONSERVED, names.CONSERVED_NAME, "-"),
    ):
        if looks.baseline and drawn and np.isfinite(table.get(prefix + value, np.nan)).any():
            colour = style.GUIDE if own_colours else keywords["color"]
            _baseline(ax, x, table[prefix + value], name, colour, dashes)
    # The axis also covers the points that have no value, so that their absence shows.
    ax.update_datalim(np.column_stack([x, np.ones(len(x))]), updatey=False)
    ax.autoscale_view()
    ax.set_ylabel(names.as_latex(value, meta))
    if not drawn and not state.results:
        style.say_empty(ax)
        state.is_empty = True
    elif drawn and state.is_empty:
        style.unsay_empty(ax)
        state.is_empty = False
    lines = looks.caption.split("\n") if isinstance(looks.caption, str) else caption
    panel.finish(ax, lines if looks.caption else [], legend=looks.legend and not state.is_empty)


def _keywords(looks: Looks, index: int) -> dict[str, Any]:
    """The user's keywords by their full names, over the looks of the result number `index`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    given = normalize_kwargs(dict(looks.errorbar), Line2D)
    defaults = {
        "color": style.COLOURS[index % len(style.COLOURS)],
        "markersize": style.marker_size(),
    }
    if "fmt" not in given:
        defaults |= {"marker": style.MARKERS[index % len(style.MARKERS)], "linestyle": "none"}
    return defaults | {"elinewidth": style.marker_size() / 4, "zorder": 3} | given


def _stage_keywords(prefix: str, keywords: Mapping[str, Any], own_colours: bool) -> dict[str, Any]:
    """Measured points are open, and volume-corrected ones are triangles."""
    if not prefix:
        return {}
    shared = {"fmt": "", "linestyle": "none"}
    if prefix == names.VOLUME:
        return shared | {"marker": "^", "color": style.VOLUME if own_colours else keywords["color"]}
    marker = "o" if own_colours else keywords.get("marker", "o")
    colour = style.MEASURED if own_colours else keywords["color"]
    return shared | {"marker": marker, "color": colour, "markerfacecolor": "white", "zorder": 2.5}


def _boxes(
    ax: "Axes", x: Floats, width: Floats | float, values: Floats, sizes: Floats, colour: str
) -> None:
    """Systematic errors, as shaded boxes around the points."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgba

    known = np.isfinite(x + values + sizes)
    if not known.any():
        return
    corners = [
        np.column_stack([x + across * width, values + up * sizes])[known]
        for across, up in ((-1, -1), (1, -1), (1, 1), (-1, 1))
    ]
    boxes = PolyCollection(
        list(np.stack(corners, axis=1)), facecolor=to_rgba(colour, _BOX_OPACITY), edgecolor=colour,
        linewidth=0.4, label=_once(ax, "Systematic"),
    )  # fmt: skip
    ax.add_collection(boxes)
    ax.autoscale_view()


def _baseline(
    ax: "Axes", x: Floats, expected: Floats, label: str, colour: str, dashes: str
) -> None:
    order = np.argsort(x)
    # A line needs two points.
    marker = "_" if np.isfinite(expected).sum() == 1 else ""
    ax.plot(
        x[order], expected[order], linestyle=dashes, linewidth=style.marker_size() / 4,
        color=colour, marker=marker, markersize=5 * style.marker_size(), label=_once(ax, label),
        zorder=1,
    )  # fmt: skip


def _once(ax: "Axes", label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label

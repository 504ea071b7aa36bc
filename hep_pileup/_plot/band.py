"""The plane of the two multiplicities, and the residuals of its fit."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._data.band import Edge
from hep_pileup._data.labels import class_labels
from hep_pileup._data.meta import Band, BandCut
from hep_pileup._data.tables import Tables
from hep_pileup._plot import style
from hep_pileup._types import Ints, Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_MOST_ERRORS = 4


def plane(band: Band, tail_start: int, ax: "Axes") -> None:
    """The events, the edges of the band, and the two regions of pure pileup."""
    fast, mult = _events(band, ax)
    x, y = np.linspace(0, fast[-1], 200), np.linspace(0, mult[-1], 200)
    edge, strays = Edge(*band["late_edge"])(x), Edge(*band["stray_edge"])(y)
    ax.plot(x, edge, color=style.SINGLES, linewidth=1.2, label="Edges of the band")
    ax.plot(strays, y, color=style.SINGLES, linewidth=1.2)
    tint: Json = {"alpha": 0.15, "linewidth": 0}
    ax.fill_between(
        x, edge, edge.clip(mult[-1]), color=style.CORRECTED, label="Late or weakly matched", **tint
    )
    floor = np.interp(x, strays, y).clip(tail_start)
    ax.fill_between(
        x, floor, edge.clip(floor), color=style.VOLUME, label="Tail: pileup in time", **tint
    )
    ax.legend(loc="upper left").set_in_layout(False)
    _frame(band, ax)


def with_cut(band: Band, cut: BandCut, ax: "Axes") -> None:
    """The events before a cut, and the line on which half of them pass."""
    from scipy.ndimage import binary_dilation

    middles = [(edges[1:] + edges[:-1] - 1) / 2 for edges in _events(band, ax)]
    # Far from any event, a chance that was counted is a guess.
    near = binary_dilation(np.greater(band["picture"]["events"], 0), iterations=6)
    chance = np.ma.masked_where(~near, cut["chance"]).T
    if chance.min() < 0.5 < chance.max():
        ax.contour(*middles, chance, [0.5], colors=style.CORRECTED, linewidths=1.2)
    ax.plot([], [], color=style.CORRECTED, linewidth=1.2, label="Edges of the cut")
    ax.legend(loc="upper left").set_in_layout(False)
    _frame(band, ax)


def surviving(result: Tables, ax: "Axes") -> None:
    """The share of pileup in each class, before and after the cut."""
    classes, bins = result.by_centrality, result.by_multiplicity
    events, singles = (
        [
            bins[key][low : high + 1].sum()
            for low, high in zip(classes["mult_min"], classes["mult_max"], strict=True)
        ]
        for key in ("uncut_events", "uncut_singles")
    )
    before = 1 - np.divide(singles, np.where(np.greater(events, 0), events, np.nan))
    x = np.arange(len(before))
    ax.bar(x - 0.2, 100 * before, 0.4, color=style.MEASURED, label="Before the cut")
    ax.bar(x + 0.2, 100 * classes["pileup_fraction"], 0.4, color=style.CORRECTED, label="After it")
    ax.set_xticks(x, class_labels(classes, result.meta), rotation=45, ha="right", parse_math=False)
    ax.tick_params(axis="x", which="both", top=False, bottom=False)
    ax.set(ylabel="Pileup among the events (%)")
    ax.margins(y=0.25)
    ax.legend(loc="upper right")


def residuals(band: Band, ax: "Axes") -> None:
    """The excess of events over the fit, in each group of cells beyond the band."""
    from matplotlib.collections import PolyCollection

    picture, edge = band["picture"], Edge(*band["late_edge"])
    steps = np.append(picture["steps"], max(picture["mult"][-1], picture["steps"][-1])) - 0.5
    outlines = []
    for low, high in pairwise(picture["strips"]):
        x = np.linspace(low - 0.5, high - 0.5, 8)
        for near, far in pairwise(steps):
            y = edge(x.clip(0))
            outlines.append(np.column_stack([[*x, *x[::-1]], [*(y + near), *(y + far)[::-1]]]))
    groups = PolyCollection(outlines, array=np.ravel(picture["pulls"]), cmap="RdBu_r", linewidths=0)
    groups.set_clim(-_MOST_ERRORS, _MOST_ERRORS)
    ax.add_collection(groups)
    _scale(groups, ax, r"(data $-$ fit) / $\sigma$")
    _frame(band, ax)


def _events(band: Band, ax: "Axes") -> tuple[Ints, Ints]:
    """Draw them, and return the bounds of their cells in t and in m."""
    from matplotlib.colors import LogNorm

    picture = band["picture"]
    fast, mult = np.array(picture["fast"]), np.array(picture["mult"])
    density = np.array(picture["events"]) / np.outer(np.diff(fast), np.diff(mult))
    shown = np.ma.masked_equal(density.T, 0)
    image = ax.pcolormesh(
        fast - 0.5, mult - 0.5, shown, norm=LogNorm(), cmap="Greys", rasterized=True
    )
    image.set_clim(shown.min() / 30, shown.max())
    _scale(image, ax, "Events in a cell")
    return fast, mult


def _scale(image: "ScalarMappable", ax: "Axes", label: str) -> None:
    """In the corner below the band, which is empty."""
    box = ax.inset_axes((0.52, 0.11, 0.44, 0.025))
    ax.figure.colorbar(image, cax=box, orientation="horizontal", label=label)


def _frame(band: Band, ax: "Axes") -> None:
    picture = band["picture"]
    ax.set_xlim(-0.5, picture["fast"][-1] - 0.5)
    ax.set_ylim(-0.5, picture["mult"][-1] - 0.5)
    ax.set(xlabel="Fast multiplicity", ylabel=style.MULTIPLICITY)

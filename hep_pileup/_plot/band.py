"""The plane of the two multiplicities, and the residuals of its fit."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._data.band import Edge
from hep_pileup._data.meta import Band
from hep_pileup._plot import style
from hep_pileup._types import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_MOST_ERRORS = 4


def plane(band: Band, tail_start: int, ax: "Axes") -> None:
    """The events, the edges of the band, and the two regions of pure pileup."""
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


def _scale(image: "ScalarMappable", ax: "Axes", label: str) -> None:
    """In the corner below the band, which is empty."""
    box = ax.inset_axes((0.52, 0.11, 0.44, 0.025))
    ax.figure.colorbar(image, cax=box, orientation="horizontal", label=label)


def _frame(band: Band, ax: "Axes") -> None:
    picture = band["picture"]
    ax.set_xlim(-0.5, picture["fast"][-1] - 0.5)
    ax.set_ylim(-0.5, picture["mult"][-1] - 0.5)
    ax.set(xlabel="Fast multiplicity", ylabel=style.MULTIPLICITY)

"""Colours and helpers that all plots share. Importing this checks for the ``plot`` extra."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from hep_pileup._errors import UsageError, require, suggest
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

matplotlib = require("matplotlib", extra="plot", purpose="Plotting")

# Told apart with any colour vision, and by marker or line style in print.
MEASURED, CORRECTED, SINGLES, GUIDE = "#222222", "#D55E00", "#0072B2", "#808080"
VOLUME = "#009E73"
# For results that share axes. The two lengths have no common factor, so pairs repeat late.
COLOURS = (CORRECTED, SINGLES, "#CC79A7", VOLUME, "#E69F00", "#56B4E9", "#555555")
MARKERS = ("s", "o", "D", "v", "P", "X")
MULTIPLICITY = "Multiplicity $m$"

# The ratio of the ends of a logarithmic axis: enough for a label, and not down to the rounding.
_LEAST_SPAN, _MOST_SPAN = 30, 1e10
_EMPTY = "hep-pileup-empty"
_TICKS = {"xtick.direction": "in", "ytick.direction": "in", "xtick.top": True, "ytick.right": True}
# An experiment's sizes suit one large plot, and a page holds several.
_ON_A_PAGE = {
    "font.size": 11,
    "axes.labelpad": 4,
    "axes.labelsize": "medium",
    "xtick.labelsize": "medium",
    "ytick.labelsize": "medium",
    "legend.fontsize": "small",
    # Without a place of its own, even an empty title has all ticks measured again.
    "axes.titley": 1,
    "svg.hashsalt": "hep-pileup",
    "savefig.bbox": None,
    "savefig.transparent": False,
}
_TICKS_ON_A_PAGE = {
    f"{axis}tick.{kind}.size": size
    for axis in "xy"
    for kind, size in (("major", 5), ("minor", 2.5))
}


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def for_pages(experiment: str | None, *, on_a_slide: bool = False) -> AbstractContextManager[None]:
    """The style of a report, whatever the user's own is."""
    import matplotlib.style

    # Type 42 keeps a PDF's text searchable, but cannot hold the experiments' OpenType fonts.
    chosen = _experiment(experiment) if experiment else _TICKS | {"pdf.fonttype": 42}
    styles: list[Any] = ["default", chosen, _ON_A_PAGE | _TICKS_ON_A_PAGE]
    styles += [{"font.size": 14}] * on_a_slide
    return matplotlib.style.context(styles)


def _experiment(name: str) -> object:
    styles = require("mplhep", extra="plot", purpose="An experiment's style").style
    # Those that end in Tex need LaTeX.
    known = [key for key in styles.__all__ if not key.endswith("Tex")]
    known = [key for key in known if isinstance(getattr(styles, key), dict)]
    for key in known:
        if key.lower() == name.lower():
            return getattr(styles, key)
    raise UsageError(
        f"--style: mplhep has no style {name!r}.{suggest(name, known)} It has: {', '.join(known)}."
    )


def literal(text: str) -> str:
    """A user's text, such that matplotlib draws it as it is."""
    # A legend would pass over a label that begins with an underscore.
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def printable(text: str, family: str | None = None) -> str:
    """`text` with an escape such as ``\\u6570`` for each character that the font lacks."""
    from matplotlib import font_manager

    font = font_manager.findfont(font_manager.FontProperties(family=[family] if family else None))
    glyphs = font_manager.get_font(font)
    return "".join(
        c if c == "\n" or glyphs.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text
    )


def marker_size() -> float:
    """Markers grow with the text, as in an experiment's style."""
    return 0.45 * float(matplotlib.rcParams["font.size"])


def floor_of(values: Floats) -> float:
    """Where a logarithmic axis of these values ends: a little under the smallest positive one."""
    highest, lowest = values.max(), values[values > 0].min()
    return float(max(min(lowest / 2, highest / _LEAST_SPAN), highest / _MOST_SPAN))


def logarithmic(ax: "Axes", floor: float) -> None:
    """Give `ax` a logarithmic y axis, with ticks at the powers of ten only."""
    ax.set_yscale("log")
    ax.set_yticks([], minor=True)
    ax.update_datalim([(0, floor)], updatex=False)
    ax.autoscale_view()


def steps(
    ax: "Axes", values: Floats, floor: float, label: str, colour: str, linewidth: float
) -> None:
    edges, heights = np.arange(len(values) + 1) - 0.5, values.clip(floor)
    ax.stairs(heights, edges, baseline=floor, label=label, color=colour, linewidth=linewidth)


def say_empty(ax: "Axes", text: str = "too few events") -> None:
    ax.tick_params(labelleft=False)
    ax.text(
        0.5,
        0.5,
        text,
        transform=ax.transAxes,
        ha="center",
        va="center",
        color="#555555",
        gid=_EMPTY,
    )


def unsay_empty(ax: "Axes") -> None:
    ax.tick_params(labelleft=True)
    for note in [text for text in ax.texts if text.get_gid() == _EMPTY]:
        note.remove()

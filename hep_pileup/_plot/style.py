"""Colours and helpers that all plots share. Importing this checks for the ``plot`` extra."""

from typing import TYPE_CHECKING

from hep_pileup._errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

require("matplotlib", extra="plot", purpose="Plotting")
mplhep = require("mplhep", extra="plot", purpose="Plotting")

# Told apart with any colour vision, and by marker or line style in print.
MEASURED, CORRECTED, SINGLES, GUIDE = "#222222", "#D55E00", "#0072B2", "#999999"
MULTIPLICITY = "Multiplicity $m$"


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def say_empty(ax: "Axes", text: str = "too few events") -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#555555")

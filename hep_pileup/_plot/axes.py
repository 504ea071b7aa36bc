"""The x axes of plots of values: centrality classes, and named results."""

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._plot import panel, style
from hep_pileup._types import Floats, Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Labels whose numbers span this factor, as the energies of a scan do, get a logarithmic axis.
_LOGARITHMIC = 5
_MEASURE = re.compile(r"(\D*?)\s*(-?\d+(?:\.\d+)?)\s*(\D*)")
# The width of a digit, in units of the font's size.
_DIGIT = 0.64
_LONGEST = 24
_SLANT: Json = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}


def tick_by_class(ax: "Axes", low: Floats, high: Floats, labels: Sequence[str]) -> None:
    """Give each class the same width, and its name. The axis stays one of percentages.

    It becomes a plain one if later results have other classes.
    """
    middles = (low + high) / 2
    if panel.of(ax).results:
        if ax.get_xscale() == "function" and not np.isin(middles, ax.get_xticks()).all():
            ax.set_xscale("linear")
            ax.tick_params(axis="x", labelrotation=0)
            for label in ax.get_xticklabels():
                label.set_horizontalalignment("center")
        return
    edges = np.append(low, high[-1])
    if not (np.diff(edges) > 0).all():
        return
    # One more class on each side carries the scale on beyond the ends.
    edges = np.concatenate([[edges[0] - 100], edges, [edges[-1] + 100]])
    places = np.arange(len(edges), dtype=float)
    places[[0, -1]] = 1 - 100 / (high - low)[0], len(edges) - 2 + 100 / (high - low)[-1]
    scale = (lambda x: np.interp(x, edges, places), lambda x: np.interp(x, places, edges))
    ax.set_xscale("function", functions=scale)
    ax.update_datalim([(edges[1], 0), (edges[-2], 0)], updatey=False)
    ax.set_xmargin(0)
    short = [re.sub(r"^([\d.]+)-([\d.]+)%$", "\\1\N{EN DASH}\\2", label) for label in labels]
    named_ticks(ax, middles, short)


def are_measures(labels: Sequence[str]) -> bool:
    """Whether they differ in a number and in nothing else. Names such as ``run2`` only count."""
    matches = [match for label in labels if (match := _MEASURE.fullmatch(label))]
    numbers, words = {float(m[2]) for m in matches}, {(m[1], m[3]) for m in matches}
    return len(numbers) == len(labels) and len(words) == 1 and not re.search(r"\w$", matches[0][1])


def set_named_axis(ax: "Axes", labels: Sequence[str]) -> Floats:
    """Where each label goes: at its number if they `are_measures`, or else in a row."""
    if not are_measures(labels):
        named_ticks(ax, x := np.arange(len(labels), dtype=float), labels)
        ax.set_xlim(-0.5, len(x) - 0.5)
        return x
    matches = [match for label in labels if (match := _MEASURE.fullmatch(label))]
    x = np.array([float(match[2]) for match in matches])
    if x.min() > 0 and x.max() > _LOGARITHMIC * x.min():
        ax.set_xscale("log")
        ax.set_xticks(x, [match[2] for match in matches])
        ax.set_xticks([], minor=True)
    quantity, unit = style.literal(matches[0][1].strip(" =")), style.literal(matches[0][3])
    if not quantity and unit.endswith("eV"):
        quantity = r"$E_\mathrm{beam}$" if "A" in unit else r"$\sqrt{s_\mathrm{NN}}$"
    ax.set_xlabel(f"{quantity} ({unit})" if quantity and unit else quantity + unit)
    return x


def slant_like(ax: "Axes", other: "Axes") -> None:
    """For axes that share their ticks."""
    if other.xaxis.get_major_ticks(1)[0].label1.get_rotation():
        for label in ax.get_xticklabels():
            label.set(**_SLANT)


def named_ticks(ax: "Axes", x: Floats, labels: Sequence[str]) -> None:
    """Evenly spaced names, which are slanted if they would touch."""
    room = 72 * ax.bbox.width / ax.figure.dpi / len(labels)
    size = ax.xaxis.get_major_ticks(1)[0].label1.get_fontsize()
    touch = _DIGIT * float(size) * max(map(len, labels)) > room
    ax.set_xticks(
        x,
        [style.literal(textwrap.fill(each, _LONGEST)) for each in labels],
        **_SLANT if touch else {},
    )
    ax.set_xticks([], minor=True)

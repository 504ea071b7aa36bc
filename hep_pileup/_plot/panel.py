"""What the plots on one axes share: colours, a caption, and a legend that covers no point."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from hep_pileup._plot import style
from hep_pileup._plot.symbols import Typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.transforms import BboxBase

# A legend that would reach below this share of the axes' height stands beside them.
_LOWEST_LEGEND = 0.5
# The share of the height between the legend and the highest point.
_CLEARANCE = 0.03
# The mean width of a character, in units of the font's size.
_CHARACTER = 0.58


@dataclass
class Panel:
    """The plots that an axes holds so far.

    `results` counts them, and `series` their sets of points. `captions` has the lines of each.
    `lifted` is the top of the data, and the top to which that was raised for the legend. `is_empty`
    says that no plot had any points.
    """

    results: int = 0
    series: int = 0
    against: str | None = None
    captions: list[Sequence[str | Typeset]] = field(default_factory=list)
    lifted: tuple[float, float] | None = None
    is_empty: bool = False

    def next_shift(self) -> int:
        """0, 1, -1, 2, ...: the steps by which a set of points moves aside."""
        self.series += 1
        return self.series // 2 * (-1 if self.series % 2 else 1)


_PANELS: "WeakKeyDictionary[Axes, Panel]" = WeakKeyDictionary()


def begin(ax: "Axes") -> Panel:
    """The panel of `ax`, ready for one more plot."""
    if ax not in _PANELS or not ax.has_data():
        _PANELS[ax] = Panel()
    panel = _PANELS[ax]
    if panel.lifted and ax.dataLim.y1 == panel.lifted[1]:
        ax.dataLim.y1 = panel.lifted[0]
    return panel


def of(ax: "Axes") -> Panel:
    return _PANELS[ax]


def finish(ax: "Axes", caption: Sequence[str | Typeset], *, legend: bool = True) -> None:
    """Put the legend, under the lines that all captions share, above the points."""
    panel = _PANELS[ax]
    panel.results += 1
    panel.captions.append(caption)
    if not legend:
        return
    shared = [line for line in caption if all(line in other for other in panel.captions)]
    found = zip(*ax.get_legend_handles_labels(), strict=True)
    # Matplotlib lists error bars last, and they are what a reader looks for first.
    points_first = sorted(found, key=lambda pair: not isinstance(pair[0], tuple))
    handles = {label: handle for handle, label in points_first}
    if not handles:
        return
    for columns in range(min(len(handles), 3), 0, -1):
        drawn = ax.legend(
            list(handles.values()), list(handles), loc="upper left", ncols=columns, frameon=False,
            fontsize="small", title_fontsize="small", alignment="left", columnspacing=1,
            handlelength=1.5, handletextpad=0.5, labelspacing=0.3,
        )  # fmt: skip
        drawn.set_title(_wrapped(shared, ax, drawn))
        box = _box(drawn, ax)
        if box.x1 <= 1:
            break
    if box.y0 < _LOWEST_LEGEND or box.x1 > 1:
        drawn.set_bbox_to_anchor((1, 1))
    else:
        # The legend hangs into the axes, so a layout need not make room for it.
        drawn.set_in_layout(False)
        make_room(ax)


def _box(legend: "Legend", ax: "Axes") -> "BboxBase":
    return legend.get_window_extent().transformed(ax.transAxes.inverted())


def _wrapped(lines: list[str | Typeset], ax: "Axes", legend: "Legend") -> str:
    points = 72 * ax.bbox.width / ax.figure.dpi
    width = max(int(0.9 * points / (_CHARACTER * float(legend.get_title().get_fontsize()))), 12)
    parts = [
        line.text if isinstance(line, Typeset) else style.literal(textwrap.fill(line, width))
        for line in lines
    ]
    return "\n".join(parts)


def make_room(ax: "Axes") -> None:
    """Keep the data below a legend within `ax`, unless the user has set the range."""
    legend = ax.get_legend()
    if not legend or legend.get_in_layout() or not ax.get_autoscaley_on():
        return
    if not np.isfinite(ax.dataLim.intervaly).all():
        return
    panel = begin(ax)
    height = max(_box(legend, ax).y0, _LOWEST_LEGEND) - _CLEARANCE
    scale, top = ax.yaxis.get_transform(), ax.dataLim.y1
    ax.autoscale_view(scalex=False)
    low, high = scale.transform(np.array([ax.get_ylim()[0], top]))
    lifted = float(scale.inverted().transform(np.array([low + (high - low) / height]))[0])
    panel.lifted = (top, lifted)
    ax.dataLim.y1 = lifted
    ax.autoscale_view(scalex=False)

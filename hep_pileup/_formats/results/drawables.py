"""The histograms and graphs of a result file, styled so that ROOT draws them well as they are."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hep_pileup._data.labels import centrality_axis, class_labels
from hep_pileup._data.tables import Tables
from hep_pileup._formats.objects import histogram
from hep_pileup._formats.results import names
from hep_pileup._formats.results.points import box_width, of_class, points, wild
from hep_pileup._types import Floats, Json, Table
from hep_pileup._uproot.graphs import graph_errors, without_statistics

# The objects of a folder, with their keys.
Objects: TypeAlias = Iterator[tuple[str, Any]]

_BLACK, _RED, _BLUE, _GREY = 1, 2, 4, 13
_DOT, _FULL_CIRCLE, _FULL_TRIANGLE, _OPEN_CIRCLE = 1, 20, 22, 24
_SOLID, _DASHED = 1, 2
# A dotted box leaves the point in it visible, whichever is drawn first.
_DOTTED = 3001
# The share of a stored range that stays free above and below the points.
_MARGIN = 0.1
# In a title these would begin a formula, or the title of an axis.
_PLAIN = str.maketrans({"{": "(", "}": ")", "\\": "/", ";": ",", "#": "# "})


class _Stage(NamedTuple):
    """A stage of the correction: the prefix of its columns and of its keys, and its looks."""

    column: str
    key: str
    title: str
    colour: int
    marker: int
    line: int = _SOLID


_MEASURED = _Stage(names.MEASURED, "", "measured", _BLACK, _OPEN_CIRCLE)
_CORRECTED = _Stage("", "", "pileup-corrected", _RED, _FULL_CIRCLE)
_PASSING = _Stage(names.PASSING, names.PASSING, "passing the band cut", _BLUE, _OPEN_CIRCLE)
_VOLUME = _Stage(names.VOLUME, names.VOLUME, "pileup- and volume-corrected", _BLUE, _FULL_TRIANGLE)
_BASELINE = _Stage(names.BASELINE, names.BASELINE, "baseline", _GREY, _DOT, _DASHED)
_CONSERVED = _Stage(names.CONSERVED, names.CONSERVED, "conserved baseline", _GREY, _DOT)
_FOLDERS = {
    "corrected": (_CORRECTED, _PASSING, _VOLUME, _BASELINE, _CONSERVED),
    "measured": (_MEASURED,),
}


def spectra(result: Tables) -> Objects:
    """The folder ``pileup``."""
    table = result.by_multiplicity
    events, variances = table["events"], np.nan_to_num(table["events_err"]) ** 2
    curves = {
        "measured": ("All events", events, variances),
        "singles": ("Single collisions", table["singles"], variances),
        "pileup": ("Pileup events", events - table["singles"], 0 * events),
        "alpha_m": ("Pileup fraction", table["pileup_fraction"], 0 * events),
    }
    if "glauber" in table:
        curves["glauber"] = ("Glauber fit, before the trigger", table["glauber"], 0 * events)
    for name, (title, values, squares) in curves.items():
        label = "#alpha_{m}" if name == "alpha_m" else "events"
        # In the pure pileup of the tail the fraction scatters far beyond 1.
        limits = {"fMinimum": 0.0, "fMaximum": 1 + _MARGIN} if name == "alpha_m" else {}
        yield from _curve(name, title, label, values, squares, fOption="HIST", **limits)


def folder(result: Tables, name: str) -> Objects:
    """The folder ``corrected`` or ``measured``."""
    for stage in _FOLDERS[name]:
        for value in result.meta["values"]:
            if stage.column + value in result.by_centrality:
                yield from _by_multiplicity(result, value, stage)
                yield from _by_class(result, value, stage)
    if result.distributions:
        yield from _distributions(result, name, _FOLDERS[name][0])


def _by_multiplicity(result: Tables, value: str, stage: _Stage) -> Objects:
    if stage.column + value not in result.by_multiplicity:
        return
    # The corrected values end with the top class; beyond it they are too noisy to share its scale.
    shown = slice(None if stage is _MEASURED else result.meta["max_mult"] + 1)
    values, errors = (part[shown] for part in points(result.by_multiplicity, stage.column + value))
    label = names.as_tlatex(value, result.meta)
    style: Json = {"fLineColor": stage.colour, "fMarkerColor": stage.colour}
    style |= {"fOption": "HIST", "fLineStyle": stage.line} if stage is _BASELINE else {}
    key, title = f"{stage.key}{value}_by_multiplicity", f"{label}, {stage.title}"
    yield from _curve(key, title, label, values, errors**2, **style, **_range(values, errors))


def _range(values: Floats, errors: Floats) -> Json:
    """A range that leaves out the wild points. Without any, ROOT's own is right."""
    if not (left_out := wild(values, errors)).any():
        return {}
    low, high = np.nanmin((values - errors)[~left_out]), np.nanmax((values + errors)[~left_out])
    margin = _MARGIN * (high - low or 1)
    return {"fMinimum": low - margin, "fMaximum": high + margin}


def _by_class(result: Tables, value: str, stage: _Stage) -> Objects:
    classes, meta = result.by_centrality, result.meta
    label = names.as_tlatex(value, meta)
    title, key = f"{label}, {stage.title}", stage.key + value
    x, is_npart = centrality_axis(classes)
    axis = "#LTN_{part}#GT" if is_npart else "centrality (%)"
    yield from _graphs(f"{key}_by_centrality", (title, axis, label), x, classes, value, stage)
    for index, own in enumerate(class_labels(classes, meta) if result.by_scan else ()):
        rows = of_class(result.by_scan, index)
        titles = (f"{title}, {own.translate(_PLAIN)}", names.scanned(meta), label)
        yield from _graphs(f"{key}_by_scan_{index}", titles, rows["scan_value"], rows, value, stage)


def _graphs(
    key: str, titles: tuple[str, str, str], x: Floats, table: Table, value: str, stage: _Stage
) -> Objects:
    """The points with their statistical errors, and the boxes of their systematic ones."""
    column = stage.column + value
    if column not in table:
        return
    style: Json = {"lineColor": stage.colour, "lineStyle": stage.line}
    style |= {"markerColor": stage.colour, "markerStyle": stage.marker}
    values, errors = points(table, column)
    if (known := np.isfinite(values + x)).any():
        yield key, graph_errors(titles, x[known], values[known], errors[known], **style)
    if f"{column}_sys" not in table:
        return
    values, errors = points(table, column, "sys")
    if (known := np.isfinite(values + x)).any():
        yield f"{key}_sys", graph_errors(
            (f"{titles[0]}, systematic errors", *titles[1:]), x[known], values[known],
            errors[known], half_width=box_width(x), fill=(stage.colour, _DOTTED), **style,
        )  # fmt: skip


def _distributions(result: Tables, column: str, stage: _Stage) -> Objects:
    observable = result.meta["observables"][0]
    for index, label in enumerate(class_labels(result.by_centrality, result.meta)):
        rows = of_class(result.distributions, index)
        if not rows["value"].size:
            continue
        lowest = int(rows["value"].min())
        values, variances = (
            np.pad(np.bincount(rows["value"].astype(int) - lowest, np.nan_to_num(weights)), 1)
            for weights in (rows[column], rows[f"{column}_err"] ** 2)
        )
        title = f"P({observable}), {stage.title}, {label.translate(_PLAIN)}"
        found = histogram(
            title, [(observable, lowest)], values.astype(float), variances.astype(float),
            value_title="probability", fLineColor=stage.colour, fMarkerColor=stage.colour,
        )  # fmt: skip
        yield f"distribution_{index}", without_statistics(found)


def _curve(
    key: str, title: str, label: str, values: Floats, variances: Floats, **style: Any
) -> Objects:
    """A TH1D over the longest run of known values, if there is one.

    A histogram cannot leave a bin out: ROOT draws nothing if one is NaN, and 0 would be a lie.
    """
    runs = np.flatnonzero(np.diff(np.pad(np.isfinite(values), 1))).reshape(-1, 2)
    if runs.size:
        start, stop = runs[np.diff(runs).argmax()].tolist()
        values, variances = (np.pad(array[start:stop], 1) for array in (values, variances))
        axes = [("multiplicity", start)]
        found = histogram(title, axes, values, variances, value_title=label, **style)
        yield key, without_statistics(found)

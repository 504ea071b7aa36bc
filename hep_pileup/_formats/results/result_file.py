"""The format of a result file. See docs/files.md."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from hep_pileup._data.labels import centrality_axis, latex_label
from hep_pileup._data.tables import Outcome, Tables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError
from hep_pileup._formats.atomic import atomic_root
from hep_pileup._formats.files import open_root
from hep_pileup._formats.objects import histogram, write_table
from hep_pileup._formats.results.table import drawable
from hep_pileup._formats.sample_file import check_version, holds_tally, read_tally, write_tally
from hep_pileup._types import Floats, Json, PathLike
from hep_pileup._uproot.graphs import graph_errors

_RED, _BLACK, _FULL_CIRCLE, _OPEN_CIRCLE = 2, 1, 20, 24


def write_result(result: Tables, tally: Tally | None, path: PathLike, *, force: bool) -> None:
    with atomic_root(path, force=force, inputs=result.meta["files_read"]) as file:
        file["meta"] = json.dumps(result.meta, allow_nan=False)
        if tally:
            write_tally(file, tally)
        write_table(file, "by_multiplicity", result.by_multiplicity, "A row for each multiplicity")
        file.mkdir("pileup").update(_spectra(result))
        if result.by_centrality:
            write_table(file, "by_centrality", result.by_centrality, "A row for each class")
        if result.meta["values"]:
            file.mkdir("corrected").update(_drawables(result, "", _RED, _FULL_CIRCLE))
            file.mkdir("measured").update(_drawables(result, "measured_", _BLACK, _OPEN_CIRCLE))
            title = "Covariance of " + ", ".join(result.meta["cumulants"])
            write_table(file, "covariance", {"matrix": result.covariance}, title)


def read_result(where: PathLike) -> tuple[Outcome, Tally | None]:
    path = os.path.expanduser(os.fspath(where))
    with open_root(path) as directory:
        cycles = [key for key in directory.keys(recursive=False) if key.startswith("meta;")]
        if not cycles or "by_multiplicity" not in directory:
            advice = " It is a filled file: pass it to `correct` or `Sample.read`."
            raise DataError(f"{path}: is not a result.{advice * holds_tally(directory)}")
        meta = json.loads(str(directory["meta"]))
        check_version(meta, path)
        by_multiplicity = _table(directory["by_multiplicity"])
        mult = by_multiplicity["mult"]
        if len(cycles) > 1 or not np.array_equal(mult, np.arange(len(mult))):
            raise DataError(
                f"{path}: is several results merged by hadd, and sums of cumulants mean nothing. "
                "Its counts do add up, so run `correct` on it for the result of all the events."
            )
        by_centrality = _table(directory["by_centrality"]) if "by_centrality" in directory else {}
        if not meta["values"]:
            return Outcome(by_multiplicity, by_centrality, np.zeros((0, 0, 0)), meta), None
        covariance = _table(directory["covariance"])["matrix"]
        tally = read_tally(directory, path)
    return Outcome(by_multiplicity, by_centrality, covariance, meta), tally


def _table(tree: Any) -> Json:
    return dict(tree.arrays(library="np"))


def _spectra(result: Tables) -> Iterator[tuple[str, Any]]:
    table = result.by_multiplicity
    events, variances = table["events"], np.nan_to_num(table["events_err"]) ** 2
    curves = {
        "measured": ("All events", events, variances),
        "singles": ("Single collisions", table["singles"], variances),
        "pileup": ("Pileup events", events - table["singles"], 0 * events),
        "alpha_m": ("Pileup fraction", table["pileup_fraction"], 0 * events),
    }
    for name, (title, values, squares) in curves.items():
        label = "#alpha_{m}" if name == "alpha_m" else "events"
        yield from _curve(name, title, label, values, squares, fOption="HIST")


def _drawables(result: Tables, prefix: str, colour: int, marker: int) -> Iterator[tuple[str, Any]]:
    kind = "measured" if prefix else "pileup-corrected"
    bins, classes = result.by_multiplicity, result.by_centrality
    x, is_npart = centrality_axis(classes)
    axis = "#LTN_{part}#GT" if is_npart else "centrality (%)"
    # The corrected values end with the top class; beyond it they are too noisy to share its scale.
    shown = slice(None if prefix else result.meta["max_mult"] + 1)
    for name in result.meta["values"]:
        column, label = prefix + name, latex_label(name)
        title = f"{label}, {kind}"
        values, errors = drawable(bins[column][shown], bins[f"{column}_err"][shown])
        style = {"fLineColor": colour, "fMarkerColor": colour}
        yield from _curve(f"{name}_by_multiplicity", title, label, values, errors**2, **style)
        for suffix, source in (("", "err"), ("_sys", "sys")):
            if f"{column}_{source}" not in classes:
                continue
            values, errors = drawable(classes[column], classes[f"{column}_{source}"])
            if (known := np.isfinite(values)).any():
                yield f"{name}_by_centrality{suffix}", graph_errors(
                    (title + ", systematic errors" * bool(suffix), axis, label),
                    x[known], values[known], errors[known],
                    lineColor=colour, markerColor=colour, markerStyle=marker,
                )  # fmt: skip


def _curve(
    name: str, title: str, label: str, values: Floats, variances: Floats, **style: Any
) -> Iterator[tuple[str, Any]]:
    """A TH1D over the longest run of known values, if there is one.

    A histogram cannot leave a bin out: ROOT draws nothing if one is NaN, and 0 would be a lie.
    """
    runs = np.flatnonzero(np.diff(np.pad(np.isfinite(values), 1))).reshape(-1, 2)
    if runs.size:
        start, stop = runs[np.diff(runs).argmax()].tolist()
        values, variances = (np.pad(array[start:stop], 1) for array in (values, variances))
        yield (
            name,
            histogram(
                title, [("multiplicity", start)], values, variances, value_title=label, **style
            ),
        )

"""The format of a filled file, which a result contains too. See docs/files.md."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from hep_pileup._data.by_run import RunSums
from hep_pileup._data.cells import Cells, Overflow
from hep_pileup._data.limits import MAX_CELLS
from hep_pileup._data.plane import ROWS, PlacedSums, Plane
from hep_pileup._data.tally import Fill, PowerSums, Tally, differing_settings
from hep_pileup._errors import BadFileError, DataError, Note
from hep_pileup._formats.histograms.binned import to_binned
from hep_pileup._formats.objects import histogram, write_table
from hep_pileup._math.moments.series import basis
from hep_pileup._types import Floats, Ints, Json
from hep_pileup._version import __version__

FORMAT_VERSION = 4
_MAX_HISTOGRAM_AXES = 3
# A plane is mostly empty, so a large one is smaller as a table.
_MAX_PLANE_BINS = 2_000_000


def check_version(record: Json, path: str) -> None:
    if record["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path}: has format version {record['format_version']}, from hep-pileup "
            f"{record.get('version')}. This is {__version__}; upgrade it to read the file."
        )


def _box(cells: Cells) -> tuple[Ints, list[int]]:
    """Each axis's first integer and number of bins, in a histogram that holds the cells."""
    values = cells.values if cells.weights.size else np.zeros((len(cells.values), 1), np.int64)
    lows, highs = values.min(axis=1), values.max(axis=1)
    lows[0] = 0
    if cells.overflow:
        highs[0] = cells.overflow.start - 1
    return lows, (highs - lows + 1).tolist()


def dense(cells: Cells, limit: float = math.inf) -> tuple[list[int], Floats, Floats]:
    """Each axis's first integer, and the weights and variances on a grid with flow bins."""
    lows, sizes = _box(cells)
    if math.prod(sizes) > limit:
        raise DataError(f"A histogram of all counts would need {math.prod(sizes)} bins.")
    shape = [size + 2 for size in sizes]
    weights, variances = np.zeros(shape), np.zeros(shape)
    index = tuple(cells.values - lows[:, None] + 1)
    weights[index], variances[index] = cells.weights, cells.variances
    if cells.overflow:
        corner = (-1, *[1] * (len(shape) - 1))
        weights[corner], variances[corner] = cells.overflow.weight, cells.overflow.variance
    return lows.tolist(), weights, variances


def write_tally(file: Any, tally: Tally, folder: str = "") -> None:
    """Write `tally` into `folder` (empty, or ending in a slash) of an open file."""
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "counts": tally.names,
        "inputs": tally.inputs,
        "skipped": tally.skipped,
        "warnings": tally.warnings,
        **_write_part(file, tally, folder),
        "variations": {
            name: _write_part(file, varied, f"{folder}variations/{name}/")
            for name, varied in tally.variations.items()
        },
    }
    # A tree, because hadd appends the rows of trees and so keeps every job's record.
    row = {"json": np.array([json.dumps(record)])}
    file.mktree(folder + "provenance", row, title="A record for each fill")


def _write_part(file: Any, tally: Tally, folder: str) -> Json:
    cells, sums = tally.cells, tally.sums
    names = ["multiplicity", *tally.names][: len(cells.values)]
    _write_cells(file, cells, names, folder, MAX_CELLS)
    if plane := tally.plane:
        with_rows = [names[0], "fast_row", *names[1:]]
        _write_cells(file, plane.cells, with_rows, folder + "plane/", _MAX_PLANE_BINS)
        if placed := plane.sums:
            mult, rows = np.divmod(placed.places.astype(np.int32), ROWS)
            columns = {"mult": mult, "fast_row": rows, "sums": placed.sums}
            write_table(file, folder + "plane/sums", columns, "Per-event sums")
    if tally.before_cut:
        with_pass = [names[0], "passed"]
        _write_cells(file, tally.before_cut, with_pass, folder + "before_cut/", MAX_CELLS)
    if tally.by_run:
        columns = {k: v for k, v in vars(tally.by_run).items() if k != "names" and v.size}
        if columns:
            write_table(file, folder + "run_sums", columns, "Sums for each run")
    if sums:
        upper = sums.products[:, *np.triu_indices(sums.products.shape[1])]
        for name, table2d in (("sums", sums.sums), ("products", upper)):
            # An empty tally still needs one bin.
            padded = np.pad(table2d, ((1, 1 + (not len(table2d))), (1, 1)))
            axes = [("multiplicity", 0), ("term", 0)]
            file[folder + name] = histogram(f"Per-event {name}", axes, padded)
    return {
        "settings": tally.settings,
        "events": cells.total,
        "axes": len(names),
        "overflow": cells.overflow and vars(cells.overflow),
        "sampled": cells.sampled,
        "plane": tally.plane is not None,
        "signed": sorted(tally.signed),
        "sums": sums and {k: getattr(sums, k) for k in ("order", "error_order", "corrected")},
        "by_fast": tally.by_fast and _write_part(file, tally.by_fast, folder + "by_fast/"),
        **({"variables": tally.by_run.names} if tally.by_run else {}),
    }


def _write_cells(file: Any, cells: Cells, names: list[str], folder: str, most_bins: int) -> None:
    if len(names) <= _MAX_HISTOGRAM_AXES and math.prod(_box(cells)[1]) <= most_bins:
        lows, weights, variances = dense(cells)
        axes = list(zip(names, lows, strict=True))
        file[folder + "counts"] = histogram("Events", axes, weights, variances)
    else:
        columns = {f"axis{axis}": row.astype(np.int32) for axis, row in enumerate(cells.values)}
        table = {**columns, "weight": cells.weights, "variance": cells.variances}
        write_table(file, folder + "cells", table, "Events by " + ", ".join(names))


def holds_tally(directory: Any) -> bool:
    kind = directory.classnames(recursive=False, cycle=False).get("provenance")
    return bool(kind == "TTree" and directory["provenance"].keys() == ["json"])


def read_tally(directory: Any, path: str, folder: str = "") -> Tally:
    """Read what `write_tally` wrote, or what hadd made of several such files."""
    rows = directory[folder + "provenance"]["json"].array(library="np")
    records = [json.loads(row) for row in rows]
    for record in records:
        check_version(record, path)
    first = records[0]
    if any(_kind(record) != _kind(first) for record in records):
        raise BadFileError(
            f"{path}: merges files that differ in their counts, variations, scan or efficiency "
            "sums, or in having a fast multiplicity."
        )
    names = tuple(first["counts"])
    variations = {
        name: _read_part(
            directory, path, f"{folder}variations/{name}/", names,
            [record["variations"][name] for record in records],
        )
        for name in first["variations"]
    }  # fmt: skip
    notes = [note for record in records for note in record["warnings"]]
    fills = [Fill(record["settings"], record["inputs"]) for record in records]
    if any(differing_settings(fills[0], other) for other in fills):
        notes.append(Note(f"{path} merges files that were filled with different settings."))
    return replace(
        _read_part(directory, path, folder, names, records),
        inputs=tuple(item for record in records for item in record["inputs"]),
        skipped=tuple(item for record in records for item in record["skipped"]),
        warnings=tuple(dict.fromkeys(notes)),
        variations=variations,
    )


def _kind(record: Json) -> list[Any]:
    parts = [record["counts"], record["axes"], record["sums"], sorted(record["variations"])]
    return [*parts, record["settings"].get("scan"), record.get("plane", False)]


def _read_cells(directory: Any, path: str, folder: str, axes: int) -> Cells:
    """The histogram or the table. After hadd of narrow and wide fills there are both."""
    parts = [Cells.merge(np.zeros((axes, 0), np.int64))]
    if folder + "counts" in directory:
        binned = to_binned(directory[folder + "counts"], path)
        assert binned.variances is not None
        sizes = np.array([[len(edges)] for edges in binned.edges])
        inside = ((binned.bins > 0) & (binned.bins < sizes)).all(axis=0)
        lows = np.array([[round(edges[0] + 0.5)] for edges in binned.edges])
        values = (binned.bins + lows - 1)[:, inside]
        parts.append(Cells(values, binned.values[inside], binned.variances[inside]))
    if folder + "cells" in directory:
        table = directory[folder + "cells"].arrays(library="np")
        rows = (table[f"axis{axis}"] for axis in range(axes))
        parts.append(Cells.merge(rows, table["weight"], table["variance"]))
    return parts[-1] if len(parts) == 2 else Cells.join(parts)


def _read_plane(directory: Any, path: str, folder: str, axes: int, has_sums: bool) -> Plane:
    cells = _read_cells(directory, path, folder, axes + 1)
    if not has_sums:
        return Plane.of(cells)
    table = directory[folder + "sums"].arrays(library="np")
    places = ROWS * table["mult"].astype(np.int64) + table["fast_row"]
    return Plane.of(cells, PlacedSums.merge(places, table["sums"]))


def _read_part(
    directory: Any, path: str, folder: str, names: tuple[str, ...], records: list[Json]
) -> Tally:
    first = records[0]
    cells = _read_cells(directory, path, folder, first["axes"])
    cells = replace(cells, sampled=all(record["sampled"] for record in records))
    for record in records:
        if record["overflow"]:
            cells += replace(
                Cells.merge(cells.values[:, :0]), overflow=Overflow(**record["overflow"])
            )

    expected = sum(record["events"] for record in records)
    totals = [cells.total]
    sums = None
    if first["sums"]:
        terms, upper = (
            to_binned(directory[folder + n], path).dense() for n in ("sums", "products")
        )
        size = basis(len(names), first["sums"]["error_order"]).size
        products = np.zeros((len(upper), size, size))
        row, column = np.triu_indices(size)
        products[:, row, column] = products[:, column, row] = upper
        sums = PowerSums(len(names), sums=terms, products=products, **first["sums"])
        totals += [] if cells.overflow else [terms[:, 0].sum()]
    plane = None
    if first.get("plane"):
        plane = _read_plane(directory, path, folder + "plane/", first["axes"], sums is not None)
        beyond = cells.overflow.weight if cells.overflow else 0
        totals += [
            plane.cells.total + beyond,
            *([plane.sums.sums[:, 0].sum()] if plane.sums else []),
        ]
    for total in totals:
        if not math.isclose(total, expected, rel_tol=1e-11):
            raise BadFileError(
                f"{path}: holds {total:.12g} events, but its provenance lists {expected:.12g}. It "
                "was changed, or hadd failed to merge it. Pass the unmerged files to `correct` "
                "instead."
            )
    signed = frozenset(name for record in records for name in record["signed"])
    before_cut = _read_cells(directory, path, folder + "before_cut/", 2)
    # After hadd with a file of an older format, that part lacks events.
    by_fast, parts = None, [record.get("by_fast", {}) for record in records]
    if all(parts):
        by_fast = _read_part(directory, path, folder + "by_fast/", names, parts)
    return Tally(
        names, cells, sums, signed, first["settings"], plane=plane, by_fast=by_fast,
        before_cut=before_cut if before_cut.weights.size else None,
        by_run=_read_runs(directory, folder, first["variables"]) if "variables" in first else None,
    )  # fmt: skip


def _read_runs(directory: Any, folder: str, names: list[str]) -> RunSums:
    """Only the checkpoint of a QA has them. Empty arrays are not stored."""
    stored = folder + "run_sums" in directory
    table = directory[folder + "run_sums"].arrays(library="np") if stored else {}
    runs = table.get("runs", np.zeros(0, np.int64))
    empty: Json = dict.fromkeys(
        ("weights", "squares", "means", "scatter"), np.zeros((len(runs), len(names)))
    )
    empty |= {"runs": runs, "events": np.zeros(0), "spectra": np.zeros((len(runs), 0))}
    return RunSums(tuple(names), **empty | dict(table))

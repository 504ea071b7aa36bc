"""A result as CSV, as JSON, or as a HEPData submission."""

import csv
import json
import math
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from hep_pileup._data.labels import latex_label
from hep_pileup._data.tables import Tables, plain
from hep_pileup._errors import DataError, UsageError, require
from hep_pileup._formats.atomic import atomic
from hep_pileup._formats.results.summary import summary
from hep_pileup._types import Json, PathLike


def export(result: Tables, path: PathLike, *, table: str | None, force: bool) -> None:
    name = Path(path).name.lower()
    if not name.endswith((".csv", ".json", ".tar.gz")):
        raise UsageError(f"{path}: the name must end in .csv, .json or .tar.gz (for HEPData).")
    tables = {"by_centrality": result.by_centrality, "by_multiplicity": result.by_multiplicity}
    tables = {key: columns for key, columns in tables.items() if columns}
    if table is not None and (table not in tables or not name.endswith(".csv")):
        raise UsageError(f"--table chooses {' or '.join(tables)} for a .csv file; got {table!r}.")
    with atomic(path, force=force, inputs=result.meta["files_read"]) as temporary:
        if name.endswith(".csv"):
            _write_csv(tables[table or next(iter(tables))], temporary)
        elif name.endswith(".json"):
            temporary.write_text(as_json(result) + "\n", encoding="utf-8")
        else:
            _write_hepdata(result, temporary)


def as_json(result: Tables) -> str:
    """The `meta` object, with the tables and the covariance as further keys."""
    tables = {
        key: getattr(result, key) for key in ("by_centrality", "by_multiplicity", "covariance")
    }
    return json.dumps(result.meta | plain(tables), allow_nan=False)


def _write_csv(columns: Json, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        # A spreadsheet would run a name that begins like a formula.
        writer.writerow(
            "'" * name.startswith(("=", "+", "-", "@", "\t")) + name for name in columns
        )
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            writer.writerow("NaN" if math.isnan(value) else value for value in row)


def _write_hepdata(result: Tables, path: Path) -> None:
    hepdata = require("hepdata_lib", extra="hepdata", purpose="A HEPData submission")
    classes = result.by_centrality
    if not result.meta["values"]:
        raise UsageError("A HEPData submission needs cumulants, and `unfold` gives none.")
    submission = hepdata.Submission()
    submission.comment = (
        "Cumulants, corrected for pileup with hep-pileup (method: arXiv:2006.15809)."
    )
    for name in result.meta["values"]:
        rows = np.flatnonzero(np.isfinite(classes[name]))
        if not rows.size:
            continue
        table = hepdata.Table(name)
        table.description = f"${latex_label(name)}$ by centrality. " + "; ".join(
            summary(result.meta)
        )
        centrality = hepdata.Variable("Centrality", is_independent=True, is_binned=True, units="%")
        centrality.values = [(classes["percent_low"][i], classes["percent_high"][i]) for i in rows]
        table.add_variable(centrality)
        if "npart" in classes:
            npart = hepdata.Variable(r"$\langle N_{part} \rangle$", is_binned=False)
            npart.values = classes["npart"][rows].tolist()
            table.add_variable(npart)
        for column, state in ((name, "corrected"), (f"measured_{name}", "not corrected")):
            variable = hepdata.Variable(
                f"${latex_label(name)}$", is_independent=False, is_binned=False,
                zero_uncertainties_warning=False,
            )  # fmt: skip
            variable.values = [
                v if math.isfinite(v) else "-" for v in classes[column][rows].tolist()
            ]
            variable.add_qualifier("Pileup", state)
            for suffix, label in (("err", "stat"), ("sys", "sys")):
                if f"{column}_{suffix}" in classes:
                    # HEPData has no unknown error: hepdata_lib leaves out one that is zero.
                    uncertainty = hepdata.Uncertainty(label, is_symmetric=True)
                    uncertainty.values = np.nan_to_num(classes[f"{column}_{suffix}"][rows]).tolist()
                    if any(uncertainty.values):
                        variable.add_uncertainty(uncertainty)
            table.add_variable(variable)
        submission.add_table(table)
    if not submission.tables:
        raise DataError("The result has no values to submit.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(path, "w:gz") as archive:
        # Submission.create_files would also leave an archive in the working directory.
        documents = [{"comment": submission.comment}]
        yaml = require("yaml", extra="hepdata", purpose="A HEPData submission")
        Path(folder, "submission.yaml").write_text(yaml.safe_dump_all(documents), encoding="utf-8")
        for table in submission.tables:
            table.write_output(folder)
        for file in sorted(Path(folder).iterdir()):
            archive.add(file, file.name)

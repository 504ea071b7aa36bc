"""A result as a HEPData submission. The objects of hepdata_lib have no types."""

import math
import tarfile
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from hep_pileup._data.labels import class_labels
from hep_pileup._data.tables import Tables
from hep_pileup._errors import DataError, UsageError, require
from hep_pileup._formats.results import names
from hep_pileup._formats.results.points import of_class
from hep_pileup._formats.results.selection import analysed, of_scan
from hep_pileup._formats.results.summary import summary
from hep_pileup._options.presentation import SubmissionOptions
from hep_pileup._types import Table

_NPART = r"$\langle N_{part} \rangle$"
_PHRASES = ["Cumulants", "Event-by-event fluctuations", "Pileup correction"]


def write_submission(result: Tables, beams: SubmissionOptions, path: Path) -> None:
    # It imports ROOT where that is installed, whose notices say nothing about the export.
    with warnings.catch_warnings(action="ignore"):
        library = require("hepdata_lib", extra="hepdata", purpose="A HEPData submission")
    yaml = require("yaml", extra="hepdata", purpose="A HEPData submission")
    if not result.meta["values"]:
        raise UsageError("A HEPData submission needs cumulants, and `unfold` gives none.")
    maker = _Maker(library, result, beams)
    tables = list(maker.by_centrality())
    if not tables:
        raise DataError("The result has no values to submit.")
    tables += [*maker.npart(), *maker.by_scan(), *maker.distributions()]
    origin = "Cumulants, corrected for pileup with hep-pileup (method: arXiv:2006.15809)."
    documents = [{"comment": f"{origin} {maker.remarks}"}]
    with tempfile.TemporaryDirectory() as folder, tarfile.open(path, "w:gz") as archive:
        # Submission.create_files would also leave an archive in the working directory.
        Path(folder, "submission.yaml").write_text(yaml.safe_dump_all(documents), encoding="utf-8")
        for table in tables:
            table.write_output(folder)
        for file in sorted(Path(folder).iterdir()):
            archive.add(file, file.name)


@dataclass(frozen=True)
class _Maker:
    """Makes the tables of one result."""

    library: ModuleType
    result: Tables
    beams: SubmissionOptions

    @property
    def remarks(self) -> str:
        meta = self.result.meta
        lines = ["; ".join(summary(meta)).rstrip(".") + "."]
        return _text(" ".join(lines + [f"WARNING: {note}" for note in meta["warnings"]]))

    @property
    def labels(self) -> list[str]:
        return list(map(_text, class_labels(self.result.by_centrality, self.result.meta)))

    def by_centrality(self) -> Iterator[Any]:
        for name in self.result.meta["values"]:
            if rows := _known(self.result.by_centrality, name):
                label = names.as_latex(name, self.result.meta)
                variables = [*self._classes(name), *self._stages(rows, name)]
                if "npart" in rows:
                    variables.append(self._axis(_NPART, rows["npart"].tolist()))
                yield self._table(name, f"{label} by centrality", "by_centrality", variables)

    def npart(self) -> Iterator[Any]:
        classes = self.result.by_centrality
        if "npart_err" in classes and (rows := _known(classes, "npart")):
            npart = self._variable(_NPART, rows, "npart", {}, errors={"err": "sys"})
            variables = [*self._classes("npart"), npart]
            yield self._table("Npart", f"{_NPART} by centrality", "by_centrality", variables)

    def by_scan(self) -> Iterator[Any]:
        scan, meta = self.result.by_scan, self.result.meta
        for name in meta["values"] if scan else ():
            if not _known(scan, name):
                continue
            scanned = names.scanned(meta)
            variables = [self._axis(scanned, of_class(scan, 0)["scan_value"].tolist())]
            for index, label in enumerate(self.labels):
                variables += self._stages(of_class(scan, index), name, CENTRALITY=label)
            subject = f"{names.as_latex(name, meta)} against {scanned}, which takes the place of "
            subject += "its nominal value below"
            yield self._table(f"{name} scan", subject, "by_scan", variables)

    def distributions(self) -> Iterator[Any]:
        observable = _text(self.result.meta["observables"][0])
        for index, label in enumerate(self.labels if self.result.distributions else ()):
            if rows := _known(of_class(self.result.distributions, index), "measured"):
                variables = [self._axis(observable, rows["value"].tolist())]
                for column, state in (("corrected", "corrected"), ("measured", "not corrected")):
                    own = {"CENTRALITY": label, "Pileup": state, "Efficiency": "none"}
                    variables.append(self._variable("Probability", rows, column, own))
                subject = f"The distribution of {observable} as detected, in {label}"
                yield self._table(f"Distribution {index}", subject, "distributions", variables)

    def _table(self, name: str, subject: str, source: str, variables: list[Any]) -> Any:
        table = self.library.Table(name)
        table.description = f"{subject}. {self.remarks}"
        table.location = f"Table {source} of the result"
        table.keywords = {"observables": [name.split()[0]], "phrases": _PHRASES}
        if self.beams.reaction:
            table.keywords["reactions"] = [_text(self.beams.reaction)]
        if self.beams.energy:
            table.keywords["cmenergies"] = [self.beams.energy]
        for variable in variables:
            table.add_variable(variable)
        return table

    def _classes(self, column: str) -> Iterator[Any]:
        """The classes in which `column` is known."""
        classes = self.result.by_centrality
        rows = np.flatnonzero(np.isfinite(classes[column]))
        centrality = self.library.Variable("Centrality", is_binned=True, units="%")
        centrality.values = [(classes["percent_low"][i], classes["percent_high"][i]) for i in rows]
        yield centrality
        if self.labels != class_labels(classes):
            yield self._axis("Class", [self.labels[i] for i in rows])

    def _axis(self, name: str, values: list[object]) -> Any:
        variable = self.library.Variable(name, is_binned=False)
        variable.values = values
        return variable

    def _stages(self, rows: Table, name: str, **common: str) -> Iterator[Any]:
        """A value at each stage of the correction, and its baseline."""
        meta = self.result.meta
        stages = {
            "": {"Pileup": "corrected"},
            names.MEASURED: {"Pileup": "not corrected"},
            names.VOLUME: {"Pileup": "corrected", "Volume fluctuations": "corrected"},
            names.BASELINE: {"Pileup": "corrected", "Expectation": names.baseline_name(meta)},
            names.CONSERVED: {"Pileup": "corrected", "Expectation": names.CONSERVED_NAME},
        }
        for prefix, own in stages.items():
            if prefix + name in rows:
                yield self._variable(names.as_latex(name, meta), rows, prefix + name, common | own)

    def _variable(
        self,
        label: str,
        rows: Table,
        column: str,
        qualifiers: dict[str, str],
        errors: dict[str, str] | None = None,
    ) -> Any:
        """`errors` gives the name for each suffix of the column."""
        variable = self.library.Variable(
            label, is_independent=False, is_binned=False, zero_uncertainties_warning=False
        )
        variable.values = [v if math.isfinite(v) else "-" for v in rows[column].tolist()]
        if self.beams.reaction:
            variable.add_qualifier("RE", _text(self.beams.reaction))
        if self.beams.energy:
            variable.add_qualifier("SQRT(S)/NUCLEON", self.beams.energy, "GeV")
        meta = self.result.meta
        said = analysed(of_scan(meta) if "scan_value" in rows else meta)
        shared = {key.replace("_", " ").capitalize(): _text(text) for key, text in said.items()}
        for key, text in (shared | qualifiers).items():
            variable.add_qualifier(key, text)
        for suffix, kind in (errors or {"err": "stat", "sys": "sys"}).items():
            # HEPData has no unknown error: hepdata_lib leaves out one that is zero.
            sizes = np.nan_to_num(rows.get(f"{column}_{suffix}", 0 * rows[column]))
            if sizes.any():
                uncertainty = self.library.Uncertainty(kind, is_symmetric=True)
                uncertainty.values = sizes.tolist()
                variable.add_uncertainty(uncertainty)
        return variable


def _known(table: Table, column: str) -> Table:
    """The rows in which `column` has a value. Empty if there are none."""
    known = np.isfinite(table[column])
    return {key: values[known] for key, values in table.items()} if known.any() else {}


def _text(text: str) -> str:
    """HEPData would typeset what stands between two dollars, as in two ``Sum$``."""
    return text.replace("$", r"\$")

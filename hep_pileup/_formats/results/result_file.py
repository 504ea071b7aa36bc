"""The format of a result file. See docs/files.md."""

import json
import os
from typing import Any

import numpy as np

from hep_pileup._data.tables import Outcome, Tables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError
from hep_pileup._formats.atomic import atomic_root
from hep_pileup._formats.files import open_root
from hep_pileup._formats.objects import write_table
from hep_pileup._formats.results.drawables import folder as _drawables
from hep_pileup._formats.results.drawables import spectra
from hep_pileup._formats.sample_file import check_version, holds_tally, read_tally, write_tally
from hep_pileup._types import Json, PathLike

# The tables that a result may lack, with their titles.
_OPTIONAL = {
    "by_centrality": "A row for each class",
    "by_scan": "A row for each scanned value and class",
    "distributions": "A row for each class and value of the observable",
}


def write_result(result: Tables, tally: Tally | None, path: PathLike, *, force: bool) -> None:
    with atomic_root(path, force=force, inputs=result.meta["files_read"], small=True) as file:
        file["meta"] = json.dumps(result.meta, allow_nan=False)
        if tally:
            write_tally(file, tally)
        write_table(file, "by_multiplicity", result.by_multiplicity, "A row for each multiplicity")
        file.mkdir("pileup").update(spectra(result))
        for name, title in _OPTIONAL.items():
            if table := getattr(result, name):
                write_table(file, name, table, title)
        if result.meta["values"]:
            for name in ("corrected", "measured"):
                file.mkdir(name).update(_drawables(result, name))
            title = "Covariance of " + ", ".join(result.meta["cumulants"])
            write_table(file, "covariance", {"matrix": result.covariance}, title)


def read_result(where: PathLike) -> tuple[Outcome, Tally | None]:
    path = os.path.expanduser(os.fspath(where))
    with open_root(path) as directory:
        cycles = [key for key in directory.keys(recursive=False) if key.startswith("meta;")]
        if not cycles or "by_multiplicity" not in directory:
            advice = " It is a filled file: pass it to `correct` or `Sample.read`."
            advice *= holds_tally(directory)
            advice += " It is the output of `qa`: pass it to `QA.read`." * ("by_run" in directory)
            raise DataError(f"{path}: is not a result.{advice}")
        meta = json.loads(str(directory["meta"]))
        check_version(meta, path)
        by_multiplicity = _table(directory["by_multiplicity"])
        mult = by_multiplicity["mult"]
        if len(cycles) > 1 or not np.array_equal(mult, np.arange(len(mult))):
            raise DataError(
                f"{path}: is several results merged by hadd, and sums of cumulants mean nothing. "
                "Its counts do add up, so run `correct` on it for the result of all the events."
            )
        tables = {name: _table(directory[name]) if name in directory else {} for name in _OPTIONAL}
        covariance, tally = np.zeros((0, 0, 0)), None
        if meta["values"]:
            covariance = _table(directory["covariance"])["matrix"]
            tally = None if meta["command"] == "combine" else read_tally(directory, path)
    return Outcome(by_multiplicity, covariance=covariance, meta=meta, **tables), tally


def _table(tree: Any) -> Json:
    return dict(tree.arrays(library="np"))

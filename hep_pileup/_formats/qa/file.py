"""The file of a QA, and its exports. See docs/qa.md."""

import json
from pathlib import Path

import numpy as np

from hep_pileup._data.by_run import RunTable
from hep_pileup._data.tables import plain
from hep_pileup._errors import DataError, UsageError
from hep_pileup._formats.atomic import atomic, atomic_root
from hep_pileup._formats.files import open_root
from hep_pileup._formats.objects import write_table
from hep_pileup._formats.results.csv_file import write_rows
from hep_pileup._formats.sample_file import check_version
from hep_pileup._types import Json, PathLike, Table


def write_qa(qa: RunTable, path: PathLike, *, force: bool) -> None:
    with atomic_root(path, force=force, inputs=qa.meta["files_read"], small=True) as file:
        file["meta"] = json.dumps(qa.meta, allow_nan=False)
        write_table(file, "by_run", qa.by_run, "A row for each run")


def read_qa(path: str) -> tuple[Table, Json]:
    with open_root(path) as directory:
        cycles = [key for key in directory.keys(recursive=False) if key.startswith("meta;")]
        if not cycles or "by_run" not in directory:
            raise DataError(f"{path}: is not the output of `qa`.")
        meta = json.loads(str(directory["meta"]))
        check_version(meta, path)
        table = dict(directory["by_run"].arrays(library="np"))
    if len(cycles) > 1 or len(table["run"]) != meta["runs"] or (np.diff(table["run"]) <= 0).any():
        raise DataError(
            f"{path}: is several outputs of `qa` merged by hadd. Runs are judged by each other, so "
            "run `qa` once on all files."
        )
    return table, meta


def export_qa(qa: RunTable, path: PathLike, *, force: bool) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise UsageError(f"{path}: the name must end in .csv or .json.")
    with atomic(path, force=force, inputs=qa.meta["files_read"]) as temporary:
        if suffix == ".json":
            temporary.write_text(qa_as_json(qa) + "\n", encoding="utf-8")
        else:
            columns = [column.tolist() for column in qa.by_run.values()]
            write_rows([list(qa.by_run), *zip(*columns, strict=True)], temporary)


def qa_as_json(qa: RunTable) -> str:
    return json.dumps(qa.meta | {"by_run": plain(qa.by_run)}, allow_nan=False)

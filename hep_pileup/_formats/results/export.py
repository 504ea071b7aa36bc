"""A result as CSV, as JSON, or as a HEPData submission."""

import json
from pathlib import Path

from hep_pileup._data.tables import Tables, plain
from hep_pileup._errors import UsageError
from hep_pileup._formats.atomic import atomic
from hep_pileup._formats.results import csv_file
from hep_pileup._formats.results.hepdata import write_submission
from hep_pileup._formats.results.selection import analysed
from hep_pileup._options.presentation import SubmissionOptions
from hep_pileup._types import PathLike

_TABLES = ("by_centrality", "by_multiplicity", "by_scan", "distributions")


def export(
    result: Tables, path: PathLike, *, table: str | None, beams: SubmissionOptions, force: bool
) -> None:
    name = Path(path).name.lower()
    if not name.endswith((".csv", ".json", ".tar.gz")):
        raise UsageError(f"{path}: the name must end in .csv, .json or .tar.gz (for HEPData).")
    tables = [key for key in _TABLES if getattr(result, key)]
    if table is not None and (table not in tables or not name.endswith(".csv")):
        raise UsageError(f"--table chooses {' or '.join(tables)} for a .csv file; got {table!r}.")
    if (beams.reaction or beams.energy) and not name.endswith(".tar.gz"):
        raise UsageError("--reaction and --energy belong to a HEPData submission (.tar.gz).")
    with atomic(path, force=force, inputs=result.meta["files_read"]) as temporary:
        if name.endswith(".csv"):
            csv_file.write_table(result, table or tables[0], temporary)
        elif name.endswith(".json"):
            temporary.write_text(as_json(result) + "\n", encoding="utf-8")
        else:
            write_submission(result, beams, temporary)


def as_json(result: Tables) -> str:
    """The `meta` object, with what was analysed, the tables and the covariance as further keys."""
    tables = {key: getattr(result, key) for key in (*_TABLES, "covariance")}
    content = result.meta | {"analysed": analysed(result.meta)} | plain(tables)
    return json.dumps(content, allow_nan=False)

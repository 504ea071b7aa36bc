"""Read published points from a file of either kind."""

import re
from collections.abc import Sequence
from pathlib import Path

from hep_pileup._data.labelled import Labelled
from hep_pileup._data.labels import class_labels
from hep_pileup._formats.published.hepdata import read_hepdata
from hep_pileup._formats.published.points import Published, gather
from hep_pileup._formats.published.table import read_table
from hep_pileup._formats.text import read_text

_YAML, _TABLES, _TEXTS = (".yaml", ".yml"), (".csv", ".tsv"), (".txt", ".dat")


def holds_points(path: str) -> bool:
    """Whether it holds points. A text file that names ROOT files is a list of results."""
    suffix = Path(path).suffix.lower()
    if suffix in _TABLES + _TEXTS and Path(path).is_file():
        return not re.search(r"(?m)^[^#,;]*\.root[\"',;\s]*(#.*)?$", read_text(path))
    return suffix in _YAML + _TABLES


def read_published(path: str, label: str, results: Sequence[Labelled]) -> list[Published]:
    """The sets of points in a file, for the values that all the `results` have."""
    metas = [each.result.meta for each in results]
    known = [name for name in metas[0]["values"] if all(name in m["values"] for m in metas)]
    ours: dict[str, tuple[float, float]] = {}
    for each in reversed(results):
        table = each.result.by_centrality
        bounds = zip(table["percent_low"].tolist(), table["percent_high"].tolist(), strict=True)
        ours |= dict(zip(class_labels(table, each.result.meta), bounds, strict=True))
    read = read_hepdata if Path(path).suffix.lower() in _YAML else read_table
    return gather(read(path, known), label, path, ours)

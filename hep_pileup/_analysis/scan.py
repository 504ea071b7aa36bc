"""Analyse each window of a scan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.setup import Setup
from hep_pileup._data.scan import ordinary_variations
from hep_pileup._errors import DataError, Note
from hep_pileup._types import Table


def scan_windows(
    nominal: Setup, analyse: Callable[[Setup], Findings], known: list[Note]
) -> tuple[Table, dict[str, object] | None, list[Note]]:
    """The table ``by_scan``, its entry in `meta`, and its warnings but for the `known` ones."""
    scan, varied = nominal.parent.settings.get("scan"), nominal.options.values.variation
    # A single window can be asked for as a variation, and is then no scan.
    if scan is None or varied not in (None, *ordinary_variations(nominal.parent)):
        return {}, None, []
    name, tables, found = scan["name"], [], dict[Note, list[str]]()
    for index, value in enumerate(scan["values"]):
        try:
            setup = replace(nominal, by_bin=False, window=index).varied(varied or "")
            findings = analyse(replace(setup, window=index))
        except DataError as error:
            raise DataError(f"The window {name} = {value:g}: {error}") from None
        rows = len(setup.classes.low)
        position: Table = {
            "scan_value": np.full(rows, float(value)),
            "class_index": np.arange(rows),
        }
        tables.append(position | findings.by_centrality)
        for note in (each for each in findings.notes if each not in known):
            found.setdefault(note, []).append(f"{value:g}")
    # Whether a count is a net number, and so has a baseline, can differ between windows.
    keys = [key for key in tables[0] if all(key in table for table in tables)]
    by_scan = {key: np.concatenate([table[key] for table in tables]) for key in keys}
    notes = [Note(f"At {name} = {', '.join(where)}: {note}") for note, where in found.items()]
    return by_scan, scan, notes

"""Analyse each window of a scan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.setup import Setup
from hep_pileup._data.scan import ordinary_variations, scanned_name, windows
from hep_pileup._data.tally import variation
from hep_pileup._errors import DataError
from hep_pileup._types import Table


def scan_windows(
    nominal: Setup, analyse: Callable[[Setup], Findings]
) -> tuple[Table, dict[str, object] | None, list[tuple[str, str]]]:
    """The table ``by_scan``, its entry in `meta`, and each warning with its text for the scan."""
    name, varied = scanned_name(nominal.parent), nominal.options.values.variation
    # A single window can be asked for as a variation, and is then no scan.
    if name is None or varied not in (None, *ordinary_variations(nominal.parent)):
        return {}, None, []
    values, tables, found = [], [], dict[str, list[str]]()
    for window in windows(nominal.parent):
        tally = variation(window.tally, varied) if varied else window.tally
        try:
            setup = replace(nominal, by_bin=False).of(tally)
            findings = analyse(replace(setup, parent=window.tally))
        except DataError as error:
            raise DataError(f"The window {name} = {window.value:g}: {error}") from None
        rows = len(setup.classes.low)
        position: Table = {
            "scan_value": np.full(rows, float(window.value)),
            "class_index": np.arange(rows),
        }
        tables.append(position | findings.by_centrality)
        values.append(window.value)
        for note in findings.notes:
            found.setdefault(note, []).append(f"{window.value:g}")
    # Whether a count is a net number, and so has a baseline, can differ between windows.
    keys = [key for key in tables[0] if all(key in table for table in tables)]
    by_scan = {key: np.concatenate([table[key] for table in tables]) for key in keys}
    notes = [(note, f"At {name} = {', '.join(where)}: {note}") for note, where in found.items()]
    return by_scan, {"name": name, "values": values}, notes

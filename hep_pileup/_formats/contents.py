"""What a file holds, and what of it can be used."""

import re
from typing import Any

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.cells import Cells
from hep_pileup._errors import PileupError
from hep_pileup._formats.events.chains import chained
from hep_pileup._formats.events.describe import describe_events
from hep_pileup._formats.events.kinds import is_event_table
from hep_pileup._formats.files import absolute, is_remote, open_root, reading
from hep_pileup._formats.histograms import qterms
from hep_pileup._formats.histograms.binned import to_binned
from hep_pileup._formats.histograms.catalogue import Catalogue
from hep_pileup._formats.histograms.counts import UNDERFLOW, histogram_tally
from hep_pileup._formats.histograms.planes import fast_axis
from hep_pileup._formats.histograms.qterm_names import Family
from hep_pileup._formats.paths import find_files
from hep_pileup._formats.sample_file import holds_tally, read_tally
from hep_pileup._formats.suggestions import hints, suggest_command
from hep_pileup._types import Json

_ENOUGH, _GROWTH = 300, 1.2


def list_contents(given: list[str]) -> Json:
    paths, _ = find_files(given)
    found = _of_file(paths[0])
    is_bare = found["kind"] == "other" and not (found["histograms"] or found["q_terms"])
    if members := is_bare and not found["trees"] and chained(paths[0], None):
        paths = [path for path, _ in members] + paths[1:]
        found = _of_file(paths[0])
    # A chain knows its trees, and a table needs none.
    name_tree = not (members or is_event_table(paths[0]))
    command = suggest_command(found, list(map(_shown, given)), name_tree=name_tree)
    return found | {"files": len(paths), "hints": hints(found), "command": command}


def _of_file(path: str) -> Json:
    found: Json = {"path": _shown(path), "kind": "other"}
    found |= {"trees": {}, "histograms": {}, "q_terms": {}, "unreadable": {}}
    if not is_event_table(path):
        found |= _counted(path)
    if found["kind"] == "other":
        found["trees"] = describe_events(path)
    return found


def _shown(path: str) -> str:
    return absolute(path) if is_remote(path) else path


def kind_of(path: str) -> str:
    """``result``, ``qa``, ``filled`` or ``other``."""
    with open_root(path) as directory:
        return _kind(directory)


def _kind(directory: Any) -> str:
    if "meta" in directory and "by_multiplicity" in directory:
        return "result"
    if "meta" in directory and "by_run" in directory:
        return "qa"
    return "filled" if holds_tally(directory) else "other"


def _counted(path: str) -> Json:
    """All that a ROOT file holds but its events."""
    with open_root(path) as directory:
        if (kind := _kind(directory)) in ("result", "qa"):
            return {"kind": kind}
        if kind == "filled":
            tally = read_tally(directory, path)
            found = {"kind": "filled", "counts": list(tally.names), "events": tally.cells.total}
            return found | {"variations": list(tally.variations), "settings": tally.settings}
        catalogue = Catalogue(directory, path)
        families = qterms.families(catalogue)
        grouped = {name for family in families for name in family.paths}
        return {
            "histograms": {
                name: _judge_histogram(catalogue, name)
                for name in catalogue.classes
                if name not in grouped
            },
            "q_terms": {family.pattern: _judge_family(catalogue, family) for family in families},
            "unreadable": catalogue.unreadable,
        }


def _judge_histogram(catalogue: Catalogue, name: str) -> Json:
    """The axes of a histogram, and what keeps it from being an input, if anything."""
    found: Json = {"class": catalogue.classes[name], "axes": [], "problem": None, "role": None}
    label = f"{catalogue.path}:{name}: "
    try:
        with reading(catalogue.path):
            binned = catalogue.read(name, to_binned)
        found["axes"] = [[len(e) - 1, float(e[0]), float(e[-1])] for e in binned.edges]
        if _is_efficiency(binned, name, found["class"]):
            found["role"] = "efficiency"
        elif found["class"].startswith("TH") and (fast := fast_axis(binned, name)):
            histogram_tally(binned, None, fast, counts=False)
            found |= {"role": "plane", "fast_axis": fast}
        elif found["class"].startswith("TH"):
            tally = histogram_tally(binned, None, counts=len(binned.edges) > 1)
            doubts = tally.warnings if tally.cells.weights.size else ["has no events in its range."]
            doubts = [doubt.removeprefix(label) for doubt in doubts if UNDERFLOW not in doubt]
            found["problem"] = " ".join(doubts) or None
            found["role"] = "counts" if _grows_with_multiplicity(tally.cells) else None
    except PileupError as error:
        found["problem"] = _without_names(error, catalogue.path, name)
    return found


def _is_efficiency(binned: Binned, name: str, classname: str) -> bool:
    is_named = re.search(r"(?<!co)(eff|Eff|EFF)|^acc|_acc|Acc", name.rpartition("/")[2])
    are_shares = binned.values.size and 0 <= binned.values.min() <= binned.values.max() <= 1.5
    return classname == "TEfficiency" or bool(is_named and are_shares)


def _grows_with_multiplicity(cells: Cells) -> bool:
    """A count's mean square does, unlike that of a vertex or an angle. Few events cannot tell."""
    if len(cells.values) < 2 or not cells.weights.size:
        return False
    mult, squares = cells.values[0], cells.values[1].astype(float) ** 2
    is_high = mult > np.average(mult, weights=cells.weights)
    if cells.effective < _ENOUGH or not is_high.any() or is_high.all():
        return True
    low, high = (np.average(squares[h], weights=cells.weights[h]) for h in (~is_high, is_high))
    return bool(high > _GROWTH * low)


def _judge_family(catalogue: Catalogue, family: Family) -> Json:
    """How far a set of q-terms reaches, or what keeps it from being an input."""
    found: Json = {"profiles": len(family.paths), "copies": len(family.copies)}
    found |= {"order": family.order, "error_order": 0, "warnings": [], "problem": None}
    try:
        with reading(catalogue.path):
            tally = qterms.qterm_tally(catalogue, family)
    except PileupError as error:
        return found | {"problem": _without_names(error, catalogue.path, family.pattern)}
    assert tally.sums is not None
    notes = [_without_names(note, catalogue.path, family.pattern) for note in tally.warnings]
    return found | {"error_order": tally.sums.error_order, "warnings": notes}


def _without_names(message: object, path: str, name: str) -> str:
    return str(message).removeprefix(f"{path}:{name}: ").removeprefix(f"{path}: ")

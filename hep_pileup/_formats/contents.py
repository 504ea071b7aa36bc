"""What a file holds, and what of it can be used."""

from hep_pileup._errors import PileupError
from hep_pileup._formats.events.describe import describe_events
from hep_pileup._formats.events.kinds import is_event_table
from hep_pileup._formats.files import absolute, is_remote, open_root, reading
from hep_pileup._formats.histograms import qterms
from hep_pileup._formats.histograms.binned import to_binned
from hep_pileup._formats.histograms.catalogue import Catalogue
from hep_pileup._formats.histograms.counts import histogram_tally
from hep_pileup._formats.histograms.qterm_names import Family
from hep_pileup._formats.sample_file import holds_tally, read_tally
from hep_pileup._formats.suggestions import suggest_command
from hep_pileup._types import Json


def list_contents(path: str) -> Json:
    found: Json = {"path": absolute(path) if is_remote(path) else path, "kind": "other"}
    found |= {"trees": {}, "histograms": {}, "q_terms": {}, "unreadable": {}}
    is_table = is_event_table(path)
    if not is_table:
        found |= _counted(path)
    if found["kind"] == "other":
        found["trees"] = describe_events(path)
    return found | {"command": suggest_command(found, is_table=is_table)}


def _counted(path: str) -> Json:
    """All that a ROOT file holds but its events."""
    with open_root(path) as directory:
        if "meta" in directory and "by_multiplicity" in directory:
            return {"kind": "result"}
        if holds_tally(directory):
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
    found: Json = {"class": catalogue.classes[name], "axes": [], "problem": None}
    label = f"{catalogue.path}:{name}: "
    try:
        with reading(catalogue.path):
            binned = catalogue.read(name, to_binned)
        found["axes"] = [[len(e) - 1, float(e[0]), float(e[-1])] for e in binned.edges]
        if found["class"].startswith("TH"):
            tally = histogram_tally(binned, None, counts=len(binned.edges) > 1)
            doubts = tally.warnings if tally.cells.weights.size else ["has no events in its range."]
            found["problem"] = " ".join(doubt.removeprefix(label) for doubt in doubts) or None
    except PileupError as error:
        found["problem"] = _without_names(error, catalogue.path, name)
    return found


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

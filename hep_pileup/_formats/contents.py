"""What a file holds, and a command to start from."""

import re
import shlex

from hep_pileup._errors import PileupError
from hep_pileup._formats.events.trees import open_tree, tree_names
from hep_pileup._formats.files import open_root, reading
from hep_pileup._formats.histograms.binned import Catalogue, to_binned
from hep_pileup._formats.histograms.counts import histogram_tally
from hep_pileup._formats.sample_file import holds_tally, read_tally
from hep_pileup._types import Json

_WHOLE = re.compile(r"(std::)?u?int\d+(_t)?|u?(char|short|int|long)")


def list_contents(name: str) -> Json:
    found: Json = {"path": name, "kind": "other", "trees": {}, "histograms": {}}
    with open_root(name) as directory:
        if "meta" in directory and "by_multiplicity" in directory:
            return found | {
                "kind": "result",
                "command": _command("report", name, "-o", "report.html"),
            }
        if holds_tally(directory):
            tally = read_tally(directory, name)
            choice = ["--observable", tally.names[0]] * (len(tally.names) > 1)
            found |= {"kind": "filled", "counts": list(tally.names), "events": tally.cells.total}
            found |= {"variations": list(tally.variations), "settings": tally.settings}
            return found | {"command": _command("correct", name, *choice, *_ENDING)}
        for key in tree_names(directory):
            tree = open_tree(directory, name, key)
            found["trees"][key] = {
                "entries": tree.entries, "branches": tree.describe(), "aliases": dict(tree.aliases),
            }  # fmt: skip
        catalogue = Catalogue(directory, name)
        for key, kind in catalogue.classes.items():
            found["histograms"][key] = {"class": kind} | _judge(catalogue, key, kind, name)
    return found | {"command": _suggest(found)}


_ENDING = ("--alpha", "auto", "-o", "result.root")


def _command(*words: str) -> str:
    return shlex.join(["hep-pileup", *words])


def _judge(catalogue: Catalogue, key: str, kind: str, path: str) -> Json:
    """The axes of a histogram, and what keeps it from being an input, if anything."""
    axes = []
    try:
        with reading(path):
            binned = to_binned(catalogue.get(key, "", "histogram", "")[1], key)
        axes = [[len(edges) - 1, float(edges[0]), float(edges[-1])] for edges in binned.edges]
        if kind.startswith("TH"):
            histogram_tally(binned, None, counts=len(axes) > 1)
    except PileupError as error:
        return {"axes": axes, "problem": str(error).removeprefix(f"{key}: ")}
    return {"axes": axes, "problem": None}


def _guess(branches: dict[str, str]) -> tuple[str, str] | None:
    """A likely multiplicity and count, judged by the branches' names and types."""
    lists = [name for name, kind in branches.items() if re.search(r"\[|<", kind)]
    flat = [name for name in branches if name not in lists]
    whole = [name for name in flat if _WHOLE.fullmatch(branches[name])]
    counters = [name for name in whole if re.match(r"f?[nN]", name.rpartition(".")[2])]
    counters += [f"Length$({name})" for name in lists[:1]] + whole + flat
    if not counters:
        return None
    mults = [name for name in whole + flat if re.search(r"mult|mul\b", name, re.I)]
    mults += [f"Sum$({name})" for name in lists if re.search("refmult", name, re.I)]
    mult = [*mults, *counters][0]
    counts = [name for name in whole if re.search("prot", name, re.I)]
    counts += [f"Sum$({name} == 2212)" for name in lists if re.search("(pdg|pid)$", name, re.I)]
    return mult, next((name for name in counts + counters if name != mult), mult)


def _suggest(found: Json) -> str | None:
    path = found["path"]
    for key, tree in sorted(found["trees"].items(), key=lambda item: -item[1]["entries"]):
        if guess := _guess(tree["branches"]):
            options = ["--tree", key, "--mult", guess[0], "--count", guess[1]]
            return _command("run", path, *options, *_ENDING)
    usable = {
        key: len(item["axes"])
        for key, item in found["histograms"].items()
        if not item["problem"] and item["class"].startswith("TH") and "eff" not in key.lower()
    }
    if not usable:
        return None
    key = max(usable, key=lambda key: (usable[key] == 2, "mult" in key.lower()))
    if usable[key] == 1:
        return _command("unfold", path, "--hist", key, "-o", "unfolded.root")
    return _command(
        "correct", path, "--hist", key, *["--axes", "0,1"] * (usable[key] > 2), *_ENDING
    )

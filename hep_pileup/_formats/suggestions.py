"""A command to start from, where the names in a file give a good guess."""

import re
import shlex
from collections.abc import Iterable

from hep_pileup._types import Json

_ENDING = ("--pileup", "auto", "-o", "result.root")
# Patterns for a branch's own name, best first. They leave out what is only a part of the
# multiplicity, such as mRefMult3NegEast, and what only counts entries, such as nEvent.
_MULTIPLICITIES = (
    r"[fmn]?_?(ref|fxt)?_?mult(iplicity)?_?3",
    r"(?!true)\w*mult(iplicity)?_?\d?",
    "mul",
)
_FAST_MULTIPLICITIES = (r"\w*tof_?match(es|ed)?", r"\w*(fast|tof)_?mult(iplicity)?")
_COUNTS = (
    r"[fm]?(n|num|net|n_?net)_?(p|pro|protons?)",
    "protons?",
    "(?-i:N|p)",
    "net_?(charge|kaon)",
)
_PARTICLE_CODES = (r"(\w+_|[fm])?(pdg|pid|pdg_?(code|id))",)


def suggest_command(found: Json, *, is_table: bool) -> str | None:
    """The command for a file with the contents `found`, or None."""
    path = found["path"]
    if found["kind"] == "result":
        words = ["report", path, "-o", "report.html"]
    elif found["kind"] == "filled":
        choice = ["--observable", *found["counts"][:1]] * (len(found["counts"]) > 1)
        words = ["correct", path, *choice, *_ENDING]
    else:
        words = (
            _for_q_terms(path, found["q_terms"])
            or _for_events(path, found["trees"], is_table)
            or _for_histograms(path, found["histograms"])
        )
    return shlex.join(["hep-pileup", *words]) if words else None


def _for_q_terms(path: str, families: Json) -> list[str]:
    usable = [pattern for pattern, family in families.items() if not family["problem"]]
    if not usable:
        return []
    pattern = max(
        usable, key=lambda pattern: (families[pattern]["order"], "net" in pattern.lower())
    )
    return ["correct", path, "--q-terms", pattern, *_ENDING]


def _for_events(path: str, trees: Json, is_table: bool) -> list[str]:
    for name, tree in sorted(trees.items(), key=lambda item: -item[1]["entries"]):
        lists = [branch for branch, kind in tree["branches"].items() if re.search(r"\[|<", kind)]
        numbers = [branch for branch in tree["branches"] if branch not in lists]
        # In a split TClonesArray an event's own fields are lists of one.
        fields = [branch for branch in lists if re.match(r"\w*(event|head)\w*\.", branch, re.I)]
        fast = _best(numbers + fields, _FAST_MULTIPLICITIES)
        mult = _best([branch for branch in numbers + fields if branch != fast], _MULTIPLICITIES)
        if not mult:
            mult, fast = _best(numbers + fields, _MULTIPLICITIES), None
        codes = _best(lists, _PARTICLE_CODES)
        count = _best(numbers, _COUNTS) or (codes and f"Sum$({codes} == 2212)")
        if mult and count and tree["entries"]:
            choice = [] if is_table else ["--tree", _with_siblings(name, trees)]
            second = ["--fast-mult", fast] if fast else []
            return ["run", path, *choice, "--mult", mult, *second, "--count", count, *_ENDING]
    return []


def _with_siblings(name: str, trees: Iterable[str]) -> str:
    """A pattern for a tree that each numbered folder has, as time frames do; else its `name`."""
    pattern = re.sub(r"\d+/", "*/", name)
    siblings = [other for other in trees if re.sub(r"\d+/", "*/", other) == pattern]
    return pattern if len(siblings) > 1 else name


def _best(branches: list[str], patterns: Iterable[str]) -> str | None:
    for pattern in patterns:
        for branch in branches:
            if re.fullmatch(pattern, branch.rpartition(".")[2], re.I):
                return branch
    return None


def _for_histograms(path: str, histograms: Json) -> list[str]:
    dimensions = {
        name: len(item["axes"])
        for name, item in histograms.items()
        if not item["problem"] and item["class"].startswith("TH") and "eff" not in name.lower()
    }
    # Any counter has whole bins, so among several only its name marks a multiplicity.
    usable = [
        name
        for name, axes in dimensions.items()
        if axes > 1 or len(histograms) == 1 or "mult" in name.lower()
    ]
    if not usable:
        return []
    name = max(usable, key=lambda name: (dimensions[name] == 2, "mult" in name.lower()))
    if dimensions[name] == 1:
        return ["unfold", path, "--hist", name, "-o", "unfolded.root"]
    return ["correct", path, "--hist", name, *["--axes", "0,1"] * (dimensions[name] > 2), *_ENDING]

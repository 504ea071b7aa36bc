"""A command to start from, where the names in a file give a good guess."""

import os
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
_RUNS = (r"[fmn]?_?run_?(id|no|nr|num|number)", r"[fm]?_?run", r"[fm]?_?run_?index")
_TRIGGERS = (r"[fm]?_?trig(ger)?_?ids?", r"[fm]?_?trig(ger)?s?_?(mask|bits?|word)?")
_QUARTERS = r"m?RefMult3(Neg|Pos)(East|West)"
# In a histogram's name these show that an axis holds something else than a count.
_NO_COUNTS = (
    r"(?i:(?<![a-z])(v[xyzr]|[xyz]|b|eta|phi|pt|dca|run|ncoll|npart)(?![a-z])|tof|zdc|bbc|vpd"
    r"|vertex|vtx|impact|lumi)|V[xyzr]|Eta|Phi|Pt|Run|Npart|Ncoll"
)


def suggest_command(found: Json, inputs: list[str], *, name_tree: bool) -> str | None:
    """The command for `inputs`, whose first file has the contents `found`, or None."""
    if found["kind"] in ("result", "qa"):
        words = ["report", found["path"], "-o", "report.html"]
    elif found["kind"] == "filled" and not found["counts"]:
        words = ["unfold", *inputs, "--pileup", "auto", "-o", "unfolded.root"]
    elif found["kind"] == "filled":
        return correct_command(inputs, found["counts"])
    else:
        words = (
            _for_q_terms(inputs, found["q_terms"])
            or _for_events(inputs, found["trees"], name_tree)
            or _for_histograms(inputs, found["histograms"])
            or _for_profiles(inputs, found["histograms"])
        )
    return shlex.join(["hep-pileup", *words]) if words else None


def correct_command(inputs: list[str], counts: list[str]) -> str:
    """For filled files with these `counts`."""
    choice = ["--observable", *counts[:1]] * (len(counts) > 1)
    return shlex.join(["hep-pileup", "correct", *inputs, *choice, *_ENDING])


def plane_options(name: str, fast_axis: str) -> list[str]:
    """For the histogram `name` of two multiplicities."""
    return ["--hist", name, "--axes", "y" if fast_axis == "x" else "x", "--fast-axis", fast_axis]


def _for_q_terms(inputs: list[str], families: Json) -> list[str]:
    usable = [pattern for pattern, family in families.items() if not family["problem"]]
    if not usable:
        return []
    pattern = max(
        usable, key=lambda pattern: (families[pattern]["order"], "net" in pattern.lower())
    )
    return ["correct", *inputs, "--q-terms", pattern, *_ENDING]


def _for_profiles(inputs: list[str], histograms: Json) -> list[str]:
    """Several profiles whose names begin alike, with the run, are those of a QA."""
    names = [name for name, item in histograms.items() if item["class"] == "TProfile"]
    names = [name for name in names if "run" in name.rpartition("/")[2].lower()]
    start = os.path.commonprefix(names)  # noqa: RUF071 (They are no paths.)
    if len(names) < 2 or "run" not in start.lower():
        return []
    return ["qa", *inputs, "--profiles", f"{start}*", "-o", "qa.root"]


def hints(found: Json) -> Json:
    """What seems to play which role: branches of the largest tree that has any, and histograms."""
    roles = next(filter(None, (_roles(tree) for _, tree in _by_size(found["trees"]))), {})
    maps = [name for name, item in found["histograms"].items() if item["role"] == "efficiency"]
    planes = [name for name, item in found["histograms"].items() if item["role"] == "plane"]
    return roles | ({"efficiencies": maps} if maps else {}) | ({"planes": planes} if planes else {})


def _by_size(trees: Json) -> list[tuple[str, Json]]:
    return sorted(trees.items(), key=lambda item: -item[1]["entries"])


def _roles(tree: Json) -> Json:
    lists = [branch for branch, kind in tree["branches"].items() if re.search(r"\[|<", kind)]
    numbers = [branch for branch in tree["branches"] if branch not in lists]
    numbers = [name for name in numbers if not ("." in name and name[1:] in lists)]  # Counters.
    # In a split TClonesArray an event's own fields are lists of one.
    fields = numbers + [
        name for name in lists if re.match(r"(?!mc)\w*(event|head)\w*\.", name, re.I)
    ]
    fast = _best(fields, _FAST_MULTIPLICITIES)
    mult = _best([branch for branch in fields if branch != fast], _MULTIPLICITIES)
    quarters = [name for name in fields if re.fullmatch(_QUARTERS, name.rpartition(".")[2], re.I)]
    if len(quarters) == 4 and not _best(fields, _MULTIPLICITIES[:1]):
        mult = " + ".join(quarters)
    if not mult and (mult := _best(fields, _MULTIPLICITIES)):
        fast = None
    codes = _best(lists, _PARTICLE_CODES)
    roles = {
        "mult": mult,
        "fast_mult": fast,
        "count": _best(numbers, _COUNTS) or (codes and f"Sum$({codes} == 2212)"),
        "run_number": _best(fields, _RUNS),
        "trigger": _best(numbers + lists, _TRIGGERS),
    }
    return {role: name for role, name in roles.items() if name}


def _for_events(inputs: list[str], trees: Json, name_tree: bool) -> list[str]:
    for name, tree in _by_size(trees):
        roles = _roles(tree)
        if {"mult", "count"} <= roles.keys() and tree["entries"]:
            words = ["--tree", _with_siblings(name, trees)] * name_tree + ["--mult", roles["mult"]]
            words += ["--fast-mult", roles["fast_mult"]] if "fast_mult" in roles else []
            return ["run", *inputs, *words, "--count", roles["count"], *_ENDING]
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


def _for_histograms(inputs: list[str], histograms: Json) -> list[str]:
    dimensions = {
        name: len(item["axes"])
        for name, item in histograms.items()
        if not item["problem"] and item["class"].startswith("TH") and "eff" not in name.lower()
    }
    planes = [name for name in dimensions if histograms[name]["role"] == "plane"]
    # Any counter has whole bins, so among several only its name marks a multiplicity.
    usable = [
        name
        for name, axes in dimensions.items()
        if name not in planes
        and not re.search(_NO_COUNTS, name.rpartition("/")[2])
        and (
            histograms[name]["role"] if axes > 1 else len(histograms) == 1 or "mult" in name.lower()
        )
    ]
    if planes and all(dimensions[name] == 1 for name in usable):
        options = plane_options(planes[0], histograms[planes[0]]["fast_axis"])
        return ["unfold", *inputs, *options, "--pileup", "auto", "-o", "unfolded.root"]
    if not usable:
        return []
    name = max(usable, key=lambda name: (dimensions[name] == 2, "mult" in name.lower()))
    if dimensions[name] == 1:
        return ["unfold", *inputs, "--hist", name, "-o", "unfolded.root"]
    return [
        "correct",
        *inputs,
        "--hist",
        name,
        *["--axes", "0,1"] * (dimensions[name] > 2),
        *_ENDING,
    ]

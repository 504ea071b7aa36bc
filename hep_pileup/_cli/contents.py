"""What `inspect` prints."""

import shlex
from collections.abc import Iterator

from hep_pileup._formats.suggestions import plane_options
from hep_pileup._types import Json


def contents_as_text(found: Json) -> str:
    kinds = {"result": "a result of hep-pileup", "filled": "a filled file", "other": ""}
    kinds["qa"] = "the output of `qa`"
    lines = [f"{found['path']}: {kinds[found['kind']]}".rstrip()]
    if found["files"] > 1:
        lines.append(f"  the first of {found['files']} files")
    if found["kind"] == "filled":
        lines += [
            f"  {key}: {found[key]}" for key in ("events", "counts", "variations", "settings")
        ]
    sections = [_tree(name, tree) for name, tree in found["trees"].items()]
    sections += [_histograms(found["histograms"]), _q_terms(found["q_terms"])]
    sections += [_unreadable(found["unreadable"], ""), _hints(found), _advice(found)]
    return "\n\n".join(filter(None, map("\n".join, [lines, *sections])))


def _tree(name: str, tree: Json) -> Iterator[str]:
    yield f"tree {name}, {tree['entries']} entries"
    width = max(map(len, [*tree["branches"], *tree["aliases"]]), default=0)
    yield from (f"  {branch:{width}}  {kind}" for branch, kind in tree["branches"].items())
    yield from (f"  {alias:{width}}  = {text}" for alias, text in tree["aliases"].items())
    yield from _unreadable(tree["unreadable"], "  ")


def _histograms(histograms: Json) -> Iterator[str]:
    for name, item in histograms.items():
        axes = " x ".join(
            f"{bins} bins from {low:g} to {high:g}" for bins, low, high in item["axes"]
        )
        yield f"{item['class']} {name}" + f", {axes}" * bool(axes)
        if item["problem"]:
            yield f"  not an input as it stands: {item['problem']}"


def _q_terms(families: Json) -> Iterator[str]:
    for pattern, family in families.items():
        copies = f" in {family['copies']} numbered sets" * bool(family["copies"])
        line = f"q-terms {pattern}, {family['profiles']} profiles{copies}"
        if family["problem"]:
            yield from (line, f"  not an input as it stands: {family['problem']}")
        else:
            errors = f"errors up to C{family['error_order']}" * bool(family["error_order"])
            yield f"{line}: values up to C{family['order']}, {errors or 'no errors'}"
            yield from (f"  {note}" for note in family["warnings"])


def _unreadable(reasons: Json, indent: str) -> Iterator[str]:
    return (f"{indent}cannot read {name}: {why}" for name, why in reasons.items())


def _hints(found: Json) -> Iterator[str]:
    hints = found["hints"]
    if hints:
        yield "Going by the names:"
    for role in ("mult", "fast_mult", "count", "run_number"):
        if role in hints:
            yield f"  --{role.replace('_', '-')} {shlex.quote(hints[role])}"
    if trigger := hints.get("trigger"):
        has_ids = "id" in trigger.lower()
        test = f"Sum$({trigger} == ID) > 0" if has_ids else f"({trigger} & BIT) != 0"
        yield f"  {trigger} holds the trigger. Choose yours as in --cut '{test}'."
    for name in hints.get("planes", ()):
        options = shlex.join(plane_options(name, found["histograms"][name]["fast_axis"]))
        yield f"  {name} has two multiplicities, for `unfold --pileup auto`: {options}"
    for name in hints.get("efficiencies", ()):
        reference = f"{found['path']}:{name}"
        yield f"  {name} is an efficiency: --map {shlex.quote('eff=' + reference)}"
        if len(found["histograms"][name]["axes"]) == 1:
            yield "    Against the multiplicity, give it to --efficiency or --trigger-efficiency."


def _advice(found: Json) -> Iterator[str]:
    if found["command"]:
        yield from ("A guess to start from:", f"  {found['command']}")
    elif any(tree["branches"] for tree in found["trees"].values()):
        yield (
            "The names do not show which is the multiplicity and which the count. Give both to "
            "`run`, as expressions of the branches, with --mult and --count."
        )
    elif any(
        not item["problem"] and item["role"] != "efficiency"
        for item in found["histograms"].values()
    ):
        yield "No histogram looks like events by multiplicity. If one is, name it with --hist."
    elif not found["hints"]:
        yield "It holds no usable tree or histogram."

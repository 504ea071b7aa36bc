"""Whether two fills that read the same files can hold the same event."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from hep_pileup._data.tally import Fill
from hep_pileup._expression.nodes import Call, Name, Node, walk
from hep_pileup._expression.parse import parse
from hep_pileup._expression.ranges import Limits, limits, substituted
from hep_pileup._formats.duplicates import repeats
from hep_pileup._types import Json

Overlap: TypeAlias = Literal["none", "unknown", "likely"]
# These warnings say that one fill's settings stand for others too.
_MIXED = ("was filled with another", "filled with different settings")


def described(settings: Json, inputs: Iterable[Json], warnings: Iterable[str]) -> Fill:
    """A fill whose settings are left out unless they hold for all of its events."""
    is_mixed = any(phrase in note for note in warnings for phrase in _MIXED)
    return Fill({} if is_mixed else settings, list(inputs))


def overlap(first: Fill, second: Fill) -> tuple[Overlap, str]:
    """The verdict, and a file that both have read, if any."""
    records = [*first.inputs, *(record | {"other": True} for record in second.inputs)]
    shared = [(a, b) for a, b in repeats(records) if "other" in b and "other" not in a]
    if not shared:
        return "none", ""
    mine, theirs = (
        _limits(one.settings, other.settings) for one, other in ((first, second), (second, first))
    )
    common = mine.keys() & theirs.keys()
    same_runs = first.settings.get("run_number") == second.settings.get("run_number")
    is_known = bool(first.settings and second.settings)
    if any((mine[each] & theirs[each]).is_empty for each in common) or (
        is_known and same_runs and all(_removed_all(*pair) for pair in shared)
    ):
        return "none", shared[0][0]["path"]
    too_many = any(
        a.get("selected", 1) + b.get("selected", 1) > a.get("entries", 0) for a, b in shared
    )
    differ = any(mine[each] != theirs[each] for each in common)
    return "likely" if too_many or differ or mine == theirs else "unknown", shared[0][0]["path"]


def _limits(settings: Json, other: Json) -> Limits:
    """Those of the cut, on quantities that mean the same under the `other` settings."""
    if not settings.get("cut"):
        return {}
    scanned = settings.get("scan", {}).get("name")
    texts = {name: text for name, text in settings.get("define", {}).items() if name != scanned}
    definitions = {name: parse(str(text), "--define", []) for name, text in texts.items()}
    found = limits(substituted(parse(str(settings["cut"]), "--cut", []), definitions))
    maps, others = settings.get("map", {}), other.get("map", {})

    def varies(node: Node) -> bool:
        if isinstance(node, Call):
            return bool(maps.get(node.function) != others.get(node.function))
        return isinstance(node, Name) and node.name == scanned

    return {each: ranges for each, ranges in found.items() if not any(map(varies, walk(each)))}


def _removed_all(first: Json, second: Json) -> bool:
    """Whether each event of a file is in a run that one of the two fills left out."""
    removed = first.get("bad_runs", {}) | second.get("bad_runs", {})
    return bool(sum(removed.values()) == first.get("entries"))

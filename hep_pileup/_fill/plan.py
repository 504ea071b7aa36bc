"""The options of a fill, checked and parsed before any file is opened."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hep_pileup._errors import UsageError, suggest
from hep_pileup._expression.functions import FUNCTIONS, REDUCTIONS
from hep_pileup._expression.parse import Name, Node, parse, walk
from hep_pileup._expression.resolve import check_functions, summand
from hep_pileup._fill.limits import MAX_TERMS
from hep_pileup._moments.series import MAX_ORDER, basis
from hep_pileup._options import named, whole
from hep_pileup._read.files import option_files
from hep_pileup._read.maps import Map
from hep_pileup._read.text import whole_numbers
from hep_pileup._types import Ints

NOMINAL = ""
_SINGLE = ("mult", "cut", "weight", "run_number", "bad_runs")
_NAMED = ("count", "define", "map", "track_efficiency")


@dataclass(frozen=True)
class Expression:
    """A parsed option. `role` names it in messages."""

    node: Node
    role: str


@dataclass(frozen=True)
class Selection:
    """How to fill one tally. `settings` says the same in JSON values."""

    mult: Expression
    counts: dict[str, Expression]
    cut: Expression | None
    weight: Expression | None
    run_number: Expression | None
    bad_runs: Ints
    efficiencies: dict[str, Expression]
    definitions: dict[str, Node]
    maps: dict[str, Map]
    order: int
    settings: dict[str, Any]
    sources: tuple[str, ...]

    @property
    def expressions(self) -> list[Expression]:
        optional = [self.cut, self.weight, self.run_number]
        return [
            self.mult,
            *self.counts.values(),
            *self.efficiencies.values(),
            *filter(None, optional),
        ]

    @property
    def roles(self) -> list[str]:
        """What each axis of the tally holds."""
        return [expression.role for expression in (self.mult, *self.counts.values())]


def make_plan(
    options: Mapping[str, Any], variations: Mapping[str, Mapping[str, Any]] | None, order: int
) -> dict[str, Selection]:
    """The nominal selection under the name `NOMINAL`, and one for each variation."""
    order = whole(order, "--order", 1, MAX_ORDER)
    nominal = _normalise(options, [])
    if not nominal["count"]:
        raise UsageError("--count is required.")
    plan = {NOMINAL: _selection(nominal, order)}
    if not isinstance(variations, Mapping | None):
        raise UsageError("variations must be a table of tables, such as [variations.tight].")
    for name, changes in (variations or {}).items():
        if not re.fullmatch(r"\w[\w.-]*", str(name), re.ASCII) or not isinstance(changes, Mapping):
            raise UsageError(
                f"The variation {name!r} needs a name of letters, digits and _, and a table of "
                "options."
            )
        changes = {str(key).replace("-", "_"): value for key, value in changes.items()}
        for key in changes.keys() - {*_SINGLE, *_NAMED}:
            hint = suggest(key, _SINGLE + _NAMED)
            raise UsageError(f"The variation {name!r} cannot change {key!r}.{hint}")
        given = _normalise(changes, list(nominal["count"]))
        merged = nominal | {key: given[key] for key in _SINGLE if key in changes}
        merged |= {key: nominal[key] | given[key] for key in _NAMED}
        if list(merged["count"]) != list(nominal["count"]):
            raise UsageError(
                f"The variation {name!r} must keep the counts {list(nominal['count'])}."
            )
        plan[name] = varied = _selection(merged, order)
        nodes = [*(e.node for e in varied.expressions), *varied.definitions.values()]
        used = {part.name for node in nodes for part in walk(node) if isinstance(part, Name)}
        for key in given["define"].keys() - used:
            hint = suggest(key, nominal["define"].keys() - {key})
            raise UsageError(f"The variation {name!r} defines {key!r}, which nothing uses.{hint}")
    return plan


def _normalise(options: Mapping[str, Any], counts: list[str]) -> dict[str, Any]:
    result: dict[str, Any] = {key: options.get(key) for key in _SINGLE}
    result["count"] = named(options.get("count"), "--count", counts[0] if len(counts) == 1 else "N")
    counts = counts or list(result["count"])
    only = counts[0] if len(counts) == 1 else None
    result["track_efficiency"] = named(options.get("track_efficiency"), "--track-efficiency", only)
    return result | {key: named(options.get(key), f"--{key}") for key in ("define", "map")}


def _selection(options: dict[str, Any], order: int) -> Selection:
    for name in options["map"].keys() & {*FUNCTIONS, *REDUCTIONS}:
        raise UsageError(f"--map {name}: that is the name of a function. Choose another.")
    maps = {name: Map.load(source, f"--map {name}") for name, source in options["map"].items()}
    axes = {name: len(found.edges) for name, found in maps.items()}

    def expression(text: Any, option: str) -> Expression:
        text = repr(text) if type(text) in (int, float) else text
        node = parse(text, option)
        check_functions(node, axes, option)
        return Expression(node, f"{option} {text if len(text) < 100 else text[:100] + '...'!r}")

    def optional(key: str) -> Expression | None:
        # An empty TCut selects everything.
        option = "--" + key.replace("_", "-")
        return None if options[key] in (None, "") else expression(options[key], option)

    definitions = {n: expression(t, f"--define {n}").node for n, t in options["define"].items()}
    counts = {name: expression(text, "--count") for name, text in options["count"].items()}
    efficiencies = {
        name: expression(text, "--track-efficiency")
        for name, text in options["track_efficiency"].items()
    }
    for name in efficiencies:
        if name not in counts:
            raise UsageError(f"--track-efficiency: no count {name!r}.{suggest(name, counts)}")
        if summand(counts[name].node, definitions) is None:
            raise UsageError(
                f"--track-efficiency needs a count that is one Sum$(...) over tracks, which "
                f"{counts[name].role} is not. For a net number, name two counts."
            )
    if efficiencies and (terms := basis(len(counts), order).size) > MAX_TERMS:
        raise UsageError(
            f"--track-efficiency with {len(counts)} counts at order {order} needs {terms} sums, "
            f"and the limit is {MAX_TERMS}. Lower --order, or fill fewer counts at a time."
        )
    if (options["bad_runs"] is None) != (options["run_number"] is None):
        raise UsageError("--bad-runs and --run-number, the branch of the run number, go together.")
    runs = [] if options["bad_runs"] is None else whole_numbers(options["bad_runs"], "--bad-runs")

    settings = {
        key: value for key, value in options.items() if value is not None and key != "bad_runs"
    }
    settings |= {"bad_runs": sorted(set(runs))} if options["run_number"] else {}
    settings |= {"order": order} if efficiencies else {}
    settings["map"] = {name: _describe(options["map"][name], found) for name, found in maps.items()}
    return Selection(
        mult=expression(options["mult"], "--mult"),
        counts=counts,
        cut=optional("cut"),
        weight=optional("weight"),
        run_number=optional("run_number"),
        bad_runs=np.array(runs, dtype=np.int64),
        efficiencies=efficiencies,
        definitions=definitions,
        maps=maps,
        order=order,
        settings={key: value for key, value in settings.items() if value not in ({}, "")},
        sources=tuple(option_files(options)),
    )


def _describe(source: Any, found: Map) -> dict[str, str]:
    """Where a map came from, with a checksum that shows when it has changed."""
    digest = hashlib.sha256(b"".join(a.tobytes() for a in (*found.edges, found.padded)))
    origin = os.fspath(source) if isinstance(source, str | os.PathLike) else "(in memory)"
    return {"source": origin, "sha256": digest.hexdigest()[:16]}

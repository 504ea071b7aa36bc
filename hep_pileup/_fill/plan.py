"""The expressions of a fill, parsed before any file of events is opened."""

import hashlib
from dataclasses import dataclass

import numpy as np

from hep_pileup._data.limits import MAX_TERMS
from hep_pileup._data.maps import Map
from hep_pileup._errors import UsageError, suggest, without_secrets
from hep_pileup._expression.functions import FUNCTIONS, REDUCTIONS
from hep_pileup._expression.parse import Name, Node, parse, walk
from hep_pileup._expression.resolve import check_functions, summand
from hep_pileup._math.moments.series import basis
from hep_pileup._options.fill import FillOptions, Formula, MapSource, SelectionOptions
from hep_pileup._types import Ints, Json

NOMINAL = ""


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
    settings: Json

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


def make_plan(nominal: SelectionOptions, options: FillOptions) -> dict[str, Selection]:
    """The nominal selection under the name `NOMINAL`, and one for each variation."""
    if not nominal.count:
        raise UsageError("--count is required.")
    plan = {NOMINAL: _selection(nominal, options.order, options.tree)}
    for name, variation in options.variations.items():
        changed = variation.applied_to(nominal)
        if list(changed.counts) != list(nominal.counts):
            raise UsageError(f"The variation {name!r} must keep the counts {list(nominal.counts)}.")
        plan[name] = varied = _selection(changed, options.order, None)
        nodes = [*(e.node for e in varied.expressions), *varied.definitions.values()]
        used = {part.name for node in nodes for part in walk(node) if isinstance(part, Name)}
        for key in variation.changes.definitions.keys() - used:
            hint = suggest(key, nominal.definitions.keys() - {key})
            raise UsageError(f"The variation {name!r} defines {key!r}, which nothing uses.{hint}")
    return plan


def _selection(options: SelectionOptions, order: int, tree: str | None) -> Selection:
    for name in options.maps.keys() & {*FUNCTIONS, *REDUCTIONS}:
        raise UsageError(f"--map {name}: that is the name of a function. Choose another.")
    maps = {name: source.map for name, source in options.maps.items()}
    axes = {name: len(found.edges) for name, found in maps.items()}

    def expression(formula: Formula | None, flag: str) -> Expression:
        text = "" if formula is None else str(formula)
        node = parse(text, flag)
        check_functions(node, axes, flag)
        return Expression(node, f"{flag} {text if len(text) < 100 else text[:100] + '...'!r}")

    def optional(formula: Formula | None, flag: str) -> Expression | None:
        # An empty TCut selects everything.
        return None if formula in (None, "") else expression(formula, flag)

    definitions = {n: expression(t, f"--define {n}").node for n, t in options.definitions.items()}
    counts = {name: expression(text, "--count") for name, text in options.counts.items()}
    efficiencies = {
        name: expression(text, "--track-efficiency") for name, text in options.efficiencies.items()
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
    if (options.bad_runs is None) != (options.run_number is None):
        raise UsageError("--bad-runs and --run-number, the branch of the run number, go together.")
    return Selection(
        mult=expression(options.mult, "--mult"),
        counts=counts,
        cut=optional(options.cut, "--cut"),
        weight=optional(options.weight, "--weight"),
        run_number=optional(options.run_number, "--run-number"),
        bad_runs=np.array(options.bad_runs or (), dtype=np.int64),
        efficiencies=efficiencies,
        definitions=definitions,
        maps=maps,
        order=order,
        settings=_settings(options, order, tree),
    )


def _settings(options: SelectionOptions, order: int, tree: str | None) -> Json:
    """What files record of a selection. Options that have no effect are left out."""
    settings = {
        "mult": options.mult,
        "cut": options.cut,
        "weight": options.weight,
        "run_number": options.run_number,
        "count": options.counts,
        "track_efficiency": options.efficiencies,
        "define": options.definitions,
        "map": {name: _describe(source) for name, source in options.maps.items()},
        "bad_runs": sorted(set(options.bad_runs or ())) if options.run_number else None,
        "order": order if options.track_efficiency else None,
        "tree": tree,
    }
    return {key: value for key, value in settings.items() if value not in (None, {}, "")}


def _describe(source: MapSource) -> dict[str, str]:
    """Where a map came from, with a checksum that shows when it has changed."""
    digest = hashlib.sha256(b"".join(a.tobytes() for a in (*source.map.edges, source.map.padded)))
    reference = without_secrets(source.reference or "(in memory)")
    return {"source": reference, "sha256": digest.hexdigest()[:16]}

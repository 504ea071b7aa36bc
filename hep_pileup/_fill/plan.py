"""The expressions of a fill, parsed before any file of events is opened."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hep_pileup._data.by_run import RATE
from hep_pileup._data.limits import MAX_TERMS
from hep_pileup._data.maps import Map
from hep_pileup._data.scan import FAILED, failed_name, window_name
from hep_pileup._errors import Note, UsageError, suggest, without_secrets
from hep_pileup._expression.functions import FUNCTIONS, MAPS_MAY_HIDE, REDUCTIONS
from hep_pileup._expression.nodes import Name, Node, walk
from hep_pileup._expression.parse import parse
from hep_pileup._expression.resolve import check_functions, reached, summand
from hep_pileup._math.moments.series import basis
from hep_pileup._options.fill import (
    FillOptions,
    Formula,
    MapSource,
    MarkedRuns,
    Scan,
    SelectionOptions,
)
from hep_pileup._options.qa import QAOptions
from hep_pileup._types import Ints, Json

NOMINAL = ""


@dataclass(frozen=True)
class Expression:
    """A parsed option. `role` names it in messages."""

    node: Node
    role: str


class ByRun(NamedTuple):
    """What a QA sums up for each `run`: the `variables`, and the multiplicities if `has_mult`.

    Of those only the ones from `tail_start` on are told apart, if that is known.
    """

    run: Expression
    variables: dict[str, Expression]
    has_mult: bool
    tail_start: int | None


@dataclass(frozen=True)
class Selection:
    """How to fill one tally. `settings` says the same in JSON values.

    In a scan, `scanned` names the definition in which the windows differ, if it is a number.
    `same_as` names a window that gives the same tally. `doubts` are warnings about expressions.
    It takes the events that pass the `band_cut`, or with `failing` the others.
    """

    mult: Expression
    counts: dict[str, Expression]
    fast_mult: Expression | None
    cut: Expression | None
    band_cut: Expression | None
    weight: Expression | None
    run_number: Expression | None
    bad_runs: Ints
    efficiencies: dict[str, Expression]
    definitions: dict[str, Node]
    maps: dict[str, Map]
    order: int
    settings: Json
    doubts: tuple[Note, ...] = ()
    scanned: str | None = None
    same_as: str | None = None
    by_run: ByRun | None = None
    may_lack_bad_runs: bool = False
    failing: bool = False

    @property
    def expressions(self) -> list[Expression]:
        optional = [self.fast_mult, self.cut, self.band_cut, self.weight, self.run_number]
        optional += [self.by_run.run, *self.by_run.variables.values()] if self.by_run else []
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
    """The nominal selection under the name `NOMINAL`, and one for each variation and window."""
    if not nominal.count and nominal.fast_mult in (None, ""):
        raise UsageError("--count is required, unless --fast-mult asks for the plane alone.")
    scan = options.scan
    if scan and scan.name not in nominal.definitions:
        nominal = _with_definition(nominal, scan.name, scan.values[-1])
    plan = {NOMINAL: _selection(nominal, options.order, options.tree)}
    families = {NOMINAL: nominal}
    for name, variation in options.variations.items():
        families[name] = changed = variation.applied_to(nominal)
        if list(changed.counts) != list(nominal.counts):
            raise UsageError(f"The variation {name!r} must keep the counts {list(nominal.counts)}.")
        if (changed.fast_mult in (None, "")) != (nominal.fast_mult in (None, "")):
            raise UsageError(
                f"The variation {name!r} can change --fast-mult, but not add or drop it."
            )
        plan[name] = varied = _selection(changed, options.order, None)
        nodes = [*(e.node for e in varied.expressions), *varied.definitions.values()]
        used = _names(part for node in nodes for part in walk(node))
        for key in variation.changes.definitions.keys() - used:
            hint = suggest(key, nominal.definitions.keys() - {key})
            raise UsageError(f"The variation {name!r} defines {key!r}, which nothing uses.{hint}")
    if scan:
        _check_scan(scan, plan[NOMINAL], options)
        plan = _with_windows(plan, families, scan, options.order)
    return plan | _failing(plan)


def _failing(plan: dict[str, Selection]) -> dict[str, Selection]:
    """A further selection for each one that has a band cut."""
    failing = {
        failed_name(name): replace(
            each, failing=True, same_as=each.same_as and failed_name(each.same_as)
        )
        for name, each in plan.items()
        if each.band_cut
    }
    for name in plan if failing else ():
        if name.partition(".")[0] == FAILED:
            raise UsageError(f"With --band-cut no variation can be called {name!r}. Rename it.")
    return failing


def make_qa_plan(
    nominal: SelectionOptions, qa: QAOptions, tree: str | None
) -> dict[str, Selection]:
    """One selection without counts, which sums up the variables by run."""
    has_mult = nominal.mult is not None
    removes = nominal.run_number if nominal.bad_runs is not None else None
    plain = _selection(
        nominal.replace(mult=nominal.mult if has_mult else 0, run_number=removes), 1, tree
    )
    doubts, axes = list(plain.doubts), {name: len(each.edges) for name, each in plain.maps.items()}
    variables = {
        name: _expression(
            text, "--rate" if name == RATE and qa.rate else "--variable", axes, doubts
        )
        for name, text in qa.variables.items()
    }
    run = _expression(nominal.run_number, "--run-number", axes, doubts)
    own = {"run_number": nominal.run_number, "variable": qa.variables, "tail_start": qa.tail_start}
    settings = plain.settings | own | {"mult": nominal.mult}
    settings = {key: value for key, value in settings.items() if value not in (None, {})}
    by_run = ByRun(run, variables, has_mult, qa.tail_start)
    return {NOMINAL: replace(plain, by_run=by_run, settings=settings, doubts=tuple(doubts))}


def _expression(
    formula: Formula | None, flag: str, maps: dict[str, int], doubts: list[Note]
) -> Expression:
    text = "" if formula is None else str(formula)
    node = parse(text, flag, doubts)
    check_functions(node, maps, flag)
    return Expression(node, f"{flag} {text if len(text) < 100 else text[:100] + '...'!r}")


def _names(nodes: Iterable[Node]) -> set[str]:
    return {node.name.lstrip("@") for node in nodes if isinstance(node, Name)}


def _with_definition(options: SelectionOptions, name: str, value: float) -> SelectionOptions:
    return options.replace(define=tuple((options.definitions | {name: value}).items()))


def _check_scan(scan: Scan, nominal: Selection, options: FillOptions) -> None:
    used = _names(reached((e.node for e in nominal.expressions), nominal.definitions))
    if scan.name not in used:
        raise UsageError(
            f"--scan: no expression uses {scan.name!r}, so all windows would be the same."
            f"{suggest(scan.name, used)}"
        )
    for name, variation in options.variations.items():
        if scan.name in variation.changes.definitions:
            raise UsageError(f"The variation {name!r} cannot change {scan.name!r}: it is scanned.")
        if name.partition(".")[0] in map(window_name, range(len(scan.values))):
            raise UsageError(f"The variation {name!r} has the name of a window. Choose another.")


def _with_windows(
    plan: dict[str, Selection], families: dict[str, SelectionOptions], scan: Scan, order: int
) -> dict[str, Selection]:
    result = {}
    for name, selection in plan.items():
        # A definition that is no plain number may be a list, which the windows' shortcuts exclude.
        own = selection.definitions[scan.name]
        is_number = not any(isinstance(part, Name) for part in walk(own))
        result[name] = replace(selection, scanned=scan.name if is_number else None)
    for name, options in families.items():
        for index, value in enumerate(scan.values):
            window = _selection(_with_definition(options, scan.name, value), order, None)
            result[window_name(index, name)] = replace(window, scanned=scan.name)
            if window.definitions == plan[name].definitions:
                result[name] = replace(result[name], same_as=window_name(index, name))
    record = {"scan": {"name": scan.name, "values": list(scan.values)}}
    result[NOMINAL] = replace(result[NOMINAL], settings=result[NOMINAL].settings | record)
    return result


def _selection(options: SelectionOptions, order: int, tree: str | None) -> Selection:
    for name in options.maps.keys() & {*FUNCTIONS, *REDUCTIONS} - MAPS_MAY_HIDE:
        raise UsageError(f"--map {name}: that is the name of a function. Choose another.")
    maps = {name: source.map for name, source in options.maps.items()}
    axes = {name: len(found.edges) for name, found in maps.items()}
    doubts: list[Note] = []

    def expression(formula: Formula | None, flag: str) -> Expression:
        return _expression(formula, flag, axes, doubts)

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
        fast_mult=optional(options.fast_mult, "--fast-mult"),
        cut=optional(options.cut, "--cut"),
        band_cut=optional(options.band_cut, "--band-cut"),
        weight=optional(options.weight, "--weight"),
        run_number=optional(options.run_number, "--run-number"),
        bad_runs=np.array(options.bad_runs or (), dtype=np.int64),
        efficiencies=efficiencies,
        definitions=definitions,
        maps=maps,
        order=order,
        settings=_settings(options, order, tree),
        doubts=tuple(doubts),
        may_lack_bad_runs=isinstance(options.bad_runs, MarkedRuns),
    )


def _settings(options: SelectionOptions, order: int, tree: str | None) -> Json:
    """What files record of a selection. Options that have no effect are left out."""
    settings = {
        "mult": options.mult,
        "fast_mult": options.fast_mult,
        "cut": options.cut,
        "band_cut": options.band_cut,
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

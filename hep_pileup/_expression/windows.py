"""Evaluate the same expressions for several values of one definition, as a scan does.

What does not depend on the scanned definition is evaluated once. A sum over tracks then visits
only the candidates: the tracks that pass those of its cuts that are the same in every window.
"""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from hep_pileup._expression.evaluate import Scope, Terms, Tracks, TrackScope
from hep_pileup._expression.functions import OPERATORS, truth
from hep_pileup._expression.nodes import Call, Chain, Name, Node, children
from hep_pileup._expression.parse import COMPARISONS
from hep_pileup._expression.resolve import expand, summand
from hep_pileup._expression.values import REDUCERS, Value, apply, collapse
from hep_pileup._types import Array


class Dependence:
    """Tells whether a node uses `name`, directly or through definitions."""

    def __init__(self, name: str, definitions: Mapping[str, Node]) -> None:
        self._name, self._definitions = name, definitions
        self._known: dict[Node, bool] = {}

    def __call__(self, node: Node) -> bool:
        known = self._known.get(node)
        if known is None:
            known = self._known[node] = self._look(node)
        return known

    def _look(self, node: Node) -> bool:
        if isinstance(node, Name):
            if node.name == self._name:
                return True
            if node.name in self._definitions and self(self._definitions[node.name]):
                return True
        return any(map(self, children(node)))


class Common:
    """What the windows share in one chunk. `scope` is never asked for a node that `varies`.

    Among its definitions the scanned name stands for a plain number, whose value does not matter.
    """

    def __init__(self, scope: Scope, varies: Callable[[Node], bool]) -> None:
        self.scope, self.varies = scope, varies
        self._candidates: dict[Node, TrackScope | None] = {}
        self._lacking: dict[Node, bool] = {}
        self._supports: dict[Node, Value | None] = {}

    def candidates(self, term: Node) -> TrackScope | None:
        """The tracks for which `term` may differ from 0 in some window, if they can be told."""
        if term not in self._candidates:
            # A missing element is an error even for a track that is no candidate.
            support = None if self._lacks_elements(term) else self._support(term)
            tracks = None
            # A list of one element may yet be spread over the tracks of a longer one.
            if support is not None and (offsets := collapse(support).offsets) is not None:
                tracks = TrackScope(self.scope, Tracks.where(support.data, offsets))
            self._candidates[term] = tracks
        return self._candidates[term]

    def _lacks_elements(self, node: Node) -> bool:
        """Whether `node` may ask for an element, like ``x[0]``, that some event does not have.

        Lists within lists count too, since their tracks cannot be taken for events.
        """
        if node not in self._lacking:
            if not self.varies(node):
                value = self.scope.keep(node)
                lacking = not value.is_complete or value.is_nested
            elif isinstance(node, Name):
                meaning = self.scope.definitions[node.name] if not node.indices else None
                lacking = meaning is None or self._lacks_elements(meaning)
            else:
                lacking = any(map(self._lacks_elements, children(node)))
            self._lacking[node] = lacking
        return self._lacking[node]

    def _support(self, node: Node) -> Value | None:
        """A condition without which `node` is 0 in every window."""
        if node not in self._supports:
            self._supports[node] = self._find_support(node)
        return self._supports[node]

    def _find_support(self, node: Node) -> Value | None:
        if not self.varies(node):
            return apply(truth, [self.scope.keep(node)])
        node = expand(node, self.scope.definitions)
        if isinstance(node, Call) and node.function in ("?", "where"):
            test, chosen, other = map(self._support, node.arguments)
            return _any([_all([test, chosen]), other])
        if not isinstance(node, Chain):
            return None
        operators = set(node.operators)
        if operators <= {"&&", "&"} or (operators == {"*"} and self._are_finite(node.operands)):
            return _all(list(map(self._support, node.operands)))
        if operators <= {"||", "|", "+", "-"}:
            return _any(list(map(self._support, node.operands)))
        return None

    def _are_finite(self, factors: tuple[Node, ...]) -> bool:
        """Whether a factor of 0 surely makes the product 0, and not NaN."""
        return all(
            _is_condition(expand(factor, self.scope.definitions))
            if self.varies(factor)
            else np.isfinite(self.scope.keep(factor).data).all()
            for factor in factors
        )


class WindowScope(Scope):
    """A scope whose `definitions` differ from the common ones in the scanned one alone."""

    def __init__(self, common: Common, definitions: Mapping[str, Node]) -> None:
        super().__init__(common.scope.columns, common.scope.size, definitions, common.scope.maps)
        self._common = common
        self._sparse: dict[Node, Terms | None] = {}

    def __call__(self, node: Node) -> Value:
        if self._common.varies(node):
            return super().__call__(node)
        return self._common.scope.keep(node)

    def reduction(self, node: Call) -> Value:
        term = summand(node, self.definitions)
        if node not in self._known and term and (terms := self._on_candidates(term)):
            self._known[node] = Value(_sum(terms))
        return super().reduction(node)

    def terms(self, node: Node) -> Terms:
        return self._on_candidates(node) or super().terms(node)

    def _on_candidates(self, term: Node) -> Terms | None:
        if term not in self._sparse:
            self._sparse[term] = None
            if candidates := self._common.candidates(term):
                tracks = _WindowTracks(self, candidates, self._common.varies)
                self._sparse[term] = Terms(tracks, tracks.per_event(term).data)
        return self._sparse[term]


class _WindowTracks(TrackScope):
    """The candidates as one window sees them."""

    def __init__(
        self, window: WindowScope, candidates: TrackScope, varies: Callable[[Node], bool]
    ) -> None:
        super().__init__(window, candidates.tracks)
        self._candidates, self._varies = candidates, varies

    def __call__(self, node: Node) -> Value:
        return super().__call__(node) if self._varies(node) else self._candidates.keep(node)


def _sum(terms: Terms) -> Array:
    starts = terms.scope.tracks.starts
    if terms.values.dtype != bool:
        return REDUCERS["sum"](terms.values, starts)
    # The lists are short, and for those a running count is faster than a sum of each.
    running = np.zeros(len(terms.values) + 1, np.int32)
    np.cumsum(terms.values, dtype=np.int32, out=running[1:])
    at_starts = running[starts]
    return at_starts[1:] - at_starts[:-1]


def _is_condition(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in (*COMPARISONS, "&&", "||")


def _all(conditions: list[Value | None]) -> Value | None:
    return _combined("&&", [condition for condition in conditions if condition is not None])


def _any(conditions: list[Value | None]) -> Value | None:
    known = [condition for condition in conditions if condition is not None]
    return _combined("||", known) if len(known) == len(conditions) else None


def _combined(operator: str, conditions: list[Value]) -> Value | None:
    if not conditions:
        return None
    return reduce(lambda a, b: apply(OPERATORS[operator], [a, b]), conditions)

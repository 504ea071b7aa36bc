"""The values to which a cut confines each quantity, from which two cuts may be seen to be apart."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from hep_pileup._expression.nodes import Call, Chain, Name, Node, Number
from hep_pileup._expression.parse import COMPARISONS

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Ranges(NamedTuple):
    """Sorted intervals of doubles, each without its upper end, and whether NaN belongs too."""

    spans: tuple[tuple[float, float], ...]
    nan: bool = False

    def __invert__(self) -> "Ranges":
        ends = [-math.inf, *(end for span in self.spans for end in span), math.inf]
        gaps = zip(ends[::2], ends[1::2], strict=True)
        return Ranges(tuple((low, high) for low, high in gaps if low < high), not self.nan)

    def __or__(self, other: "Ranges") -> "Ranges":
        spans: list[tuple[float, float]] = []
        for low, high in sorted(self.spans + other.spans):
            if spans and low <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(high, spans[-1][1])
            else:
                spans.append((low, high))
        return Ranges(tuple(spans), self.nan or other.nan)

    def __and__(self, other: "Ranges") -> "Ranges":
        return ~(~self | ~other)

    @property
    def is_empty(self) -> bool:
        return not self.spans and not self.nan


Limits: TypeAlias = dict[Node, Ranges]


def substituted(node: Node, definitions: Mapping[str, Node]) -> Node:
    """`node` in terms of branches alone. An element of a definition keeps that in a call."""
    match node:
        case Name(name, indices):
            inner = tuple(index and substituted(index, definitions) for index in indices)
            if name.lstrip("@") not in definitions:
                return Name(name, inner)
            others = {key: value for key, value in definitions.items() if key != name.lstrip("@")}
            meaning = substituted(definitions[name.lstrip("@")], others)
            return Call(name, (meaning, Name("", inner))) if indices or "@" in name else meaning
        case Call(function, arguments):
            return Call(function, tuple(substituted(each, definitions) for each in arguments))
        case Chain(operators, operands):
            return Chain(operators, tuple(substituted(each, definitions) for each in operands))
    return node


def limits(cut: Node, holds: bool = True) -> Limits:
    """What every event obeys for which `cut` holds, or for which it does not."""
    if isinstance(cut, Call) and cut.function in ("!", "~"):
        return limits(cut.arguments[0], not holds)
    if isinstance(cut, Chain) and (logic := _logic(cut)):
        parts = [limits(each, holds) for each in cut.operands]
        return _all(parts) if (logic == "&") == holds else _any(parts)
    if isinstance(cut, Chain) and cut.operators[0] in COMPARISONS:
        pairs = zip(cut.operators, pairwise(cut.operands), strict=True)
        parts = [_compared(operator, *sides, holds) for operator, sides in pairs]
        return _all(parts) if holds else _any(parts)
    return _compared("!=", cut, Number(0), holds)


def _logic(node: Chain) -> str | None:
    """``&`` or ``|``. Those two themselves work on bits, unless they join conditions."""
    operators = set(node.operators)
    if operators <= {"&", "|"} and not all(map(_is_condition, node.operands)):
        return None
    return next((sign for sign in "&|" if operators in ({sign}, {2 * sign})), None)


def _is_condition(node: Node) -> bool:
    return isinstance(node, Chain) and (node.operators[0] in COMPARISONS or bool(_logic(node)))


def _compared(operator: str, left: Node, right: Node, holds: bool) -> Limits:
    if _number(right) is None:
        operator, left, right = _MIRRORED[operator], right, left
    if (value := _number(right)) is None:
        # Of two quantities, only their order is known.
        if repr(left) > repr(right):
            operator, left, right = _MIRRORED[operator], right, left
        left, value = Call("order", (left, right)), 0.0
    above = math.nextafter(value, math.inf)
    spans = {"<": (-math.inf, value), "<=": (-math.inf, above), ">": (above, math.inf)}
    spans |= {">=": (value, math.inf), "==": (value, above), "!=": (value, above)}
    ranges = Ranges((spans[operator],))
    return {left: ranges if holds != (operator == "!=") else ~ranges}


def _number(node: Node) -> float | None:
    if isinstance(node, Call) and node.function == "-" and isinstance(node.arguments[0], Number):
        return -float(node.arguments[0].value)
    return float(node.value) if isinstance(node, Number) and math.isfinite(node.value) else None


def _all(parts: list[Limits]) -> Limits:
    found: Limits = {}
    for quantity, ranges in (item for part in parts for item in part.items()):
        found[quantity] = found[quantity] & ranges if quantity in found else ranges
    return found


def _any(parts: list[Limits]) -> Limits:
    shared = set(parts[0]).intersection(*parts[1:])
    return {each: reduce(Ranges.__or__, (part[each] for part in parts)) for each in shared}

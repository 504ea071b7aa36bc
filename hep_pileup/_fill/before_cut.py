"""The multiplicity of the events before the cut, which shows a cut against pileup."""

from collections.abc import Iterator, Mapping

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.limits import MAX_VALUE
from hep_pileup._expression.evaluate import Scope
from hep_pileup._expression.functions import truth
from hep_pileup._expression.nodes import Chain, Name, Node
from hep_pileup._expression.resolve import expand, reached
from hep_pileup._types import Bools, Ints

# A condition picks stretches of events if it changes under this share as often as by chance.
_STEADY = 0.1
# So many changes by chance show that it does not.
_CHANGES = 100


class BeforeCut:
    """Counts events by their multiplicity, and by whether they pass the cut.

    A condition that picks whole stretches of events, such as runs or an interaction rate, changes
    the amount of pileup and does no harm. What it rejects is left out.
    """

    def __init__(self, cut: Node, mult: Node, definitions: Mapping[str, Node]) -> None:
        self._mult, self._events = mult, np.zeros(2 * MAX_VALUE + 2)
        of_mult = _branches(mult, definitions)
        self._steady = [
            part
            for part in _conditions(cut, definitions)
            if not _branches(part, definitions) & of_mult
        ]

    def add(self, scope: Scope, passed: Bools, offered: Ints | None) -> None:
        """Count the events of `scope`, or those that the cut was `offered`. These have `passed`."""
        mult = scope.per_event(self._mult)
        # The cut may be there to remove events without a valid multiplicity.
        counted = (mult.data >= 0) & (mult.data <= MAX_VALUE)
        if mult.missing is not None:
            counted &= ~mult.missing
        for stretches in self._stretches(scope):
            counted &= stretches
        values = mult.data
        if offered is not None:
            values, counted = values[offered], counted[offered]
        if not counted.all():
            values, passed = values[counted], passed[counted]
        found = np.bincount(2 * values.astype(np.intp) + passed)
        self._events[: len(found)] += found

    def cells(self) -> Cells:
        filled = np.flatnonzero(self._events)
        return Cells(np.array(np.divmod(filled, 2)), self._events[filled], self._events[filled])

    def _stretches(self, scope: Scope) -> Iterator[Bools]:
        for part in tuple(self._steady):
            holds = truth(scope.per_event(part).data)
            share = np.count_nonzero(holds) / scope.size
            by_chance = 2 * scope.size * share * (1 - share)
            if np.count_nonzero(holds[1:] != holds[:-1]) <= _STEADY * by_chance:
                yield holds
            elif by_chance > _CHANGES:
                self._steady.remove(part)


def _conditions(cut: Node, definitions: Mapping[str, Node]) -> list[Node]:
    cut = expand(cut, definitions)
    if isinstance(cut, Chain) and set(cut.operators) <= {"&&", "&"}:
        return [part for each in cut.operands for part in _conditions(each, definitions)]
    return [cut]


def _branches(node: Node, definitions: Mapping[str, Node]) -> set[str]:
    return {each.name for each in reached([node], definitions) if isinstance(each, Name)}

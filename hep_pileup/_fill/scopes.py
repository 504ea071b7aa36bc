"""Let the selections of a fill share what they evaluate."""

from collections.abc import Mapping
from typing import NamedTuple

from hep_pileup._data.columns import Column
from hep_pileup._expression.evaluate import Scope
from hep_pileup._expression.nodes import Node, Number
from hep_pileup._expression.windows import Common, Dependence, WindowScope
from hep_pileup._fill.plan import Selection


class _Family(NamedTuple):
    """Selections whose names mean the same, but for the scanned one."""

    first: Selection
    definitions: Mapping[str, Node]
    varies: Dependence | None


class Scopes:
    """Gives selections one scope where their definitions and maps agree, as for varied cuts."""

    def __init__(self) -> None:
        self._families: list[_Family] = []
        self._members: list[tuple[int, Node | None, Mapping[str, Node]]] = []

    def add(self, selection: Selection, definitions: Mapping[str, Node]) -> None:
        """Add a selection, whose `definitions` include the tree's aliases."""
        scanned = selection.scanned
        meaning = _meaning(selection, definitions)
        alike = (_meaning(f.first, f.definitions) == meaning for f in self._families)
        index = next((i for i, found in enumerate(alike) if found), len(self._families))
        if index == len(self._families):
            shared = {**definitions, scanned: Number(0)} if scanned else definitions
            varies = Dependence(scanned, shared) if scanned else None
            self._families.append(_Family(selection, shared, varies))
        self._members.append((index, definitions[scanned] if scanned else None, definitions))

    def for_chunk(self, columns: Mapping[str, Column], size: int) -> list[Scope]:
        """A scope for each selection, in the order in which they were added."""
        plain = [Scope(columns, size, f.definitions, f.first.maps) for f in self._families]
        common = {i: Common(plain[i], f.varies) for i, f in enumerate(self._families) if f.varies}
        scopes = {
            (index, value): WindowScope(common[index], definitions) if value else plain[index]
            for index, value, definitions in self._members
        }
        return [scopes[index, value] for index, value, _ in self._members]


def _meaning(selection: Selection, definitions: Mapping[str, Node]) -> object:
    fixed = {name: node for name, node in definitions.items() if name != selection.scanned}
    return selection.scanned, fixed, {name: id(found) for name, found in selection.maps.items()}

"""The names by which expressions reach a TTree's leaves.

A member of a split object goes by its dotted path, or by the end of it if that is unique. A leaf
goes by its own name too, if its branch has another. Of two alike the first counts, as in ROOT.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from hep_pileup._formats.events.ttree.branches import Branch
from hep_pileup._formats.events.ttree.layouts import LENGTH_ROLES


class Target(NamedTuple):
    """A branch, and the place of one of its leaves."""

    branch: Branch
    leaf: int


class LeafNames(Mapping[str, Target]):
    """Looking up a full name parses only the top-level branch that it begins with."""

    def __init__(self, top_names: Sequence[str], parse: Callable[[int], Branch]) -> None:
        self._tops = [_plain(name) for name in top_names]
        self._parse = parse
        self._found: dict[str, Target] = {}
        self._parsed: dict[int, dict[str, Target]] = {}

    def __getitem__(self, name: str) -> Target:
        if name not in self._found:
            self._found[name] = self._find(name)
        return self._found[name]

    def _find(self, name: str) -> Target:
        beginnings = {name[: end.start()] for end in re.finditer(r"\.|_?$", name)} | {name}
        for top, top_name in enumerate(self._tops):
            if top_name in beginnings and name in self._below(top):
                return self._below(top)[name]
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    @cached_property
    def full(self) -> dict[str, Target]:
        """Each leaf once, under its full name."""
        tops = range(len(self._tops))
        return _first_of_each([item for top in tops for item in self._below(top).items()])

    def counter(self, leaf_name: str) -> Target | None:
        """The first leaf of that name."""
        for top in range(len(self._tops)):
            for target in self._below(top).values():
                if target.branch.leaves and target.branch.leaves[target.leaf].name == leaf_name:
                    return target
        return None

    def rival(self, name: str, precedes: Callable[[str, int], bool]) -> str | None:
        """The other branch that TTree::Draw reads for `name`, since it goes by the leaves first."""
        target = self[name]
        leaves = target.branch.leaves
        if name in self._tops and leaves and _plain(leaves[target.leaf].name) == name:
            if not precedes(name, self._tops.index(name)):
                return None
        elif "." in name or name not in self.full:
            return None
        first = self.counter(name)
        if first is None or first.branch is target.branch:
            return None
        return first.branch.name

    def _below(self, top: int) -> dict[str, Target]:
        if top not in self._parsed:
            self._parsed[top] = _first_of_each(list(_targets(self._parse(top), "")))
        return self._parsed[top]

    @cached_property
    def _all(self) -> dict[str, Target]:
        ends = [(end, target) for name, target in self.full.items() for end in _suffixes(name)]
        uses = Counter(end for end, _ in ends)
        by_leaf = []
        for name, target in self.full.items():
            if not target.branch.member and len(leaves := target.branch.leaves) == 1:
                own = _plain(leaves[0].name)
                by_leaf += [(own, target), (f"{name}.{own}", target)] * (own != name)
        unique = [(end, target) for end, target in ends if uses[end] == 1]
        return _first_of_each([*self.full.items(), *unique, *by_leaf])


def _first_of_each(items: Sequence[tuple[str, Target]]) -> dict[str, Target]:
    found: dict[str, Target] = {}
    for name, target in items:
        found.setdefault(name, target)
    return found


def _plain(name: str) -> str:
    return (re.sub(r"\[.*?\]", "", name) if "[" in name else name).rstrip(".")


def _targets(branch: Branch, parent: str) -> Iterator[tuple[str, Target]]:
    name = own = _plain(branch.name)
    if parent:
        # ROOT repeats the parent's name in some members' names and not in others.
        inherited = next((s for s in [parent, *_suffixes(parent)] if own.startswith(s + ".")), "")
        name = f"{parent}.{own.removeprefix(inherited + '.')}"
    if branch.children:
        for child in branch.children:
            yield from _targets(child, name)
        if branch.member and branch.member.role in LENGTH_ROLES:
            yield name + "_", Target(branch, 0)  # The length of a collection, as ROOT calls it.
    elif len(branch.leaves) > 1:
        for place, leaf in enumerate(branch.leaves):
            yield f"{name}.{leaf.name}", Target(branch, place)
    else:
        yield name, Target(branch, 0)


def _suffixes(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[start:]) for start in range(1, len(parts))]

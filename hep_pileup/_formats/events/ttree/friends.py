"""A TTree's stored friends: other trees whose branches and aliases count as its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from hep_pileup._errors import DataError

_T = TypeVar("_T")
_V = TypeVar("_V")


class Opened(NamedTuple, Generic[_T]):
    """A friend under its `alias`: the tree, or why it cannot be had."""

    alias: str
    tree: _T | DataError


class WithFriends(Mapping[str, _V], Generic[_T, _V]):
    """A tree's `own` names, and then those that `names_of` gives for each friend.

    A friend's name may begin with its alias. The friends are opened only for a name that the tree
    lacks. One that cannot be opened matters only where it may be meant, or all names are listed.
    """

    def __init__(
        self,
        own: Mapping[str, _V],
        friends: Callable[[], Sequence[Opened[_T]]],
        names_of: Callable[[_T], Mapping[str, _V]],
    ) -> None:
        self._own, self._friends, self._names_of = own, friends, names_of

    def __getitem__(self, name: str) -> _V:
        tree, name = self.owner(name)
        return (self._own if tree is None else self._names_of(tree))[name]

    def owner(self, name: str) -> tuple[_T | None, str]:
        """The friend that has `name`, or None for the tree itself, and what it is called there."""
        if name in self._own:
            return None, name
        failure = None
        for alias, tree in self._friends():
            inner = name.removeprefix(alias + ".")
            if isinstance(tree, DataError):
                failure = failure or tree
            elif inner != name and inner in self._names_of(tree):
                return tree, inner
            elif name in self._names_of(tree):
                if failure:
                    raise failure
                return tree, name
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        names = set(self._own)
        yield from self._own
        for alias, tree in self._friends():
            if isinstance(tree, DataError):
                raise tree
            for own in self._names_of(tree):
                if (name := f"{alias}.{own}" if own in names else own) not in names:
                    names.add(name)
                    yield name

    def __len__(self) -> int:
        return sum(1 for _ in self)

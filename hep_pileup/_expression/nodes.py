"""The syntax tree of an expression."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeAlias


@dataclass(frozen=True, eq=False)
class _Node:
    """Nodes are equal if their fields are. They keep their hash, since they key many caches."""

    @cached_property
    def _fields(self) -> tuple[object, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _hash(self) -> int:
        return hash(self._fields)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._fields == other._fields

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Another process hashes texts differently, so the hash must not travel.
        return type(self), self._fields


@dataclass(frozen=True, eq=False)
class Number(_Node):
    value: float | int


@dataclass(frozen=True, eq=False)
class Name(_Node):
    """A branch, alias or definition. An index of None, written ``[]``, keeps that axis.

    ``@v`` is the size of ``v``.
    """

    name: str
    indices: tuple["Node | None", ...] = ()


@dataclass(frozen=True, eq=False)
class Call(_Node):
    """A function, or the operator ``-``, ``!``, ``~``, ``^`` or ``?``, or a cast."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True, eq=False)
class Chain(_Node):
    """Operators of one precedence, left to right. A long list of terms thus adds no depth."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


Node: TypeAlias = Number | Name | Call | Chain


def children(node: Node) -> tuple[Node, ...]:
    """The nodes directly below `node`."""
    match node:
        case Name():
            return tuple(index for index in node.indices if index is not None)
        case Call():
            return node.arguments
        case Chain():
            return node.operands
    return ()


def walk(node: Node) -> Iterator[Node]:
    """`node` and all the nodes below it."""
    yield node
    for child in children(node):
        yield from walk(child)

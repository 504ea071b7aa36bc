"""How an option is declared, and how a record of options is made from a user's keywords."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Final, NamedTuple, Never, Protocol, Self, TypeAlias, TypeVar, cast

if TYPE_CHECKING:
    from hep_pileup._data.class_table import ClassTable
    from hep_pileup._data.curves import Curve
    from hep_pileup._data.embedding import Embedding
    from hep_pileup._data.maps import Map
    from hep_pileup._types import Floats

_T = TypeVar("_T")
# The default of an option that must be given.
REQUIRED: Final = object()


class Readers(Protocol):
    """Reads what an option names. Files belong to a higher layer, which hands this down."""

    def numbers(self, source: object, flag: str, /) -> list[float]: ...

    def whole_numbers(self, source: object, flag: str, /) -> Sequence[int]: ...

    def class_table(self, source: object, flag: str, /) -> ClassTable: ...

    def curve(self, source: object, flag: str, /) -> Curve: ...

    def counts(self, source: object, flag: str, axes: int, /) -> Floats: ...

    def embedding(self, source: object, flag: str, /) -> Embedding: ...

    def map(self, source: object, flag: str, /) -> Map: ...


class Context(NamedTuple):
    """What a check may use: the option's flag, the readers, and all the keywords as given."""

    flag: str
    read: Readers
    given: Mapping[str, object]


# Takes a value as the user gave it to the value that the code works with, or raises.
Check: TypeAlias = Callable[[object, Context], _T]


class Option(NamedTuple):
    """A flag, a Python keyword and a config key in one.

    `value` names the flag's argument; without one the flag is a switch. `many` lets the flag be
    repeated. An option without `on_command_line` exists in Python and in the config only.
    """

    key: str
    value: str | None
    meaning: str
    check: Check[object]
    default: object = None
    many: bool = False
    on_command_line: bool = True

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    @property
    def help(self) -> str:
        silent = self.default is None or self.default is False or self.default is REQUIRED
        return self.meaning if silent else f"{self.meaning} (default: {self.default})"


def option(
    value: str | None,
    meaning: str,
    check: Check[_T],
    *,
    default: object = None,
    many: bool = False,
    on_command_line: bool = True,
) -> _T:
    """Declare a field of an `Options` record. The field's name is the option's key."""
    declared = Option("", value, meaning, check, default, many, on_command_line)
    return cast("_T", declared)


class Options:
    """The base of the frozen records whose fields are options.

    They are no dataclasses, because making twenty of those would be a third of ``--help``'s time.
    """

    def __init__(self, fields: Mapping[str, object]) -> None:
        vars(self).update(fields)
        self.check_together()

    def __setattr__(self, name: str, value: Never) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen")

    def check_together(self) -> None:
        """Make the checks that involve several options."""

    def replace(self, **changes: object) -> Self:
        return type(self)(vars(self) | changes)

    @classmethod
    def declared(cls) -> list[Option]:
        fields = vars(cls).items()
        return [field._replace(key=key) for key, field in fields if isinstance(field, Option)]

    @classmethod
    def parse(cls, given: Mapping[str, object], read: Readers) -> Self:
        """Check this record's keywords among those `given`. The others are passed over."""
        checked = {
            each.key: each.check(given.get(each.key, each.default), Context(each.flag, read, given))
            for each in cls.declared()
        }
        return cls(checked)

"""The checks that several options share."""

import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsFloat, TypeAlias, TypeVar

from hep_pileup._errors import UsageError
from hep_pileup._options.record import Check, Context

_T = TypeVar("_T")
# Far above any real use. A request beyond them is a slip, and would run for days.
MAX_REPLICAS, MAX_WINDOWS, MAX_SIMULATED = 1_000_000, 200, 10**11

# One value, "NAME=value", several of those, or a mapping from names to values.
Named: TypeAlias = str | Iterable[str] | Mapping[str, object]
# Numbers in a sequence, in a text such as "4,6,10", or in a file.
Numbers: TypeAlias = str | os.PathLike[str] | Iterable[float]
# The entries of a `Named` option. One that was given without a name has None.
Entries: TypeAlias = tuple[tuple[str | None, _T], ...]


def as_number(
    value: object, flag: str, low: float = 0, high: float = math.inf, ends: str = "[)"
) -> float:
    """`value` as a float in the interval from `low` to `high`, whose brackets are `ends`."""
    result = _float(value)
    at_an_end = (ends[0] == "[" and result == low) or (ends[1] == "]" and result == high)
    if not (low < result < high or at_an_end):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise UsageError(f"{flag} must be a number in {interval}, not {value!r}.")
    return result


def number(low: float = 0, high: float = math.inf, ends: str = "[)") -> Check[float]:
    """See `as_number`."""
    return lambda value, context: as_number(value, context.flag, low, high, ends)


def whole(low: int = 0, high: float = math.inf) -> Check[int]:
    """An integer from `low` to `high`. ``1e7`` counts as one."""

    def check(value: object, context: Context) -> int:
        result = _float(value)
        if not low <= result <= high or result % 1 != 0:
            limits = f"of at least {low}" if math.isinf(high) else f"from {low} to {high:.0f}"
            raise UsageError(f"{context.flag} must be a whole number {limits}, not {value!r}.")
        # A float would round a long seed.
        if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal()):
            return int(value)
        return int(result)

    return check


def one_of(*choices: str) -> Check[str]:
    def check(value: object, context: Context) -> str:
        if value not in choices:
            raise UsageError(f"{context.flag} must be {' or '.join(choices)}, not {value!r}.")
        return str(value)

    return check


def optional(check: Check[_T]) -> Check[_T | None]:
    """Let None pass."""
    return lambda value, context: None if value is None else check(value, context)


def switch(value: object, context: Context) -> bool:
    return bool(value)


def text(value: object, context: Context) -> str:
    """A name or a path."""
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"{context.flag} must be text, not {value!r}.")
    return str(os.fspath(value))


def as_given(value: object, context: Context) -> object:
    """For a value whose meaning only its user can tell, such as a client or a histogram."""
    return value


def entries(check: Check[_T]) -> Check[Entries[_T]]:
    """``NAME=value`` entries, whose values pass `check`."""

    def check_each(given: object, context: Context) -> Entries[_T]:
        return tuple(
            (name, check(value, Context(f"{context.flag} {name or ''}".strip(), context.read, {})))
            for name, value in _split(given, context.flag)
        )

    return check_each


def by_name(given: Entries[_T], flag: str, default: str | None = None) -> dict[str, _T]:
    """The entries by name. One without a name gets `default`, if there is one."""
    result: dict[str, _T] = {}
    for own, value in given:
        name = own or default
        if name is None:
            shown = f", not {value!r}" if isinstance(value, str | float | int) else ""
            raise UsageError(f"{flag} needs NAME=...{shown}.")
        if name in result:
            raise UsageError(f"{flag} gives {name!r} twice. Give each its own name: NAME=...")
        result[name] = value
    return result


def named(given: object, flag: str, default: str | None = None) -> dict[str, object]:
    """The unchecked values of a `Named` option, by name."""
    return by_name(_split(given, flag), flag, default)


def as_list(given: object) -> list[object]:
    """The values of an option that can be repeated."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def comma_separated(given: object) -> tuple[str, ...]:
    """Names in a sequence, or in one text with commas between them."""
    names = given if isinstance(given, Sequence) and not isinstance(given, str) else None
    return tuple(str(name).strip() for name in (str(given).split(",") if names is None else names))


def _split(given: object, flag: str) -> Entries[object]:
    if isinstance(given, Mapping):
        return tuple((_name(name, flag), value) for name, value in given.items())
    pairs: list[tuple[str | None, object]] = []
    for entry in as_list(given):
        match = isinstance(entry, str) and re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", entry, re.S)
        pairs.append((_name(match[1], flag), match[2].strip()) if match else (None, entry))
    return tuple(pairs)


def _name(name: object, flag: str) -> str:
    if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
        raise UsageError(f"{flag}: {name!r} cannot be a name. Use letters, digits and _.")
    return name


def _float(value: object) -> float:
    """NaN for what is no number."""
    if isinstance(value, bool) or not isinstance(value, str | SupportsFloat):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan

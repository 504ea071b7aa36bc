"""Checks on the values of options, shared by the public functions."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from hep_pileup._errors import UsageError

# One value, "NAME=value", several of those, or a mapping from names to values.
Named: TypeAlias = str | Iterable[str] | Mapping[str, Any]


def number(
    value: Any, option: str, low: float = 0, high: float = math.inf, ends: str = "[)"
) -> float:
    """`value` as a float in the interval from `low` to `high`, whose brackets are `ends`."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    at_an_end = (ends[0] == "[" and result == low) or (ends[1] == "]" and result == high)
    if not (low < result < high or at_an_end):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise UsageError(f"{option} must be a number in {interval}, not {value!r}.")
    return result


def whole(value: Any, option: str, low: int = 0, high: float = math.inf) -> int:
    """`value` as an integer from `low` to `high`. ``1e7`` counts as one."""
    exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal())
    try:
        result = int(value) if exact else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if isinstance(value, bool) or not low <= result <= high or result % 1 != 0:
        limits = f"of at least {low}" if math.isinf(high) else f"from {low} to {high:.0f}"
        raise UsageError(f"{option} must be a whole number {limits}, not {value!r}.")
    return int(result)


def one_of(value: Any, option: str, *choices: str) -> str:
    if value not in choices:
        raise UsageError(f"{option} must be {' or '.join(choices)}, not {value!r}.")
    return str(value)


def named(given: Any, option: str, default: str | None = None) -> dict[str, Any]:
    """Split ``NAME=value`` entries. One without a name gets `default`, if there is one."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = []
        for entry in as_list(given):
            match = isinstance(entry, str) and re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", entry, re.S)
            if not match and default is None:
                raise UsageError(f"{option} needs NAME=..., not {entry!r}.")
            pairs.append((match[1], match[2].strip()) if match else (default, entry))
    names = [name for name, _ in pairs]
    for name in names:
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
            raise UsageError(f"{option}: {name!r} cannot be a name. Use letters, digits and _.")
        if names.count(name) > 1:
            raise UsageError(f"{option} gives {name!r} twice. Give each its own name: NAME=...")
    return dict(pairs)


def as_list(given: Any) -> list[Any]:
    """The values of an option that can be repeated."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]

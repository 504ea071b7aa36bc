"""A small memory, for fits that come back to the model before their last few steps."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_T = TypeVar("_T")


class Recent(Generic[_T]):
    """The last `room` values that were asked for."""

    def __init__(self, room: int) -> None:
        self._room, self._values = room, dict[Hashable, _T]()

    def get(self, key: Hashable, make: Callable[[], _T]) -> _T:
        value = self._values.pop(key) if key in self._values else make()
        self._values[key] = value
        if len(self._values) > self._room:
            del self._values[next(iter(self._values))]
        return value

    @property
    def last(self) -> _T | None:
        return next(reversed(self._values.values()), None)

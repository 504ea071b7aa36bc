"""The other choices that an analysis could have made, which give its systematic errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from hep_pileup._types import Floats

_T = TypeVar("_T")
_U = TypeVar("_U")


@dataclass(frozen=True)
class Alternatives(Generic[_T]):
    """One source of uncertainty: the settings that were `tried`, and the choice that each gives.

    Choices without settings are random replicas. They are compared with the nominal choice, or
    with a `reference` that shares their fluctuations. With `errors`, the statistical part of each
    shift is taken out.
    """

    tried: Sequence[object]
    choices: Sequence[_T]
    reference: _T | None = None
    errors: Sequence[Floats] | None = None

    def each(self, change: Callable[[_T], _U]) -> "Alternatives[_U]":
        reference = None if self.reference is None else change(self.reference)
        return Alternatives(self.tried, [change(choice) for choice in self.choices], reference)

    def shift(self, outcome: Callable[[_T], Floats], nominal: Floats) -> Floats:
        """The largest change of the `outcome`, or for replicas the typical one."""
        nominal = nominal if self.reference is None else outcome(self.reference)
        changes = np.abs(np.array([outcome(choice) for choice in self.choices]) - nominal)
        return np.asarray(changes.max(axis=0) if self.tried else np.sqrt((changes**2).mean(axis=0)))


# The alternatives of a source as the sums or the values that they give.
Shifts: TypeAlias = Alternatives[Floats]

"""What a further correction of the classes' cumulants provides.

It acts after efficiency and pileup, and its values stand beside the others under a prefix. The
bootstrap and every systematic variation pass through it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from hep_pileup._analysis.split import Split
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.series import Basis
from hep_pileup._types import Floats

_T = TypeVar("_T")
_U = TypeVar("_U")
# Takes ``cumulants[replica, class, term]`` to the corrected ones.
Adjust: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Alternatives(Generic[_T]):
    """One source of uncertainty: the settings that were `tried`, and the choice that each gives.

    Choices without settings are random replicas. They are compared with the nominal choice, or
    with a `reference` that shares their fluctuations.
    """

    tried: Sequence[object]
    choices: Sequence[_T]
    reference: _T | None = None

    def each(self, change: Callable[[_T], _U]) -> "Alternatives[_U]":
        reference = None if self.reference is None else change(self.reference)
        return Alternatives(self.tried, [change(choice) for choice in self.choices], reference)

    def shift(self, outcome: Callable[[_T], Floats], nominal: Floats) -> Floats:
        """The largest change of the `outcome`, or for replicas the typical one."""
        nominal = nominal if self.reference is None else outcome(self.reference)
        changes = np.abs(np.array([outcome(choice) for choice in self.choices]) - nominal)
        return np.asarray(changes.max(axis=0) if self.tried else np.sqrt((changes**2).mean(axis=0)))


class Correction(Protocol):
    @property
    def prefix(self) -> str:
        """The beginning of its columns' names, such as ``vfc_``."""

    def adjust(self, series: Basis, split: Split, classes: Classes) -> Adjust:
        """The correction of these classes, for cumulants in the order of the terms of `series`."""

    def variations(self) -> Mapping[str, Alternatives["Correction"]]:
        """Its own sources of systematic error, by name."""

    def meta(self, split: Split, classes: Classes) -> Mapping[str, object]:
        """Its entries in the result's `meta`."""

    def notes(self, split: Split, classes: Classes) -> Iterable[str]: ...

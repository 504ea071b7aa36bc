"""What a further correction of the classes' cumulants provides.

It acts after efficiency and pileup, and its values stand beside the others under a prefix. The
bootstrap and every systematic variation pass through it.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol, TypeAlias

from hep_pileup._analysis.alternatives import Alternatives
from hep_pileup._analysis.pileup.method import Method
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._errors import Note
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.series import Basis
from hep_pileup._types import Floats

# Takes ``cumulants[replica, class, term]`` to the corrected ones.
Adjust: TypeAlias = Callable[[Floats], Floats]


class Correction(Protocol):
    @property
    def prefix(self) -> str:
        """The beginning of its columns' names, such as ``vfc_``."""

    def adjust(self, series: Basis, singles: Singles, classes: Classes) -> Adjust:
        """The correction of these classes, for cumulants in the order of the terms of `series`."""

    def variations(self) -> Mapping[str, Alternatives["Correction"]]:
        """Its own sources of systematic error, by name."""

    def meta(self, singles: Singles, classes: Classes) -> Mapping[str, object]:
        """Its entries in the result's `meta`."""

    def notes(self, method: Method, classes: Classes) -> Iterable[Note]: ...

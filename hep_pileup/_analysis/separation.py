"""What the later steps need from a method that removes pileup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from hep_pileup._analysis.distribution import Counted
from hep_pileup._analysis.moments import Moments
from hep_pileup._analysis.split import Split
from hep_pileup._data.tally import Tally
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._types import Floats, Table

_T = TypeVar("_T")


@dataclass(frozen=True)
class Both(Generic[_T]):
    """One thing with the pileup removed, and the same thing as it was measured."""

    corrected: _T
    measured: _T


@dataclass(frozen=True)
class Shifts:
    """One source of systematic error: the settings that were tried, and the outcome of each.

    With `errors`, the statistical part of each shift is taken out.
    """

    tried: Sequence[object]
    outcomes: Sequence[Floats]
    errors: Sequence[Floats] | None = None


class Separation(Protocol):
    """The moment sums of the single collisions. Arrays are indexed by replica, bin and term."""

    @property
    def split(self) -> Split: ...

    @property
    def moments(self) -> Moments: ...

    @property
    def nominal(self) -> Both[Floats]:
        """The sums of the data, as one replica."""

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        """Bootstrap replicas of `nominal`."""

    def variations(self, options: ErrorOptions, top: int) -> Mapping[str, Shifts]:
        """The corrected sums under other settings of the method. The classes end at `top`."""

    def nudged(self, step: float) -> Floats | None:
        """The corrected sums at an alpha that is larger by `step`, if alpha is a parameter."""

    def again(self, tally: Tally | None = None, efficiency_factor: float = 1) -> "Separation":
        """The same method on another tally, or with all efficiencies scaled."""

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        """The single collisions and all events by the first observable, if the input has it."""

    def table(self) -> Table:
        """The columns of ``by_multiplicity`` that describe the pileup."""

    def meta(self) -> Mapping[str, object]: ...

    def notes(self) -> Sequence[str]: ...

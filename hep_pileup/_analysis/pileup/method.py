"""What the later steps need from a method that removes pileup."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.distribution import Counted
from hep_pileup._analysis.sums.moments import Moments
from hep_pileup._data.tally import Tally
from hep_pileup._errors import Note
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._types import Floats, Table

_T = TypeVar("_T")


@dataclass(frozen=True)
class Both(Generic[_T]):
    """One thing with the pileup removed, and the same thing as it was measured."""

    corrected: _T
    measured: _T


class Caveat(NamedTuple):
    """A warning for the classes whose cumulants these other `sums` move by so many `errors`.

    `note` makes it from their labels.
    """

    sums: Floats
    errors: float
    note: Callable[[str], Note]


class Description(NamedTuple):
    """A method's columns of ``by_multiplicity``, its entries in `meta`, and its warnings.

    After a cut against pileup, `passing` gives the single collisions that have passed it.
    """

    table: Table
    meta: Mapping[str, object]
    notes: Sequence[Note]
    caveats: Sequence[Caveat] = ()
    passing: "Method | None" = None


class Method(Protocol):
    """The moment sums of the single collisions. Arrays are indexed by replica, bin and term."""

    @property
    def singles(self) -> Singles: ...

    @property
    def moments(self) -> Moments: ...

    @property
    def magnification(self) -> float:
        """By how much more an event fluctuates in the corrected sums than in the measured ones."""

    @property
    def nominal(self) -> Both[Floats]:
        """The sums of the data, as one replica."""

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        """Bootstrap replicas of `nominal`."""

    def model_shifts(self) -> Floats | None:
        """Independent shifts of the corrected sums, if the method chose among models."""

    def variations(self, options: ErrorOptions, top: int) -> Mapping[str, Shifts]:
        """The corrected sums under other settings of the method. The classes end at `top`."""

    def at_larger_alpha(self, step: float) -> Floats | None:
        """The corrected sums at an alpha that is larger by `step`, if alpha is a parameter."""

    def under_responses(self) -> Floats:
        """The corrected sums that `Moments.under_responses` gives."""

    def of_variation(self, name: str, tally: Tally) -> "Method":
        """The same method on `tally`, which is the variation or window `name` of the fill."""

    def with_efficiency(self, factor: float) -> "Method":
        """The same method with all efficiencies scaled."""

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        """The single collisions and all events by the first observable, if the input has it."""

    def describe(self) -> Description: ...


def pileup_meta(alpha: float, error: float, **others: object) -> dict[str, object]:
    """The entries of `meta` that every method gives. The `others` replace or follow them."""
    return {
        **{"alpha": alpha, "alpha_err": error, "survival": 1.0, "survival_err": 0.0},
        **{"whole": 0.0, "whole_err": 0.0},
        **dict.fromkeys(("alpha_sys", "alpha_upper_limit", "fit", "choice")),
        **others,
    }

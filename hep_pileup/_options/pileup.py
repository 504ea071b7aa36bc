"""The options that describe the pileup."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Self, TypeAlias, TypedDict

from hep_pileup._errors import DataError, UsageError
from hep_pileup._options.checks import (
    Entries,
    Named,
    as_given,
    entries,
    number,
    one_of,
    optional,
    whole,
)
from hep_pileup._options.record import Check, Context, Options, Readers, option

if TYPE_CHECKING:
    from hep_pileup._data.curves import Curve
    from hep_pileup._types import Floats

Fitted: TypeAlias = float | Literal["auto"]
PAIRS = (1.0,)


class Overlaps(NamedTuple):
    """Pileup as a simulation gives it.

    `singles` and `pairs` are counts by multiplicity, or with `as_fractions` alpha_m and w_ij.
    """

    singles: Floats
    pairs: Floats
    as_fractions: bool


def or_auto(check: Check[float]) -> Check[Fitted]:
    def check_unless_auto(value: object, context: Context) -> Fitted:
        return "auto" if isinstance(value, str) and value == "auto" else check(value, context)

    return check_unless_auto


def arrival(given: object, context: Context) -> Literal["poisson"] | tuple[float, ...]:
    """Poisson arrival, or the shares of 2, 3, ... collisions among the pileup events."""
    if isinstance(given, str) and given.lower() == "poisson":
        return "poisson"
    try:
        shares = context.read.numbers(given, context.flag)
    except DataError:
        shares = []
    if shares == [2]:
        return PAIRS
    # Shares typed with three digits need not add up exactly.
    adds_up = math.isclose(sum(shares), 1, abs_tol=2e-3)
    if not 0 < len(shares) <= 20 or min(shares) < 0 or not adds_up:
        raise UsageError(
            "--collisions must be 2, poisson, or the shares of 2, 3, ... collisions among the "
            f"pileup events, which add up to 1. Got {given!r}."
        )
    return tuple(share / sum(shares) for share in shares)


def curve(source: object, context: Context) -> Curve:
    return context.read.curve(source, context.flag)


def _overlaps(model: object, context: Context) -> Overlaps | None:
    """From a file's histograms, from counts in memory, or from (alpha_m, w_ij)."""
    read, given = context.read, context.given
    singles, pairs = given.get("model_singles"), given.get("model_pairs")
    if model is None and singles is None and pairs is None:
        return None
    if given.get("alpha") is not None or given.get("pileup") is not None:
        raise UsageError(_MODEL_STANDS_ALONE)
    if isinstance(model, tuple | list) and len(model) == 2 and singles is None and pairs is None:
        return Overlaps(read.counts(model[0], "alpha_m", 1), read.counts(model[1], "w_ij", 2), True)
    if singles is None or pairs is None:
        raise UsageError(
            "--model needs --model-singles and --model-pairs. In Python it may be (alpha_m, w_ij)."
        )
    if model is not None:
        singles, pairs = f"{model}:{singles}", f"{model}:{pairs}"
    return Overlaps(
        read.counts(singles, "--model-singles", 1), read.counts(pairs, "--model-pairs", 2), False
    )


_MODEL_STANDS_ALONE = (
    "--model fixes the amount and make-up of two-collision pileup, so it cannot be combined with "
    "--alpha, --pileup, --collisions, --survival or --count-survival."
)


class PileupOptions(Options):
    pileup: str | None = option(
        "auto",
        "in place of --alpha: fit alpha and whatever else the tail calls for",
        optional(one_of("auto")),
    )
    alpha: Fitted | None = option(
        "A|auto",
        "the fraction of events that are pileup; auto fits it",
        optional(or_auto(number(0, 1))),
    )
    collisions: Literal["poisson"] | tuple[float, ...] = option(
        "2|poisson|P2,P3,...", "collisions in a pileup event", arrival, default=2
    )
    survival: Fitted = option(
        "P|auto",
        "the chance that a further collision's track is kept",
        or_auto(number(0, 1, "(]")),
        default=1,
    )
    count_survival: Entries[Fitted] = option(
        "[NAME=]Q|auto",
        "the chance that its counted particle is kept (default: as --survival)",
        entries(or_auto(number(0, 1, "[]"))),
        many=True,
    )
    tail_start: int | None = option(
        "M", "fit the tail from this multiplicity on (default: found)", optional(whole(2, 20_000))
    )
    start: int = option("M", "take the measured moments as true below M", whole(), default=0)
    trigger_efficiency: Curve | None = option(
        "FILE:HIST", "the trigger efficiency against multiplicity", optional(curve)
    )
    model: Overlaps | None = option(
        "FILE", "a simulation that gives alpha_m and w_ij, in place of --alpha", _overlaps
    )
    model_singles: object = option("TH1", "its counts of single collisions", as_given)
    model_pairs: object = option("TH2", "its counts of ordered pairs of multiplicities", as_given)

    @classmethod
    def parse(cls, given: Mapping[str, object], read: Readers) -> Self:
        if given.get("uncut") is not None:
            if any(given.get(key) is not None for key in ("alpha", "model", "model_singles")):
                raise UsageError("--uncut fits the pileup, so leave out --alpha and --model.")
            given = {**given, "pileup": given.get("pileup") or "auto"}
        return super().parse(given, read)

    def check_together(self) -> None:
        if self.model and (self.collisions != PAIRS or self.thins):
            raise UsageError(_MODEL_STANDS_ALONE)
        if self.pileup and self.alpha is not None:
            raise UsageError("--pileup auto fits alpha, so leave out --alpha.")
        if self.alpha is None and not (self.model or self.pileup):
            raise UsageError(
                "Give --alpha, the fraction of events that are pileup, or fit the pileup with "
                "--pileup auto."
            )
        if not self.fits and (self.survival == "auto" or self.tail_start is not None):
            raise UsageError(
                "--survival auto and --tail-start belong to the fit: add --alpha auto."
            )

    @property
    def fits(self) -> bool:
        """Whether alpha is fitted."""
        return self.alpha == "auto" or self.pileup is not None

    @property
    def thins(self) -> bool:
        """Whether the further collisions may lose tracks or particles."""
        return self.survival != 1 or bool(self.count_survival) or self.pileup is not None


class PileupKeywords(TypedDict, total=False):
    pileup: Literal["auto"] | None
    alpha: Fitted | None
    collisions: int | str | Sequence[float]
    survival: Fitted
    tail_start: int | None
    start: int
    trigger_efficiency: object
    model: object
    model_singles: object
    model_pairs: object


class CountKeywords(PileupKeywords, total=False):
    count_survival: Named | float | None

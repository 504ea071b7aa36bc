"""The options of the statistical and the systematic errors."""

from collections.abc import Sequence
from typing import TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import (
    MAX_REPLICAS,
    as_list,
    comma_separated,
    number,
    optional,
    switch,
    whole,
)
from hep_pileup._options.record import Context, Options, option


def _groups(given: object, context: Context) -> tuple[tuple[str, ...], ...]:
    return tuple(map(comma_separated, as_list(given)))


class ErrorOptions(Options):
    replicas: int = option(
        "N", "bootstrap replicas; 0 skips errors", whole(0, MAX_REPLICAS), default=500
    )
    seed: int = option("S", "the seed of the bootstrap", whole(), default=0)
    systematics: bool = option(None, "add systematic errors", switch, default=False)
    alpha_variation: float | None = option(
        "F", "vary alpha by this share (default: its drift, or 0.1)", optional(number(0, 1))
    )
    start_variation: int | None = option(
        "M", "move --start this far (default: half of it, if it is set)", optional(whole())
    )
    max_mult_variation: int | None = option(
        "M", "move the top edge this far (default: 2% of it)", optional(whole())
    )
    efficiency_variation: float | None = option(
        "F", "vary the efficiencies by this share (default: not)", optional(number(0, 1))
    )
    cut_variations: tuple[tuple[str, ...], ...] = option(
        "NAME,...", "variations that form one more source", _groups, many=True
    )
    barlow: bool = option(
        None, "take the statistical part out of the shifts of cut variations", switch, default=False
    )

    def check_together(self) -> None:
        if self.replicas == 1:
            raise UsageError("--replicas must be 0, for no errors, or at least 2.")
        if self.barlow and not (self.cut_variations and self.replicas):
            raise UsageError("--barlow needs --cut-variations, and --replicas above 0.")
        steps = [
            self.alpha_variation,
            self.start_variation,
            self.max_mult_variation,
            self.efficiency_variation,
        ]
        varies = self.cut_variations or any(step is not None for step in steps)
        if varies and not self.systematics:
            raise UsageError(
                "The options that end in -variation or -variations need --systematics."
            )


class ErrorKeywords(TypedDict, total=False):
    replicas: int
    seed: int
    systematics: bool
    alpha_variation: float | None
    start_variation: int | None
    max_mult_variation: int | None
    efficiency_variation: float | None
    barlow: bool
    cut_variations: str | Sequence[str | Sequence[str]] | None

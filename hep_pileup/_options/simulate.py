"""The options of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import (
    MAX_SIMULATED,
    Entries,
    Named,
    as_given,
    entries,
    number,
    optional,
    switch,
    whole,
)
from hep_pileup._options.pileup import arrival, curve
from hep_pileup._options.record import Options, option

if TYPE_CHECKING:
    from hep_pileup._data.curves import Curve

_TRACK_PLATEAU, _MATCHED = 0.9, 0.6


class BeamOptions(Options):
    """How many events there are, how their collisions overlap, and which are recorded."""

    events: int = option("N", "events to generate", whole(1, MAX_SIMULATED), default=1_000_000)
    alpha: float = option("A", "the fraction that are pileup", number(0, 1), default=0.05)
    seed: int = option("S", "the random seed", whole(), default=0)
    collisions: Literal["poisson"] | tuple[float, ...] = option(
        "2|poisson|P2,P3,...", "collisions in a pileup event", arrival, default=2
    )
    survival: float = option(
        "P", "the chance that a further collision's track is kept", number(0, 1, "(]"), default=1
    )
    count_survival: Entries[float] = option(
        "[NAME=]Q",
        "the chance that its counted particle is kept (default: as --survival)",
        entries(number(0, 1, "[]")),
        many=True,
    )
    late: float = option(
        "A",
        "the share of events with a late collision, on top of --alpha",
        number(0, 0.5),
        default=0,
    )
    matched: float | None = option(
        "F",
        f"the share of the tracks in time that a fast detector matches (with --late: {_MATCHED})",
        optional(number(0, 1, "(]")),
    )
    accidental_match: float = option(
        "E", "the chance that the fast detector matches a late track", number(0, 1), default=0
    )
    weakly_matched: float = option(
        "A",
        "the share of events in which it matches less, by an even factor from 0 to 1",
        number(0, 1),
        default=0,
    )
    fast_survival: float | None = option(
        "P",
        "the chance that it sees a further collision's track in time (default: as --survival)",
        optional(number(0, 1, "[]")),
    )
    crowding: float = option(
        "C",
        "the share of its tracks and particles that an event at the knee loses to its occupancy",
        number(0, 0.2, "[]"),
        default=0,
    )
    pileup_cut: float | None = option(
        "J",
        "a cut against pileup, which passes further tracks j with the chance exp(-j / J)",
        optional(number(ends="()")),
    )
    trigger_turn_on: float | None = option(
        "M", "a trigger efficiency of 1 - exp(-(m + 1) / M)", optional(number(ends="()"))
    )
    trigger_efficiency: Curve | None = option(
        "FILE:HIST", "the trigger efficiency against multiplicity", optional(curve)
    )

    @property
    def fast_efficiency(self) -> float | None:
        """None if there is no fast detector."""
        faults = self.accidental_match or self.weakly_matched or self.fast_survival is not None
        return self.matched or (_MATCHED if self.late or faults else None)

    def check_together(self) -> None:
        if self.trigger_turn_on is not None and self.trigger_efficiency is not None:
            raise UsageError("Give --trigger-turn-on or --trigger-efficiency, not both.")


class ParticleOptions(Options):
    per_participant: float = option(
        "X", "the mean N for each participant", number(0, 10, "[]"), default=0.05
    )
    mean: float | None = option(
        "X",
        "a fixed mean N instead; the paper's simple model has 10",
        optional(number(0, 1000, "[]")),
    )
    anti_ratio: float = option(
        "X", "lone antiparticles, relative to that mean", number(0, 100, "[]"), default=0
    )
    pair_ratio: float = option(
        "X", "particle-antiparticle pairs, relative to it", number(0, 100, "[]"), default=0
    )
    efficiency: float | None = option(
        "E",
        f"the chance to detect a particle (default: 1; with tracks {_TRACK_PLATEAU})",
        optional(number(0, 1, "(]")),
    )
    tracks: bool = option(
        None, "write tracks, with losses that depend on pT and y", switch, default=False
    )

    @property
    def detected(self) -> float:
        """The efficiency, or with tracks its plateau."""
        return self.efficiency or (_TRACK_PLATEAU if self.tracks else 1.0)


class OverlayOptions(Options):
    overlay: object = option(
        "INPUT", "pileup-free events or histograms to draw from", as_given, many=True
    )


# The options of `fill` that can describe an overlay's events.
OVERLAY_TREE_KEYS = ("tree", "mult", "count", "cut")


class SimulationKeywords(TypedDict, total=False):
    events: int
    alpha: float
    seed: int
    collisions: int | str | Sequence[float]
    survival: float
    count_survival: Named | float | None
    late: float
    matched: float | None
    accidental_match: float
    weakly_matched: float
    fast_survival: float | None
    crowding: float
    pileup_cut: float | None
    trigger_turn_on: float | None
    trigger_efficiency: object
    per_participant: float
    mean: float | None
    anti_ratio: float
    pair_ratio: float
    efficiency: float | None
    tracks: bool
    overlay: object
    tree: str | None
    mult: str | None
    count: Named | None
    cut: str | None
    force: bool

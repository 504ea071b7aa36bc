"""The multiplicity distribution of the single collisions, by whatever method it was found."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._errors import DataError, Note
from hep_pileup._math.centrality.classes import half_pileup_edge, percent_above
from hep_pileup._types import Bools, Floats, Table

# A spectrum of all collisions peaks at the multiplicity of one pair of nucleons, which is below
# this share of the top edge. One that reaches this share of its peak only later has lost events.
_NATURAL_RISE, _RISEN = 0.01, 0.7
# Every multiplicity is searched, so a sign counts only from this many standard deviations on.
SIGNIFICANT = 5


@dataclass(frozen=True)
class Singles:
    """`events` are the single collisions at each multiplicity, before the trigger.

    `alpha` is the share of pileup events, and `covered` marks the bins that the method describes.
    After a cut against pileup, only those `passing` it are among the recorded events, and of the
    bins that are `lost` it has left too few to restore the others.
    """

    recorded: Recorded
    events: Floats
    alpha: float
    covered: Bools
    passing: Floats | None = None
    lost: Bools | None = None

    @property
    def among_recorded(self) -> Floats:
        return (self.events if self.passing is None else self.passing) / self.recorded.boost

    @cached_property
    def overflow(self) -> float:
        spectrum = self.recorded.spectrum
        missing = (1 - self.alpha) * spectrum.total - self.events.sum()
        return float(np.clip(missing, 0, spectrum.overflow))

    @cached_property
    def percent_above(self) -> Floats:
        """The percentage of single collisions from each multiplicity on."""
        return percent_above(self.events, self.overflow)

    @cached_property
    def edge(self) -> int:
        """The last multiplicity before pileup passes 50%."""
        passing = self.events if self.passing is None else self.passing
        return half_pileup_edge(self.recorded.spectrum.events, passing)

    def check_covers(self, top: int) -> None:
        gaps = np.flatnonzero((~self.covered & (self.recorded.counted.events > 0))[: top + 1])
        if gaps.size:
            raise DataError(
                "The model does not cover the data's range: it has no events at multiplicity "
                f"{gaps[0]}, where {self.recorded.label} has some. Simulate more events or a wider "
                "range, or end the analysis below that with --max-mult."
            )

    def table(self) -> Table:
        """The columns of ``by_multiplicity`` that need no counts."""
        recorded, events = self.recorded, self.recorded.counted.events
        found = np.where(self.covered | (events == 0), self.among_recorded, np.nan)
        errors = np.sqrt(recorded.counted.variances)
        table: Table = {
            "mult": np.arange(len(events)),
            "events": events,
            "events_err": errors * np.nan if recorded.normalised else errors,
            "singles": found,
            "pileup_fraction": 1 - found / np.where(events > 0, events, np.nan),
        }
        if recorded.trigger is not None:
            table["trigger_efficiency"] = recorded.trigger
        return table


def lost_notes(singles: Singles, *, in_model: bool) -> Iterator[Note]:
    """`in_model` says that the pileup is made of the recorded collisions."""
    spectrum = singles.recorded.spectrum
    noise = SIGNIFICANT * np.sqrt(spectrum.variances) * (not singles.recorded.normalised)
    peak = (spectrum.events - noise)[: singles.edge + 1].max()
    risen = int(np.argmax(spectrum.events + noise >= _RISEN * peak))
    if risen <= _NATURAL_RISE * singles.edge:
        return
    state = "rises" if spectrum.events[:risen].any() else "is empty"
    effect = "The percentages count the recorded collisions, not the cross section"
    if in_model:
        effect += ", and T(m) lacks collisions that still pile up, which biases the correction"
    yield Note(
        f"Low multiplicities are lost: the distribution {state} below multiplicity {risen}, as "
        f"behind a trigger or a cut. {effect}. Restore them with --glauber"
        + (" or --trigger-efficiency." if in_model else ".")
    )

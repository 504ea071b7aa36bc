"""The multiplicity distribution split into single collisions and pileup, by whatever method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.recorded import Recorded
from hep_pileup._errors import DataError
from hep_pileup._math.centrality.classes import half_pileup_edge, percent_above
from hep_pileup._types import Bools, Floats, Table


@dataclass(frozen=True)
class Split:
    """`singles` are the single collisions among the events before the trigger.

    `alpha` is the share of pileup events, and `covered` marks the bins that the method describes.
    """

    recorded: Recorded
    singles: Floats
    alpha: float
    covered: Bools

    @cached_property
    def overflow_singles(self) -> float:
        spectrum = self.recorded.spectrum
        missing = (1 - self.alpha) * spectrum.total - self.singles.sum()
        return float(np.clip(missing, 0, spectrum.overflow))

    @cached_property
    def percent_above(self) -> Floats:
        """The percentage of single collisions from each multiplicity on."""
        return percent_above(self.singles, self.overflow_singles)

    @cached_property
    def edge(self) -> int:
        """The last multiplicity before pileup passes 50%."""
        return half_pileup_edge(self.recorded.spectrum.events, self.singles)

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
        found = np.where(self.covered | (events == 0), self.singles / recorded.boost, np.nan)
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

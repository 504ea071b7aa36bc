"""The centrality classes that the options ask for, and the table that describes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.calibration import Calibration
from hep_pileup._analysis.split import Split
from hep_pileup._errors import DataError
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._options.centrality import ClassOptions
from hep_pileup._types import Bools, Floats, Table


@dataclass(frozen=True)
class Centrality:
    """The classes of `split`. With a `calibration`, percentages are of the cross section."""

    split: Split
    options: ClassOptions
    calibration: Calibration | None

    @cached_property
    def classes(self) -> Classes:
        top, options = self._top(), self.options
        self.split.check_covers(top)
        if not options.edges:
            return Classes.from_percent(options.centrality, self._percent_above, top)
        self._check_edges(top)
        return Classes.from_edges(options.edges, top)

    @property
    def stand_ins(self) -> Bools:
        """The bins whose events are not the data's, and which so have no values."""
        calibration = self.calibration
        return calibration.stand_ins if calibration else np.zeros(self.split.recorded.bins, bool)

    @cached_property
    def table(self) -> Table:
        """The columns of ``by_centrality`` that need no counts."""
        classes, split, options = self.classes, self.split, self.options
        above = self._percent_above.clip(0, 100)
        low, high = above[classes.high + 1], above[classes.low.clip(max=classes.high + 1)]
        named = options.classes.percent if options.classes else options.centrality
        loss = self.calibration.loss if self.calibration else None
        counted = (loss.original if loss else split.recorded).counted.events
        events = classes.totals(counted)
        singles = classes.totals(split.singles / split.recorded.boost)
        table = {
            "mult_min": classes.low,
            "mult_max": classes.high,
            "percent_low": np.array(named[:-1]) if named else np.append(0.0, low[1:]),
            "percent_high": np.array(named[1:]) if named else high,
            "actual_percent_low": low,
            "actual_percent_high": high,
            "events": events,
            "singles": singles,
            "pileup_fraction": 1 - singles / np.where(events > 0, events, np.nan),
        }
        return table | self._npart()

    def by_multiplicity(self) -> Table:
        return self.calibration.table() if self.calibration else {}

    def meta(self) -> dict[str, object]:
        meta: dict[str, object] = {"max_mult": self.classes.high[0]}
        if self.options.labels:
            meta["class_labels"] = self.options.labels
        return meta | ({"glauber": self.calibration.meta()} if self.calibration else {})

    def resolved(self) -> dict[str, object]:
        """The options that may have come from a file, which can change."""
        options, table = self.options, self.options.classes
        lists = {"edges": options.edges, "npart": options.npart}
        if table:
            lists = {"npart": None if table.npart else options.npart}
        found: dict[str, object] = {key: values for key, values in lists.items() if values}
        return found | ({"classes": table.lines} if table else {})

    @property
    def _percent_above(self) -> Floats:
        return (self.calibration or self.split).percent_above

    def _npart(self) -> Table:
        """The user's Npart comes before the fit's."""
        options = self.options
        if not options.npart:
            return self.calibration.npart(self.classes) if self.calibration else {}
        errors = options.classes.npart_err if options.classes else ()
        return {"npart": np.array(options.npart)} | (
            {"npart_err": np.array(errors)} if errors else {}
        )

    def _top(self) -> int:
        """The last multiplicity that a class may hold."""
        split, wanted = self.split, self.options.max_mult
        last = len(split.singles) - 1
        if wanted is None:
            return split.edge
        if wanted > last and split.recorded.counted.overflow:
            raise DataError(
                f"--max-mult {wanted} lies in the overflow of {split.recorded.label}, "
                f"whose axis ends at {last}."
            )
        return min(wanted, last)

    def _check_edges(self, top: int) -> None:
        recorded, options, edges = self.split.recorded, self.options, self.options.edges
        given = options.classes.source if options.classes else "--edges"
        filled = np.flatnonzero(recorded.counted.events)
        outside = [edge for edge in edges[:-1] if edge <= filled[0]]
        if outside := outside + [edge for edge in edges if edge > filled[-1]]:
            raise DataError(
                f"{given}: {outside[0]} leaves a class outside the data. The multiplicity of "
                f"{recorded.label} runs from {filled[0]} to {filled[-1]}."
            )
        if edges[0] > top:
            reason = (
                "pileup passes 50%" if options.max_mult is None else "--max-mult ends the top class"
            )
            raise DataError(
                f"{given}: {edges[0]} lies above {top}, where {reason}. Each edge is the "
                "lowest multiplicity of a class; the end of the top class is --max-mult."
            )

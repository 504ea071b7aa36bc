"""The centrality classes that the options ask for, and the table that describes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.centrality.glauber import GlauberCentrality
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._errors import DataError
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._options.centrality import ClassOptions
from hep_pileup._types import Bools, Floats, Table


@dataclass(frozen=True)
class Centrality:
    """The classes of `singles`. With a `glauber` fit, percentages are of the cross section."""

    singles: Singles
    options: ClassOptions
    glauber: GlauberCentrality | None

    @cached_property
    def classes(self) -> Classes:
        top, options = self._top(), self.options
        self.singles.check_covers(top)
        if options.edges:
            self._check_edges(top)
        if options.descending:
            return self._descending(top)
        if not options.edges:
            return Classes.from_percent(options.centrality, self._percent_above, top)
        return Classes.from_edges(options.edges, top)

    @property
    def stand_ins(self) -> Bools:
        """The bins whose events are not the data's, and which so have no values."""
        glauber = self.glauber
        return glauber.stand_ins if glauber else np.zeros(self.singles.recorded.bins, bool)

    @cached_property
    def table(self) -> Table:
        """The columns of ``by_centrality`` that need no counts."""
        classes, singles, options = self.classes, self.singles, self.options
        above = self._percent_above.clip(0, 100)
        low, high = above[classes.high + 1], above[classes.low.clip(max=classes.high + 1)]
        if options.descending:
            low, high = 100 - high, 100 - low
        named = options.classes.percent if options.classes else options.centrality
        loss = self.glauber.loss if self.glauber else None
        counted = (loss.original if loss else singles.recorded).counted.events
        events = classes.totals(counted)
        found = classes.totals(singles.among_recorded)
        table = {
            "mult_min": classes.low,
            "mult_max": classes.high,
            "percent_low": np.array(named[:-1]) if named else np.append(0.0, low[1:]),
            "percent_high": np.array(named[1:]) if named else high,
            "actual_percent_low": low,
            "actual_percent_high": high,
            "events": events,
            "singles": found,
            "pileup_fraction": 1 - found / np.where(events > 0, events, np.nan),
        }
        return table | self._npart()

    def by_multiplicity(self) -> Table:
        return self.glauber.table() if self.glauber else {}

    def meta(self) -> dict[str, object]:
        meta: dict[str, object] = {"max_mult": self.classes.top}
        if self.options.labels:
            meta["class_labels"] = self.options.labels
        return meta | ({"glauber": self.glauber.meta()} if self.glauber else {})

    def resolved(self) -> dict[str, object]:
        """The options that may have come from a file, which can change."""
        options, table = self.options, self.options.classes
        lists: dict[str, object] = {"edges": options.edges, "npart": options.npart}
        if table:
            lists = {"npart": None if table.npart else options.npart}
        lists |= {"baryons": options.baryons, "antibaryons": options.antibaryons}
        found: dict[str, object] = {key: values for key, values in lists.items() if values}
        return found | ({"classes": table.lines} if table else {})

    @property
    def _percent_above(self) -> Floats:
        return (self.glauber or self.singles).percent_above

    def _descending(self, top: int) -> Classes:
        """The classes of `top` less the multiplicity, turned back."""
        end = top - int(np.flatnonzero(self.singles.recorded.entries)[0])
        if edges := self.options.edges:
            turned = Classes.from_edges([max(top - edge, 0) for edge in edges], end)
        else:
            below = 100 - self._percent_above[top + 1 :: -1]
            turned = Classes.from_percent(self.options.centrality, below, end)
        return Classes(top - turned.high, top - turned.low)

    def _npart(self) -> Table:
        """The user's Npart comes before the fit's."""
        options = self.options
        if not options.npart:
            return self.glauber.npart(self.classes) if self.glauber else {}
        errors = options.classes.npart_err if options.classes else ()
        return {"npart": np.array(options.npart)} | (
            {"npart_err": np.array(errors)} if errors else {}
        )

    def _top(self) -> int:
        """The last multiplicity that a class may hold."""
        singles, wanted = self.singles, self.options.max_mult
        last = len(singles.events) - 1
        if singles.lost is not None:
            last = int(np.flatnonzero(~singles.lost & (singles.recorded.entries > 0))[-1])
        if wanted is None:
            return min(singles.edge, last)
        if wanted > last and singles.recorded.counted.overflow:
            raise DataError(
                f"--max-mult {wanted} lies in the overflow of {singles.recorded.label}, "
                f"whose axis ends at {last}."
            )
        return min(wanted, last)

    def _check_edges(self, top: int) -> None:
        recorded, options, edges = self.singles.recorded, self.options, self.options.edges
        given = options.classes.source if options.classes else "--edges"
        filled = np.flatnonzero(recorded.counted.events)
        outside = [edge for edge in edges[:-1] if edge <= filled[0]]
        outside += [edge for edge in edges if edge > filled[-1]]
        if options.descending:
            outside = [edge for edge in edges[1:] if edge >= min(top, filled[-1])]
            outside += [edge for edge in edges if edge < filled[0]]
        if outside:
            raise DataError(
                f"{given}: {outside[0]} leaves a class outside the data. The multiplicity of "
                f"{recorded.label} runs from {filled[0]} to {filled[-1]}."
            )
        if edges[0] > top and not options.descending:
            reason = (
                "pileup passes 50%" if options.max_mult is None else "--max-mult ends the top class"
            )
            raise DataError(
                f"{given}: {edges[0]} lies above {top}, where {reason}. Each edge is the "
                "lowest multiplicity of a class; the end of the top class is --max-mult."
            )

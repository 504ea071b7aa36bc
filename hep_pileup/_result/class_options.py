"""The options that define the centrality classes, and the table that describes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hep_pileup._centrality.classes import Classes
from hep_pileup._errors import DataError, UsageError
from hep_pileup._options import one_of, whole
from hep_pileup._read.text import numbers, whole_numbers
from hep_pileup._result.unfolding import Unfolding
from hep_pileup._write.labels import class_labels

_DEFAULT_PERCENT = [0, 5, 10, 20, 30, 40, 50, 60, 70, 80]
_FEW_EVENTS = 1000
# Below this the typical error of C5 and C6 is well under their spread; see docs/accuracy.md.
_FEW_FOR_HIGH_ORDERS = 20_000


@dataclass(frozen=True)
class ClassOptions:
    """Either `percent` or `edges` is empty."""

    percent: list[float]
    edges: list[int]
    max_mult: int | None
    npart: list[float]
    per_bin: bool

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "ClassOptions":
        """Check the keywords of `correct`."""
        percent: list[float] = []
        edges: list[int] = []
        if given["edges"] is None:
            wanted = _DEFAULT_PERCENT if given["centrality"] is None else given["centrality"]
            percent = sorted(numbers(wanted, "--centrality"))
            if len(set(percent)) < max(len(percent), 2) or percent[0] < 0 or percent[-1] > 100:
                raise UsageError(
                    "--centrality needs two or more different percentages from 0 to 100, not "
                    f"{wanted!r}."
                )
        elif given["centrality"] is not None:
            raise UsageError("Give the classes by --centrality or by --edges, not both.")
        else:
            edges = sorted(whole_numbers(given["edges"], "--edges"), reverse=True)
            if len(set(edges)) < max(len(edges), 1) or edges[-1] < 0:
                raise UsageError(f"--edges needs different multiplicities, from 0 up, not {edges}.")
        # The most central class has the most participants, so their order in the file is free.
        npart = [] if given["npart"] is None else sorted(numbers(given["npart"], "--npart"))[::-1]
        count = len(edges) or len(percent) - 1
        if given["npart"] is not None and len(npart) != count:
            raise UsageError(f"--npart gives {len(npart)} values for {count} classes.")
        top = None if given["max_mult"] is None else whole(given["max_mult"], "--max-mult")
        per_bin = one_of(given["cbwc"], "--cbwc", "pooled", "per-bin") == "per-bin"
        return cls(percent, edges, top, npart, per_bin)

    def top(self, unfolding: Unfolding) -> int:
        """The last multiplicity that a class may hold."""
        last = len(unfolding.singles) - 1
        if self.max_mult is None:
            return unfolding.edge
        if self.max_mult > last and unfolding.recorded.overflow:
            raise DataError(
                f"--max-mult {self.max_mult} lies in the overflow of {unfolding.label}, whose axis "
                f"ends at {last}."
            )
        return min(self.max_mult, last)

    def classes(self, unfolding: Unfolding) -> Classes:
        top, filled = self.top(unfolding), np.flatnonzero(unfolding.recorded.events)
        unfolding.check_covers(top)
        if not self.edges:
            return Classes.from_percent(self.percent, unfolding.percent_above, top)
        outside = [edge for edge in self.edges[:-1] if edge <= filled[0]]
        if outside := outside + [edge for edge in self.edges if edge > filled[-1]]:
            raise DataError(
                f"--edges: {outside[0]} leaves a class outside the data. The multiplicity of "
                f"{unfolding.label} runs from {filled[0]} to {filled[-1]}."
            )
        if self.edges[0] > top:
            reason = (
                "pileup passes 50%" if self.max_mult is None else "--max-mult ends the top class"
            )
            raise DataError(
                f"--edges: {self.edges[0]} lies above {top}, where {reason}. Each edge is the "
                "lowest multiplicity of a class; the end of the top class is --max-mult."
            )
        return Classes.from_edges(self.edges, top)

    def table(self, classes: Classes, unfolding: Unfolding) -> dict[str, NDArray[Any]]:
        """The columns of ``by_centrality`` that need no counts."""
        above = unfolding.percent_above.clip(0, 100)
        low, high = above[classes.high + 1], above[classes.low.clip(max=classes.high + 1)]
        events = classes.totals(unfolding.recorded.events)
        singles = classes.totals(unfolding.singles / unfolding.boost)
        table = {
            "mult_min": classes.low,
            "mult_max": classes.high,
            "percent_low": np.array(self.percent[:-1]) if self.percent else np.append(0.0, low[1:]),
            "percent_high": np.array(self.percent[1:]) if self.percent else high,
            "actual_percent_low": low,
            "actual_percent_high": high,
            "events": events,
            "singles": singles,
            "pileup_fraction": 1 - singles / np.where(events > 0, events, np.nan),
        }
        return table | ({"npart": np.array(self.npart)} if self.npart else {})

    def notes(self, classes: Classes, unfolding: Unfolding, error_order: int) -> Iterator[str]:
        """Which classes cannot be trusted, and why. Errors were found up to `error_order`."""
        table = self.table(classes, unfolding)
        labels = np.array(class_labels(table))
        events = classes.totals(unfolding.entries) * np.nan_to_num(1 - table["pileup_fraction"])
        empty = table["events"] == 0
        if empty.any():
            yield (
                f"No events, and so no values, in {', '.join(labels[empty])}: the multiplicity has "
                "too few different values there. Choose wider classes."
            )
        few = ~empty & (events < _FEW_EVENTS) & (not unfolding.normalised)
        if few.any():
            listing = ", ".join(
                f"{c} ({n:.0f})" for c, n in zip(labels[few], events[few], strict=True)
            )
            yield (
                f"Too few events for reliable higher cumulants and errors in {listing}. A class "
                f"needs {_FEW_EVENTS} single collisions, and far more for C4 and above."
            )
        thin = ~empty & ~few & (events < _FEW_FOR_HIGH_ORDERS) & (not unfolding.normalised)
        if error_order > 4 and thin.any():
            yield (
                "Too few events for reliable errors of order 5 and above in "
                f"{', '.join(labels[thin])}. With under {_FEW_FOR_HIGH_ORDERS} single collisions "
                "they are often too small, by a factor of 2 or more."
            )
        missed = np.abs(table["actual_percent_high"] - table["percent_high"])
        coarse = ~empty & (
            missed > np.maximum(0.3 * (table["percent_high"] - table["percent_low"]), 1)
        )
        if coarse.any():
            yield (
                f"Whole multiplicities cannot match the boundaries of {', '.join(labels[coarse])}. "
                "The columns actual_percent_low and actual_percent_high say what each class holds."
            )
        top, edge = int(classes.high[0]), unfolding.edge
        last = slice(max(edge + 1, top - 2), top + 1)
        mostly_pileup = unfolding.singles[last].sum() < 0.1 * unfolding.spectrum.events[last].sum()
        if mostly_pileup:
            yield (
                f"--max-mult {self.max_mult} takes in bins that are over 90% pileup. They add only "
                f"noise, and can make the top class unstable. Pileup passes 50% after {edge}."
            )
        if self.per_bin and not unfolding.normalised:
            # Each bin biases C4 by about 3 / sqrt(2 n) of its error, for n events in the class.
            bins = classes.totals((unfolding.recorded.events > 0).astype(float))
            unstable = ~empty & (
                (bins > 0.07 * np.sqrt(2 * events.clip(0))) | (classes.high > edge)
            )
            if unstable.any():
                yield (
                    f"Per-bin CBWC is biased or unstable in {', '.join(labels[unstable])}, whose "
                    "bins hold few single collisions or mostly pileup. The default, --cbwc "
                    "pooled, is not."
                )

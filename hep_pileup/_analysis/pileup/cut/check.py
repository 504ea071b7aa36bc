"""Whether a sample, its cut and the uncut inputs belong together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.pileup.cut.restored import Restored
from hep_pileup._errors import Note
from hep_pileup._math.chance import Agreement
from hep_pileup._math.pileup.cut.passage import summed
from hep_pileup._math.pileup.fit.region import pools
from hep_pileup._types import Bools, Floats

# Cells are pooled until the smaller of the two samples has so many events in them.
_EVENTS_IN_POOL = 30
# A difference of this share does no harm: in a spectrum, in the pileup, and in a mean count.
_HARMLESS, _HARMLESS_PILEUP, _HARMLESS_COUNT = 0.002, 0.01, 0.02
# What a cut through a row of the fast multiplicity leaves of it is known to this share.
_WITHIN_ROW = 0.2
_SPECTRUM, _EDGE, _TAIL, _COUNTS = "multiplicities", "edge of the cut", "tail", "mean counts"
_EFFECT = "The corrected cumulants can be many errors off."


@dataclass(frozen=True)
class Match:
    """The plane before the cut, passed through it, must give the sample's events."""

    restored: Restored

    @cached_property
    def tests(self) -> dict[str, Agreement]:
        """They take the two for independent, which is cautious if they share events."""
        bulk = self._by_cell.sum(axis=2)[:, : self.restored.cut.model.knee]
        tests = {
            _SPECTRUM: self._pooled(bulk, _HARMLESS),
            _TAIL: self._pooled(self._tail[:, None], _HARMLESS_PILEUP),
        }
        if self.restored.own:
            tests[_EDGE] = self._edge()
        if self.restored.counted:
            tests[_COUNTS] = self._counts[0]
        return {name: test for name, test in tests.items() if test.freedom}

    def notes(self) -> Iterator[Note]:
        failed = {name: test for name, test in self.tests.items() if not test.passed}
        plane = self.restored.uncut.plane
        label = f"--uncut {plane.label}" if plane.inputs else "--uncut"
        if _EDGE in failed:
            yield Note(
                f"The band cut is not the one that the sample has passed: its events end elsewhere "
                f"in the plane ({failed[_EDGE]}). {_EFFECT} Check the cut's constants, and which "
                "multiplicities it is on."
            )
        elif _SPECTRUM in failed:
            yield Note(
                f"The plane of {label}, passed through the cut, does not give the sample's "
                f"multiplicities ({failed[_SPECTRUM]}). {_EFFECT} The plane is of other runs, "
                "triggers or vertex cuts"
                + ("." if self.restored.own else ", or the band cut is not the sample's.")
            )
        if _TAIL in failed and _EDGE not in failed:
            observed, _, predicted, _ = self._tail
            yield Note(
                f"The sample has {observed:.0f} events in its tail, where the plane of "
                f"{label} gives {predicted:.0f}. {_EFFECT} The plane is of runs at another "
                "interaction rate, or the sample has a limit on the multiplicity that the band cut "
                "lacks."
            )
        if _COUNTS in failed:
            yield Note(
                f"The uncut events with counts have {self._counts[1]:.3g} times the sample's mean "
                f"count. {_EFFECT} Give both the same counts and the same track efficiencies."
            )

    @cached_property
    def _by_cell(self) -> Floats:
        """The sample's events and their variances, and then the predicted ones with theirs.

        Without the sample's fast multiplicity there is a single row.
        """
        restored, chance = self.restored, self.restored.chance
        events, variances = restored.banded.grid.events
        scale = restored.recorded.counted.events.sum() / (chance * events).sum()
        partly = (
            _WITHIN_ROW * events * np.minimum(chance, 1 - chance) * callable(restored.uncut.cut)
        )
        predicted = np.array([scale * chance * events, scale**2 * (chance * variances + partly**2)])
        if restored.own:
            observed = restored.own.grid.events
            rows = np.arange(len(chance.T))
            return np.concatenate([np.add.reduceat(observed, rows, axis=2), predicted])
        counted = restored.recorded.counted
        observed = np.array([counted.events, counted.variances])
        return np.concatenate([observed, predicted.sum(axis=2)])[..., None]

    @cached_property
    def _tail(self) -> Floats:
        """Its prediction is scaled by the central events, which every trigger takes."""
        cut, by_mult = self.restored.cut, self._by_cell.sum(axis=2)
        observed, _, predicted, _ = by_mult[:, cut.model.knee // 2 : cut.model.knee].sum(axis=1)
        scale = observed / predicted if predicted else 1
        return np.asarray(by_mult[:, cut.end :].sum(axis=1) * [1, 1, scale, scale**2])

    def _pooled(self, cells: Floats, harmless: float) -> Agreement:
        """The test of these columns of `_by_cell`."""
        weights = self.restored.recorded.counted.weight_above(0), self._predicted_weight
        events = (cells[0] + cells[2]) / 2 / max(weights)
        if events.sum() < _EVENTS_IN_POOL:
            return Agreement(0, 0)
        starts = pools(events, _EVENTS_IN_POOL)
        observed, own, predicted, theirs = np.add.reduceat(cells, starts, axis=1)
        variances = own + theirs + (harmless * predicted) ** 2
        return Agreement(float(((observed - predicted) ** 2 / variances).sum()), len(observed))

    @property
    def _predicted_weight(self) -> float:
        return self.restored.cut.scale * self.restored.banded.band.weight

    def _edge(self) -> Agreement:
        """Events where none can pass, and none where many should. Chance gives neither."""
        observed, _, predicted, _ = cells = self._by_cell
        weight = max(self.restored.recorded.counted.weight_above(0), self._predicted_weight)
        before = self.restored.cut.scale * self.restored.banded.grid.events[0]
        # Elsewhere a cell may be empty in one of the two by chance.
        full: Bools = before > _EVENTS_IN_POOL * weight
        wrong = full & (np.minimum(observed, predicted) == 0)
        excess = (observed - predicted)[wrong] ** 2 / (cells[1] + cells[3])[wrong].clip(1e-100)
        return Agreement(float(excess.sum()), max(int(np.count_nonzero(excess)), 1))

    @cached_property
    def _counts(self) -> tuple[Agreement, float]:
        """The test, and the ratio that is furthest from 1."""
        restored = self.restored
        assert restored.counted is not None
        sums, first = restored.moments.sums, slice(1, 1 + restored.series.variables)
        plane = summed(restored.cut.geometry.chance, restored.plane_of(restored.counted))
        events = plane[:, 0] * (sums.sums[:, 0] > 0)
        theirs, ours = (events > 0) @ plane[:, first], events @ sums.centre
        weights, variances = restored.counted.grid.events.sum(axis=(1, 2))
        weight = (
            variances / weights
            + sums.variances[:, 0].sum() * events.sum() / sums.sums[:, 0].sum() ** 2
        )
        spread = weight * events @ restored.scatter + (_HARMLESS_COUNT * ours) ** 2
        pulls = (theirs - ours) ** 2 / spread.clip(1e-100)
        worst = int(pulls.argmax())
        ratio = theirs[worst] / ours[worst] if ours[worst] else math.inf
        return Agreement(float(pulls.sum()), len(pulls)), float(ratio)

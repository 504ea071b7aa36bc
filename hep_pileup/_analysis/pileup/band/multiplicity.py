"""Fit the plane of the two multiplicities, and say what was found."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.pileup.band.sums import Grid
from hep_pileup._analysis.pileup.method import Description, pileup_meta
from hep_pileup._analysis.pileup.singles import Singles, lost_notes
from hep_pileup._analysis.sums.comb import comb_note
from hep_pileup._analysis.sums.recorded import Recorded, measure
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, Note, UsageError
from hep_pileup._math.band.fit import PlaneFit, fit_events
from hep_pileup._math.band.late import SHARES
from hep_pileup._math.band.removal import Removal
from hep_pileup._math.chance import Agreement
from hep_pileup._options.pileup import PAIRS, PileupOptions
from hep_pileup._types import Bools, Floats

# So few events in the overflow of the multiplicity change no fit.
_FEW_IN_OVERFLOW = 3
# The picture of the plane has at most this many cells on each axis.
_PIXELS = 64
# More of the events on the other side of the band than this are a fault of the data or the band.
_MANY_STRAYS = 0.05


@dataclass(frozen=True)
class SolvedBand:
    """The `fit` of the plane of `grid`, made under these `options`."""

    grid: Grid
    options: PileupOptions
    fit: PlaneFit

    @cached_property
    def usable(self) -> Bools:
        """The cells with neither strays nor mostly a dead fast detector."""
        plane = self.fit.plane
        is_dead = np.arange(len(plane.lows))[:, None] < len(self.fit.late.dead)
        return ~plane.strays(self.fit.strays) & ~(is_dead & ~plane.up_to(self.fit.edges))

    @cached_property
    def cleaned(self) -> Tally:
        return self.grid.within(self.usable)

    @cached_property
    def in_band(self) -> Tally:
        return self.grid.within(self.usable & self.fit.plane.up_to(self.fit.edges))

    @cached_property
    def recorded(self) -> Recorded:
        return measure(self.cleaned, self.options.trigger_efficiency, self.grid.bins)

    @cached_property
    def removal(self) -> Removal:
        """That of the events alone."""
        events = measure(self.in_band, None, self.grid.bins).counted.events[:, None]
        return Removal.of_events(self.fit, events, self.grid.plane.stand_ins)

    @cached_property
    def singles(self) -> Singles:
        found = self.removal.solution.singles[:, 0]
        return Singles(self.recorded, found, sum(self._shares), np.ones(len(found), bool))

    def describe(self) -> Description:
        table = self.singles.table() | {"fitted_pileup": self.removal.tail_events}
        return Description(table, self._meta(), list(self._notes()))

    @property
    def _shares(self) -> tuple[float, float]:
        """Of the events with pileup in time alone, and of those with a late collision."""
        late = self.fit.late.share
        return self.fit.model.alpha * (1 - late), late

    def _meta(self) -> dict[str, object]:
        fit, (in_time, late) = self.fit, self._shares
        changes = self.removal.changes_of_shares
        in_time_err, late_err = np.linalg.norm(changes, axis=0)
        tail, (events, _) = fit.tail, fit.tail_tests
        overall = Agreement(*map(sum, zip(*self._tests.values(), strict=True)))
        passed = all(test.passed for test in self._tests.values())
        return pileup_meta(
            in_time + late,
            float(np.linalg.norm(changes.sum(axis=1))),
            alpha_sys=tail.fit.drift,
            alpha_upper_limit=in_time + late + 2 * (in_time_err + late_err),
            fit={
                "tail_start": tail.end,
                "tail_events": tail.fit.tail.events,
                "deviance": events.chi2,
                "dof": events.freedom,
                "p_value": events.meta()["p_value"],
            },
            check=overall.meta() | {"passed": passed, "tail_start": tail.end, "counts": {}},
            alpha_in_time=in_time,
            alpha_in_time_err=in_time_err,
            alpha_late=late,
            alpha_late_err=late_err,
            band={
                "late_edge": fit.edge,
                "stray_edge": fit.strays,
                "pure_events": fit.plane.events[self.usable & ~fit.plane.up_to(fit.edges)].sum(),
                "dead_events": self._dead_events,
                "stray_events": self._stray_events,
                "late_survival": fit.late.rates @ SHARES / (fit.late.rates.sum() or np.nan),
                "tests": {name: test.meta() for name, test in self._tests.items()},
                "picture": self._picture(),
            },
        )

    @property
    def _dead_events(self) -> float:
        dead = float(self.fit.late.dead.sum())
        return float(self.fit.plane.events.sum()) * dead / (1 + dead)

    @property
    def _stray_events(self) -> float:
        strays = self.fit.plane.strays(self.fit.strays).ravel()
        return float(self.grid.plane.cells.weights[strays[self.grid.places]].sum())

    @cached_property
    def _tests(self) -> dict[str, Agreement]:
        names = (
            "events beyond the band",
            "counts beyond the band",
            "events in the tail",
            "counts in the tail",
        )
        tests = (*self.fit.late_fit.tests, *self.fit.tail_tests)
        return {name: test for name, test in zip(names, tests, strict=True) if test.freedom > 0}

    def _picture(self) -> dict[str, object]:
        """A coarse plane for the report: the events in a unit of area, and the fit's residuals."""
        fit, cells, grid = self.fit, self.grid.plane.cells, self.grid
        plane, regions = fit.plane, fit.late_fit.regions
        rows = np.arange(0, len(plane.lows), -(-len(plane.lows) // _PIXELS))
        fast = np.append(0, np.append(plane.highs[rows[1:] - 1], plane.highs[-1]) + 1)
        step = -(-plane.bins // _PIXELS)
        mult = np.arange(0, plane.bins + step, step)
        highs = plane.highs[grid.places // grid.bins]
        events = np.histogram2d(highs, cells.values[0], (fast, mult), weights=cells.weights)[0]
        pulls: Floats = fit.late_fit.pulls.reshape(-1, len(regions.steps))
        return {
            "fast": fast,
            "mult": mult,
            "events": events,
            "strips": np.append(0, plane.highs[regions.rows[1:] - 1] + 1),
            "steps": regions.steps,
            "pulls": pulls.round(2),
        }

    def _notes(self) -> Iterator[Note]:
        recorded = self.recorded
        yield from recorded.notes()
        if recorded.trigger is None:
            yield from lost_notes(self.singles, in_model=True)
        if comb := comb_note(recorded):
            yield comb
        if failed := [
            f"the {name} ({test})" for name, test in self._tests.items() if not test.passed
        ]:
            yield Note(
                f"The two multiplicities contradict the pileup model in {' and '.join(failed)}. "
                "The corrected cumulants can be many errors off. Late collisions may leave hits in "
                "the fast detector, or its efficiency may differ between runs. Narrow its time "
                "window, or correct periods apart and `combine` them. `extrapolate` needs no model."
            )
        if (share := self._stray_events / self.grid.plane.cells.total) > _MANY_STRAYS:
            yield Note(
                f"{share:.0%} of the events lie on the other side of the band, and were left out. "
                "Those of their kind that lie within the band could not be. Look for bad runs."
            )


def solve_band(tally: Tally, options: PileupOptions) -> SolvedBand:
    """Fit the events of a tally that has a plane."""
    assert tally.plane is not None
    if options.survival != 1 or options.start:
        raise UsageError(
            "With a fast multiplicity --pileup auto finds the losses of late collisions itself, "
            "and corrects all bins. Leave out --survival and --start."
        )
    recorded = measure(tally, options.trigger_efficiency)
    spectrum = recorded.counted
    with naming(tally):
        if recorded.normalised:
            raise DataError(
                "It is normalised and stores no variances, so the pileup cannot be fitted. Use "
                "the histogram of counts."
            )
        if spectrum.overflow > _FEW_IN_OVERFLOW * spectrum.weight_above(recorded.bins):
            raise DataError(
                f"{spectrum.overflow:.10g} events lie in the overflow of the multiplicity, where "
                "the two kinds of pileup cannot be told apart. Fill it again with a wider axis."
            )
        grid = Grid(tally, tally.plane, recorded.bins)
        plane = grid.lowest_sums([], np.ones((recorded.bins, len(tally.names))), recorded.boost, {})
        arrival = None if options.collisions == PAIRS else options.collisions
        return SolvedBand(grid, options, fit_events(plane, arrival, options.tail_start))


@contextmanager
def naming(tally: Tally) -> Iterator[None]:
    """Put the name of the input before the message of a fit that fails."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{tally.label}: {error}") from None

"""Remove the pileup that has survived a cut against it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.cut.check import Match
from hep_pileup._analysis.pileup.cut.restored import LATE_OFFSET, Restored
from hep_pileup._analysis.pileup.method import Both, Caveat, Description
from hep_pileup._analysis.pileup.model.meta import coarse, model_meta
from hep_pileup._analysis.pileup.model.method import of_alpha
from hep_pileup._analysis.pileup.model.multiplicity import solve_model
from hep_pileup._analysis.pileup.model.notes import model_notes
from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.moments import Moments
from hep_pileup._analysis.sums.nesting import nesting_notes
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import Note, UsageError
from hep_pileup._math.moments.series import times
from hep_pileup._math.moments.sums import MomentSums
from hep_pileup._math.pileup.cut.passage import summed
from hep_pileup._math.pileup.fit.uncertainty import FitErrors
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats

# The benchmarks show what the cut does to the events in time to be known to this share.
_OF_RESTORED = 0.1
# A doubt about the restoration is worth a warning once it is this share of an error.
_MOST_OF_ERROR = 0.95
_NO_COUNTS = Note(
    "No uncut input has counts, so how many particles of a late collision are counted is unknown. "
    "The errors allow for any share, and can be many times larger for it. Add about 1% of the "
    "uncut events with their counts, as a second --uncut, or give the share as --count-survival."
)


@dataclass(frozen=True, eq=False)
class _Singles:
    """The single collisions of a `restored` sample: all of them, and those that pass the cut."""

    restored: Restored

    @cached_property
    def errors(self) -> FitErrors:
        restored = self.restored
        variances = restored.moments.sums.variances * restored.recorded.boost[:, None] ** 2
        return FitErrors(restored.completed[1], restored.removal, variances, chosen=True)

    @cached_property
    def nominal(self) -> Floats:
        """Both of them, on the first axis."""
        restored, solution = self.restored, self.restored.removal.solution
        of_pairs = restored.restoration.of_pairs(restored.model)
        pairs = restored.series.multiply(solution.sums - solution.singles, of_pairs)
        passed = times(solution.sums, self.cutting)
        passed += self.in_lost_bins(restored.centred(restored.restoration.passed))
        return np.array([solution.singles, passed - pairs])

    def in_lost_bins(self, sums: Floats) -> Floats:
        """There the correction has stand-ins, and the events that pass bypass it."""
        restored = self.restored
        return np.asarray(sums * (restored.restoration.lost * restored.recorded.boost)[:, None])

    @cached_property
    def under_rival(self) -> Floats:
        return _Singles(replace(self.restored, rival=True)).nominal

    @cached_property
    def cutting(self) -> Floats:
        """The matrices that take the sums of all events in time to those of the ones that pass."""
        return self.restored.series.multiplier(self.restored.restoration.inverse)

    @cached_property
    def measured(self) -> MomentSums:
        restored = self.restored
        return (restored.moments_of(restored.tally) if restored.own else restored.moments).sums

    @cached_property
    def shifts(self) -> Floats:
        """For each of the two, independent shifts by what the cut leaves uncertain."""
        restored, cut, (everything, passing) = self.restored, self.restored.cut, self.nominal
        as_all_events, left = times(everything, self.cutting), ~restored.restoration.lost[:, None]
        more_late = cut.scale * summed(LATE_OFFSET * cut.geometry.softness, restored.others)
        more_late = restored.centred(more_late) * restored.recorded.boost[:, None]
        found = [
            self.under_rival - self.nominal,
            _OF_RESTORED * (np.array([everything, as_all_events]) - passing) * left,
            np.array([more_late, more_late]),
        ]
        # An unknown late survival acts far from linearly, and is often at one of its extremes.
        for survival in () if restored.counted else (0, 1):
            found.append(_Singles(replace(restored, late_survival=survival)).nominal - self.nominal)
        return np.array(found).swapaxes(0, 1)


@dataclass(frozen=True)
class CutMethod:
    """Implements `Method`, for all single collisions or for those that are `passing` the cut."""

    found: _Singles
    passing: bool
    magnification: float = 1

    @classmethod
    def of(cls, restored: Restored) -> "CutMethod":
        """What the cut has removed is restored only where the sample itself shows it."""
        return cls(_Singles(restored), passing=not restored.own)

    @cached_property
    def singles(self) -> Singles:
        restored, (everything, passing) = self._restored, self.found.nominal
        alpha = restored.model.alpha_in_time + restored.model.alpha_late
        covered = np.ones(len(passing), bool)
        lost = None if self.passing else restored.restoration.lost
        return Singles(restored.recorded, everything[:, 0], alpha, covered, passing[:, 0], lost)

    @property
    def moments(self) -> Moments:
        return self._restored.moments

    @cached_property
    def nominal(self) -> Both[Floats]:
        corrected = self.found.nominal[int(self.passing)][None]
        return Both(corrected, self._as_measured(self.found.measured.sums[None]))

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        restored, drawn = self._restored, self.moments.sums.draw(rng, replicas)
        sums = restored.restore(drawn)
        if not self.passing:
            sums += restored.centred(restored.restoration.noise(rng, replicas))
        singles = restored.removal.of_replicas(sums, np.zeros(replicas))
        singles = self.found.errors.added_to(singles, sums, rng)
        measured = self.found.measured.draw(rng, replicas) if restored.own else drawn
        singles = self._shown(singles)
        if self.passing:
            singles += self.found.in_lost_bins(drawn - self.moments.sums.sums)
        return Both(singles, self._as_measured(measured))

    def model_shifts(self) -> Floats:
        shifts = self.found.errors.of_model
        shifts = times(shifts, self.found.cutting) if self.passing else shifts
        return np.concatenate([shifts, self.found.shifts[int(self.passing)]])

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        if options.start_variation is not None:
            raise UsageError("--start-variation belongs to --start, which --uncut does not need.")
        restored = self._restored
        return {
            "alpha": of_alpha(restored.model.alpha, restored.before.fit, options, self._at_alpha)
        }

    def at_larger_alpha(self, step: float) -> Floats:
        return self._at_alpha(self._restored.model.alpha + step)

    def under_responses(self) -> Floats:
        sums = self._restored.restore(self.moments.under_responses())
        return self._shown(self._restored.removal.of_replicas(sums, np.zeros(len(sums))))

    def of_variation(self, name: str, tally: Tally) -> "CutMethod":
        assert tally.uncut is not None
        restored, plane = self._restored, tally.uncut.plane
        before = restored.before.for_tally(plane) or solve_model(plane, restored.before.options)
        return self.of(Restored(tally, restored.observables, before))

    def with_efficiency(self, factor: float) -> "CutMethod":
        return self.of(replace(self._restored, efficiency_factor=factor))

    def distribution(self, top: int) -> None:
        return None

    def describe(self) -> Description:
        restored, singles = self._restored, self.singles
        before, counts, match = restored.before, restored.completed[0], Match(restored)
        outcome = Outcome(before, before.singles, self.found.errors, counts)
        table, scale = singles.table(), restored.cut.scale
        table["fitted_pileup"] = table["events"] - table["singles"]
        table["uncut_events"] = scale * before.recorded.counted.events
        table["uncut_singles"] = singles.events / restored.recorded.boost
        meta = model_meta(outcome) | {"band_cut": self._meta(match)}
        notes = [*restored.recorded.notes(), *model_notes(outcome), *match.notes()]
        unknown = not (restored.counted or restored.before.options.count_survival)
        notes += [_NO_COUNTS] * (unknown and restored.model.alpha_late > 0)
        notes += nesting_notes(restored.tally, restored.observables.used, {c.name for c in counts})
        rival = self.found.under_rival[:1]
        caveat = Caveat(rival, _MOST_OF_ERROR, _unsure)
        if self.passing:
            caveat = Caveat(rival, 1, self._changed)
        passing = self if self.passing else replace(self, passing=True)
        return Description(table, meta, list(dict.fromkeys(notes)), [caveat], passing)

    def _changed(self, classes: str) -> Note:
        return Note(
            "The values are those of the single collisions that pass the cut. It "
            f"{'has' if self._restored.counted else 'may have'} changed their cumulants in "
            f"{classes} by more than their errors, because counted particles give matches. To "
            "restore the others, fill the sample with --fast-mult."
        )

    def _meta(self, match: Match) -> dict[str, object]:
        restored, band = self._restored, self._restored.banded.band
        events, chance = restored.banded.grid.events[0], restored.chance[:, : len(band.ends)]
        return {
            "uncut_events": restored.uncut.plane.cells.total,
            "counted_events": restored.uncut.counted.cells.total if restored.uncut.counted else 0,
            "passed": (restored.chance * events).sum() / events.sum(),
            "alpha_passing": 1
            - self.singles.among_recorded.sum() / restored.recorded.counted.total,
            "restored": not self.passing,
            "tests": {name: test.meta() for name, test in match.tests.items()},
            "chance": (coarse(chance) / coarse(np.ones(chance.shape))).T.round(2),
        }

    @property
    def _restored(self) -> Restored:
        return self.found.restored

    def _shown(self, singles: Floats) -> Floats:
        """From sums of all single collisions to those that this method gives."""
        if not self.passing:
            return singles
        everything, passing = self.found.nominal
        return np.asarray(passing + times(singles - everything, self.found.cutting))

    def _at_alpha(self, alpha: float) -> Floats:
        model = replace(self._restored.model, alpha=alpha)
        return self._shown(self._restored.removal.under(model)[None])

    def _as_measured(self, sums: Floats) -> Floats:
        sums = self.found.measured.like(self.moments.sums, sums)
        return np.asarray(sums * self._restored.recorded.boost[:, None])


def _unsure(classes: str) -> Note:
    return Note(
        f"The cut has changed the cumulants of the single collisions in {classes}, and what it "
        "removed cannot be restored precisely. The errors have been widened, but that is only an "
        "estimate. The passing_ values hardly rest on it."
    )


def after_cut(tally: Tally, observables: Observables, options: PileupOptions) -> CutMethod:
    assert tally.uncut is not None
    return CutMethod.of(Restored(tally, observables, solve_model(tally.uncut.plane, options)))

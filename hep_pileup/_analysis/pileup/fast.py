"""Remove pileup from classes by the fast multiplicity t.

A late collision leaves t as it is and adds particles. The plane of both multiplicities tells how
many, as it does for classes by m. The pileup in time adds to t, and has a fit of its own there.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.method import Both, Description
from hep_pileup._analysis.pileup.model.meta import model_meta
from hep_pileup._analysis.pileup.model.method import ModelMethod, by_model
from hep_pileup._analysis.pileup.model.multiplicity import banded_of
from hep_pileup._analysis.pileup.model.notes import plane_notes
from hep_pileup._analysis.pileup.model.plane import Banded, Grid, kinds_of
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.moments import Moments, efficiencies, mean_efficiencies, sum_moments
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import Recorded, measure
from hep_pileup._analysis.sums.tracks import estimate_sums, without
from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import ROWS, row_of
from hep_pileup._data.scan import has_failed
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import times
from hep_pileup._math.moments.sums import MomentSums
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.uncertainty import FitErrors
from hep_pileup._math.pileup.losses import factorial, kept_terms
from hep_pileup._math.pileup.plane import Patches, PlaneModel
from hep_pileup._math.pileup.removal import Removal, Solution
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Bools, Floats, Json

# What the plane says of pileup, beside the fit of the pileup in time by t.
_OF_PLANE = ("alpha_late", "weakly_matched", "accidental_match")


def by_fast(tally: Tally, options: PileupOptions | None) -> Tally:
    """`tally` and its variations by the fast multiplicity. A fit of the plane drops its strays."""
    if not tally.by_fast:
        raise DataError(
            f"{tally.label}: --classes-from fast needs a fast multiplicity with a bin for each "
            "value. Give --fast-mult or --fast-axis. A file from before format version 4 must be "
            "filled again. So must one with a track efficiency for many counts, if its fast "
            "multiplicity reaches thousands: scale that down, or lower --order."
        )
    variations = {
        name: by_fast(each, options)
        for name, each in tally.variations.items()
        if not has_failed(tally, name)
    }
    cells = replace(tally.by_fast.cells, sampled=tally.cells.sampled)
    turned = replace(tally, cells=cells, sums=tally.by_fast.sums, variations=variations)
    turned = replace(turned, plane=None, by_fast=None, by_slow=tally)
    if options and options.pileup:
        banded = banded_of(tally)
        turned = _part(turned, banded.grid, banded.kept, np.ones_like(banded.kept))
        return replace(turned, cells=replace(turned.cells, overflow=None))
    if tally.cells.overflow:
        raise DataError(
            f"{tally.label}: the events in the overflow of the multiplicity would be missing from "
            "the classes. Without --pileup auto, give the fast multiplicity first in --axes."
        )
    return turned


def _part(tally: Tally, grid: Grid, region: Bools, among: Bools) -> Tally:
    """The events of `tally`, which are those `among` the grid's cells, that lie in its `region`.

    The plane knows t only by its row. So within a row, events with the same counts share that fate.
    """
    cells, plane = tally.cells, grid.plane.cells
    keys = np.hstack([np.vstack([row_of(cells.values[0]), cells.values[1:]]), plane.values[1:]])
    own, of_plane = np.split(kinds_of(keys)[0], [cells.weights.size])
    stay, offered = (
        np.bincount(of_plane, plane.weights * each.ravel()[grid.places], own.max() + 1)[own]
        for each in (region, among)
    )
    share = np.divide(stay, offered, out=np.ones(len(own)), where=offered > 0)

    def scaled(by: Floats) -> Cells:
        return replace(cells, weights=cells.weights * by, variances=cells.variances * by).where(
            by > 0
        )

    sums = tally.sums
    if sums and (placed := grid.plane.sums):
        gone = estimate_sums(tally, scaled(1 - share))
        mult, rows = np.divmod(placed.places[placed.sums[:, 0] > 0], ROWS)
        went = (among & ~region)[mult, np.searchsorted(grid.rows, rows)]
        # The sums that went are known for each row, and the estimate shares them out within it.
        in_row = np.equal.outer(row_of(np.arange(len(gone.sums))), np.arange(ROWS))
        missed = (
            np.equal.outer(np.arange(ROWS), rows[went]) @ placed.sums[placed.sums[:, 0] > 0][went]
        )
        missed -= in_row.T @ gone.sums
        shares = in_row * gone.sums[:, :1]
        left = sums.sums - gone.sums - shares / shares.sum(axis=0).clip(1e-300) @ missed
        sums = without(tally, left, gone.products)
    return replace(tally, cells=scaled(share), sums=sums)


class _LateOnly(Removal):
    """It leaves the pileup in time alone, whatever the model says of that."""

    @cached_property
    def solution(self) -> Solution:
        return Solution(Collisions(0), self.series, self.centre, -self.out_of_band, 1, 0)

    @property
    def singles(self) -> Floats:
        return -self.out_of_band

    def shift(self, model: Collisions) -> Floats:
        return self.out_of_band - self._out_of_band(model)


@dataclass(frozen=True)
class FastMethod:
    """Implements `Method`. `in_time` corrects the events of `tally` that lie in the band.

    `plane` is the method for the same events by m, in the counts as they were detected.
    """

    tally: Tally
    plane: ModelMethod
    in_time: ModelMethod
    magnification: float = 1

    @cached_property
    def singles(self) -> Singles:
        own, events = self.in_time.singles, self.nominal.corrected[0, :, 0]
        alpha = 1 - (1 - own.alpha) * (1 - self._model.alpha_late)
        return Singles(self._recorded, events, alpha, own.covered)

    @property
    def moments(self) -> Moments:
        return self.in_time.moments

    @cached_property
    def nominal(self) -> Both[Floats]:
        corrected = self.in_time.nominal.corrected + self._of_late
        return Both(corrected, self._as_measured(self._all.sums[None]))

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        shifts = self._errors.of_pure_events
        noise = np.tensordot(rng.standard_normal((replicas, len(shifts))), shifts, 1)
        corrected = self.in_time.draw(rng, replicas).corrected + self._of_late + noise
        return Both(corrected, self._as_measured(self._all.draw(rng, replicas)))

    def model_shifts(self) -> Floats:
        own = self.in_time.model_shifts()
        assert own is not None
        return np.concatenate([own, self._errors.of_model])

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        sources = self.in_time.variations(options, top)
        return {name: each.each(self._of_late.__add__) for name, each in sources.items()}

    def at_larger_alpha(self, step: float) -> Floats:
        return self.in_time.at_larger_alpha(step) + self._of_late

    def under_responses(self) -> Floats:
        return self.in_time.under_responses() + self._of_late

    def of_variation(self, name: str, tally: Tally) -> "FastMethod":
        assert tally.by_slow is not None
        plane = self.plane.of_variation(name, tally.by_slow)
        return FastMethod(tally, plane, self.in_time.of_variation(name, _in_band(tally, plane)))

    def with_efficiency(self, factor: float) -> "FastMethod":
        return replace(self, in_time=self.in_time.with_efficiency(factor))

    def distribution(self, top: int) -> None:
        return None

    def describe(self) -> Description:
        """The pileup in time is described by its fit in t, and all else by the plane."""
        table, own, notes, *_ = self.in_time.describe()
        outcome, alpha = self.plane.outcome, self.singles.alpha
        plane: Json = model_meta(outcome)
        in_time_err = self.in_time.outcome.error(attrgetter("alpha"))
        error = math.hypot(in_time_err, plane["alpha_late_err"])
        meta = {
            **own,
            **{key + end: plane[key + end] for key in _OF_PLANE for end in ("", "_err")},
            **{"alpha": alpha, "alpha_err": error, "alpha_upper_limit": alpha + 2 * error},
            **{"alpha_in_time": alpha - plane["alpha_late"], "alpha_in_time_err": in_time_err},
            "band": plane["band"],
        }
        table = self.singles.table() | {"fitted_pileup": table["fitted_pileup"]}
        return Description(table, meta, [*notes, *plane_notes(outcome, _banded(self.plane))])

    @property
    def _model(self) -> PlaneModel:
        assert isinstance(self.plane.fit.model, PlaneModel)
        return self.plane.fit.model

    @cached_property
    def _recorded(self) -> Recorded:
        return measure(self.tally, self.in_time.solved.options.trigger_efficiency)

    @cached_property
    def _all(self) -> MomentSums:
        """The sums of the events beyond the band too."""
        observables, factor = self.in_time.observables, self.in_time.efficiency_factor
        return sum_moments(
            self.tally, observables, self._recorded, separate=True, efficiency_factor=factor
        ).sums

    def _as_measured(self, sums: Floats) -> Floats:
        return np.asarray(self._all.like(self.moments.sums, sums) * self._recorded.boost[:, None])

    @cached_property
    def _of_late(self) -> Floats:
        """What taking out the late and the weakly matched events does to the single collisions."""
        removal = self.in_time.removal
        sums = removal.recorded + self._late.singles / removal.boost[:, None]
        return removal.of_replicas(sums[None], np.full(1, removal.overflow)) - removal.singles

    @cached_property
    def _errors(self) -> FitErrors:
        variances = self.moments.sums.variances * self._recorded.boost[:, None] ** 2
        return FitErrors(self.plane.fit, self._late, variances, chosen=True)

    @cached_property
    def _late(self) -> Removal:
        """The events of a row are shared out among its values of t as all its events are."""
        band, sums, series = _banded(self.plane).band, self.moments.sums, self.moments.sums.basis
        rows, fast = np.arange(len(band.ends)), np.arange(len(sums.sums))
        patches = Patches(0 * rows, band.ends.clip(max=band.bins), rows, rows + 1, band.bounds)
        row = (np.searchsorted(band.bounds, fast, "right") - 1).clip(max=rows[-1])
        events = sums.sums[:, 0]
        share = events / np.bincount(row, events)[row].clip(1e-300)
        middle = np.array([np.bincount(row, share * each)[row] for each in sums.centre.T]).T
        there, back = factorial(series)
        undone = there * kept_terms(1 / self._efficiency, series)[:, None] @ back
        matrices = share[:, None, None] * undone @ series.shift(sums.centre - middle)
        others = self.plane.separated.within(patches)
        others = replace(others, gather=lambda by_row: times(by_row[..., row, :], matrices))
        boost = self._recorded.boost
        return _LateOnly(self._model, series, sums.centre, sums.sums, boost, 0, 0, others)

    @property
    def _efficiency(self) -> Floats:
        """By t, what is left to undo of the counts in use."""
        observables, recorded = self.in_time.observables, self._recorded
        lost = efficiencies(self.tally, observables, recorded, self.in_time.efficiency_factor)
        lost *= mean_efficiencies(self.tally, observables.responses, recorded.bins)
        return lost[:, observables.used]


def _banded(plane: ModelMethod) -> Banded:
    assert plane.solved.banded is not None
    return plane.solved.banded


def _in_band(tally: Tally, plane: ModelMethod) -> Tally:
    banded = _banded(plane)
    inside = _part(tally, banded.grid, banded.on_grid(banded.band.inside), banded.kept)
    return replace(inside, cells=inside.cells.ending_at(measure(tally, None).bins), by_slow=None)


def by_fast_model(tally: Tally, observables: Observables, options: PileupOptions) -> FastMethod:
    """What the options give against the multiplicity is against t, so the plane does without."""
    assert tally.by_slow is not None
    detected = replace(observables, efficiencies={}, responses={})
    plane = by_model(
        tally.by_slow, detected, options.replace(trigger_efficiency=None, tail_start=None)
    )
    in_time = by_model(_in_band(tally, plane), observables, options.replace(count_survival=()))
    return FastMethod(tally, plane, in_time)

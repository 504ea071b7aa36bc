"""Choose the pileup model, fit it if asked, and solve it for the multiplicity alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hep_pileup._analysis.pileup.model.plane import Banded, Grid, find_band
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.recorded import Recorded, measure
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, FitError, UsageError
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.edge import tail_start
from hep_pileup._math.pileup.fit.events import EventFit, fit_events
from hep_pileup._math.pileup.fit.region import Region, of_spectrum
from hep_pileup._math.pileup.out_of_band import OutOfBand, Separated, separate
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._math.pileup.removal import Model, Removal
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._options.pileup import Overlaps, PileupOptions
from hep_pileup._types import Floats

FILL_UNCUT = (
    "Fill the two multiplicities of the same runs before the cut, with `fill --mult ... "
    "--fast-mult ... --band-cut CUT` and all other cuts, and give that file as --uncut. A TH2 of "
    "them will do too, with --band-cut. Add about 1% of those events with --count, as a second "
    "--uncut. If all events before the cut are lost, use `extrapolate` or --model."
)
_ADVICE = {
    "cut tail": (
        "Only the tail tells alpha, so give --alpha a value, or fit it on a sample without "
        f"that cut. Was it a cut against pileup? {FILL_UNCUT}"
    ),
    "no tail": "Widen the range, set --tail-start, or give --alpha a value.",
    "start": (
        "Move --tail-start {} to just above the end of the single collisions, or leave it out."
    ),
    "survival": "Give --survival a value, or set --tail-start.",
    "cut band": f"Fill again without it, if you can. Or else: {FILL_UNCUT}",
    "no band": (
        "Choose a fast multiplicity that follows the multiplicity more closely, such as its tracks "
        "that have a match, with a bin for each value if it is a histogram's. Take runs in which "
        "its efficiency differs apart. Or do without it."
    ),
}


@dataclass(frozen=True)
class SolvedModel:
    """A `model` of the events of `tally`, with its `fit` if there was one.

    With two multiplicities they are `banded`.
    """

    options: PileupOptions
    tally: Tally
    model: Model
    fit: EventFit | None
    banded: Banded | None

    @cached_property
    def cleaned(self) -> Tally:
        """The events that count as measured."""
        if not (self.banded and isinstance(self.model, PlaneModel)):
            return self.tally
        return self.banded.grid.within(self.banded.on_grid(self.banded.usable(self.model)))

    @property
    def corrected(self) -> Tally:
        """The events from which the pileup is subtracted."""
        return self.banded.in_band if self.banded else self.tally

    @cached_property
    def recorded(self) -> Recorded:
        return measure(self.cleaned, self.options.trigger_efficiency, self._least_bins)

    @cached_property
    def removal(self) -> Removal:
        """That of the events alone."""
        events = measure(self.corrected, None, self._least_bins).counted.events[:, None]
        others = self.separated.in_band if self.banded else None
        return self.removal_of(self.model, basis(1, 0), 0 * events, events, others)

    @cached_property
    def separated(self) -> Separated:
        """The events of the plane."""
        assert self.banded is not None
        return self.separate(self.model, basis(1, 0), self.banded.band.events[..., None])

    def separate(self, model: Model, series: Basis, plane: Floats) -> Separated:
        """Take apart these factorial sums over the band's `plane`."""
        assert self.banded is not None
        assert self.fit is not None
        assert isinstance(model, PlaneModel)
        band = self.banded.band
        return separate(plane, series, band.patches, band.boost, self.fit.region.end, model)

    @cached_property
    def singles(self) -> Singles:
        return self.singles_of(self.removal)

    @cached_property
    def tail_start(self) -> int | None:
        """From where on the events are pure pileup, if they are anywhere."""
        if self.fit:
            end: int | None = self.fit.region.end
        elif self.singles.alpha == 0 or self.recorded.normalised:
            end = None
        else:
            end = tail_start(self.recorded.spectrum)
        return end if end and (self.banded or end < self.recorded.bins) else None

    @cached_property
    def region(self) -> Region | None:
        """The pure events."""
        if self.tail_start is None:
            return None
        return self.fit.region if self.fit else of_spectrum(self.recorded.spectrum, self.tail_start)

    def removal_of(
        self, model: Model, series: Basis, centre: Floats, sums: Floats, others: OutOfBand | None
    ) -> Removal:
        """That of some `sums` of the `corrected` events."""
        recorded, start = self.recorded, self.options.start
        overflow = recorded.spectrum.overflow
        return Removal(model, series, centre, sums, recorded.boost, overflow, start, others)

    def singles_of(self, removal: Removal) -> Singles:
        recorded, model, found = self.recorded, removal.model, removal.singles[:, 0]
        # A solution of many times all events is the recursion running away.
        if not (np.abs(found) <= 10 * recorded.spectrum.total).all():
            raise DataError(
                f"{recorded.label}: alpha is far too large for these data: the single-collision "
                "distribution T(m) goes negative and diverges. Lower it, or try --alpha auto."
            )
        alpha = model.share_of_pileup(recorded.spectrum, found)
        return Singles(recorded, found, alpha, model.covers(len(found)))

    def for_tally(self, tally: Tally) -> "SolvedModel | None":
        """The same for another tally, if that has the same multiplicities."""
        if not (self.banded and tally.plane):
            same = self.recorded.counted.equals(measure(tally, None).counted)
            return replace(self, tally=tally) if same else None
        grid = self.banded.grid
        if not grid.plane.cells.onto([0, 1]).equals(tally.plane.cells.onto([0, 1])):
            return None
        banded = replace(self.banded, grid=Grid(tally, tally.plane, grid.bins))
        return replace(self, tally=tally, banded=banded)

    @property
    def _least_bins(self) -> int:
        return self.banded.grid.bins if self.banded else 0


def solve_model(tally: Tally, options: PileupOptions, leak: float = 1) -> SolvedModel:
    """A `leak` below 1 widens the band of two multiplicities."""
    recorded = measure(tally, options.trigger_efficiency)
    if options.start >= recorded.bins:
        raise DataError(
            f"--start {options.start} lies above the data, which end at {recorded.bins - 1}."
        )
    if options.model:
        return SolvedModel(options, tally, _weights(options.model, recorded.bins), None, None)
    given = Collisions(
        alpha=options.alpha if isinstance(options.alpha, float) else 0.0,
        arrival=options.collisions,
        survival=options.survival if isinstance(options.survival, float) else 1.0,
    )
    if not options.fits:
        return SolvedModel(options, tally, given, None, None)
    with _advised(tally, options.tail_start):
        fit, banded = _fit(tally, recorded, given, options, leak)
    return SolvedModel(options, tally, fit.model, fit, banded)


def banded_of(tally: Tally) -> Banded:
    """The band as a fit without a trigger efficiency has it."""
    assert tally.plane is not None
    recorded = measure(tally, None)
    with _advised(tally, None):
        return find_band(Grid(tally, tally.plane, recorded.bins), recorded, 1)


@contextmanager
def _advised(tally: Tally, tail_start: int | None) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        advice = _ADVICE[error.cause].format(tail_start) if isinstance(error, FitError) else ""
        raise DataError(f"{tally.label}: {error} {advice}".strip()) from None


def _fit(
    tally: Tally, recorded: Recorded, given: Collisions, options: PileupOptions, leak: float
) -> tuple[EventFit, Banded | None]:
    spectrum, end = recorded.spectrum, options.tail_start
    if recorded.normalised:
        raise DataError(
            "It is normalised and stores no variances, so alpha cannot be fitted. Use the "
            "histogram of counts, or give --alpha a value."
        )
    if end is not None and spectrum.overflow and end > recorded.bins:
        raise DataError(
            f"--tail-start {end} lies in the multiplicity overflow, which begins at "
            f"{recorded.bins}. Lower it, or give --alpha a value."
        )
    if not (tally.plane and options.pileup):
        features = frozenset(["survival"] * (options.survival == "auto" and not options.pileup))
        fit = fit_events(spectrum, given, features=features, choose=bool(options.pileup), end=end)
        return fit, None
    if options.survival != 1 or options.start:
        raise UsageError(
            "With a fast multiplicity --pileup auto finds the losses of late collisions itself, "
            "and corrects all bins. Leave out --survival and --start."
        )
    if spectrum.overflow:
        start = end or tail_start(spectrum) or recorded.bins
        # The fit does without them, but not without most of the tail.
        if spectrum.overflow > max(spectrum.above[start] / 10, 3 * spectrum.weight_above(start)):
            raise DataError(
                f"{recorded.counted.overflow:.10g} events lie in the overflow of the multiplicity, "
                "where the kinds of pileup cannot be told apart. Fill it again with a wider axis."
            )
    banded = find_band(Grid(tally, tally.plane, recorded.bins), recorded, leak)
    return fit_events(banded.band, given, choose=True, end=end), banded


def _weights(overlaps: Overlaps, bins: int) -> Weights:
    if overlaps.as_fractions:
        if (overlaps.singles > 1 + 1e-9).any():
            raise DataError("model: alpha_m is a fraction, so it cannot exceed 1.")
        fractions, pairs = overlaps.singles.clip(max=1), np.nan_to_num(overlaps.pairs)
        return Weights.from_fractions(fractions, pairs, bins)
    if np.isnan(overlaps.singles).any() or np.isnan(overlaps.pairs).any():
        raise DataError("--model: the counts hold NaN.")
    return Weights.from_counts(overlaps.singles, overlaps.pairs, bins)

"""Pileup in time: independent collisions overlap, and the further ones may lose tracks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self, TypeAlias

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup import convolution, recursion
from hep_pileup._math.pileup.convolution import convolve, polynomial, resized
from hep_pileup._math.pileup.losses import Crowding, keeping, thinning
from hep_pileup._types import Bools, Floats

# "poisson", or the shares of 2, 3, ... collisions among the pileup events.
Arrival: TypeAlias = Literal["poisson"] | tuple[float, ...]

# The iteration stops at rounding, relative to each term's largest bin.
_ROUNDING = 1e-14
# What other bins add to a replica's fluctuation is a few percent of it, and is found to this share.
_RESPONSE_TOLERANCE = 0.05
# Fourier transforms serve while N^order stays below this. Their rounding, which scales with it, is
# then under a percent of any bin's fluctuation.
_FOURIER_RANGE = 1e12


@dataclass(frozen=True, eq=False)
class Collisions:
    """A share `alpha` of the events holds further collisions.

    Attributes
    ----------
    survival, whole
        A further collision is recorded whole with the chance `whole`. Otherwise each of its tracks
        is kept with the chance `survival`.
    count_survival
        For each variable of the series, the chance that a further collision's particle is kept.
        NaN, or none at all, lets the particles fare as the tracks do. Unless it is 0 or 1, the
        variable must be a plain number of particles.
    crowding, knee
        The share of its tracks that a collision of the multiplicity `knee` has lost to `Crowding`.
        A count survival then holds for an overlap with such a collision.
    """

    alpha: float
    arrival: Arrival = (1.0,)
    survival: float = 1.0
    whole: float = 0.0
    count_survival: tuple[float, ...] = ()
    crowding: float = 0.0
    knee: int = 0

    @cached_property
    def among_pileup(self) -> tuple[float, ...]:
        """The shares of 2, 3, ... collisions among the pileup events."""
        return _poisson_shares(self.alpha) if self.arrival == "poisson" else self.arrival

    @property
    def shares(self) -> Floats:
        """The shares of events with 1, 2, ... collisions."""
        return np.array([1 - self.alpha, *(self.alpha * share for share in self.among_pileup)])

    @property
    def mean_survival(self) -> float:
        """The chance that a track is kept, over whole and thinned collisions, at the knee."""
        return self._uncrowded_survival * self._crowded_survival

    @property
    def loses_tracks(self) -> bool:
        return self.survival < 1 or self.crowding > 0

    def chances(self, counts: int) -> tuple[float, ...]:
        """`count_survival`, with its default filled in."""
        given = self.count_survival or (math.nan,) * counts
        return tuple(self.mean_survival if math.isnan(chance) else chance for chance in given)

    def crowded(self, counts: int) -> Crowding:
        """Particles that fare better than the tracks escape the crowding first.

        That is what they do when an efficiency correction has made up for it.
        """
        if self._crowded_survival == 1:
            return Crowding(0, self.knee)
        missing = 1 - np.array(self.chances(counts)) / self._uncrowded_survival
        exposed = (missing / (1 - self._crowded_survival)).clip(0, 1)
        return Crowding(self.crowding, self.knee, tuple(exposed.tolist()))

    def particle_chances(self, counts: int) -> tuple[Floats, Floats]:
        """The chance to keep a particle of a whole collision, and of a thinned one, uncrowded."""
        exposed = np.array(self.crowded(counts).exposed or 0)
        chances = np.array(self.chances(counts)) / (1 - exposed * (1 - self._crowded_survival))
        # Particles that fare worse than the tracks do so in both kinds. Those that fare better can
        # do so only in the thinned ones, until a fitted chance passes 1.
        in_whole = np.minimum(chances / self._uncrowded_survival, np.maximum(chances, 1))
        if self.survival == 1:
            return chances, chances
        return in_whole, (chances - self.whole * in_whole) / (1 - self.whole)

    def in_time(self, counts: int) -> tuple[object, ...]:
        """All that sets the pileup in time, for comparisons."""
        losses = self.survival, self.whole, self.crowding, self.chances(counts)
        return self.alpha, self.arrival, *losses

    def for_count(self, index: int) -> Self:
        """The model for a series in that one count."""
        return replace(self, count_survival=self.count_survival[index : index + 1])

    def covers(self, bins: int) -> Bools:
        return np.ones(bins, bool)

    def share_of_pileup(self, spectrum: Spectrum, singles: Floats) -> float:
        return self.alpha

    def rescaled(self, alpha: float, to: float) -> Self:
        return replace(self, alpha=to)

    def pileup(self, measured: Floats, series: Basis, *, start: int) -> Floats:
        """See `Model.pileup`."""
        if self.alpha == 0:
            return np.zeros_like(measured)
        if not self.loses_tracks and set(self.chances(series.variables)) == {1}:
            return np.asarray(recursion.solve(measured[None], self.shares, series, start)[0])
        true = self.iterate(measured, series, start=start)
        pileup = self.alpha * self.overlap(true, series, len(true))
        return np.asarray(recursion.as_measured_below(start, measured[None], pileup[None])[0])

    def iterate(
        self,
        measured: Floats,
        series: Basis,
        *,
        start: int = 0,
        precision: float = _ROUNDING,
        guess: Floats | None = None,
    ) -> Floats:
        """The sums of the single collisions, normalised as `measured` is.

        A loss moves weight down in multiplicity, so no recursion exists. Each pass adds what the
        solution so far leaves unexplained, which shrinks by a factor of alpha. The last one adds
        less than `precision` times each term's largest bin.
        """
        tolerance = precision * np.abs(measured).max(axis=0)
        true = measured if guess is None else guess
        for _ in range(300):
            previous = true
            pileup = self.overlap(true, series, len(true))
            true = measured + self.alpha * (true - pileup)
            true[:start] = recursion.with_count(measured[:start], true[:start, 0])
            rounding = _ROUNDING * self.alpha * np.abs(pileup).max(axis=0)
            if (np.abs(true - previous) <= tolerance + rounding).all():
                return true
            if not np.abs(true[:, 0]).sum() < 100:
                break
        raise DataError(
            f"The correction does not converge with alpha = {self.alpha:g} and survival = "
            f"{self.survival:g}. Check alpha: this model needs it well below 0.5."
        )

    def overlap(self, true: Floats, series: Basis, bins: int) -> Floats:
        """The sums of the pileup events that single collisions `true` make, normalised to 1."""
        crowding = self.crowded(series.variables)
        first = crowding.undo(true, series)
        size = min(crowding.tracks_for(bins), len(self.shares) * len(first))
        further = self._further(first, series)
        if len(self.among_pileup) > 1:
            further = polynomial([0, *self.among_pileup], resized(further, size), series)
        return crowding.apply(convolve(first, further, series, size), bins, series)

    def response(
        self, measured: Floats, pileup: Floats, series: Basis, *, start: int
    ) -> Callable[[Floats], Floats]:
        """See `Model.response`.

        This is the first order in a replica's fluctuation. The second is smaller by the square root
        of the number of all events. Crowding changes the little that pileup adds by a few percent,
        and is left out.
        """
        if self.alpha == 0:
            return np.zeros_like
        alpha = self.alpha
        true = (measured - pileup) / (1 - alpha)
        one = self._further(true, series)
        thins = not np.array_equal(one, true)
        added = polynomial([0, *self.among_pileup], one, series)
        slopes = [k * share for k, share in enumerate(self.among_pileup, 1)]
        carrier = convolve(true, polynomial(slopes, one, series), series, len(true))
        scale = _largest_count(measured, series) ** series.order if series.order else 1
        prepare = convolution.by_fourier if scale < _FOURIER_RANGE else convolution.directly
        as_first = prepare(added if thins else added + carrier, series)
        as_further = prepare(carrier, series) if thins else None
        passes = math.ceil(math.log(_RESPONSE_TOLERANCE) / math.log(min(alpha, 0.9)))

        def respond(replicas: Floats) -> Floats:
            change = replicas - measured
            true_change = change / (1 - alpha)
            for _ in range(passes):
                overlaps = as_first(true_change)
                if as_further:
                    overlaps += as_further(self._further(true_change, series))
                true_change = change + alpha * (true_change - overlaps)
            return recursion.as_measured_below(start, replicas, pileup + alpha * overlaps)

        return respond

    @property
    def _uncrowded_survival(self) -> float:
        return 1 - (1 - self.whole) * (1 - self.survival)

    @property
    def _crowded_survival(self) -> float:
        """The multiplicity that one more track adds to a collision at the knee, over its own."""
        return 1 - 2 * self.crowding / (1 - self.crowding)

    @cached_property
    def _keeping(self) -> dict[Basis, list[Floats | None]]:
        return {}

    def _further(self, true: Floats, series: Basis) -> Floats:
        """From the sums of single collisions to those of a further one, before any crowding."""
        if series not in self._keeping:
            self._keeping[series] = [
                None if (chances == 1).all() or not series.order else keeping(series, *chances)
                for chances in self.particle_chances(series.variables)
            ]
        whole, thinned = (true if kept is None else true @ kept for kept in self._keeping[series])
        if self.survival == 1:
            return thinned
        by_bin = np.moveaxis(thinned, -2, 0)
        lowered = thinning(len(by_bin), self.survival) @ by_bin.reshape(len(by_bin), -1)
        lowered = np.moveaxis(lowered.reshape(by_bin.shape), 0, -2)
        return np.asarray(self.whole * whole + (1 - self.whole) * lowered)


def _largest_count(measured: Floats, series: Basis) -> float:
    """The largest root mean square of a count in any bin."""
    filled = measured[measured[:, 0] > 0]
    degree = min(series.order, 2)
    moments = np.abs(filled[:, series.degrees == degree]) / filled[:, :1]
    return float((degree * moments.max()) ** (1 / degree))


@lru_cache(maxsize=16)
def _poisson_shares(alpha: float) -> tuple[float, ...]:
    """The shares of 2, 3, ... collisions in a zero-truncated Poisson with ``P(k > 1) = alpha``."""
    if alpha < 1e-9:
        return (1.0,)
    low, high = 0.0, 50.0
    for _ in range(70):
        rate = (low + high) / 2
        low, high = (rate, high) if 1 - rate / math.expm1(rate) < alpha else (low, rate)
    terms = [1.0]
    while terms[-1] > 1e-10 * sum(terms):
        terms.append(terms[-1] * rate / (len(terms) + 2))
    return tuple(term / sum(terms) for term in terms)

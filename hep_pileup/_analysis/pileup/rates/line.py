"""The straight line in the rate on which the samples lie, and the checks that they do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._errors import DataError, Note
from hep_pileup._math.chance import Agreement
from hep_pileup._math.pileup import rates
from hep_pileup._math.pileup.fit.edge import tail_start
from hep_pileup._math.pileup.rates import contrast_chi2
from hep_pileup._types import Floats, Ints

_SUSPECTS = (
    "The rates may be wrong, three collisions may overlap too often, or the detector or the cuts "
    "may differ between the samples. The corrected cumulants can be many errors off."
)
# Each sample needs this many events in a group of bins for the group's sums to be Gaussian.
_EVENTS_IN_GROUP = 100
_MAX_GROUPS_IN_TAIL = 6
# Below the tail each group takes half of the events that are left, since pileup shows at the top.
_SHARE_IN_GROUP = 0.5


@dataclass(frozen=True)
class Line:
    """The `spectra` of the samples `labels`, whose sum is `total`.

    Without `given` rates the tails give them.
    """

    spectra: Sequence[Spectrum]
    total: Spectrum
    labels: str
    given: tuple[float, ...] | None

    @cached_property
    def sizes(self) -> Floats:
        return np.array([spectrum.total for spectrum in self.spectra])

    @cached_property
    def events(self) -> Floats:
        """The effective number of events in each sample."""
        return self.sizes / [spectrum.weight_above(0) for spectrum in self.spectra]

    @cached_property
    def tail(self) -> int | None:
        found = rates.find_tail(self.spectra, self.events)
        if found is None and self.given:
            # Tails that do not differ are tails all the same, and then contradict the rates.
            found = tail_start(self.total)
            return found if found and found < len(self.total.events) else None
        return found

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """The rates, in any unit, and their variances."""
        if self.given:
            return np.array(self.given), np.zeros(len(self.given))
        shares, variances = self._shares_above
        if self.tail is not None:
            return shares[:, self.tail], variances[:, self.tail]
        if (largest := rates.difference(shares, variances).max()) < rates.DISTINCT:
            raise DataError(
                f"The rates of {self.labels} cannot be told apart: their multiplicity "
                f"distributions differ by {largest:.1f} errors at most, and {rates.DISTINCT} are "
                "needed. Use more events, or rates that differ more."
            )
        raise DataError(
            f"The rates of {self.labels} cannot be told apart by their tails: beyond the single "
            f"collisions they differ by under {rates.DISTINCT} errors. If the tails were cut away "
            "or hold few events, give --rates."
        )

    @cached_property
    def mix(self) -> Floats:
        """The coefficients of the samples in the line's value at rate 0."""
        return rates.coefficients(self.rates[0], self.events)

    @cached_property
    def alpha(self) -> tuple[float, float]:
        """The least share of pileup, and its error: how far the lower half of events is depleted.

        Pileup that looks like a single collision leaves no trace, and does no harm.
        """
        median = max(int(np.argmax(self.total.above <= self.total.total / 2)), 1)
        above, variances = (each[:, median] for each in self._shares_above)
        kept = np.average(1 - above, weights=self.sizes) / (self.mix @ (1 - above))
        return float(np.clip(1 - kept, 0, 0.9)), float(np.sqrt(2 * self._removed**2 @ variances))

    @cached_property
    def _shares_above(self) -> tuple[Floats, Floats]:
        return rates.shares_above(self.spectra)

    @property
    def _removed(self) -> Floats:
        """The coefficients of the samples in what the extrapolation takes away."""
        return np.asarray(self.sizes / self.sizes.sum() - self.mix)

    def notes(self, tails: Agreement | None, linearity: Agreement | None) -> Iterator[Note]:
        if self.given:
            yield from self._doubts_of_rates(tails)
        if tails and not tails.passed:
            how = "" if self.given is None else ", or are not in proportion to --rates"
            yield Note(
                f"The samples' tails differ in their shape or their counts{how} ({tails}), so they "
                f"do not share one kind of pileup. {_SUSPECTS}"
            )
        if linearity and not linearity.passed:
            yield Note(
                f"The samples do not lie on a straight line in the rate ({linearity}). {_SUSPECTS}"
            )

    def _doubts_of_rates(self, tails: Agreement | None) -> Iterator[Note]:
        """Pileup moves events up in multiplicity, so taking it away must move them down."""
        shares, variances = self._shares_above
        removed = self._removed @ shares / np.sqrt(self._removed**2 @ variances)
        if removed.max() >= rates.DISTINCT:
            return
        if -removed.min() >= rates.DISTINCT:
            yield Note(
                f"The samples with the higher --rates have fewer events at high multiplicity, by "
                f"{-removed.min():.0f} errors, so the extrapolation adds pileup. Are the rates in "
                "the order of the inputs?"
            )
        elif tails and not tails.passed:
            raise DataError(
                f"The rates of {self.labels} cannot be told apart: the samples have tails of "
                "pileup, but do not differ as --rates says. Check the inputs and the rates."
            )
        else:
            yield Note(
                "The samples' multiplicity distributions do not confirm --rates: they differ by "
                f"{max(removed.max(), 0):.1f} errors at most in the direction of pileup. If the "
                "rates or their order are wrong, the result can be far off."
            )


@dataclass(frozen=True)
class Shares:
    """The samples' lowest moment sums over their number of events.

    `values` is indexed by sample, bin and term, `covariance` by a further term, and `events`, the
    effective events, by sample and bin.
    """

    values: Floats
    covariance: Floats
    events: Floats

    def grouped(self, lows: Sequence[int] | Ints, stop: int) -> tuple[Floats, Floats]:
        """The sums over groups of bins, as one vector for each sample, and its covariance."""
        values = np.add.reduceat(self.values[:, :stop], lows, axis=1)
        blocks = np.add.reduceat(self.covariance[:, :stop], lows, axis=1)
        covariance = np.einsum("kgab,gh->kgahb", blocks, np.eye(len(lows)))
        size = values[0].size
        return values.reshape(-1, size), covariance.reshape(-1, size, size)

    def edges(self, start: int, stop: int, share: float, least: float) -> list[int]:
        """The first bins of groups that take `share` of the events left, and `least` or more."""
        above = np.cumsum(self.events[:, start:stop].min(axis=0)[::-1])[::-1]
        lows = [0] if above.size and above[0] >= least else []
        for index, left in enumerate(above.tolist() if lows else []):
            if above[lows[-1]] - left >= max(share * above[lows[-1]], least) and left >= least:
                lows.append(index)
        return [start + low for low in lows]


def check_tail(shares: Shares, mix: Floats, start: int, *, fitted: bool) -> Agreement | None:
    """No single collisions may be left in the tail. If the rates were `fitted`, none are in sum."""
    stop = shares.events.shape[1]
    least = max(_EVENTS_IN_GROUP, shares.events[:, start:].min(axis=0).sum() / _MAX_GROUPS_IN_TAIL)
    if not (lows := shares.edges(start, stop, 0, least)):
        return None
    values, covariance = shares.grouped(lows, stop)
    freedom = values.shape[1] - fitted
    chi2 = contrast_chi2(mix[None], values, covariance, np.zeros(()))
    return Agreement(chi2, freedom) if freedom else None


def check_linearity(
    shares: Shares, rates: Floats, variances: Floats, stop: int
) -> Agreement | None:
    """From three samples on, each must lie on the line through the others, below bin `stop`."""
    lows = shares.edges(0, stop, _SHARE_IN_GROUP, _EVENTS_IN_GROUP)
    if len(rates) < 3 or not lows:
        return None
    values, covariance = shares.grouped(lows, stop)
    design = np.column_stack([np.ones(len(rates)), rates / rates.max()])
    contrasts = np.linalg.svd(design.T)[2][2:]
    # A rate that is off moves its sample along the line, in all groups at once.
    root = np.sqrt(shares.events.sum(axis=1))[:, None]
    slope = np.linalg.lstsq(design * root, values * root)[0][1] / rates.max()
    common = np.kron(contrasts * variances @ contrasts.T, np.outer(slope, slope))
    # Each sample's shares add up to 1, which takes one degree of freedom.
    freedom = len(contrasts) * (values.shape[1] - 1)
    return Agreement(contrast_chi2(contrasts, values, covariance, common), freedom)

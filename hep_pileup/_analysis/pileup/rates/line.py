"""The straight line in the rate on which the samples' multiplicity distributions lie."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._errors import DataError, Note
from hep_pileup._math.chance import Agreement
from hep_pileup._math.pileup import rates
from hep_pileup._math.pileup.fit.edge import tail_start
from hep_pileup._types import Floats

_SUSPECTS = (
    "The rates may be wrong, three collisions may overlap too often, or the detector or the cuts "
    "may differ between the samples. The corrected cumulants can be many errors off."
)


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

"""Remove pileup by extrapolating samples at several interaction rates to rate 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from hep_pileup._analysis.alternatives import Shifts
from hep_pileup._analysis.pileup.method import Both, Description, pileup_meta
from hep_pileup._analysis.pileup.rates.line import Line, Shares, check_linearity, check_tail
from hep_pileup._analysis.pileup.singles import Singles, lost_notes
from hep_pileup._analysis.sums.distribution import Counted, count_values
from hep_pileup._analysis.sums.moments import Moments, sum_moments
from hep_pileup._analysis.sums.nesting import nesting_notes
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import Recorded, measure
from hep_pileup._data.spectrum import Spectrum
from hep_pileup._data.tally import Tally, variation
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import times
from hep_pileup._math.moments.sums import MomentSums, resample_overflow
from hep_pileup._math.pileup.rates import coefficients
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._types import Floats


@dataclass(frozen=True)
class _Sample:
    """The events at one rate, in the bins of all samples together."""

    spectrum: Spectrum
    moments: MomentSums
    under_responses: Callable[[], Floats]
    # Takes its sums to sums about the centre of all samples.
    to_common: Floats

    @property
    def sums(self) -> Floats:
        return times(self.moments.sums, self.to_common)

    def draw(self, rng: np.random.Generator, replicas: int) -> tuple[Floats, Floats]:
        """Replicas of the sums and of the overflow."""
        sums = times(self.moments.draw(rng, replicas), self.to_common)
        return sums, resample_overflow(self.spectrum, rng, replicas)


@dataclass(frozen=True)
class RateMethod:
    """Implements `Method`.

    `parents` hold the variations of the `tallies`. Without `given` rates the tails give them.
    `calibrated` says that the classes do not rest on the low multiplicities.
    """

    tallies: Sequence[Tally]
    parents: Sequence[Tally]
    observables: Observables
    given: tuple[float, ...] | None
    calibrated: bool
    efficiency_factor: float = 1

    @cached_property
    def singles(self) -> Singles:
        found, everywhere = self.nominal.corrected[0, :, 0], np.ones(self._recorded.bins, bool)
        return Singles(self._recorded, found, self._line.alpha[0], everywhere)

    @cached_property
    def moments(self) -> Moments:
        return self._moments_of(self._total)

    @property
    def magnification(self) -> float:
        line = self._line
        variance = (line.mix**2 / line.events).sum() * line.events.sum()
        return float((1 - line.alpha[0]) * np.sqrt(variance))

    @cached_property
    def nominal(self) -> Both[Floats]:
        return self._combine(
            [(s.sums[None], np.full(1, s.spectrum.overflow)) for s in self._samples]
        )

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        return self._combine([sample.draw(rng, replicas) for sample in self._samples])

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        """The amount of pileup that is removed, by ``--alpha-variation``."""
        if (share := options.alpha_variation) is None:
            return {}
        corrected, pileup = self.nominal.corrected, self.nominal.measured - self.nominal.corrected
        factors = [1 - share, 1 + share]
        return {"alpha": Shifts(factors, [corrected + (1 - f) * pileup for f in factors])}

    def model_shifts(self) -> None:
        return None

    def at_larger_alpha(self, step: float) -> None:
        return None

    def under_responses(self) -> Floats:
        each = [
            (times(s.under_responses(), s.to_common), s.spectrum.overflow) for s in self._samples
        ]
        return self._combine(
            [(sums, np.full(len(sums), beyond)) for sums, beyond in each]
        ).corrected

    def of_variation(self, name: str, tally: Tally) -> "RateMethod":
        return replace(self, tallies=[variation(parent, name) for parent in self.parents])

    def with_efficiency(self, factor: float) -> "RateMethod":
        return replace(self, efficiency_factor=factor)

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        measured = count_values(self._total, self.observables, top + 1)
        if measured is None:
            return None
        events, variances = np.zeros((2, *measured.events.shape))
        for tally, weight in zip(self.tallies, self._line.mix / self._line.sizes, strict=True):
            sample = count_values(tally, self.observables, top + 1, measured.values)
            assert sample is not None
            events += weight * sample.events
            variances += weight**2 * sample.variances
        return Counted(measured.values, events, variances), measured

    def describe(self) -> Description:
        line, shares, observables = self._line, self._shares(), self.observables
        (rates, variances), tail, fitted = line.rates, line.tail, self.given is None
        tails = None if tail is None else check_tail(shares, line.mix, tail, fitted=fitted)
        stop = tail if fitted and tail is not None else self._recorded.bins
        linearity = check_linearity(shares, rates, variances, stop)
        scale = rates.max() if fitted else 1
        meta = pileup_meta(*line.alpha, count_survival={}, count_survival_err={})
        meta["check"] = tails and tails.meta() | {"tail_start": tail, "counts": {}}
        meta["extrapolation"] = {
            "rates": rates / scale,
            "rates_err": np.sqrt(variances) / scale,
            "tail_start": tail,
            "events": line.sizes,
            "coefficients": line.mix,
            "inputs": [[record["path"] for record in tally.inputs] for tally in self.tallies],
            "fills": [tally.settings for tally in self.tallies],
            "linearity": linearity and linearity.meta(),
        }
        notes = [
            *self._recorded.notes(),
            *(() if self.calibrated else lost_notes(self.singles, in_model=False)),
            *nesting_notes(self._total, observables.used, observables.lossy),
            *line.notes(tails, linearity),
        ]
        return Description(self.singles.table(), meta, notes)

    def _combine(self, samples: Sequence[tuple[Floats, Floats]]) -> Both[Floats]:
        sums, overflow = (np.array(part) for part in zip(*samples, strict=True))
        line, totals = self._line, sums[..., 0].sum(axis=-1) + overflow
        rates = line.rates[0][:, None]
        if self.given is None:
            rates = (sums[:, :, line.tail :, 0].sum(axis=-1) + overflow) / totals
        mix, scale = coefficients(rates, line.events), (1 - line.alpha[0]) * totals.sum(axis=0)
        return Both(np.einsum("kr,krmt->rmt", scale * mix / totals, sums), sums.sum(axis=0))

    @cached_property
    def _total(self) -> Tally:
        return add_samples(self.tallies)

    @cached_property
    def _recorded(self) -> Recorded:
        return measure(self._total, None)

    @cached_property
    def _line(self) -> Line:
        spectra = [sample.spectrum for sample in self._samples]
        labels = ", ".join(tally.label for tally in self.tallies)
        return Line(spectra, self._recorded.spectrum, labels, self.given)

    def _moments_of(self, tally: Tally) -> Moments:
        factor = self.efficiency_factor
        return sum_moments(
            tally, self.observables, self._recorded, separate=False, efficiency_factor=factor
        )

    @cached_property
    def _samples(self) -> list[_Sample]:
        samples, bins, common = [], self._recorded.bins, self.moments.sums
        for tally in self.tallies:
            # An empty overflow brings every sample to the same bins.
            tally = replace(tally, cells=tally.cells.ending_at(bins))
            if (recorded := measure(tally, None)).normalised:
                raise DataError(
                    f"{tally.label}: is normalised and stores no variances, so it cannot be "
                    "weighed against the other samples. Use the histogram of counts."
                )
            moments = self._moments_of(tally)
            shift = common.basis.shift(moments.sums.centre - common.centre)
            samples.append(_Sample(recorded.counted, moments.sums, moments.under_responses, shift))
        for (first, a), (second, b) in combinations(zip(self.tallies, samples, strict=True), 2):
            if a.spectrum.equals(b.spectrum):
                raise DataError(
                    f"{first.label} and {second.label} hold the same events, so their rates cannot "
                    "be told apart. Give each rate's events once."
                )
        return samples

    def _shares(self) -> Shares:
        """The checks compare the events and the means."""
        moments = self.moments
        counts = np.flatnonzero(moments.to_counts.any(axis=1) * moments.sums.error_order)
        terms = np.append(0, 1 + counts)
        values, covariance, events = [], [], []
        for sample in self._samples:
            shift, spectrum = sample.to_common[..., terms], sample.spectrum
            values.append(sample.sums[:, terms] / spectrum.total)
            products = shift.swapaxes(1, 2) @ sample.moments.covariance @ shift
            covariance.append(products / spectrum.total**2)
            events.append(spectrum.events / spectrum.weight_above(0))
        return Shares(np.array(values), np.array(covariance), np.array(events))


def add_samples(tallies: Sequence[Tally]) -> Tally:
    """All the events. Samples at different rates differ in their cuts by design."""
    first, *others = tallies
    by_rate = ("cut", "bad_runs", "run_number")

    def alike(tally: Tally) -> Tally:
        own = {key: value for key, value in tally.settings.items() if key not in by_rate}
        settings = own | {key: value for key, value in first.settings.items() if key in by_rate}
        varied = {name: replace(each, settings={}) for name, each in tally.variations.items()}
        return replace(tally, settings=settings if tally.settings else {}, variations=varied)

    return sum(map(alike, others), first)

"""Remove pileup by extrapolating samples at several interaction rates to rate 0."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from hep_pileup._analysis.distribution import Counted, count_values
from hep_pileup._analysis.moments import Moments, sum_moments
from hep_pileup._analysis.nesting import nesting_notes
from hep_pileup._analysis.observables import Observables
from hep_pileup._analysis.pileup_notes import lost_notes
from hep_pileup._analysis.rate_check import Agreement, Shares, check_linearity, check_tail
from hep_pileup._analysis.recorded import Recorded, measure
from hep_pileup._analysis.separation import Both, Shifts
from hep_pileup._analysis.split import Split
from hep_pileup._data.spectrum import Spectrum
from hep_pileup._data.tally import Cells, Overflow, Tally, variation
from hep_pileup._errors import DataError
from hep_pileup._math.moments.sums import MomentSums, resample
from hep_pileup._math.pileup import rates as line
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.edge import singles_end
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._types import Floats, Table

_SUSPECTS = (
    "The rates may be wrong, three collisions may overlap too often, or the detector or the cuts "
    "may differ between the samples. The corrected cumulants can be many errors off."
)


@dataclass(frozen=True)
class _Sample:
    """The events at one rate, in the bins of all samples together."""

    spectrum: Spectrum
    moments: MomentSums
    # Takes its sums to sums about the centre of all samples.
    to_common: Floats

    @property
    def events(self) -> float:
        return self.spectrum.total / self.spectrum.weight_above(0)

    @property
    def sums(self) -> Floats:
        return np.asarray(self.moments.sums[:, None] @ self.to_common).swapaxes(0, 1)

    def draw(self, rng: np.random.Generator, replicas: int) -> tuple[Floats, Floats]:
        """Replicas of the sums and of the overflow."""
        sums = (self.moments.draw(rng, replicas).swapaxes(0, 1) @ self.to_common).swapaxes(0, 1)
        if not self.spectrum.overflow:
            return sums, np.zeros(replicas)
        weight, variance = np.array([[self.spectrum.overflow], [self.spectrum.overflow_variance]])
        return sums, resample(weight, variance, rng, replicas)[:, 0]


@dataclass(frozen=True)
class Extrapolation:
    """Implements `Separation`.

    `parents` hold the variations of the `tallies`, and `parent` is their sum. Without `given` rates
    the tails give them. `calibrated` says that the classes do not rest on the low multiplicities.
    """

    tallies: Sequence[Tally]
    parents: Sequence[Tally]
    parent: Tally
    observables: Observables
    given: tuple[float, ...] | None
    calibrated: bool
    efficiency_factor: float = 1

    @cached_property
    def split(self) -> Split:
        recorded = self._recorded
        return Split(
            recorded, self.nominal.corrected[0, :, 0], self._alpha, np.ones(recorded.bins, bool)
        )

    @cached_property
    def moments(self) -> Moments:
        return self._moments_of(self._total)

    @cached_property
    def nominal(self) -> Both[Floats]:
        return self._combine([(s.sums, np.array([s.spectrum.overflow])) for s in self._samples])

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats]:
        return self._combine([sample.draw(rng, replicas) for sample in self._samples])

    def variations(self, options: ErrorOptions, top: int) -> dict[str, Shifts]:
        """The amount of pileup that is removed, by ``--alpha-variation``."""
        if (share := options.alpha_variation) is None:
            return {}
        corrected, pileup = self.nominal.corrected, self.nominal.measured - self.nominal.corrected
        factors = [1 - share, 1 + share]
        return {"alpha": Shifts(factors, [corrected + (1 - f) * pileup for f in factors])}

    def nudged(self, step: float) -> None:
        return None

    def again(self, tally: Tally | None = None, efficiency_factor: float = 1) -> "Extrapolation":
        if tally is None:
            return replace(self, efficiency_factor=efficiency_factor)
        name = next(n for n, each in self.parent.variations.items() if each.cells is tally.cells)
        return replace(self, tallies=[variation(parent, name) for parent in self.parents])

    def distribution(self, top: int) -> tuple[Counted, Counted] | None:
        measured = count_values(self._total, self.observables, top + 1)
        if measured is None:
            return None
        events, variances = np.zeros((2, *measured.events.shape))
        for tally, weight in zip(self.tallies, self._mix / self._sizes, strict=True):
            sample = count_values(tally, self.observables, top + 1, measured.values)
            assert sample is not None
            events += weight * sample.events
            variances += weight**2 * sample.variances
        return Counted(measured.values, events, variances), measured

    def table(self) -> Table:
        return self.split.table()

    def meta(self) -> dict[str, object]:
        rates, variances = self._rates
        scale = 1 if self.given else rates.max()
        _, below = line.shares_above([sample.spectrum for sample in self._samples])
        weights = self._mix - self._sizes / self._sizes.sum()
        check = self._tail_check
        return {
            "alpha": self._alpha,
            "alpha_err": np.sqrt(2 * weights**2 @ below[:, self._median]),
            "alpha_sys": None,
            "alpha_upper_limit": None,
            "survival": 1.0,
            "survival_err": 0.0,
            "whole": 0.0,
            "whole_err": 0.0,
            "count_survival": {},
            "count_survival_err": {},
            "fit": None,
            "choice": None,
            "check": check and check.meta() | {"tail_start": self._tail, "counts": {}},
            "extrapolation": {
                "rates": rates / scale,
                "rates_err": np.sqrt(variances) / scale,
                "tail_start": self._tail,
                "events": self._sizes,
                "coefficients": self._mix,
                "inputs": [[record["path"] for record in tally.inputs] for tally in self.tallies],
                "linearity": self._linearity and self._linearity.meta(),
            },
        }

    def notes(self) -> list[str]:
        lost = [] if self.calibrated else lost_notes(self.split, in_model=False)
        nested = nesting_notes(self._total, self.observables.used, self.observables.efficiencies)
        return [*self._recorded.notes(), *lost, *nested, *self._failures()]

    def _failures(self) -> Iterator[str]:
        if self.given:
            yield from self._doubts_of_rates()
        if (check := self._tail_check) and not check.passed:
            how = "" if self.given is None else ", or are not in proportion to --rates"
            yield (
                f"The samples' tails differ in their shape or their counts{how} ({check}), so they "
                f"do not share one kind of pileup. {_SUSPECTS}"
            )
        if (check := self._linearity) and not check.passed:
            yield f"The samples do not lie on a straight line in the rate ({check}). {_SUSPECTS}"

    def _doubts_of_rates(self) -> Iterator[str]:
        """Pileup moves events up in multiplicity, so taking it away must move them down."""
        shares, variances = line.shares_above([sample.spectrum for sample in self._samples])
        weights = self._sizes / self._sizes.sum() - self._mix
        removed = weights @ shares / np.sqrt(weights**2 @ variances)
        if removed.max() >= line.DISTINCT:
            return
        if -removed.min() >= line.DISTINCT:
            yield (
                f"The samples with the higher --rates have fewer events at high multiplicity, by "
                f"{-removed.min():.0f} errors, so the extrapolation adds pileup. Are the rates in "
                "the order of the inputs?"
            )
        elif self._tail_check and not self._tail_check.passed:
            raise DataError(
                f"The rates of {self._labels} cannot be told apart: the samples have tails of "
                "pileup, but do not differ as --rates says. Check the inputs and the rates."
            )
        else:
            yield (
                "The samples' multiplicity distributions do not confirm --rates: they differ by "
                f"{max(removed.max(), 0):.1f} errors at most in the direction of pileup. If the "
                "rates or their order are wrong, the result can be far off."
            )

    @property
    def _labels(self) -> str:
        return ", ".join(tally.label for tally in self.tallies)

    def _combine(self, samples: Sequence[tuple[Floats, Floats]]) -> Both[Floats]:
        sums, overflow = (np.array(part) for part in zip(*samples, strict=True))
        totals = sums[..., 0].sum(axis=-1) + overflow
        rates = self._rates[0][:, None]
        if self.given is None:
            rates = (sums[:, :, self._tail :, 0].sum(axis=-1) + overflow) / totals
        mix = line.coefficients(rates, self._events)
        scale = (1 - self._alpha) * totals.sum(axis=0)
        return Both(np.einsum("kr,krmt->rmt", scale * mix / totals, sums), sums.sum(axis=0))

    @cached_property
    def _total(self) -> Tally:
        return add_samples(self.tallies)

    @cached_property
    def _recorded(self) -> Recorded:
        return measure(self._total, None)

    def _moments_of(self, tally: Tally) -> Moments:
        factor = self.efficiency_factor
        return sum_moments(
            tally, self.observables, self._recorded, separate=False, efficiency_factor=factor
        )

    @cached_property
    def _samples(self) -> list[_Sample]:
        samples, bins, common = [], self._recorded.bins, self.moments.sums
        for tally in self.tallies:
            if measure(tally, None).normalised:
                raise DataError(
                    f"{tally.label}: is normalised and stores no variances, so it cannot be "
                    "weighed against the other samples. Use the histogram of counts."
                )
            # An empty overflow brings every sample to the same bins.
            border = replace(Cells.merge(tally.cells.values[:, :0]), overflow=Overflow(bins, 0, 0))
            tally = replace(tally, cells=tally.cells + border)
            moments, series = self._moments_of(tally).sums, common.basis
            shift = series.multiplier(series.exp(series.linear(moments.centre - common.centre)))
            samples.append(_Sample(measure(tally, None).counted, moments, shift))
        for (first, a), (second, b) in combinations(zip(self.tallies, samples, strict=True), 2):
            if a.spectrum.equals(b.spectrum):
                raise DataError(
                    f"{first.label} and {second.label} hold the same events, so their rates cannot "
                    "be told apart. Give each rate's events once."
                )
        return samples

    @property
    def _events(self) -> Floats:
        return np.array([sample.events for sample in self._samples])

    @property
    def _sizes(self) -> Floats:
        return np.array([sample.spectrum.total for sample in self._samples])

    @cached_property
    def _tail(self) -> int | None:
        found = line.find_tail([sample.spectrum for sample in self._samples], self._events)
        if found is None and self.given:
            # Tails that do not differ are tails all the same, and then contradict the rates.
            bins = self._recorded.bins
            return singles_end(self._recorded.spectrum, Collisions(0.0), before=bins, coarse=True)
        return found

    @cached_property
    def _rates(self) -> tuple[Floats, Floats]:
        """The rates, in any unit, and their variances."""
        if self.given:
            return np.array(self.given), np.zeros(len(self.given))
        shares, variances = line.shares_above([sample.spectrum for sample in self._samples])
        if self._tail is not None:
            return shares[:, self._tail], variances[:, self._tail]
        labels = self._labels
        if (largest := line.difference(shares, variances).max()) < line.DISTINCT:
            raise DataError(
                f"The rates of {labels} cannot be told apart: their multiplicity distributions "
                f"differ by {largest:.1f} errors at most, and {line.DISTINCT} are needed. Use more "
                "events, or rates that differ more."
            )
        raise DataError(
            f"The rates of {labels} cannot be told apart by their tails: beyond the single "
            f"collisions they differ by under {line.DISTINCT} errors. If the tails were cut away "
            "or hold few events, give --rates."
        )

    @property
    def _mix(self) -> Floats:
        return line.coefficients(self._rates[0], self._events)

    @property
    def _median(self) -> int:
        spectrum = self._recorded.spectrum
        return max(int(np.argmax(spectrum.above <= spectrum.total / 2)), 1)

    @cached_property
    def _alpha(self) -> float:
        """The least share of pileup: how far the lower half of the events is depleted.

        Pileup that looks like a single collision leaves no trace, and does no harm.
        """
        below = 1 - line.shares_above([s.spectrum for s in self._samples])[0][:, self._median]
        measured = np.average(below, weights=self._sizes)
        return float(np.clip(1 - measured / (self._mix @ below), 0, 0.9))

    @cached_property
    def _shares(self) -> Shares:
        """The checks compare the events and the means."""
        moments = self.moments
        counts = np.flatnonzero(moments.to_counts.any(axis=1) * moments.sums.error_order)
        terms = np.append(0, 1 + counts)
        values, covariance, events = [], [], []
        for sample in self._samples:
            shift, spectrum = sample.to_common[..., terms], sample.spectrum
            values.append(sample.sums[0][:, terms] / spectrum.total)
            products = shift.swapaxes(1, 2) @ sample.moments.covariance @ shift
            covariance.append(products / spectrum.total**2)
            events.append(spectrum.events / spectrum.weight_above(0))
        return Shares(np.array(values), np.array(covariance), np.array(events))

    @cached_property
    def _tail_check(self) -> Agreement | None:
        if self._tail is None:
            return None
        return check_tail(self._shares, self._mix, self._tail, fitted=self.given is None)

    @cached_property
    def _linearity(self) -> Agreement | None:
        stop = self._recorded.bins if self.given or self._tail is None else self._tail
        return check_linearity(self._shares, *self._rates, stop)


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

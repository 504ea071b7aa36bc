"""Split the multiplicity distribution into single collisions and pileup, and judge the split."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hep_pileup._centrality.classes import half_pileup_edge, percent_above
from hep_pileup._errors import DataError
from hep_pileup._fill.tally import NORMALISED_BELOW, Tally
from hep_pileup._moments.series import basis
from hep_pileup._pileup.collisions import Collisions
from hep_pileup._pileup.model import singles
from hep_pileup._pileup.spectrum import Spectrum, tail_sums
from hep_pileup._pileup.weights import Weights
from hep_pileup._result.pileup_options import PileupOptions, efficiency_curve, load_weights
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from hep_pileup._pileup.fit import Fit


class Unfolding:
    """The pileup model for one tally, with its parameters fitted if asked.

    Attributes
    ----------
    recorded, spectrum
        The multiplicity distribution as recorded, and before the trigger.
    boost
        One over the trigger efficiency.
    singles
        The single collisions in `spectrum`.
    entries
        The effective number of events behind each bin.
    normalised
        Whether the number of events is unknown, which leaves nothing to take errors from.
    edge
        The last multiplicity before pileup passes 50%.
    """

    def __init__(self, tally: Tally, options: PileupOptions) -> None:
        cells, overflow = tally.cells, tally.cells.overflow
        self.label, self.options, self._sampled = tally.label, options, cells.sampled
        mult = cells.values[0]
        bins = overflow.start if overflow else int(mult.max()) + 1
        beyond = (overflow.weight, overflow.variance) if overflow else (0.0, 0.0)
        events, variances, entries = (
            np.bincount(mult, weights, bins).astype(float)
            for weights in (
                cells.weights,
                cells.variances,
                (cells.weights**2 / cells.variances).clip(1),
            )
        )
        self.entries = entries
        self.recorded = Spectrum(events, variances, *beyond)
        self.normalised = not cells.sampled and cells.total < NORMALISED_BELOW
        if options.start >= bins:
            raise DataError(
                f"--start {options.start} lies above the data, which end at {bins - 1}."
            )

        self._trigger = np.ones(bins)
        if options.trigger_efficiency is not None:
            self._trigger = efficiency_curve(
                options.trigger_efficiency, "--trigger-efficiency", events, plateau=True
            )
        self.boost = 1 / np.where(self._trigger > 0, self._trigger, 1)
        last = self.boost[-1]
        self.spectrum = Spectrum(
            events * self.boost, variances * self.boost**2, beyond[0] * last, beyond[1] * last**2
        )

        self.fit = self._fit() if options.fit_alpha else None
        self.model: Collisions | Weights = self.fit.tail.model if self.fit else options.collisions
        if options.model:
            self.model = load_weights(*options.model, bins)
        self.singles = self._solve()
        self.alpha = self.model.alpha if isinstance(self.model, Collisions) else self._model_alpha()
        missing = (1 - self.alpha) * self.spectrum.total - self.singles.sum()
        self.overflow_singles = float(np.clip(missing, 0, self.spectrum.overflow))
        self.percent_above = percent_above(self.singles, self.overflow_singles)
        self.edge = half_pileup_edge(self.spectrum.events, self.singles)

    def with_alpha(self, alpha: float) -> Collisions | Weights:
        """The model with another amount of pileup."""
        if isinstance(self.model, Collisions):
            return replace(self.model, alpha=alpha)
        factor = (alpha / (1 - alpha)) / (self.alpha / (1 - self.alpha)) if self.alpha else 1.0
        fractions = self.model.fractions
        return replace(self.model, fractions=factor * fractions / (1 + (factor - 1) * fractions))

    @property
    def covered(self) -> NDArray[np.bool_]:
        """The multiplicities that the model describes."""
        model = self.model
        return model.covered if isinstance(model, Weights) else np.ones(len(self.singles), bool)

    def check_covers(self, top: int) -> None:
        gaps = np.flatnonzero((~self.covered & (self.recorded.events > 0))[: top + 1])
        if gaps.size:
            raise DataError(
                "The model does not cover the data's range: it has no events at multiplicity "
                f"{gaps[0]}, where {self.label} has some. Simulate more events or a wider range, "
                "or end the analysis below that with --max-mult."
            )

    def table(self) -> dict[str, NDArray[Any]]:
        """The columns of ``by_multiplicity`` that need no counts."""
        events = self.recorded.events
        found = np.where(self.covered | (events == 0), self.singles / self.boost, np.nan)
        table = {
            "mult": np.arange(len(events)),
            "events": events,
            "events_err": np.sqrt(self.recorded.variances) * (np.nan if self.normalised else 1),
            "singles": found,
            "pileup_fraction": 1 - found / np.where(events > 0, events, np.nan),
        }
        if self.options.trigger_efficiency is not None:
            table["trigger_efficiency"] = self._trigger
        if self.fit:
            table["fitted_pileup"] = self.fit.tail.expected[: len(events)] / self.boost
        return table

    def meta(self) -> dict[str, Any]:
        """The pileup parameters."""
        survival = self.model.survival if isinstance(self.model, Collisions) else 1.0
        meta: dict[str, Any] = {"alpha": self.alpha, "alpha_err": 0.0, "alpha_sys": None}
        meta |= {"alpha_upper_limit": None, "survival": survival, "survival_err": 0.0, "fit": None}
        if self.fit:
            meta["alpha_err"], meta["survival_err"] = self.fit.errors
            meta |= {"alpha_sys": self.fit.drift, "alpha_upper_limit": self.fit.upper_limit}
            meta["fit"] = {"tail_start": self.fit.tail.end, "tail_events": self.fit.tail.events}
            meta["fit"] |= zip(("deviance", "dof", "p_value"), self.fit.goodness, strict=True)
        return meta

    def notes(self) -> Iterator[str]:
        """What the user should know before trusting the split."""
        if self.normalised:
            yield (
                f"{self.label} is normalised and stores no variances, so its number of events is "
                "unknown and no errors can be given."
            )
        elif not self._sampled:
            yield (
                f"{self.label} has fractional contents and stores no variances. The errors take "
                "the contents for numbers of events, which is wrong if it was weighted or "
                "rescaled."
            )
        if (blind := np.flatnonzero(self._trigger == 0)).size:
            yield (
                f"The trigger efficiency is 0 at multiplicity {', '.join(map(str, blind[:5]))}. "
                "Those collisions cannot be restored, so alpha and the percentages refer to the "
                "others."
            )
        noise = 3 * np.sqrt(self.spectrum.overflow_variance)
        if self.overflow_singles > noise:
            yield (
                f"About {self.overflow_singles:.3g} single collisions lie in the multiplicity "
                f"overflow, from {len(self.singles)} on. They count towards the percentages but "
                "are in no class"
                + (", and the survival model lacks them." if self.options.thins else ".")
            )
        if self.fit:
            yield from self._fit_notes(self.fit)
        elif isinstance(self.model, Collisions) and self.alpha > 0 and not self.normalised:
            yield from self._alpha_notes()

    def _fit_notes(self, fit: "Fit") -> Iterator[str]:
        deviance, freedom, chance = fit.goodness
        untried = ["--survival auto"] * (not self.options.thins)
        untried += ["--collisions poisson"] * (self.options.collisions.arrival == (1.0,))
        advice = f" Try {' and '.join(untried)}." if untried else ""
        if chance < 1e-3:
            yield (
                "Poor fit: the pileup model does not describe the tail from multiplicity "
                f"{fit.tail.end} on (deviance {deviance:.0f} for {freedom} degrees of freedom). "
                f"Alpha is less certain than its statistical error.{advice}"
            )
        elif fit.has_shoulder:
            yield (
                f"Poor fit: the distribution has a shoulder below multiplicity {fit.tail.end}, "
                "which the fit took for single collisions. If it is pileup, alpha is too low; set "
                f"--tail-start at its beginning.{advice}"
            )
        if self.options.fit_survival and not fit.fitted_survival:
            yield "The tail has too few events to fit the survival, so it stays at 1."

    def _alpha_notes(self) -> Iterator[str]:
        spectrum = self.spectrum
        weight = spectrum.weight_above(self.edge)
        left = tail_sums(self.singles) / weight
        expected = np.maximum(tail_sums(spectrum.events) / weight - left, 1)
        significance = left / np.sqrt(expected)
        worst = int(significance.argmin())
        pileup = self.alpha * spectrum.total / weight
        if significance[worst] < -5:
            # Too small an alpha leaves pileup in T(m), whose own pileup then overshoots far out.
            verdict = (
                "is too large for these data, and over-corrects the central classes"
                if expected[worst] > 0.01 * pileup
                else "does not describe the far tail, so it may be too small or need --survival"
            )
            yield (
                f"alpha = {self.alpha:g} {verdict}: the single-collision distribution T(m) goes "
                f"negative, by {-significance[worst]:.0f} standard deviations from multiplicity "
                f"{worst} on. Try --alpha auto."
            )
        elif pileup > 2000 and spectrum.above[self.edge + 1] / weight < 0.002 * pileup:
            yield (
                f"With alpha = {self.alpha:g} pileup does not pass 50% before the data end, so the "
                "top class reaches that far. That is right if the tail was cut away. Otherwise "
                "alpha is far off: try --alpha auto."
            )

    def _fit(self) -> "Fit":
        from hep_pileup._pileup.fit import fit_tail  # SciPy is slow to import.

        options = self.options
        try:
            if self.normalised:
                raise DataError(
                    "It is normalised and stores no variances, so alpha cannot be fitted. Use the "
                    "histogram of counts, or give --alpha a value."
                )
            return fit_tail(
                self.spectrum,
                options.collisions,
                survival=options.fit_survival,
                end=options.tail_start,
            )
        except DataError as error:
            raise DataError(f"{self.label}: {error}") from None

    def _solve(self) -> Floats:
        events = self.spectrum.events
        with np.errstate(all="ignore"):
            found = singles(
                self.model, basis(1, 0), np.zeros((len(events), 1)), events[None, :, None],
                self.spectrum.overflow, start=self.options.start,
            )[0, :, 0]  # fmt: skip
        if not (np.abs(found) <= 10 * self.spectrum.total).all():
            raise DataError(
                f"{self.label}: alpha is far too large for these data: the single-collision "
                "distribution T(m) goes negative and diverges. Lower it, or try --alpha auto."
            )
        return found

    def _model_alpha(self) -> float:
        assert isinstance(self.model, Weights)
        spectrum = self.spectrum
        pileup = (spectrum.events - self.singles).sum() + spectrum.overflow * self.model.fractions[
            -1
        ]
        if pileup >= spectrum.total * (1 - 1e-12):
            raise DataError("--model: has no single collisions in the range of the data.")
        return float(pileup / spectrum.total)

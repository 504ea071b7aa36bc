"""What the Glauber fit says about the data: cross section, trigger efficiency and Npart."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._analysis import glauber_search
from hep_pileup._analysis.correction import Alternatives
from hep_pileup._analysis.restoration import Loss
from hep_pileup._analysis.separation import Separation
from hep_pileup._analysis.split import Split
from hep_pileup._math.centrality.classes import Classes, percent_above
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.glauber import NucleusOptions
from hep_pileup._types import Bools, Floats, Table

if TYPE_CHECKING:
    from hep_pileup._math.centrality.glauber_fit import GlauberFit

# The spread of so many replicas is good to 13%. Their seed is fixed, like the collisions'.
_REPLICAS = 30
# Only the ratios of the model's three lengths matter. So these two factors, about the uncertainties
# of the cross section and the diffuseness, also cover one of 1% in the radius.
_CROSS_SECTION_FACTOR, _SURFACE_FACTOR = 1.05, 1.05
# They act on the same random numbers, so this many collisions show their effect.
_VARIED_COLLISIONS = 10_000
# The start moves this share of the way to the knee.
_START_SHIFT = 0.15
# Beyond this many decimals a shift is the minimiser's noise.
_DIGITS = 8
# One good fit in a thousand is called poor.
_POOR_FIT = 1e-3
# More than this share of the cross section cannot be recorded, even with the model's uncertainty.
_TOO_MUCH = 1.1
# A trigger that is below this just under the fit's start has not finished turning on.
_PLATEAU = 0.95


@dataclass(frozen=True)
class Calibration:
    """A Glauber `fit` to the single collisions of `split`."""

    split: Split
    nuclei: NucleusOptions
    fit: "GlauberFit"
    loss: Loss | None

    @cached_property
    def singles(self) -> Floats:
        """The single collisions of the whole cross section: the model's below the fit's start."""
        return np.concatenate([self._curve[: self.fit.start], self.split.singles[self.fit.start :]])

    @cached_property
    def percent_above(self) -> Floats:
        """The percentage of the cross section from each multiplicity on."""
        return percent_above(self.singles, self.split.overflow_singles)

    @property
    def stand_ins(self) -> Bools:
        """The bins whose events are not the data's."""
        return self.loss.stand_ins if self.loss else np.zeros(len(self.singles), bool)

    def joint(self, fit: "GlauberFit") -> Floats:
        """The chances of each multiplicity and Npart under `fit`."""
        return fit.predict(len(self.singles)).joint

    @cached_property
    def variations(self) -> "dict[str, Alternatives[GlauberFit]]":
        """The fits that are as plausible as this one."""
        fit, nuclei, rng = self.fit, self.nuclei, np.random.default_rng(0)
        count = min(nuclei.glauber_events, _VARIED_COLLISIONS)

        def with_geometry(**factors: float) -> "GlauberFit":
            geometry = glauber_search.geometry(nuclei, count, **factors)
            return replace(fit, geometry=geometry).refitted()

        reference = with_geometry()
        wider = with_geometry(cross_section=_CROSS_SECTION_FACTOR)
        softer = with_geometry(surface=_SURFACE_FACTOR)
        start = fit.start + max(
            round(_START_SHIFT * (glauber_search.knee(self.split) - fit.start)), 1
        )
        later = replace(fit, window=fit.window.from_multiplicity(start))
        other_loss = fit.with_loss(fitted=not fit.fits_loss)
        return {
            "statistics": Alternatives([], [fit.replica(rng) for _ in range(_REPLICAS)]),
            "cross_section": Alternatives([_CROSS_SECTION_FACTOR], [wider], reference),
            "diffuseness": Alternatives([_SURFACE_FACTOR], [softer], reference),
            "start": Alternatives([later.start], [later.refitted()]),
            "track_loss": Alternatives([other_loss.parameters.track_loss], [other_loss]),
        }

    def npart(self, classes: Classes) -> Table:
        """The mean Npart of each class's collisions, and its uncertainty."""
        weights = self.singles.clip(0)

        def means(fit: "GlauberFit") -> Floats:
            joint = self.joint(fit)
            by_bin = joint @ np.arange(joint.shape[1]) / joint.sum(axis=1)
            totals = classes.totals(weights)
            return classes.totals(weights * by_bin) / np.where(totals > 0, totals, np.nan)

        nominal = means(self.fit)
        shifts = [each.shift(means, nominal) for each in self.variations.values()]
        return {"npart": nominal, "npart_err": np.linalg.norm(shifts, axis=0)}

    def table(self) -> Table:
        """The columns that the fit adds to ``by_multiplicity``, or puts right."""
        recorded = self.split.recorded
        table: Table = {"glauber": self._curve}
        if recorded.trigger is None:
            table["trigger_efficiency"] = self._efficiency
        if self.loss:
            original, measured = self.loss.original, self.split.table()
            empty = original.counted.events == 0
            errors = np.sqrt(original.counted.variances)
            table |= {
                "events": original.counted.events,
                "events_err": np.where(self.stand_ins, errors, measured["events_err"]),
                "pileup_fraction": np.where(empty, np.nan, measured["pileup_fraction"]),
            }
            for name in ("singles", "trigger_efficiency"):
                table[name] = np.where(self.stand_ins & empty, 0, measured[name])
        return table

    def meta(self) -> dict[str, object]:
        fit, recorded = self.fit, self.split.recorded

        def numbers(fit: "GlauberFit") -> Floats:
            mu, k, hard_fraction, track_loss = fit.parameters
            # The error of 1 / k is the one that stays finite for a Poisson distribution.
            return np.array([mu, 1 / k, hard_fraction, track_loss, fit.total])

        shifts = [each.shift(numbers, numbers(fit)) for each in self.variations.values()]
        mu_err, inverse_k_err, hard_err, loss_err, total_err = np.linalg.norm(shifts, axis=0).round(
            _DIGITS
        )
        errors = (mu_err, inverse_k_err * fit.parameters.k**2, hard_err, loss_err)
        meta: dict[str, object] = {
            "nuclei": [nucleus._asdict() for nucleus in self.nuclei.pair],
            "cross_section": self.nuclei.cross_section,
            "start": fit.start,
            "end": fit.end,
        }
        for (name, value), error in zip(fit.parameters._asdict().items(), errors, strict=True):
            meta |= {name: value, f"{name}_err": None if name in fit.at_limit else error}
        singles = self._recorded_share * self._total
        return meta | {
            **dict(zip(("chi2", "dof", "p_value"), self._goodness, strict=True)),
            "deviation": fit.deviation,
            "recorded": self._recorded_share,
            "recorded_err": self._recorded_share * total_err / fit.total,
            "alpha_recorded": max(1 - singles / recorded.counted.total, 0),
        }

    def notes(self) -> Iterator[str]:
        fit, (chi2, freedom, chance) = self.fit, self._goodness
        if chance < _POOR_FIT:
            yield (
                f"Poor Glauber fit: from multiplicity {fit.start} to {fit.end} chi-square is "
                f"{chi2:.0f} for {freedom} degrees of freedom, and the model is typically off by "
                f"{fit.deviation:.1%}. The percentages and Npart may be further off than their "
                f"errors. {glauber_search.ADVICE}"
            )
        if self._recorded_share > _TOO_MUCH:
            yield (
                f"By the Glauber fit, {self._recorded_share:.0%} of the cross section was "
                f"recorded. Either the sample holds background below multiplicity {fit.start}, "
                "or the fit is wrong. Check --nuclei and --cross-section."
            )
        just_below = slice(fit.start - max(fit.start // 10, 1), fit.start)
        if fit.start and self._efficiency[just_below].mean() < _PLATEAU:
            yield (
                f"The trigger is still turning on just below multiplicity {fit.start}, where the "
                "Glauber fit starts. If it loses events above that too, the fit is wrong: raise "
                "--glauber-start."
            )

    @cached_property
    def _curve(self) -> Floats:
        return self.fit.total * self.fit.predict(self.split.recorded.bins).spectrum

    @cached_property
    def _efficiency(self) -> Floats:
        """The trigger's efficiency, beyond any that the user gave."""
        counted = self.loss.original if self.loss else self.split.recorded
        return glauber_search.trigger_curve(self.fit, self.split, counted.spectrum.events)

    @property
    def _total(self) -> float:
        return float(self.singles.sum()) + self.split.overflow_singles

    @property
    def _recorded_share(self) -> float:
        split = self.split
        return (
            float((split.singles / split.recorded.boost).sum() + split.overflow_singles)
            / self._total
        )

    @property
    def _goodness(self) -> tuple[float, int, float]:
        return (math.nan, 0, math.nan) if self.split.recorded.normalised else self.fit.goodness


def calibrate(
    split: Split, options: AnalysisOptions, loss: Loss | None, separation: Separation | None = None
) -> Calibration | None:
    """Make the Glauber fit, if it is asked for. `separation` is what gave `split`."""
    if not options.glauber.glauber:
        return None
    near, counted = loss.fit if loss else None, split.recorded.spectrum.events
    start = near.start if near else options.glauber.glauber_start
    # Only a pileup model leaves a loss, and subtracting it adds next to no noise.
    fitted = _with_true_noise(separation) if separation and not loss else split
    fit = glauber_search.find_fit(fitted, options.nuclei, counted, start, near)
    return Calibration(split, options.nuclei, fit, loss)


def _with_true_noise(separation: Separation) -> Split:
    """The split with the variances of its single collisions, which an extrapolation magnifies."""
    split, recorded = separation.split, separation.split.recorded
    if recorded.normalised:
        return split
    drawn = separation.draw(np.random.default_rng(0), _REPLICAS).corrected[..., 0]
    bulk = np.flatnonzero(recorded.spectrum.variances[: glauber_search.knee(split) + 1])
    factor = max(np.mean(drawn[:, bulk].var(axis=0, ddof=1) / recorded.spectrum.variances[bulk]), 1)
    counted = replace(recorded.counted, variances=factor * recorded.counted.variances)
    return replace(split, recorded=replace(recorded, counted=counted))

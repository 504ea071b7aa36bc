"""What the Glauber fit says about the data: cross section, trigger efficiency and Npart."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._analysis.alternatives import Alternatives
from hep_pileup._analysis.centrality import glauber_search
from hep_pileup._analysis.centrality.trigger_loss import TriggerLoss
from hep_pileup._analysis.pileup.method import Method
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._errors import Note
from hep_pileup._math.centrality.classes import Classes, percent_above
from hep_pileup._math.chance import POOR_FIT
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
# More than this share of the cross section cannot be recorded, even with the model's uncertainty.
_TOO_MUCH = 1.1
# A trigger that is below this just under the fit's start has not finished turning on.
_PLATEAU = 0.95


@dataclass(frozen=True)
class GlauberCentrality:
    """A Glauber `fit` to the `singles`."""

    singles: Singles
    nuclei: NucleusOptions
    fit: "GlauberFit"
    loss: TriggerLoss | None

    @cached_property
    def complete(self) -> Floats:
        """The single collisions of the whole cross section: the model's below the fit's start."""
        return np.concatenate(
            [self._curve[: self.fit.start], self.singles.events[self.fit.start :]]
        )

    @cached_property
    def percent_above(self) -> Floats:
        """The percentage of the cross section from each multiplicity on."""
        return percent_above(self.complete, self.singles.overflow)

    @property
    def stand_ins(self) -> Bools:
        """The bins whose events are not the data's."""
        return self.loss.stand_ins if self.loss else np.zeros(len(self.complete), bool)

    def joint(self, fit: "GlauberFit") -> Floats:
        """The chances of each multiplicity and Npart under `fit`."""
        return fit.predict(len(self.complete)).joint

    @cached_property
    def variations(self) -> "dict[str, Alternatives[GlauberFit]]":
        """The fits that are as plausible as this one."""
        fit, nuclei, rng = self.fit, self.nuclei, np.random.default_rng(0)
        count = min(nuclei.glauber_events, _VARIED_COLLISIONS)

        def with_geometry(**factors: float) -> "GlauberFit":
            geometry = glauber_search.geometry(nuclei, count, evened=fit.geometry.evened, **factors)
            return replace(fit, geometry=geometry).refitted()

        reference = with_geometry()
        wider = with_geometry(cross_section=_CROSS_SECTION_FACTOR)
        softer = with_geometry(surface=_SURFACE_FACTOR)
        start = fit.start + max(
            round(_START_SHIFT * (glauber_search.knee(self.singles) - fit.start)), 1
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
        weights = self.complete.clip(0)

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
        recorded = self.singles.recorded
        table: Table = {"glauber": self._curve}
        if recorded.trigger is None:
            table["trigger_efficiency"] = self._efficiency
        if self.loss:
            original, measured = self.loss.original, self.singles.table()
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
        fit, recorded = self.fit, self.singles.recorded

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
        found = self._recorded_share * self._total
        return meta | {
            **dict(zip(("chi2", "dof", "p_value"), self._goodness, strict=True)),
            "deviation": fit.deviation,
            "recorded": self._recorded_share,
            "recorded_err": self._recorded_share * total_err / fit.total,
            "alpha_recorded": max(1 - found / recorded.counted.total, 0),
        }

    def notes(self) -> Iterator[Note]:
        fit, (chi2, freedom, chance) = self.fit, self._goodness
        if chance < POOR_FIT:
            yield Note(
                f"Poor Glauber fit: from multiplicity {fit.start} to {fit.end} chi-square is "
                f"{chi2:.0f} for {freedom} degrees of freedom, and the model is typically off by "
                f"{fit.deviation:.1%}. The percentages and Npart may be further off than their "
                f"errors. {glauber_search.ADVICE}"
            )
        if held := fit.held_back:
            values = fit.parameters._asdict()
            listing = " and ".join(f"{key.replace('_', ' ')} = {values[key]:.2g}" for key in held)
            yield Note(
                f"The Glauber fit ends at a limit: {listing}. The cross section is then not "
                "fitted freely, and the edges and Npart of the peripheral classes can be off by "
                f"10% or more. {glauber_search.ADVICE}"
            )
        if self._recorded_share > _TOO_MUCH:
            yield Note(
                f"By the Glauber fit, {self._recorded_share:.0%} of the cross section was "
                f"recorded. Either the sample holds background below multiplicity {fit.start}, "
                "or the fit is wrong. Check --nuclei and --cross-section."
            )
        just_below = slice(fit.start - max(fit.start // 10, 1), fit.start)
        if fit.start and self._efficiency[just_below].mean() < _PLATEAU:
            yield Note(
                f"The trigger is still turning on just below multiplicity {fit.start}, where the "
                "Glauber fit starts. If it loses events above that too, the fit is wrong: raise "
                "--glauber-start."
            )

    @cached_property
    def _curve(self) -> Floats:
        return self.fit.total * self.fit.predict(self.singles.recorded.bins).spectrum

    @cached_property
    def _efficiency(self) -> Floats:
        """The trigger's efficiency, beyond any that the user gave."""
        counted = self.loss.original if self.loss else self.singles.recorded
        return glauber_search.trigger_curve(self.fit, self.singles, counted.spectrum.events)

    @property
    def _total(self) -> float:
        return float(self.complete.sum()) + self.singles.overflow

    @property
    def _recorded_share(self) -> float:
        singles = self.singles
        return (
            float((singles.events / singles.recorded.boost).sum() + singles.overflow) / self._total
        )

    @property
    def _goodness(self) -> tuple[float, int, float]:
        return (math.nan, 0, math.nan) if self.singles.recorded.normalised else self.fit.goodness


def fit_centrality(
    singles: Singles,
    options: AnalysisOptions,
    loss: TriggerLoss | None,
    method: Method | None = None,
) -> GlauberCentrality | None:
    """Make the Glauber fit, if it is asked for. `method` is what gave `singles`."""
    if not options.glauber.glauber:
        return None
    near, counted = loss.fit if loss else None, singles.recorded.spectrum.events
    start = near.start if near else options.glauber.glauber_start
    # Only a pileup model leaves a loss, and subtracting it adds next to no noise.
    fitted = _with_true_noise(method) if method and not loss else singles
    fit = glauber_search.find_fit(fitted, options.nuclei, counted, start, near)
    return GlauberCentrality(singles, options.nuclei, fit, loss)


def _with_true_noise(method: Method) -> Singles:
    """The single collisions with their own variances, which an extrapolation magnifies."""
    singles, recorded = method.singles, method.singles.recorded
    if recorded.normalised:
        return singles
    drawn = method.draw(np.random.default_rng(0), _REPLICAS).corrected[..., 0]
    bulk = np.flatnonzero(recorded.spectrum.variances[: glauber_search.knee(singles) + 1])
    factor = max(np.mean(drawn[:, bulk].var(axis=0, ddof=1) / recorded.spectrum.variances[bulk]), 1)
    counted = replace(recorded.counted, variances=factor * recorded.counted.variances)
    return replace(singles, recorded=replace(recorded, counted=counted))

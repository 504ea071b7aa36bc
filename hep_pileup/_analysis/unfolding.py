"""Choose the pileup model, fit it if asked, and solve it for the multiplicity alone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._analysis.recorded import Recorded
from hep_pileup._analysis.split import Split
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.model import Model, singles
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._options.pileup import Overlaps, PileupOptions
from hep_pileup._types import Floats, Table

if TYPE_CHECKING:
    from hep_pileup._math.pileup.fit import Fit

# A solution beyond this many times all events is the recursion running away.
_DIVERGED = 10


@dataclass(frozen=True)
class Unfolding:
    """A model, its fit to the tail if there was one, and the split that it gives."""

    options: PileupOptions
    model: Model
    fit: "Fit | None"
    split: Split

    def table(self) -> Table:
        table, recorded = self.split.table(), self.split.recorded
        if self.fit:
            table["fitted_pileup"] = self.fit.tail.expected[: recorded.bins] / recorded.boost
        return table

    def meta(self) -> dict[str, object]:
        """The pileup parameters."""
        meta: dict[str, object] = {
            "alpha": self.split.alpha,
            "alpha_err": 0.0,
            "alpha_sys": None,
            "alpha_upper_limit": None,
            "survival": self.model.survival if isinstance(self.model, Collisions) else 1.0,
            "survival_err": 0.0,
            "fit": None,
        }
        if fit := self.fit:
            meta["alpha_err"], meta["survival_err"] = fit.errors
            meta |= {"alpha_sys": fit.drift, "alpha_upper_limit": fit.upper_limit}
            goodness = dict(zip(("deviance", "dof", "p_value"), fit.goodness, strict=True))
            meta["fit"] = {"tail_start": fit.tail.end, "tail_events": fit.tail.events, **goodness}
        return meta


def unfold(recorded: Recorded, options: PileupOptions) -> Unfolding:
    if options.start >= recorded.bins:
        raise DataError(
            f"--start {options.start} lies above the data, which end at {recorded.bins - 1}."
        )
    model, fit = _choose_model(recorded, options)
    found = _solve(model, recorded, options.start)
    alpha = model.share_of_pileup(recorded.spectrum, found)
    return Unfolding(options, model, fit, Split(recorded, found, alpha, model.covers(len(found))))


def _choose_model(recorded: Recorded, options: PileupOptions) -> tuple[Model, "Fit | None"]:
    if options.model:
        return _weights(options.model, recorded.bins), None
    given = Collisions(
        alpha=options.alpha if isinstance(options.alpha, float) else 0.0,
        arrival=options.collisions,
        survival=options.survival if isinstance(options.survival, float) else 1.0,
    )
    if options.alpha != "auto":
        return given, None
    fit = _fit(recorded, given, options)
    return fit.tail.model, fit


def _weights(overlaps: Overlaps, bins: int) -> Weights:
    if overlaps.as_fractions:
        if (overlaps.singles > 1 + 1e-9).any():
            raise DataError("model: alpha_m is a fraction, so it cannot exceed 1.")
        fractions, pairs = overlaps.singles.clip(max=1), np.nan_to_num(overlaps.pairs)
        return Weights.from_fractions(fractions, pairs, bins)
    if np.isnan(overlaps.singles).any() or np.isnan(overlaps.pairs).any():
        raise DataError("--model: the counts hold NaN.")
    return Weights.from_counts(overlaps.singles, overlaps.pairs, bins)


def _fit(recorded: Recorded, given: Collisions, options: PileupOptions) -> "Fit":
    from hep_pileup._math.pileup.fit import fit_tail  # SciPy is slow to import.

    try:
        if recorded.normalised:
            raise DataError(
                "It is normalised and stores no variances, so alpha cannot be fitted. Use the "
                "histogram of counts, or give --alpha a value."
            )
        survival = options.survival == "auto"
        return fit_tail(recorded.spectrum, given, survival=survival, end=options.tail_start)
    except DataError as error:
        raise DataError(f"{recorded.label}: {error}") from None


def _solve(model: Model, recorded: Recorded, start: int) -> Floats:
    spectrum = recorded.spectrum
    no_counts, events = np.zeros((recorded.bins, 1)), spectrum.events[None, :, None]
    with np.errstate(all="ignore"):
        found = singles(model, basis(1, 0), no_counts, events, spectrum.overflow, start=start)
    if not (np.abs(found) <= _DIVERGED * spectrum.total).all():
        raise DataError(
            f"{recorded.label}: alpha is far too large for these data: the single-collision "
            "distribution T(m) goes negative and diverges. Lower it, or try --alpha auto."
        )
    return found[0, :, 0]

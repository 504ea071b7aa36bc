"""Choose the pileup model, fit it if asked, and solve it for the multiplicity alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.pileup.method import Description, pileup_meta
from hep_pileup._analysis.pileup.model.notes import pileup_notes
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.choice import Choice, choose_model
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.edge import ALLOWED_BIAS, singles_end
from hep_pileup._math.pileup.edge_fit import early_end
from hep_pileup._math.pileup.fit import Fit, fit_tail
from hep_pileup._math.pileup.model import Model, Solution
from hep_pileup._math.pileup.tail import solve_tail
from hep_pileup._math.pileup.tail_counts import EVENTS_FOR_ORDER
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._options.pileup import PAIRS, Overlaps, PileupOptions
from hep_pileup._types import Floats, Table

# The tail begins above the 50% edge. Too small an alpha puts that edge too high, so the search for
# the tail begins no later than where this share of the given pileup is left.
_LATEST_SEARCH = 0.05
# A solution beyond this many times all events is the recursion running away.
_DIVERGED = 10


@dataclass(frozen=True)
class SolvedModel:
    """A model and the single collisions that it leaves.

    `fit` is its fit to the tail, if there was one, and `choice` what ``--pileup auto`` compared.
    """

    options: PileupOptions
    model: Model
    fit: Fit | None
    choice: Choice | None
    singles: Singles

    @cached_property
    def tail_start(self) -> int | None:
        """From where on the events are pure pileup, if they are anywhere."""
        recorded, alpha = self.singles.recorded, self.singles.alpha
        if self.fit:
            end: int | None = self.fit.tail.end
            if not (self.choice or self.options.tail_start):
                end = self.fit.early_end or end
        elif alpha == 0 or recorded.normalised:
            end = None
        elif isinstance(self.model, Collisions):
            end = self._where_singles_end(self.model)
        else:
            end = self._where_the_model_has_no_singles()
        return end if end and end < recorded.bins else None

    def describe(self, deficit: float = 0) -> Description:
        notes = pileup_notes(self.singles, self.fit, self.options, deficit)
        return Description(self._table(), self._meta(), list(notes))

    def _table(self) -> Table:
        table, recorded = self.singles.table(), self.singles.recorded
        if self.fit:
            table["fitted_pileup"] = self.fit.tail.expected[: recorded.bins] / recorded.boost
        return table

    def _meta(self) -> dict[str, object]:
        """The pileup parameters."""
        model = self.model if isinstance(self.model, Collisions) else Collisions(self.singles.alpha)
        meta = pileup_meta(model.alpha, 0.0, survival=model.survival, whole=model.whole)
        if fit := self.fit:
            if "crowding" in fit.parameters:
                meta |= {"crowding": model.crowding, "crowding_mult": model.knee}
            meta |= {f"{name}_err": fit.error(name) for name in fit.parameters}
            meta |= {"alpha_sys": fit.drift, "alpha_upper_limit": fit.upper_limit}
            goodness = dict(zip(("deviance", "dof", "p_value"), fit.goodness, strict=True))
            meta["fit"] = {"tail_start": fit.tail.end, "tail_events": fit.tail.events, **goodness}
        if choice := self.choice:
            meta["alpha_sys"] = math.hypot(choice.fit.drift, choice.alpha_doubt)
            models = [_candidate(each, choice) for each in choice.candidates]
            meta["choice"] = {"chosen": model_name(choice.fit), "models": models}
        return meta

    def _where_singles_end(self, model: Collisions) -> int | None:
        spectrum = self.singles.recorded.spectrum
        latest = int((spectrum.above > _LATEST_SEARCH * model.alpha * spectrum.total).sum())
        fewest = EVENTS_FOR_ORDER[0] * spectrum.weight_above(latest)
        after, before = min(self.singles.edge, latest), int((spectrum.above >= fewest).sum())
        end = singles_end(spectrum, model, after=after, before=before, coarse=True)
        tail = solve_tail(spectrum, end or before, model) if end or before > after else None
        return (early_end(tail) if tail else None) or end

    def _where_the_model_has_no_singles(self) -> int | None:
        singles, spectrum = self.singles, self.singles.recorded.spectrum
        weight = spectrum.weight_above(singles.edge)
        left = tail_sums(np.abs(singles.events) * singles.covered) / weight
        pure = left < ALLOWED_BIAS * np.sqrt(tail_sums(spectrum.events * singles.covered) / weight)
        return int(pure.argmax()) if pure.any() else None


def model_name(fit: Fit) -> str:
    """The name of a fitted model."""
    model = fit.tail.model
    arrival = "Poisson arrival" if model.arrival == "poisson" else "several collisions"
    kind = "whole" if model.survival == 1 else "thinned"
    if "survival" in fit.parameters:
        kind = "whole or else thinned" if "whole" in fit.parameters else "thinned"
    if "crowding" in fit.parameters:
        kind = "crowded" if kind == "whole" else f"{kind} and crowded"
    return f"{'two collisions' if model.arrival == PAIRS else arrival}, {kind}"


def _candidate(fit: Fit, choice: Choice) -> dict[str, object]:
    model, (deviance, freedom, _) = fit.tail.model, fit.goodness
    return {
        "name": model_name(fit),
        "alpha": model.alpha,
        "survival": model.survival,
        "whole": model.whole,
        "crowding": model.crowding,
        "deviance": deviance,
        "dof": freedom,
        "allowed": choice.allows(fit),
    }


def solve_model(recorded: Recorded, options: PileupOptions) -> SolvedModel:
    if options.start >= recorded.bins:
        raise DataError(
            f"--start {options.start} lies above the data, which end at {recorded.bins - 1}."
        )
    model: Model = Collisions(
        alpha=options.alpha if isinstance(options.alpha, float) else 0.0,
        arrival=options.collisions,
        survival=options.survival if isinstance(options.survival, float) else 1.0,
    )
    fit = choice = None
    if options.model:
        model = _weights(options.model, recorded.bins)
    elif options.fits:
        assert isinstance(model, Collisions)
        fit, choice = _fit(recorded, model, options)
        model = fit.tail.model
    found = _solve(model, recorded, options.start)
    alpha = model.share_of_pileup(recorded.spectrum, found)
    singles = Singles(recorded, found, alpha, model.covers(len(found)))
    return SolvedModel(options, model, fit, choice, singles)


def _weights(overlaps: Overlaps, bins: int) -> Weights:
    if overlaps.as_fractions:
        if (overlaps.singles > 1 + 1e-9).any():
            raise DataError("model: alpha_m is a fraction, so it cannot exceed 1.")
        fractions, pairs = overlaps.singles.clip(max=1), np.nan_to_num(overlaps.pairs)
        return Weights.from_fractions(fractions, pairs, bins)
    if np.isnan(overlaps.singles).any() or np.isnan(overlaps.pairs).any():
        raise DataError("--model: the counts hold NaN.")
    return Weights.from_counts(overlaps.singles, overlaps.pairs, bins)


def _fit(
    recorded: Recorded, given: Collisions, options: PileupOptions
) -> tuple[Fit, Choice | None]:
    spectrum, end = recorded.spectrum, options.tail_start
    try:
        if recorded.normalised:
            raise DataError(
                "It is normalised and stores no variances, so alpha cannot be fitted. Use the "
                "histogram of counts, or give --alpha a value."
            )
        if not options.pileup:
            return fit_tail(spectrum, given, survival=options.survival == "auto", end=end), None
        choice = choose_model(spectrum, given, end)
        return choice.fit, choice
    except DataError as error:
        raise DataError(f"{recorded.label}: {error}") from None


def _solve(model: Model, recorded: Recorded, start: int) -> Floats:
    spectrum, no_counts = recorded.spectrum, np.zeros((recorded.bins, 1))
    events = spectrum.events[:, None]
    found = Solution(model, basis(1, 0), no_counts, events, spectrum.overflow, start).singles[:, 0]
    if not (np.abs(found) <= _DIVERGED * spectrum.total).all():
        raise DataError(
            f"{recorded.label}: alpha is far too large for these data: the single-collision "
            "distribution T(m) goes negative and diverges. Lower it, or try --alpha auto."
        )
    return found

"""Check the pileup model against the counts in the tail, which is pure pileup."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from hep_pileup._analysis.pileup.model.count_survival import CountFit
from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel
from hep_pileup._errors import Note
from hep_pileup._math.chance import Agreement, chi2_p_value
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.tail_counts import Comparison
from hep_pileup._options.pileup import PileupOptions

# The chance of a false alarm. Most wrong models show first in the mean over the whole tail, so
# that has a test of its own, beside the one of all cumulants in all groups of bins.
_MEAN_ALARM = 2.5e-3
# A fitted count survival this many errors outside [0, 1] is no fluctuation.
_OUTSIDE = 3
_WAYS_OUT = (
    "Samples at two interaction rates need no model: see `extrapolate`. Or give a simulation of "
    "the detector as --model."
)


@dataclass(frozen=True)
class Check:
    """The comparison of each count with enough events. `fitted` counts have their mean fitted."""

    comparisons: dict[str, Comparison]
    fitted: frozenset[str]
    tail_start: int
    events: float

    @property
    def overall(self) -> Agreement:
        chi2 = sum(each.chi2 for each in self.comparisons.values())
        freedom = sum(each.freedom for each in self.comparisons.values())
        return Agreement(chi2, freedom - len(self.fitted))

    @property
    def pulls(self) -> dict[str, float]:
        """By how many errors each mean that was not fitted exceeds its prediction."""
        return {
            name: each.excess / each.excess_err
            for name, each in self.comparisons.items()
            if name not in self.fitted
        }

    @property
    def wrong_mean(self) -> str | None:
        """The count whose mean is furthest off, if that is significant."""
        pulls = self.pulls
        worst = max(pulls, key=lambda name: abs(pulls[name]), default=None)
        alarm = worst and len(pulls) * chi2_p_value(pulls[worst] ** 2, 1) < _MEAN_ALARM
        return worst if alarm else None

    @property
    def passed(self) -> bool:
        return self.wrong_mean is None and self.overall.passed

    def meta(self) -> dict[str, object]:
        return self.overall.meta() | {
            "passed": self.passed,
            "tail_start": self.tail_start,
            "tail_events": self.events,
            "counts": {
                name: {
                    "mult": each.mult,
                    "observed": each.observed,
                    "predicted": each.predicted,
                    "errors": each.errors,
                    "mean_pull": self.pulls.get(name),
                }
                for name, each in self.comparisons.items()
            },
        }


def check_model(fit: CountFit, alpha: float) -> Check | None:
    """None if there is no tail, or it holds nothing beyond what was fitted."""
    comparisons, tails = {}, []
    for index, count in enumerate(fit.counts):
        model = fit.model.for_count(index) if isinstance(fit.model, Collisions) else fit.model
        unsure = [other.for_count(index) for other in fit.unsure]
        if count.tail and (found := count.tail.compare(model, unsure, alpha)):
            comparisons[count.name] = found
            tails.append(count.tail)
    if not tails:
        return None
    fitted = frozenset(c.name for c in fit.counts if c.fitted and c.name in comparisons)
    check = Check(comparisons, fitted, int(tails[0].bins[0]), tails[0].events)
    return check if check.overall.freedom > 0 else None


def check_notes(check: Check | None, fit: CountFit, solved: SolvedModel) -> Iterator[Note]:
    if check and not check.passed:
        advice = _advice(check, fit, solved.options)
        yield Note(
            f"The counts in the tail contradict the pileup model: {_mismatch(check)}. The "
            f"corrected cumulants can be many errors off. {advice}"
        )
    for index, count in enumerate(fit.counts):
        value, error = fit.survivals[index], fit.error(index)
        if count.fitted and abs(value - 0.5) - 0.5 > _OUTSIDE * error + 1e-9:
            yield Note(
                f"The fitted count survival of {count.name}, {value:.4g} +- {error:.2g}, lies "
                "outside 0 to 1, so no pileup model here describes the tail. The corrected "
                f"cumulants can be many errors off. {_WAYS_OUT}"
            )
        if count.wanted and not count.fitted:
            yield Note(
                f"The tail has too few events or particles to fit the count survival of "
                f"{count.name}, so it stays at {value:.4g}."
            )
        if (
            count.net
            and solved.choice
            and solved.singles.alpha > 0
            and not solved.options.count_survival
        ):
            yield Note(
                f"The count {count.name} is a net number, so its count survival cannot be fitted, "
                "and the errors do not allow for one below 1. Fill both species (--count p=... "
                '--count pbar=...), and pass --observable "p - pbar".'
            )


def _mismatch(check: Check) -> str:
    if name := check.wrong_mean:
        found = check.comparisons[name]
        digits = max(1 - math.floor(math.log10(found.excess_err)), 0)
        observed, error, predicted = (
            f"{x:.{digits}f}" for x in (found.mean + found.excess, found.excess_err, found.mean)
        )
        return (
            f"from multiplicity {check.tail_start} on, the mean of {name} is {observed} +- {error} "
            f"where the model predicts {predicted}, {abs(check.pulls[name]):.1f} errors away"
        )
    pulls = {
        (name, order): float(abs(pull).max())
        for name, each in check.comparisons.items()
        for order, pull in enumerate(((each.observed - each.predicted) / each.errors).T, 1)
    }
    name, order = max(pulls, key=lambda key: pulls[key])
    chi2, freedom = check.overall
    return (
        f"from multiplicity {check.tail_start} on, chi2 is {chi2:.0f} for {freedom} "
        f"degrees of freedom, and C{order} of {name} is up to {pulls[name, order]:.1f} errors off"
    )


def _advice(check: Check, fit: CountFit, options: PileupOptions) -> str:
    if options.model:
        return "--model takes the counts of both collisions to add up. Try --pileup auto."
    if any(count.net for count in fit.counts):
        return (
            "Fill both species (--count p=... --count pbar=...) and use --pileup auto. If the "
            "further collisions add no particles at all, --count-survival 0 does for a net number."
        )
    if options.pileup:
        return f"No pileup model here describes the tail. {_WAYS_OUT}"
    if check.fitted:
        return "Try --pileup auto."
    return "Try --pileup auto, or --count-survival auto."

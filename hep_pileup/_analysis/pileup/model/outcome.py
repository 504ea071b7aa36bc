"""What a pileup model has found, and whether the data bear it out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hep_pileup._analysis.pileup.model.counts import Count
from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._math.chance import chi2_p_value
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.counts import fit_counts
from hep_pileup._math.pileup.fit.uncertainty import FitErrors
from hep_pileup._math.pileup.removal import Model

# The chance of a false alarm. Most wrong models show first in the mean over the whole tail, so
# that has a test of its own, beside the one of all cumulants in all groups of bins.
_MEAN_ALARM = 2.5e-3


@dataclass(frozen=True)
class Outcome:
    """The `singles` of a model that was `solved`, and then completed by the `counts`, if any."""

    solved: SolvedModel
    singles: Singles
    errors: FitErrors
    counts: Sequence[Count] = ()

    @classmethod
    def of_events(cls, solved: SolvedModel) -> "Outcome":
        fit, variances = fit_counts(solved.model, solved.fit), solved.recorded.spectrum.variances
        errors = FitErrors(fit, solved.removal, variances[:, None], bool(solved.options.pileup))
        return cls(solved, solved.singles, errors)

    @property
    def model(self) -> Model:
        return self.errors.fit.model

    @property
    def survivals(self) -> tuple[float, ...]:
        """That of each count in the pileup in time."""
        if isinstance(self.model, Collisions):
            return self.model.chances(len(self.counts))
        return (1.0,) * len(self.counts)

    def survival_error(self, index: int) -> float:
        return self.error(lambda model: model.chances(len(self.counts))[index])

    def error(self, function: Callable[[Collisions], float]) -> float:
        """The statistical error of a `function` of the model."""
        return self.errors.statistical(function) if self.errors.uncertainty.parameters else 0.0

    @cached_property
    def mean_pulls(self) -> dict[int, float]:
        """By how many errors each count's mean in the tail is too high, unless it was fitted."""
        return {
            index: each.excess / each.excess_err
            for index, each in self.errors.check.cumulants.items()
            if index not in self.errors.fit.own
        }

    @property
    def wrong_mean(self) -> int | None:
        """The count whose mean is furthest off, if that is significant.

        With two multiplicities the late pileup leaves it more open than its own error says.
        """
        pulls = {} if self.solved.banded else self.mean_pulls
        if (worst := max(pulls, key=lambda index: abs(pulls[index]), default=None)) is None:
            return None
        return worst if len(pulls) * chi2_p_value(pulls[worst] ** 2, 1) < _MEAN_ALARM else None

    @cached_property
    def failed(self) -> list[str]:
        """The names of the tests with a misfit that matters.

        Where the model was chosen, the errors allow for a misfit, and it matters once it is the
        larger part of them. Else any does.
        """
        misfits = self.errors.check.misfits
        if self.errors.chosen and self.errors.misfit <= 1:
            misfits = []
        names = {f"{'counts' if each.order else 'events'} {each.part}" for each in misfits}
        names |= {"counts in the tail"} if self.wrong_mean is not None else set()
        return [name for name in self.errors.check.tests if name in names]

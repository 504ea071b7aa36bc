"""An analysis that is ready to give values, and the same analysis of related tallies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._analysis.centrality.glauber import fit_centrality
from hep_pileup._analysis.centrality.trigger_loss import TriggerLoss, restore
from hep_pileup._analysis.corrections.chosen import choose_corrections
from hep_pileup._analysis.corrections.protocol import Correction
from hep_pileup._analysis.pileup.chosen import remove_pileup
from hep_pileup._analysis.pileup.method import Both, Method
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import measure
from hep_pileup._analysis.values.bootstrap import Estimate, bootstrap
from hep_pileup._analysis.values.conserved import Conserved
from hep_pileup._analysis.values.evaluation import Evaluator, evaluators
from hep_pileup._analysis.values.unseen import find_unseen
from hep_pileup._data.scan import window_name
from hep_pileup._data.tally import Tally, variation
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Setup:
    """The pileup, the classes and the corrections of `tally`. `parent` holds its variations.

    Attributes
    ----------
    loss
        What was restored to the events before they were separated.
    by_bin
        Whether values against the multiplicity are wanted too.
    window
        The index of the window of a scan that this is, if any.
    fitted
        The setups that have made fits of their own. All that come from one share this list.
    """

    tally: Tally
    parent: Tally
    observables: Observables
    method: Method
    loss: TriggerLoss | None
    centrality: Centrality
    corrections: Sequence[Correction]
    options: AnalysisOptions
    by_bin: bool = True
    window: int | None = None
    fitted: list["Setup"] = field(default_factory=list)

    @property
    def classes(self) -> Classes:
        return self.centrality.classes

    @cached_property
    def evaluate(self) -> Both[Evaluator]:
        return self._evaluators(self.method, self.classes)

    @cached_property
    def conserved(self) -> Conserved | None:
        wanted = self.options.classes.baryons
        return Conserved(self.tally, self.observables, self.centrality) if wanted else None

    def estimate(self, classes: Classes | None = None) -> Both[Estimate]:
        """The values with their statistical errors, in other `classes` if those are given."""
        evaluate = self._evaluators(self.method, classes) if classes else self.evaluate
        errors, unseen = self.options.errors, None
        if errors.replicas:
            unseen = find_unseen(self.tally, self.observables, self.method, classes or self.classes)
        return bootstrap(self.method, evaluate, unseen, errors, progress=self.options.progress)

    def values_of(self, method: Method, classes: Classes) -> Floats:
        return self._evaluators(method, classes).corrected.once(method.nominal.corrected)

    def varied(self, name: str) -> "Setup":
        """The same analysis of a variation. Those with the same multiplicities share the fits."""
        name = name if self.window is None else window_name(self.window, name)
        tally = variation(self.parent, name)
        spectrum = measure(tally, None).counted
        for known in (self, *self.fitted):
            if measure(known.tally, None).counted.equals(spectrum):
                completed = known.loss.completed(tally) if known.loss else tally
                method = known.method.of_variation(name, completed)
                return replace(known, tally=tally, method=method, by_bin=self.by_bin)
        loss = None
        if self.loss:
            completed, pileup, loss = restore(tally, self.loss.pileup, self.options)
            method = remove_pileup(completed, self.observables, pileup)
        else:
            method = self.method.of_variation(name, tally)
        own = prepare(tally, self.parent, self.observables, method, self.options, loss)
        self.fitted.append(replace(own, by_bin=self.by_bin, fitted=self.fitted))
        return self.fitted[-1]

    def _evaluators(self, method: Method, classes: Classes) -> Both[Evaluator]:
        derived = self.options.values.derived
        return evaluators(
            method, self.centrality, self.corrections, derived, classes, by_bin=self.by_bin
        )


def prepare(
    tally: Tally,
    parent: Tally,
    observables: Observables,
    method: Method,
    options: AnalysisOptions,
    loss: TriggerLoss | None = None,
) -> Setup:
    """Choose the classes and the further corrections for the single collisions of `method`."""
    singles = method.singles
    centrality = Centrality(
        singles, options.classes, fit_centrality(singles, options, loss, method)
    )
    corrections = choose_corrections(options, centrality.glauber)
    return Setup(tally, parent, observables, method, loss, centrality, corrections, options)

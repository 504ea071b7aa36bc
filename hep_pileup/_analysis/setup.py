"""An analysis that is ready to give values, and the same analysis of related tallies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from hep_pileup._analysis.bootstrap import Estimate, bootstrap
from hep_pileup._analysis.calibration import calibrate
from hep_pileup._analysis.centrality import Centrality
from hep_pileup._analysis.correction import Correction
from hep_pileup._analysis.corrections import choose_corrections
from hep_pileup._analysis.evaluation import Evaluator, evaluators
from hep_pileup._analysis.observables import Observables
from hep_pileup._analysis.recorded import measure
from hep_pileup._analysis.restoration import Loss, restore
from hep_pileup._analysis.separation import Both, Separation
from hep_pileup._analysis.subtraction import subtract
from hep_pileup._data.tally import Tally
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Setup:
    """The pileup, the classes and the corrections of `tally`. `parent` holds its cut variations.

    Attributes
    ----------
    loss
        What was restored to the events before they were separated.
    by_bin
        Whether values against the multiplicity are wanted too.
    fitted
        The setups that have made fits of their own. All that come from one share this list.
    """

    tally: Tally
    parent: Tally
    observables: Observables
    separation: Separation
    loss: Loss | None
    centrality: Centrality
    corrections: Sequence[Correction]
    options: AnalysisOptions
    by_bin: bool = True
    fitted: list["Setup"] = field(default_factory=list)

    @property
    def classes(self) -> Classes:
        return self.centrality.classes

    @cached_property
    def evaluate(self) -> Both[Evaluator]:
        return self._evaluators(self.separation, self.classes)

    def estimate(self, classes: Classes | None = None) -> Both[Estimate]:
        """The values with their statistical errors, in other `classes` if those are given."""
        evaluate = self._evaluators(self.separation, classes) if classes else self.evaluate
        return bootstrap(
            self.separation, evaluate, self.options.errors, progress=self.options.progress
        )

    def values_of(self, separation: Separation, classes: Classes) -> Floats:
        return self._evaluators(separation, classes).corrected.once(separation.nominal.corrected)

    def of(self, tally: Tally) -> "Setup":
        """The same analysis of another tally. Those with the same multiplicities share the fits."""
        spectrum = measure(tally, None).counted
        for known in (self, *self.fitted):
            if measure(known.tally, None).counted.equals(spectrum):
                separation = known.separation.again(
                    known.loss.completed(tally) if known.loss else tally
                )
                return replace(known, tally=tally, separation=separation, by_bin=self.by_bin)
        loss = None
        if self.loss:
            restored = restore(tally, self.loss.pileup, self.options)
            separation, loss = (
                subtract(restored.tally, self.observables, restored.pileup),
                restored.loss,
            )
        else:
            separation = self.separation.again(tally)
        own = prepare(tally, self.parent, self.observables, separation, self.options, loss)
        self.fitted.append(replace(own, by_bin=self.by_bin, fitted=self.fitted))
        return self.fitted[-1]

    def _evaluators(self, separation: Separation, classes: Classes) -> Both[Evaluator]:
        return evaluators(
            separation, self.centrality, self.corrections, classes, by_bin=self.by_bin
        )


def prepare(
    tally: Tally,
    parent: Tally,
    observables: Observables,
    separation: Separation,
    options: AnalysisOptions,
    loss: Loss | None = None,
) -> Setup:
    """Choose the classes and the further corrections for the single collisions of `separation`."""
    split = separation.split
    centrality = Centrality(split, options.classes, calibrate(split, options, loss, separation))
    corrections = choose_corrections(options, centrality.calibration)
    return Setup(tally, parent, observables, separation, loss, centrality, corrections, options)

"""Restore the collisions that the trigger lost, which still take part in pileup.

The Glauber fit needs the single collisions, and they depend a little on the trigger efficiency that
the fit gives. So the two take turns. Alpha then is the share of pileup before the trigger, as it is
with a trigger efficiency that the user gives.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hep_pileup._analysis.centrality.glauber_search import expected_events, find_fit, trigger_curve
from hep_pileup._analysis.centrality.stand_ins import complete
from hep_pileup._analysis.pileup.model.multiplicity import solve_model
from hep_pileup._analysis.sums.recorded import Recorded, measure
from hep_pileup._data.curves import Curve
from hep_pileup._data.tally import Tally
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Bools, Floats

if TYPE_CHECKING:
    from hep_pileup._math.centrality.glauber_fit import GlauberFit

# Each turn shrinks the remaining change by about alpha.
_TURNS = 3
# Fewer events, each standing for many, would bring their noise into every class. Stand-ins take
# their place where the efficiency is below the second number.
_FEW_EVENTS, _LOW_EFFICIENCY = 100, 0.05
# The efficiency that is assumed in an empty bin, so that its stand-ins add to no number of events.
_NEVER = 1e-30


@dataclass(frozen=True)
class TriggerLoss:
    """What the trigger did. Its efficiency came from `fit`.

    `original` are the events as they were recorded, and `stand_ins` marks the bins in which they
    have been replaced by `weights`. `pileup` are the options that the user gave. After a cut
    against pileup the stand-ins are for the plane before it, which had the `entries`.
    """

    original: Recorded
    fit: "GlauberFit"
    stand_ins: Bools
    weights: Floats
    pileup: PileupOptions
    entries: Floats

    def completed(self, tally: Tally) -> Tally:
        """A tally of the same events, with the stand-ins."""
        if uncut := tally.uncut:
            return replace(tally, uncut=uncut._replace(plane=self.completed(uncut.plane)))
        return complete(tally, self.entries, self.stand_ins, self.weights)


class Restored(NamedTuple):
    """The input of the pileup correction. Without a `loss` it is what the user gave."""

    tally: Tally
    pileup: PileupOptions
    loss: TriggerLoss | None = None


def restore(tally: Tally, pileup: PileupOptions, options: AnalysisOptions) -> Restored:
    if not options.glauber.glauber or pileup.trigger_efficiency:
        return Restored(tally, pileup)
    if tally.uncut:
        _, pileup, loss = restore(tally.uncut.plane, pileup, options)
        assert loss is not None
        return Restored(loss.completed(tally), pileup, replace(loss, original=measure(tally, None)))
    original, restored = measure(tally, None), Restored(tally, pileup)
    counted, start = original.counted.events, options.glauber.glauber_start
    fit: GlauberFit | None = None
    for turn in range(_TURNS):
        singles = solve_model(restored.tally, restored.pileup).singles
        fit = find_fit(singles, options.nuclei, counted, start, fit)
        # The first turn has too much or too little pileup to settle the start.
        start = fit.start if turn else start

        efficiency = trigger_curve(fit, singles, counted)
        few = (original.entries < _FEW_EVENTS) & (not original.normalised)
        stand_ins = (few | (counted == 0)) & (efficiency < _LOW_EFFICIENCY)
        expected = np.pad(expected_events(fit, singles), (0, original.bins - fit.start))
        weights = np.where(counted > 0, counted, _NEVER * expected)
        # A smoothed efficiency suits a bin of many events. The others get the model's number.
        exact = stand_ins | ((efficiency < _LOW_EFFICIENCY) & (counted > 0))
        efficiency[exact] = (weights[exact] / expected[exact]).clip(max=1)
        loss = TriggerLoss(original, fit, stand_ins, weights, pileup, original.entries)
        restored = Restored(
            loss.completed(tally),
            pileup.replace(trigger_efficiency=Curve("the Glauber fit", np.append(efficiency, 1))),
            loss,
        )
    return restored

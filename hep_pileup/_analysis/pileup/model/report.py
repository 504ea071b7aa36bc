"""A pileup model's part of a result."""

import numpy as np

from hep_pileup._analysis.pileup.method import Description
from hep_pileup._analysis.pileup.model.meta import model_meta
from hep_pileup._analysis.pileup.model.notes import model_notes
from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._math.pileup.convolution import resized


def describe(outcome: Outcome) -> Description:
    solved, table = outcome.solved, outcome.singles.table()
    if fit := solved.fit:
        pairs = resized(fit.prediction.pairs(fit.model)[:, 0], solved.recorded.bins)
        # One multiplicity is fitted as it was before the trigger.
        others = solved.removal.late_events() if solved.banded else 0
        table["fitted_pileup"] = np.asarray(
            pairs / (1 if solved.banded else solved.recorded.boost) + others
        )
    return Description(table, model_meta(outcome), list(model_notes(outcome)))

"""Recognise a multiplicity that was scaled and rounded without a random number."""

import numpy as np

from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._errors import Note

# A tooth differs from both of its neighbours by this many standard deviations, and by this share.
# The smooth peak behind a trigger's turn-on does the first in a large sample, but not the second.
_SIGNIFICANT, _SHARE = 5, 0.05
# The first multiplicities are uneven in any experiment: a vertex needs two or three tracks.
_LOWEST = 4
# One odd bin has other causes, such as a default value.
_TEETH = 2


def comb_note(recorded: Recorded) -> Note | None:
    """A warning if single bins stand out of the distribution, or are missing from it."""
    events, variances = recorded.counted.events, recorded.counted.variances
    mult = np.arange(_LOWEST, len(events) - 1)
    neighbours = np.array([mult - 1, mult + 1])
    step = events[mult] - events[neighbours]
    # No step is clear that is smaller than one event, as those between stand-ins are.
    least = recorded.counted.weight_above(0) ** 2
    noise = _SIGNIFICANT * np.sqrt((variances[mult] + variances[neighbours]).clip(least))
    clear = np.abs(step) > np.maximum(noise * (not recorded.normalised), _SHARE * events[mult])
    teeth = mult[clear.all(axis=0) & (step[0] * step[1] > 0)]
    if len(teeth) < _TEETH:
        return None
    shown = ", ".join(map(str, teeth[:4])) + ", ..." * (len(teeth) > 4)
    return Note(
        f"The multiplicity distribution has a comb: the bins {shown} hold far more or fewer events "
        "than their neighbours. Scaling a whole number and rounding it does that, and then the "
        "multiplicities of two collisions do not add up. Fill again with a random number, as in "
        '--mult "int((mult + rndm()) * factor)", or with the multiplicity as it was counted.'
    )

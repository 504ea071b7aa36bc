"""The multiplicity distribution that a tally holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.curves import Curve
from hep_pileup._data.spectrum import Spectrum
from hep_pileup._data.tally import NORMALISED_BELOW, Tally
from hep_pileup._errors import Note
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Recorded:
    """The recorded events by multiplicity.

    Attributes
    ----------
    counted
        The distribution as it was recorded.
    trigger
        The trigger efficiency in each bin, if it is known.
    entries
        The effective number of events behind each bin.
    sampled
        False for fractional contents that came without variances.
    """

    label: str
    counted: Spectrum
    trigger: Floats | None
    entries: Floats
    sampled: bool

    @property
    def bins(self) -> int:
        return len(self.entries)

    @property
    def normalised(self) -> bool:
        """Whether the number of events is unknown, which leaves nothing to take errors from."""
        return not self.sampled and self.counted.total < NORMALISED_BELOW

    @cached_property
    def boost(self) -> Floats:
        """One over the trigger efficiency."""
        if self.trigger is None:
            return np.ones(self.bins)
        return 1 / np.where(self.trigger > 0, self.trigger, 1)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The distribution before the trigger."""
        counted, boost = self.counted, self.boost
        return Spectrum(
            counted.events * boost,
            counted.variances * boost**2,
            counted.overflow * boost[-1],
            counted.overflow_variance * boost[-1] ** 2,
        )

    def notes(self) -> Iterator[Note]:
        if self.normalised:
            yield Note(
                f"{self.label} is normalised and stores no variances, so its number of events is "
                "unknown and no errors can be given."
            )
        elif not self.sampled:
            yield Note(
                f"{self.label} has fractional contents and stores no variances. The errors take "
                "the contents for numbers of events, which is wrong if it was weighted or "
                "rescaled."
            )
        if self.trigger is not None and (blind := np.flatnonzero(self.trigger == 0)).size:
            yield Note(
                f"The trigger efficiency is 0 at multiplicity {', '.join(map(str, blind[:5]))}. "
                "Those collisions cannot be restored, so alpha and the percentages refer to the "
                "others."
            )


def measure(tally: Tally, trigger: Curve | None, least_bins: int = 0) -> Recorded:
    """Sum a tally over its counts."""
    cells, overflow = tally.cells, tally.cells.overflow
    mult = cells.values[0]
    bins = overflow.start if overflow else max(int(mult.max()) + 1, least_bins)

    def total(weights: Floats) -> Floats:
        return np.bincount(mult, weights, bins).astype(float)

    beyond = (overflow.weight, overflow.variance) if overflow else (0.0, 0.0)
    counted = Spectrum(total(cells.weights), total(cells.variances), *beyond)
    return Recorded(
        label=tally.label,
        counted=counted,
        trigger=trigger.at(counted.events, plateau=True) if trigger else None,
        entries=total((cells.weights**2 / cells.variances).clip(1)),
        sampled=cells.sampled,
    )

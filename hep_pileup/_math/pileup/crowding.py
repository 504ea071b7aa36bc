"""Crowding: an efficiency that falls with the number of tracks in the event.

If each of n tracks is lost with the chance c n, two collisions lose 2 c n1 n2 more tracks together
than apart. Here the further collision bears all of that loss, which leaves its mean and its spread
nearly as they are. So crowding is a survival that depends on the first collision's multiplicity.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from hep_pileup._types import Floats

# Up to this loss more tracks still give a higher multiplicity, also in an event of two collisions.
_MOST_LOST = 0.25
# The survivals are interpolated between steps. One moves the knee by this share of Poisson's
# standard deviation, or by the second number, which is less than any real knee is wide.
_STEP_IN_WIDTHS, _SMALLEST_STEP = 0.4, 0.02


class Step(NamedTuple):
    """The `further` collisions after one `survival`, which applies to a share of the first ones.

    `shares` has that share for each multiplicity in `firsts`.
    """

    survival: float
    further: Floats
    firsts: slice
    shares: Floats


@dataclass(frozen=True)
class Crowding:
    """A collision that is seen with the multiplicity `knee` has lost a share `loss` of tracks."""

    loss: float
    knee: int

    @property
    def survival_at_knee(self) -> float:
        return float(self._survival(np.array(self.knee)))

    def steps(self, further: Floats, bins: int) -> Iterator[Step]:
        """Thin `further` along its first axis, as each of `bins` first collisions needs it."""
        if not self.loss:
            yield Step(1, further, slice(0, bins), np.ones(bins))
            return
        for index, (firsts, shares) in enumerate(_shares(self, bins)):
            if index:
                further = _thinned(further, self._step)
            if shares.size:
                yield Step(self._step**index, further, firsts, shares)

    def pulled_back(self, gradients: dict[float, Floats]) -> Floats:
        """From a gradient in the `further` of each step, by its survival, to that in the given."""
        total, survival = np.zeros_like(next(iter(gradients.values()))), min(gradients)
        for index in range(round(math.log(survival) / math.log(self._step)), 0, -1):
            total = _thinned_back(total + gradients.get(self._step**index, 0), self._step)
        return total + gradients.get(1, 0)

    @property
    def _step(self) -> float:
        return math.exp(-max(_STEP_IN_WIDTHS / math.sqrt(max(self.knee, 1)), _SMALLEST_STEP))

    def _survival(self, first: Floats) -> Floats:
        # No single collision lies further out, and the noise there need not cost more steps.
        relative = np.minimum(first, 1.2 * self.knee + 6 * math.sqrt(self.knee)) / max(self.knee, 1)
        # With m = n (1 - c n), the share lost obeys lost (1 - lost) = c m.
        product = np.minimum(self.loss * (1 - self.loss) * relative, _MOST_LOST * (1 - _MOST_LOST))
        lost = 0.5 - np.sqrt(0.25 - product)
        return np.asarray(1 - 2 * lost / (1 - lost))


@lru_cache(maxsize=8)
def _shares(crowding: Crowding, bins: int) -> list[tuple[slice, Floats]]:
    """For each step, the weights of a cubic through the four steps nearest to each survival."""
    place = np.log(crowding._survival(np.arange(bins, dtype=float))) / math.log(crowding._step)
    lowest = (place.astype(int) - 1).clip(0)
    table = np.zeros((lowest[-1] + 4, bins))
    for node in range(4):
        factors = [(place - lowest - other) / (node - other) for other in range(4) if other != node]
        table[lowest + node, np.arange(bins)] = np.prod(factors, axis=0)
    spans = [slice(*np.searchsorted(lowest, [step - 3, step + 1])) for step in range(len(table))]
    return [(span, row[span]) for span, row in zip(spans, table, strict=True)]


def _thinned(sums: Floats, survival: float) -> Floats:
    band = _band(len(sums), survival)
    padded = np.concatenate([sums, np.zeros((band.shape[1] - 1, *sums.shape[1:]))])
    # This is `sliding_window_view`, whose checks would take longer than the product.
    above = as_strided(padded, band.shape + sums.shape[1:], padded.strides[:1] + padded.strides)
    return np.asarray(np.einsum("md,md...->m...", band, above))


def _thinned_back(gradient: Floats, survival: float) -> Floats:
    band = _band(len(gradient), survival)
    before = np.add.outer(*map(np.arange, band.shape))
    summed = np.bincount(before.ravel(), (band * gradient[:, None]).ravel())
    return np.asarray(summed[: len(gradient)], dtype=float)


@lru_cache(maxsize=8)
def _band(bins: int, survival: float) -> Floats:
    """The chances that m (row) tracks are left, and d (column) more were lost. Few ever are."""
    mean = bins * (1 - survival)
    left, lost = np.arange(bins)[:, None], np.arange(1, int(mean + 8 * math.sqrt(mean)) + 10)
    factors = np.hstack([survival**left, (left + lost) / lost * (1 - survival)])
    return np.cumprod(factors, axis=1, dtype=np.float64)

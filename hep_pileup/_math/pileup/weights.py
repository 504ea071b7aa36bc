"""Pileup described by a simulation's ``alpha_m`` and ``w_ij``, as the paper prints it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hep_pileup._data.spectrum import Spectrum
from hep_pileup._errors import DataError
from hep_pileup._math.moments.series import Basis, times
from hep_pileup._math.pileup.recursion import solve_first_bin
from hep_pileup._types import Bools, Floats


@dataclass(frozen=True)
class Weights:
    """The pileup fraction of each multiplicity, and how its pileup events split in two.

    ``splits[m][i]`` is ``w[i, m - i]``. Where the model has no events, `covered` is false and
    `fractions` repeats the last bin that has some.
    """

    fractions: Floats
    splits: list[Floats]
    covered: Bools

    @classmethod
    def from_counts(cls, singles: Floats, pairs: Floats, bins: int) -> "Weights":
        """From simulated counts of single collisions and of ordered pairs."""
        splits = _antidiagonals(pairs, bins)
        pileup = np.array([split.sum() for split in splits])
        events = pileup + np.pad(singles, (0, bins))[:bins]
        fractions = np.divide(pileup, events, out=np.full(bins, np.nan), where=events > 0)
        return cls.from_fractions(fractions, pairs, bins)

    @classmethod
    def from_fractions(cls, fractions: Floats, pairs: Floats, bins: int) -> "Weights":
        """From ``alpha_m`` (NaN where unknown), and ``w_ij`` in any normalisation for each m."""
        fractions = np.pad(fractions, (0, bins), constant_values=np.nan)[:bins]
        splits = _antidiagonals(pairs, bins)
        totals = np.array([split.sum() for split in splits])
        covered = (fractions == 0) | (np.isfinite(fractions) & (totals > 0))
        latest = np.maximum.accumulate(np.where(covered, np.arange(bins), 0))
        return cls(
            np.where(covered[latest], fractions[latest], 0),
            # Swapping the two collisions changes nothing, so only the symmetric part matters.
            [(s + s[::-1]) / (2 * total or 1) for s, total in zip(splits, totals, strict=True)],
            covered,
        )

    def covers(self, bins: int) -> Bools:
        return self.covered

    def share_of_pileup(self, spectrum: Spectrum, singles: Floats) -> float:
        pileup = (spectrum.events - singles).sum() + spectrum.overflow * self.fractions[-1]
        if pileup >= spectrum.total * (1 - 1e-12):
            raise DataError("--model: has no single collisions in the range of the data.")
        return float(pileup / spectrum.total)

    def rescaled(self, alpha: float, to: float) -> Self:
        odds = (to / (1 - to)) / (alpha / (1 - alpha)) if alpha else 1.0
        return replace(self, fractions=odds * self.fractions / (1 + (odds - 1) * self.fractions))

    def pileup(self, measured: Floats, series: Basis, *, start: int) -> Floats:
        """See `Model.pileup`."""
        return np.asarray(self._solve(measured[None], series, start)[0])

    def response(
        self, measured: Floats, pileup: Floats, series: Basis, *, start: int
    ) -> Callable[[Floats], Floats]:
        return lambda replicas: self._solve(replicas, series, start)

    def _solve(self, measured: Floats, series: Basis, start: int) -> Floats:
        events = measured[..., 0]
        filled = events > 0
        moments = measured / np.where(filled, events, 1)[..., None]
        one = (series.degrees == 0).astype(float)
        # A bin with no moments of its own borrows those of the last bin that has some. Empty bins
        # at the very start, which a trigger did not record, borrow from the first filled one.
        lowest = moments[np.arange(len(moments)), filled.argmax(axis=1)]
        true, pileup = np.zeros(measured.shape), np.zeros(measured.shape)
        for m, (alpha, split) in enumerate(zip(self.fractions, self.splits, strict=True)):
            if m < start or not self.covered[m]:
                solved = pairs = moments[:, m]
            elif m == 0:
                shares = np.array([1 - alpha, alpha])
                given = np.where(filled[:, :1], moments[:, 0], lowest)
                solved = solve_first_bin(given, shares, series, as_measured=False)
                pairs = series.multiply(solved, solved)
            else:
                mirror = np.ascontiguousarray(true[:, m - 1 : 0 : -1])
                inner = series.contract((true[:, 1:m] * split[1:m, None]).swapaxes(1, 2) @ mirror)
                gain = 2 * split[0] * true[:, 0]
                factor = (1 - alpha) * one + alpha * gain
                solved = true[:, m - 1]
                if factor[0, 0] > 1e-12:
                    inverse = series.multiplier(series.reciprocal(factor))
                    solved = times(moments[:, m] - alpha * inner, inverse)
                pairs = inner + times(solved, series.multiplier(gain))
            true[:, m] = np.where(filled[:, m, None], solved, true[:, m - 1] if m else lowest)
            pileup[:, m] = alpha * events[:, m, None] * pairs
        return pileup


def _antidiagonals(pairs: Floats, bins: int) -> list[Floats]:
    square = np.zeros((bins, bins))
    square[: pairs.shape[0], : pairs.shape[1]] = pairs[:bins, :bins]
    return [square[np.arange(m + 1), np.arange(m, -1, -1)] for m in range(bins)]

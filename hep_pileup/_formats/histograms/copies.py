"""The sums of the events, and of their products, from Poisson-weighted bootstrap copies.

Each event enters a copy with a weight of mean 1 and variance 1. So the copies' sums have the mean
``sum(w t)`` and the covariance ``sum(w^2 t t')``, which is what `PowerSums` keeps.
"""

from dataclasses import dataclass

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._types import Floats

# Sets are called no bootstrap copies, or one of them the nominal set, only on evidence that
# true copies would give less often than this.
_FALSE_ALARM = 1e-6
# The variance of true copies lies within this factor of the expected one, once it is well measured.
_SPREAD_TOLERANCE = 1.4


@dataclass(frozen=True)
class Sums:
    """One set's sums of the series by bin and term, and of the squared weights by bin."""

    series: Floats
    variances: Floats

    @property
    def events(self) -> Floats:
        return self.series[:, 0]


def combine(copies: list[Sums], nominal: Sums | None, label: str) -> tuple[Sums, Floats, int]:
    """The best estimate of the sums, the sums of the products, and the number of true copies."""
    variances = _event_variances(copies, label)
    if nominal is None and (number := _find_nominal(copies, variances)) is not None:
        nominal, copies = copies[number], copies[:number] + copies[number + 1 :]
    series, count = np.array([copy.series for copy in copies]), len(copies)
    mean = series.mean(axis=0)
    products = np.einsum("kbi,kbj->bij", series - mean, series - mean) / (count - 1)
    if nominal is not None:
        _check_same_sample(nominal, mean[:, 0], count, label)
        return nominal, products, count
    _check_not_subsamples(copies, label)
    # The mean of the copies scatters about the nominal sums, which adds to its error.
    widening = 1 + 1 / count
    return Sums(mean, variances * widening), products * widening, count


def _event_variances(copies: list[Sums], label: str) -> Floats:
    """The sums of the events' own squared weights, without the copies' Poisson weights."""
    events = np.array([copy.events for copy in copies])
    stored = np.mean([copy.variances for copy in copies], axis=0)
    filled = stored > 0
    if not filled.any():
        return np.asarray(stored)
    spread = float(np.mean(events.var(axis=0, ddof=1)[filled] / stored[filled]))
    dof = int(filled.sum()) * (len(copies) - 1)
    # Filling an event k times stores its squared weight once on average; filling it once with the
    # weight k stores it twice.
    repeated = np.allclose(stored, events.mean(axis=0), rtol=1e-9) or spread > 0.5**0.5
    share = 1.0 if repeated else 0.5
    off = not 1 / _SPREAD_TOLERANCE < spread / share < _SPREAD_TOLERANCE
    below = _chi2_below(dof * spread / share, dof)
    if off and min(below, 1 - below) < _FALSE_ALARM:
        raise _no_copies(label, f"their events vary {spread / share:.3g} times as much as copies'")
    return np.asarray(stored * share)


def _find_nominal(copies: list[Sums], variances: Floats) -> int | None:
    """The set that lies too near the mean of the others to be a copy, as number 0 often does."""
    filled = variances > 0
    events = np.array([copy.events[filled] for copy in copies])
    distances = ((events - events.mean(axis=0)) ** 2 / variances[filled]).sum(axis=1)
    nearest = int(distances.argmin())
    chance = _chi2_below(distances[nearest] / (1 - 1 / len(copies)), int(filled.sum()))
    return nearest if chance < _FALSE_ALARM else None


def _check_same_sample(nominal: Sums, mean: Floats, count: int, label: str) -> None:
    difference = abs(mean.sum() - nominal.events.sum())
    if difference > 6 * np.sqrt(nominal.variances.sum() / count):
        raise _no_copies(
            label,
            f"they hold {mean.sum():.8g} events on average, and the nominal set "
            f"{nominal.events.sum():.8g}",
        )


def _check_not_subsamples(copies: list[Sums], label: str) -> None:
    """Disjoint parts of a sample scatter like copies, but a lone event is in one part only."""
    present = np.array([copy.events != 0 for copy in copies]).sum(axis=0)
    lone, count = int((present == 1).sum()), len(copies)
    # A copy lacks a given event with the chance 1/e.
    expected = np.count_nonzero(present) * count * np.exp(1.0 - count)
    if lone and _chi2_below(2 * expected, 2 * lone) < _FALSE_ALARM:  # Poisson's upper tail.
        raise _no_copies(label, "some events are in one set only, as in subsamples")


def _chi2_below(value: float, dof: int) -> float:
    from scipy.special import gammainc  # Slow to import, and few inputs need it.

    return float(gammainc(dof / 2, value / 2))


def _no_copies(label: str, why: str) -> DataError:
    return DataError(
        f"{label}: the numbered sets are no bootstrap copies of one sample: {why}. To read one "
        "set, put its number in place of the *."
    )

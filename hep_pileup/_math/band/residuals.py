"""Compare the sums in groups of cells with a prediction, in standard deviations."""

import math
from dataclasses import dataclass

import numpy as np

from hep_pileup._math.chance import Agreement, deviance
from hep_pileup._types import Floats, Ints

# No group weighs more than one that expects this many events, so a stray cannot steer a fit.
_FLOOR = 0.5
# Nor does a prediction that is more than this many standard deviations too low set the weight.
_FAR_OFF = 5
# The events that a group must expect for its counts to be fitted, and for its events to be tested.
_FOR_COUNTS, _FOR_A_TEST = 2, 5
_OWN_MOMENTS = 5000
# No group counts as known to better than this share of the events of all. That matters only for
# exact input, whose farthest groups hang on small differences.
_RESOLUTION = 3e-7
# A test passes over a misfit of this share of a group, which does no harm.
_HARMLESS = 2e-3
# The events, and particles or pairs of them, from which on a mean and a variance are Gaussian.
_FOR_A_MEAN, _FOR_A_VARIANCE = 20, 200


@dataclass(frozen=True)
class Observed:
    """``sums[count, group, term]``, with each group's weight of an event and mean efficiencies."""

    sums: Floats
    weights: Floats
    efficiency: Floats

    @property
    def events(self) -> Floats:
        """The effective number of events."""
        return np.asarray(self.sums[0, :, 0] / self.weights)


class Residuals:
    """Weighs differences from the `observed` sums by the fluctuations of `expected` ones.

    The residuals are those of the events, then of each count's mean, then of its variance. The
    last two are taken at the observed number of events, so that all are independent.
    """

    def __init__(self, observed: Observed, expected: Floats) -> None:
        self._observed = observed
        self._expected = expected[0, :, 0] / observed.weights
        least = (observed.events - _FAR_OFF * np.sqrt(observed.events.clip(0))).clip(_FLOOR)
        self._weights = [1 / np.sqrt(np.maximum(self._expected, least))[None]]
        self._trust = self._share_of_chance(_RESOLUTION * observed.events.sum())
        self._gaussian = [np.zeros((1, len(self._expected)), bool)]
        if expected.shape[-1] == 1:
            return
        # Many events give their own moments best, also while the prediction is still far off.
        own = observed.events >= _OWN_MOMENTS
        used = own | ((self._expected >= _FOR_COUNTS) & (observed.events > 0))
        sums = self._detected(np.where(own[:, None], observed.sums, expected))
        self._moments = sums / np.where(used, sums[..., 0], np.inf)[..., None]
        _, f1, f2, f3, f4 = np.moveaxis(self._moments, -1, 0)
        events = observed.events.clip(1)
        # The variances of n and n (n - 1), and their covariance, from the factorial moments. The
        # floors stand for one particle in a group where the prediction is none.
        variance = np.maximum(f2 + f1 - f1**2, np.abs(f1) / 10 + 1 / events)
        self._slope = (f3 + 2 * f2 - f1 * f2) / variance
        left = f4 + 4 * f3 + 2 * f2 - f2**2 - self._slope**2 * variance
        left = np.maximum(left, variance**2 + 4 / events)
        self._weights += [used / np.sqrt(events * each) for each in (variance, left)]
        self._gaussian += [
            used & (events * np.minimum(variance, 1) ** power >= fewest)
            for power, fewest in ((1, _FOR_A_MEAN), (2, _FOR_A_VARIANCE))
        ]

    def __call__(self, predicted: Floats) -> Floats:
        """Indexed by the kind of residual and the group."""
        excess = self._detected(self._observed.sums - predicted)
        differences = [excess[:1, :, 0]]
        if predicted.shape[-1] > 1:
            excess = excess - excess[..., :1] * self._moments
            differences += [excess[..., 1], excess[..., 2] - self._slope * excess[..., 1]]
        weights = np.concatenate(self._weights) * np.sqrt(self._trust)
        return np.asarray(np.concatenate(differences) * weights)

    def tests(self, predicted: Floats, fitted: Floats) -> tuple[Agreement, Agreement]:
        """Of the events and of the counts. Each residual has lost the freedom that was `fitted`."""
        lenient = self._share_of_chance(_HARMLESS * self._observed.events)
        events = np.array([self._observed.events, self._expected]) * self._trust * lenient
        joined = _joined(self._expected)
        observed, expected = (np.bincount(joined, each).astype(float) for each in events)
        # A few single collisions are allowed where nothing is expected.
        expected[-1] += 1
        freedom = len(observed) - math.floor(fitted[0].sum())
        gaussian = np.concatenate(self._gaussian)
        counts = Agreement(
            float((self(predicted) ** 2 * lenient)[gaussian].sum()),
            int(gaussian.sum()) - math.floor(fitted[gaussian].sum()),
        )
        return Agreement(deviance(observed, expected), freedom), counts

    def _share_of_chance(self, doubt: Floats) -> Floats:
        """The share of each group's variance that is statistical, beside a `doubt` in events."""
        events = self._observed.events.clip(1)
        return np.asarray(events / (events + doubt**2))

    def _detected(self, sums: Floats) -> Floats:
        """The sums of n, n (n - 1), ... for the particles as detected, in effective events."""
        orders = np.arange(sums.shape[-1])
        scale = np.cumprod(orders.clip(1)) * self._observed.efficiency[..., None] ** orders
        return np.asarray(sums * scale / self._observed.weights[:, None])


def _joined(expected: Floats) -> Ints:
    """Number the groups anew, with enough events in each for a test. The last has the rest."""
    numbers, waiting, count = np.zeros(len(expected), np.int64), [], 0
    for group, events in enumerate(expected):
        if events >= _FOR_A_TEST:
            numbers[group], count = count, count + 1
            continue
        waiting.append(group)
        if expected[waiting].sum() >= _FOR_A_TEST:
            numbers[waiting], waiting, count = count, [], count + 1
    numbers[waiting] = count
    return numbers

"""How far each run lies from what the other runs of its stretch predict.

A run's variance is that of its mean, plus the spread by which healthy runs differ.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hep_pileup._math.runs.stretches import Lines, find_edges, shortest, slices
from hep_pileup._types import Bools, Floats, Ints

# A run is an outlier from so many standard deviations on. From fewer on it is left out of the fits.
LIMIT, _SUSPECT = 4.5, 3.5
# The stretches are found so many times, and each time the fits are made so many times.
_SEARCHES, _FITS = 2, 3
# A stretch gets a spread of its own if that lowers the deviance by this much.
_OWN_SPREAD = 12.0
# Means that are stored in single precision agree to this share. No detector is so much more stable
# than its conditions change.
_ROUNDING, _OF_STEPS = 1e-7, 1e-5
_MEDIAN_CHI2, _FOR_SPREAD = 0.455, 10
# Suspects keep this share of their weight, in case a stretch has nothing else.
_HARDLY = 1e-4


class Verdict(NamedTuple):
    """What is `expected` of each run, and one standard deviation of its difference from that.

    `edges` are those between the stretches, and `gains` says how clear each is.
    """

    expected: Floats
    sigma: Floats
    edges: Ints
    gains: Floats


def judge(means: Floats, variances: Floats) -> Verdict:
    """`means` are in the order of the runs, and `variances` are their statistical ones."""
    # A running median ignores up to `most` outliers in a row, and keeps every longer step.
    most = shortest(len(means)) - 1
    padded = np.pad(means, most, mode="reflect")
    median = np.median(sliding_window_view(padded, 2 * most + 1), axis=1)
    origin = float(np.median(median))
    floor = max(_ROUNDING * float(np.abs(median).max()), _OF_STEPS * float(np.ptp(median)), 1e-30)
    values, variances = means - origin, variances + floor**2
    spread = np.full(len(means), _first_spread(values, variances))
    expected = median - origin
    for _ in range(_SEARCHES):
        # A suspect still has a say in the search, but no more than one at the limit.
        capped = np.maximum(variances + spread, ((values - expected) / _SUSPECT) ** 2)
        edges, gains = find_edges(Lines(values, 1 / capped), len(means))
        expected, own = _predict(values, Lines(values, 1 / capped), 1 / capped, edges)
        for _ in range(_FITS):
            usable = np.abs(values - expected) < _SUSPECT * np.sqrt(variances + spread + own)
            weights = np.where(usable, 1, _HARDLY) / np.where(usable, variances + spread, capped)
            lines = Lines(values, weights)
            edges = _placed(values, variances + spread, lines, edges)
            expected, own = _predict(values, lines, weights, edges)
            spread = _spreads((values - expected) ** 2, variances + own, usable, edges)
    sigma = np.sqrt(variances + spread + own)
    return Verdict(expected + origin, sigma, edges[1:-1], gains)


def _first_spread(values: Floats, variances: Floats) -> float:
    """From the differences of neighbours, of which neither steps nor outliers change the median.

    Only the more precise runs show it.
    """
    precise = (
        variances <= np.sort(variances)[min(max(len(values) // 3, _FOR_SPREAD), len(values) - 1)]
    )
    values, variances = values[precise], variances[precise]
    squares, noise = np.diff(values) ** 2, variances[1:] + variances[:-1]
    return max(float(np.median(squares / _MEDIAN_CHI2 - noise)) / 2, 0)


def _predict(values: Floats, lines: Lines, weights: Floats, edges: Ints) -> tuple[Floats, Floats]:
    """Each value as the others of its stretch give it, and the variance of that."""
    at = np.arange(len(values))
    stretch = np.searchsorted(edges, at, "right") - 1
    fitted, variance = lines.predict(edges[stretch], edges[stretch + 1], at)
    rest = (1 - weights * variance).clip(1e-9)
    return values - (values - fitted) / rest, variance / rest


def _placed(values: Floats, variances: Floats, lines: Lines, edges: Ints) -> Ints:
    """Move each edge to where the runs around it fit best, if all outliers count alike."""
    placed = edges.copy()
    for place, (before, edge, after) in enumerate(
        zip(edges, edges[1:], edges[2:], strict=False), 1
    ):
        near = np.arange(
            max(placed[place - 1] + 1, edge - lines.shortest), min(after - 1, edge + lines.shortest)
        )
        fits = lines.predict(before, edge, near), lines.predict(edge, after, near)
        left, right = (
            ((values[near] - fit) ** 2 / (variances[near] + own)).clip(max=LIMIT**2)
            for fit, own in fits
        )
        placed[place] = near[0] + np.append(0, np.cumsum(left - right)).argmin()
    return placed


def _spreads(squares: Floats, noise: Floats, usable: Bools, edges: Ints) -> Floats:
    """The squared spread at each run: the most likely one of all runs, or of its stretch."""
    trials = np.append(
        0, np.geomspace(noise.min() / 100, squares[usable].max(initial=noise.min()), 200)
    )
    deviances = []
    for part in slices(edges):
        total = np.add.outer(trials, noise[part][usable[part]])
        deviances.append((np.log(total) + squares[part][usable[part]] / total).sum(axis=1))
    table = np.array(deviances)
    common = table.sum(axis=0).argmin()
    has_own = table[:, common] - table.min(axis=1) > _OWN_SPREAD
    return np.repeat(trials[np.where(has_own, table.argmin(axis=1), common)], np.diff(edges))

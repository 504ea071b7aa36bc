"""The fluctuations of events that are so rare that the sample lacks them.

A bootstrap can only draw the events that it has. But a high cumulant, or any cumulant of a rare and
badly detected count, depends most on events of which a sample holds a few or none.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hep_pileup._analysis.pileup.method import Both, Method
from hep_pileup._analysis.sums.moments import efficiencies, mean_efficiencies
from hep_pileup._analysis.sums.observables import Observables, corrected_by_track, is_net
from hep_pileup._data.cells import Cells
from hep_pileup._data.tally import Tally
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.series import basis
from hep_pileup._math.moments.smooth import SHELLS, Marginal, Smooth
from hep_pileup._math.moments.sums import square_roots
from hep_pileup._types import Floats, Ints

# A shell in which this many events are expected is left to the sample.
_ENOUGH = 5
# Beyond the last shell that holds this many, the tail may fall faster or more slowly than the
# smooth one: by the least of these bends, in powers of e for each shell, that its events allow.
_FULL, _ALLOWED, _FAR = 50, 4, 15
_BENDS = np.array([-0.3, -0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.3, 2, 4])
# Bins share a smooth distribution while the root of their mean count changes by this much, which is
# 0.7 of Poisson's standard deviation.
_ROOT_STEP = 0.35
# Without cells, an error is called unreliable if the shells that may be missing hold this share of
# its variance.
_AT_RISK = 0.6


@dataclass(frozen=True)
class Unseen:
    """The rows are the multiplicities, and then the classes.

    ``factors[row]`` takes unit noise to that of the measured cumulants. The corrected ones have
    `scales` times as much.
    """

    factors: Floats
    scales: Floats

    @cached_property
    def _side_by_side(self) -> Floats:
        return np.hstack(list(self.factors))

    def draw(self, rng: np.random.Generator, replicas: int) -> Both[Floats | None]:
        # No error mixes rows, so all can have the same random numbers.
        rows, terms, _ = self.factors.shape
        noise = (rng.standard_normal((replicas, terms)) @ self._side_by_side).reshape(
            -1, rows, terms
        )
        return Both(noise * self.scales[:, None], noise)


def find_unseen(
    tally: Tally, observables: Observables, method: Method, classes: Classes
) -> Unseen | None:
    """Each row gets the noise of the events that its rare shells have too few of."""
    singles, series, used = method.singles, method.moments.series, observables.used
    if not _has_cells(tally, observables) or singles.recorded.normalised:
        return None
    cells = (
        tally.cells if len(used) == len(tally.names) else tally.cells.onto([0, *np.add(used, 1)])
    )
    bins, mult, events = singles.recorded.bins, cells.values[0], cells.weights**2 / cells.variances
    in_bins = np.bincount(mult, events, bins).astype(float)
    efficiency = efficiencies(tally, observables, singles.recorded, 1)
    efficiency = (efficiency * mean_efficiencies(tally, observables.responses, bins))[:, used]
    nets = [is_net(tally, tally.names[index]) for index in used]

    seen, expected = np.zeros((2, bins, SHELLS))
    products = {}
    for low, high in pairwise(_group_edges(cells, classes, bins)):
        part, group = slice(*np.searchsorted(mult, [low, high])), slice(low, high)
        if not in_bins[group].any():
            continue
        counts = cells.values[1:, part]
        detected = np.average(efficiency[group], axis=0, weights=in_bins[group])
        detected *= _track_efficiency(tally, used, counts @ cells.weights[part], group)
        smooth = Smooth(
            [
                Marginal.fitted(row, events[part], net=net)
                for row, net in zip(counts, nets, strict=True)
            ],
            series.bernoulli(series.linear(observables.combination[used]), 1 / detected),
            series,
        )
        chances, products[low, high] = smooth.by_shell()
        expected[group] = np.outer(in_bins[group], chances)
        places = (mult[part] - low) * SHELLS + smooth.shells_of(counts)
        seen[group] = np.bincount(places, events[part], (high - low) * SHELLS).reshape(-1, SHELLS)

    def in_rows(by_bin: Floats) -> Floats:
        return np.concatenate([by_bin, classes.totals(by_bin.T).T])

    lacking = _lacking(in_rows(seen), in_rows(expected))
    covariance = np.zeros((len(lacking), series.size, series.size))
    for (low, high), product in products.items():
        covariance[low:high] = np.tensordot(lacking[low:high] * expected[low:high], product, 1)
        for row in bins + np.flatnonzero((classes.low <= low) & (low <= classes.high)):
            covariance[row] += np.tensordot(
                lacking[row] * expected[low:high].sum(axis=0), product, 1
            )
    covariance /= in_rows(in_bins).clip(1)[:, None, None] ** 2
    everything, single = in_rows(singles.recorded.spectrum.events), in_rows(singles.events)
    scales = method.magnification * everything / np.where(single > 0, single, np.inf)
    return Unseen(square_roots(covariance, np.ones(series.size, bool)), scales)


def unreliable_orders(
    tally: Tally, observables: Observables, method: Method, classes: Classes, highest: int
) -> Ints:
    """For each class, the order up to `highest` from which unseen events spoil the errors, or 0.

    That is so only without cells. The first observable is then taken for a Poisson count.
    """
    orders, moments, recorded = (
        np.zeros(len(classes.low), int),
        method.moments,
        method.singles.recorded,
    )
    if _has_cells(tally, observables) or recorded.normalised or highest < 2:
        return orders
    sums, series = moments.of_observables(moments.sums.sums), basis(1, highest)
    second = moments.series.position[(2, *[0] * (moments.series.variables - 1))]
    first = moments.of_observables(np.eye(moments.sums.basis.size))[:, 1]
    events, squares = classes.totals(sums[:, 0]), classes.totals(moments.sums.covariance[:, 0, 0])
    variances = classes.totals(2 * sums[:, second]) / events.clip(1e-300)
    # An efficiency correction makes the events scatter more than the count itself, by its inverse.
    scatter = classes.totals(first @ moments.sums.covariance @ first) / squares.clip(1e-300)
    for row in np.flatnonzero((variances > 0) & (scatter > 0)):
        efficiency = min(variances[row] / scatter[row], 1)
        particle = series.bernoulli(series.linear(np.ones((1, 1))), 1 / efficiency)
        chances, products = Smooth(
            [Marginal.of(efficiency * variances[row])], particle, series
        ).by_shell()
        parts = _beyond_mean(chances[:, None, None] * products)
        rare = chances * events[row] ** 2 / squares[row] < _ENOUGH
        orders[row] = np.argmax(parts[rare].sum(axis=0) > _AT_RISK * parts.sum(axis=0))
    return orders


def _beyond_mean(covariances: Floats) -> Floats:
    """Each shell's part of each variance that a ratio to the mean does not cancel."""
    slopes = covariances[:, 1].sum(axis=0) / covariances[:, 1, 1].sum()
    slopes[1] = 0
    residuals = np.eye(len(slopes)) - np.outer(slopes, np.arange(len(slopes)) == 1)
    return np.asarray(np.einsum("ti,sij,tj->st", residuals, covariances, residuals))


def _has_cells(tally: Tally, observables: Observables) -> bool:
    """Whether the detected counts are known, and how each particle in them is weighted."""
    names = {tally.names[index] for index in observables.used}
    return len(tally.cells.values) > 1 and not names & tally.signed & corrected_by_track(tally)


def _group_edges(cells: Cells, classes: Classes, bins: int) -> Ints:
    """Runs of bins with nearly the same counts, which are taken to grow with the multiplicity."""
    top = cells.where(cells.values[0] >= min(classes.low.max(), cells.values[0].max()))
    mean = np.average(np.abs(top.values[1:]), axis=1, weights=top.weights).max()
    step = math.sqrt(classes.high.max() + 1) / math.ceil(math.sqrt(mean) / _ROOT_STEP + 1e-9)
    even = (np.arange(0, math.sqrt(bins), step) ** 2).astype(int)
    return np.unique(np.concatenate([even, classes.low, classes.high + 1, [bins]]).clip(0, bins))


def _track_efficiency(tally: Tally, used: list[int], seen: Floats, group: slice) -> Floats:
    """The mean efficiency of each count's tracks, of which a `group` of bins has `seen` these."""
    if not tally.sums:
        return np.ones(len(used))
    true = tally.sums.sums[group, np.add(used, 1)].sum(axis=0)
    return np.where((seen > 0) & (true > seen), seen / true.clip(1e-300), 1)


def _lacking(seen: Floats, expected: Floats) -> Floats:
    """The events that each shell is missing where few are due, as a share of the `expected`."""
    due = expected * _bend(seen, expected)
    return np.where(due < _ENOUGH, (due - seen) / expected.clip(1e-200), 0).clip(0)


def _bend(seen: Floats, expected: Floats) -> Floats:
    """The factor on each shell that makes the smooth tail as steep as the sample shows it to be."""
    shells = np.arange(SHELLS)
    last_full = np.where(expected >= _FULL, shells, 0).max(axis=1, keepdims=True)
    beyond = (shells - last_full).clip(0)
    factors = np.exp(-np.multiply.outer(_BENDS, shells))[:, beyond]
    # Twice the negative logarithm of the Poisson likelihood. Events that lie far out are no
    # part of a smooth tail, and must not decide its slope.
    distance = (seen * beyond.clip(max=_FAR)).sum(axis=1)
    misfit = 2 * ((factors * expected).sum(axis=2) + np.outer(_BENDS, distance))
    allowed = misfit <= misfit.min(axis=0) + _ALLOWED
    least = np.where(allowed, np.abs(_BENDS)[:, None], np.inf).argmin(axis=0)
    return np.asarray(factors[least, np.arange(len(seen))])

"""A count's detector response, from its embedding: the fits, their use and their checks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.embedding import Embedding
from hep_pileup._errors import Note
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.chance import Agreement
from hep_pileup._math.response.fit import Polynomials, fit_polynomials
from hep_pileup._math.response.inverse import estimators
from hep_pileup._types import Bools, Floats, Ints

# Neighbouring slices of the multiplicity are fitted together until they span this share of its
# range or hold plenty of events, and in any case while they hold too few.
_WIDEST, _PLENTY, _TOO_FEW = 1 / 24, 1e6, 100
# The checks of the pileup need this order. Where the polynomials do not close, more orders help.
_LEAST_ORDER, _FURTHER_ORDERS = 4, 4
# So many groups of multiplicities, even in their root, get estimators of their own.
_GROUPS = 24
# The covered counts end where this many events lie beyond. A class may have this share of its
# events over two standard deviations further out.
_EDGE_EVENTS, _UNCOVERED = 20, 5e-4
# A normalised histogram is taken to hold this many events.
_EXACT = 1e14


@dataclass(frozen=True)
class Estimator:
    """``logs[change, group[m], n]`` is the logarithm of the series that estimates ``exp(N x)``."""

    group: Ints
    logs: Floats


@dataclass(frozen=True)
class _Slice:
    """`true` and `detected` are the lowest and the highest count that its events cover."""

    fit: Polynomials
    efficiency: float
    true: Ints
    detected: Floats


@dataclass(frozen=True)
class Response:
    """For cumulants up to `order`."""

    embedding: Embedding
    order: int

    @property
    def errors(self) -> tuple[int, int]:
        """The number of slices, and the most independent errors that one of them has."""
        return len(self._slices), 0 if self._normalised else max(
            len(s.fit.steps) for s in self._slices
        )

    def slice_of(self, bins: int) -> Ints:
        """For each multiplicity. One without events in the embedding takes the nearest slice."""
        own = np.searchsorted(self.embedding.edges, np.arange(bins) + 1e-6) - 1
        filled, merged = self._merged
        return np.asarray(merged[np.abs(own[:, None] - filled).argmin(axis=1)])

    def efficiency(self, bins: int) -> Floats:
        """The mean efficiency at each multiplicity."""
        return np.array([each.efficiency for each in self._slices])[self.slice_of(bins)]

    def estimator(
        self, cells: Cells, axis: int, bins: int, order: int, *, varied: bool = False
    ) -> Estimator:
        """For the count on that `axis`. If `varied`, a change by each of the `errors` follows."""
        steps = (_GROUPS * np.sqrt(np.arange(bins) / bins)).astype(int)
        (slices, _), group = np.unique([self.slice_of(bins), steps], axis=1, return_inverse=True)
        group, counts = group.ravel(), cells.values[axis]
        events, first, second = (
            np.bincount(group[cells.values[0]], cells.weights * counts**power, len(slices))
            for power in range(3)
        )
        mean = first / events.clip(1e-300)
        width = np.sqrt((second / first.clip(1e-300) - mean).clip(1))
        fits = [self._slices[index].fit for index in slices]
        changes = np.zeros((1 + varied * self.errors[1], len(fits), *fits[0].coefficients.shape))
        for index, fit in enumerate(fits if len(changes) > 1 else ()):
            changes[1 : 1 + len(fit.steps), index] = fit.steps
        fitted, centre = (
            np.array([fit.coefficients for fit in fits]),
            mean / self._of_slices[slices],
        )
        for _ in range(3):
            # The efficiency may depend on the count.
            seen = np.array([fit.mean(each) for fit, each in zip(fits, centre, strict=True)])
            centre = (centre + (mean - seen) / self._of_slices[slices]).clip(centre / 2, 2 * centre)
        size = int(counts.max(initial=0)) + 1
        return Estimator(group, estimators(fitted, changes, centre, width, size, order))

    def meta(self) -> dict[str, object]:
        true = np.unique(self.embedding.true)
        pulls, terms = np.zeros((2, self.order, len(true)))
        for fit in (each.fit for each in self._slices):
            rows = np.searchsorted(true, fit.true)
            pulls[:, rows] += (fit.pulls * fit.informative)[: self.order]
            terms[:, rows] += fit.informative[: self.order]
        return self._agreement.meta() | {
            "source": self.embedding.label,
            "events": None if self._normalised else self._events.sum(),
            "efficiency": self._mean_efficiency,
            "slices": len(self._slices),
            "true": true,
            "pulls": pulls / np.sqrt(np.where(terms > 0, terms, np.nan)),
        }

    def notes(self, cells: Cells, axis: int, classes: Classes) -> Iterator[Note]:
        """`cells` are the data, with the count on that `axis`."""
        label = self.embedding.label
        if self._normalised:
            yield Note(
                f"{label} is normalised, so its own statistical error is unknown and left out. "
                "Give the histogram of events."
            )
        if self._mean_efficiency > 1 + 1e-3:
            yield Note(
                f"{label} has {self._mean_efficiency:.3g} times as many detected particles as true "
                "ones. Check that the true count comes before the detected one on its axes."
            )
        if not self._agreement.passed:
            yield Note(
                f"{label}: the polynomials do not describe the embedding ({self._agreement}), so "
                "the cumulants can be biased. The report shows where."
            )
        mult, counts = cells.values[0], cells.values[axis]
        bins = max(int(mult.max()), int(classes.high.max())) + 1
        slices = self.slice_of(bins)
        lowest, highest = np.array([each.detected for each in self._slices])[slices[mult]].T
        outside = (counts < lowest) | (counts > highest) | ~self._has_events(bins)[mult]
        beyond, events = (
            np.bincount(mult, cells.weights * part, bins).astype(float) for part in (outside, 1)
        )
        shares = classes.totals(beyond) / classes.totals(events).clip(1e-300)
        if shares[row := shares.argmax()] > _UNCOVERED:
            part = classes.slices()[row]
            worst = part.start + int(beyond[part].argmax())
            low, high = self._slices[slices[worst]].true
            has = (
                f"true counts from {low} to {high}"
                if self._has_events(bins)[worst]
                else "no events"
            )
            yield Note(
                f"{label} does not cover the data: {100 * shares[row]:.2g}% of the class from "
                f"multiplicity {part.start} to {part.stop - 1} lies beyond it. At multiplicity "
                f"{worst} it has {has}. The response is extrapolated, and its errors do not allow "
                "for that. Embed a wider range."
            )

    def _has_events(self, bins: int) -> Bools:
        """The multiplicities from the embedding's lowest to its highest."""
        filled = self._merged[0]
        low, high = self.embedding.edges[[filled[0], filled[-1] + 1]] - 1e-6
        return np.asarray((low <= np.arange(bins)) & (np.arange(bins) < high))

    @cached_property
    def _normalised(self) -> bool:
        """Whether no cell holds a whole event, or each true count has the same total of 1."""
        found = self.embedding
        rows = np.unique(found.slices * (found.true.max() + 1) + found.true, return_inverse=True)[1]
        totals = np.bincount(rows, found.weights) ** 2 / np.bincount(rows, found.variances)
        return bool(totals.max() < 1 + 1e-3 and (found.weights**2 < 0.999 * found.variances).any())

    @cached_property
    def _variances(self) -> Floats:
        found = self.embedding
        return found.weights / _EXACT if self._normalised else found.variances

    @cached_property
    def _events(self) -> Floats:
        """The effective events in each of the embedding's own slices."""
        weights, variances = (
            np.bincount(self.embedding.slices, each)
            for each in (self.embedding.weights, self._variances)
        )
        return np.asarray(weights**2 / variances.clip(1e-300))

    @cached_property
    def _merged(self) -> tuple[Ints, Ints]:
        """The embedding's slices with events, and for each the one in which it is fitted."""
        filled, edges = np.flatnonzero(self._events), self.embedding.edges
        widest = _WIDEST * (edges[filled[-1] + 1] - edges[filled[0]])
        merged, first = [0], filled[0]
        for index in filled[1:]:
            held, left = self._events[first:index].sum(), self._events[index:].sum()
            full = held >= _PLENTY or edges[index + 1] - edges[first] > widest
            if begins := full and min(held, left) >= _TOO_FEW:
                first = index
            merged.append(merged[-1] + int(begins))
        return filled, np.array(merged)

    @cached_property
    def _slices(self) -> list[_Slice]:
        filled, merged = self._merged
        owners = merged[np.searchsorted(filled, self.embedding.slices)]
        return [self._fitted(owners == index) for index in range(merged[-1] + 1)]

    def _fitted(self, chosen: Bools) -> _Slice:
        found = self.embedding
        true, rows = np.unique(found.true[chosen], return_inverse=True)
        weights, variances = np.zeros((2, len(true), found.detected[chosen].max() + 1))
        np.add.at(weights, (rows, found.detected[chosen]), found.weights[chosen])
        np.add.at(variances, (rows, found.detected[chosen]), self._variances[chosen])
        fit = fit_polynomials(
            true, weights, variances, max(self.order, _LEAST_ORDER) + _FURTHER_ORDERS
        )

        totals = weights.sum(axis=1)
        efficiency = (weights @ np.arange(weights.shape[1])).sum() / max(totals @ true, 1e-300)
        below = np.cumsum(totals**2 / variances.sum(axis=1))
        few = min(_EDGE_EVENTS, below[-1] / 4)
        ends = true[np.searchsorted(below, [few, below[-1] - few])]
        spread = np.sqrt(ends * efficiency * abs(1 - efficiency) + 0.25)
        return _Slice(
            fit, max(efficiency, 1e-3), ends, fit.mean(ends.astype(float)) + 2 * spread * [-1, 1]
        )

    @cached_property
    def _of_slices(self) -> Floats:
        return np.array([each.efficiency for each in self._slices])

    @cached_property
    def _mean_efficiency(self) -> float:
        found = self.embedding
        return float(found.weights @ found.detected / (found.weights @ found.true))

    @cached_property
    def _agreement(self) -> Agreement:
        fits = [each.fit for each in self._slices]
        chi2 = sum(float((fit.pulls[: self.order] ** 2).sum()) for fit in fits)
        terms = sum(int(fit.informative[: self.order].sum()) for fit in fits)
        fitted = sum(np.count_nonzero(fit.coefficients[: self.order]) for fit in fits)
        return Agreement(chi2, max(terms - int(fitted), 1))

"""Test a pileup model against the pure events, and measure what it misses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hep_pileup._math.chance import Agreement, beyond_chance
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.fit.comparison import (
    Comparison,
    CountComparison,
    Cumulants,
    EventComparison,
    harmful,
)
from hep_pileup._math.pileup.fit.counts import PileupFit
from hep_pileup._math.pileup.fit.likelihood import Likelihood, Linear
from hep_pileup._math.pileup.fit.region import TAIL
from hep_pileup._math.pileup.parameters import collected
from hep_pileup._types import Floats


class Misfit(NamedTuple):
    """The chi-square beyond chance, in one `part` and `order` of count `number`, or of the events.

    `size` is the typical deviation in that term of the count's series that gives so much.
    """

    part: str
    number: int
    order: int
    excess: float
    size: float


class _Rows(NamedTuple):
    number: int
    comparison: Comparison
    rows: slice
    chi2: Floats
    freedom: Floats


@dataclass(frozen=True, eq=False)
class Check:
    """It compares the events, and each count to the highest order that the pure events tell."""

    fit: PileupFit

    @cached_property
    def tests(self) -> dict[str, Agreement]:
        """By name: the events and the counts, in each part of the region."""
        sums: dict[str, Floats] = {}
        for each in self._rows:
            kind = "counts" if each.comparison.orders.any() else "events"
            name = f"{kind} {each.comparison.part}"
            sums[name] = sums.get(name, 0) + np.array([each.chi2.sum(), each.freedom.sum()])
        tests = {name: Agreement(float(chi2), round(dof)) for name, (chi2, dof) in sums.items()}
        return {name: tests[name] for name in sorted(tests, key=_rank) if tests[name].freedom > 0}

    @cached_property
    def misfits(self) -> list[Misfit]:
        """Those that are neither chance nor too small to do harm."""
        return [misfit for each in self._rows for misfit in _misfits(each)]

    @cached_property
    def cumulants(self) -> dict[int, Cumulants]:
        """Those in the tail, by the index of the count."""
        linear, found = self._linear, {}
        # What the fit of the events leaves uncertain in the prediction.
        held = np.zeros((len(linear.residuals), 0))
        if self.fit.events and (size := sum(each.size for each in self.fit.held)):
            held = linear.slopes[:, -size:] @ self.fit.events.fit.linear.directions[-size:]
        for count, comparison, rows, *_ in self._rows:
            if isinstance(comparison, CountComparison) and comparison.part == TAIL:
                prediction = next(p for p, own in self._likelihood.terms if comparison in own)
                found[count] = comparison.cumulants(prediction(self.fit.model), held[rows].T)
        return found

    @cached_property
    def _likelihood(self) -> Likelihood:
        fit, of_events = self.fit, self.fit.events.fit.likelihood.terms if self.fit.events else ()
        counts = [(index, one) for index, each in enumerate(fit.counts) for one in each]
        known = {(each.count, each.region): each for each, _ in fit.likelihood.terms}
        terms = [
            one.term(fit.model, i, for_fit=False, known=known.get((i, one.region)))
            for i, one in counts
        ]
        return Likelihood([*of_events, *terms])

    @cached_property
    def _linear(self) -> Linear:
        """A parameter at its bound takes no degree of freedom."""
        model, parameters = self.fit.model, [*self.fit.parameters, *self.fit.held]
        if not isinstance(model, Collisions):
            residuals = self._likelihood.residuals(model)
            return Linear((), np.zeros(0), residuals, np.zeros((len(residuals), 0)))
        linear = Linear.at(self._likelihood, model, parameters)
        inside = linear.values != collected(parameters, "bound")
        return replace(linear, slopes=linear.slopes * inside)

    @cached_property
    def _rows(self) -> list[_Rows]:
        """The counts are compared with the nearest model that the events allow."""
        linear, model, found = self._linear, self.fit.model, []
        left = linear.residuals - linear.slopes @ linear.unbounded_step
        freedom = 1 - (linear.factors[0][: len(left)] ** 2).sum(axis=1)
        rows = dict(self._likelihood.comparisons)
        for prediction, comparisons in self._likelihood.terms:
            for each in comparisons:
                if isinstance(each, EventComparison):
                    chi2 = each.deviances(prediction(model))
                else:
                    # The prediction fluctuates with the lower bins, by about alpha times as much.
                    chi2 = left[rows[each]] ** 2 / (1 + getattr(model, "alpha", 0))
                found.append(_Rows(prediction.count, each, rows[each], chi2, freedom[rows[each]]))
        return found


def _misfits(rows: _Rows) -> Iterator[Misfit]:
    comparison = rows.comparison
    for order in np.unique(comparison.orders).tolist():
        chosen = comparison.orders == order
        chi2, freedom = (rows.chi2 * harmful(comparison))[chosen].sum(), rows.freedom[chosen].sum()
        if freedom > 0.5 and (excess := beyond_chance(float(chi2), float(freedom))):
            error = comparison.precision(order) if isinstance(comparison, CountComparison) else 0
            yield Misfit(comparison.part, rows.number, order, excess, error * excess**0.5)


def _rank(name: str) -> tuple[bool, bool]:
    return name.endswith(TAIL), name.startswith("counts")

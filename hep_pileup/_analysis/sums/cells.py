"""The moment sums of histogram cells, with the detector's losses undone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.sums.response import Estimator, Response
from hep_pileup._data.cells import Cells
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._math.moments.sums import Logs, MomentSums, from_cells, summed_like
from hep_pileup._types import Floats, Ints

# More independent errors than this are mixed at random into so many changes, which gives their sum
# to 6%.
_MOST_CHANGES = 128


@dataclass(frozen=True)
class CellSums:
    """``combination[s, o]`` is the coefficient of count ``s`` in variable ``o`` of `series`.

    The count has the binomial ``efficiency[m, s]``, and perhaps one of the `responses` too.
    """

    cells: Cells
    combination: Floats
    efficiency: Floats
    responses: Sequence[Response | None]
    series: Basis

    @cached_property
    def sums(self) -> MomentSums:
        cells, bins = self.cells, len(self.efficiency)
        logs_of = self._logs(self._estimators)
        return from_cells(
            cells.values,
            cells.weights,
            cells.variances,
            logs_of=logs_of,
            series=self.series,
            bins=bins,
        )

    def under_responses(self) -> Floats:
        """See `Moments`. Counts that share an embedding share its errors."""
        nominal, bins = self.sums.sums, len(self.efficiency)
        sharing: dict[bytes, dict[int, Response]] = {}
        for count, response in enumerate(self.responses):
            if response and response.errors[1]:
                sharing.setdefault(response.embedding.weights.tobytes(), {})[count] = response
        if not sharing:
            return nominal[None]
        parts = [self._changes(each, bins) for each in sharing.values()]
        places, total = [], 0
        for slices, changes in parts:
            places.append(total + slices * len(changes) + np.arange(len(changes))[:, None])
            total += (slices.max() + 1) * len(changes)
        mixing = np.eye(total) if total <= _MOST_CHANGES else _random_signs(total)
        moved = np.einsum(
            "kem,emt->kmt", mixing[:, np.concatenate(places)], np.concatenate([p[1] for p in parts])
        )
        return np.concatenate([nominal[None], nominal + moved])

    def _changes(self, responses: Mapping[int, Response], bins: int) -> tuple[Ints, Floats]:
        """Each bin's slice of an embedding, and the change of the sums by each of its errors."""
        cells, first = self.cells, next(iter(responses.values()))
        varied = {
            count: each.estimator(cells, 1 + count, bins, self.series.order, varied=True)
            for count, each in responses.items()
        }
        changes = np.empty((first.errors[1], *self.sums.sums.shape))
        for error in range(len(changes)):
            chosen = {c: Estimator(e.group, e.logs[[1 + error]]) for c, e in varied.items()}
            logs_of = self._logs(self._estimators | chosen)
            changes[error] = summed_like(self.sums, cells.values, cells.weights, logs_of)
        return first.slice_of(bins), changes - self.sums.sums

    @cached_property
    def _estimators(self) -> dict[int, Estimator]:
        return {
            count: each.estimator(self.cells, 1 + count, len(self.efficiency), self.series.order)
            for count, each in enumerate(self.responses)
            if each
        }

    @cached_property
    def _particles(self) -> Floats:
        """By multiplicity and count, the logarithm of what one particle stands for."""
        return self.series.bernoulli(self.series.linear(self.combination), 1 / self.efficiency)

    @cached_property
    def _powers(self) -> Floats:
        """The powers of those."""
        return basis(1, self.series.order).substitution(self._particles[..., None, :], self.series)

    def _logs(self, estimators: Mapping[int, Estimator]) -> Logs:
        tables = {s: e.logs[0, e.group] @ self._powers[:, s] for s, e in estimators.items()}

        def logs_of(values: Ints) -> Floats:
            mult, *counts = values
            logs = np.zeros((len(mult), self.series.size))
            for s, count in enumerate(counts):
                logs += (
                    tables[s][mult, count]
                    if s in tables
                    else count[:, None] * self._particles[mult, s]
                )
            return logs

        return logs_of


def _random_signs(errors: int) -> Floats:
    size = _MOST_CHANGES**-0.5
    return np.random.default_rng(0).choice([-size, size], (_MOST_CHANGES, errors))

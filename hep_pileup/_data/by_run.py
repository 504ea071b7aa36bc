"""What is kept of the events of each run, and what the QA makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._types import Floats, Ints, Json, Table

MAX_RUNS = 100_000
# The variable that holds the interaction rate.
RATE = "rate"


@dataclass(frozen=True)
class RunSums:
    """Each array has a row for each of the `runs`.

    `weights` and `squares` are the sums of the weights and of their squares, `means` the weighted
    means, and `scatter` the weighted sums of squares about those. They have a column for each of
    the `names`. `spectra` counts the events in ranges of the multiplicity.
    """

    names: tuple[str, ...]
    runs: Ints
    events: Floats
    weights: Floats
    squares: Floats
    means: Floats
    scatter: Floats
    spectra: Floats

    @classmethod
    def join(cls, parts: Sequence["RunSums"]) -> "RunSums":
        """Add up, so that each run has one row and they are in order."""
        all_runs = np.concatenate([part.runs for part in parts])
        order = np.argsort(all_runs, kind="stable")
        runs, starts, place = np.unique(all_runs[order], return_index=True, return_inverse=True)
        check_runs(len(runs))

        def stacked(field: str) -> Floats:
            return np.concatenate([getattr(part, field) for part in parts])[order]

        def summed(rows: Floats) -> Floats:
            return np.add.reduceat(rows, starts) if len(runs) else rows

        weights, means = stacked("weights"), stacked("means")
        total = summed(weights)
        mean = summed(weights * means) / np.where(total > 0, total, 1)
        scatter = summed(stacked("scatter") + weights * (means - mean[place]) ** 2)
        spectra = np.zeros((len(runs), max(part.spectra.shape[1] for part in parts)))
        for part in parts:
            spectra[np.searchsorted(runs, part.runs), : part.spectra.shape[1]] += part.spectra
        events, squares = summed(stacked("events")), summed(stacked("squares"))
        return cls(parts[0].names, runs, events, total, squares, mean, scatter, spectra)

    @property
    def effective(self) -> Floats:
        """The numbers of unweighted entries that would be as precise."""
        return self.weights**2 / np.where(self.squares > 0, self.squares, 1)

    @property
    def variances(self) -> Floats:
        """Those of one entry, as a TProfile has them."""
        return self.scatter / np.where(self.weights > 0, self.weights, 1)


def check_runs(count: int) -> None:
    if count > MAX_RUNS:
        raise DataError(
            f"There are over {MAX_RUNS} runs, which is the limit. Does --run-number give the "
            "number of an event, or a time?"
        )


class RunTable(Protocol):
    """The outcome of a QA. See docs/qa.md."""

    @property
    def by_run(self) -> Table: ...

    @property
    def meta(self) -> Json: ...

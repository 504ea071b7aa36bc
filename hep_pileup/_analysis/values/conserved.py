"""The baseline with a conserved baryon number, in each class."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._analysis.sums.observables import Observables, need_plain
from hep_pileup._analysis.values.evaluation import Evaluator
from hep_pileup._data.labels import class_labels
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, UsageError
from hep_pileup._math.moments.conserved import conserved_cumulants
from hep_pileup._types import Bools, Floats

_KINDS = ("baryons", "antibaryons")
_ANTIPARTICLE = re.compile("anti|bar(?!yon|rel)", re.IGNORECASE)
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Conserved:
    """The counts of the first observable are taken for baryons and antibaryons."""

    tally: Tally
    observables: Observables
    centrality: Centrality

    def values(self, evaluate: Evaluator, sums: Floats) -> Floats:
        """By class and name, with the corrected means that `sums` give."""
        series, rows = evaluate.moments.series, evaluate.class_rows
        combination = evaluate.moments.combination
        means = evaluate.means(sums)[0, rows]
        known = evaluate.known[rows, 0] & np.isfinite(means).all(axis=1)
        counted = series.exp(series.linear(combination))
        counted[:, 0] = 0
        cumulants = np.full((len(means), series.size), np.nan)
        for row in np.flatnonzero(known).tolist():
            numbers = self._numbers[row]
            self._check_fewer(row, self._kinds @ means[row])
            shares = self._kinds * means[row] / np.where(numbers > 0, numbers, 1)[:, None]
            particles = series.log(shares @ counted + (series.degrees == 0))
            cumulants[row] = conserved_cumulants(series, particles, numbers)
        # Nothing is known of other counts. The values that they would change are left out.
        others = combination[~self._kinds.any(axis=0)].any(axis=0)
        unknown = (np.array(series.powers) @ others > 0) * np.sqrt(2 + np.arange(series.size))
        found, changed = (
            evaluate.expected(each, means, rows) for each in (cumulants, cumulants + unknown)
        )
        return np.where(found == changed, found, np.nan)

    def meta(self) -> dict[str, object]:
        counts = {
            f"{kind}_counts": self._names[own]
            for kind, own in zip(_KINDS, self._kinds, strict=True)
        }
        return {"conserved": dict(zip(_KINDS, self._numbers.T, strict=True)) | counts}

    @cached_property
    def _names(self) -> np.ndarray:
        return np.array(self.tally.names)[self.observables.used]

    @cached_property
    def _kinds(self) -> Bools:
        """Which counts are baryons, and which antibaryons. Names tell, or else signs."""
        signs = self.observables.combination[self.observables.used, 0]
        if (np.abs(signs) > 1).any():
            raise UsageError(
                "--baryons needs an observable that counts each particle once, such as 'p - pbar', "
                f"not {self.observables.texts[0]!r}."
            )
        for name in self._names[signs != 0].tolist():
            need_plain(self.tally, name, "--baryons")
        named = np.array([bool(_ANTIPARTICLE.search(name)) for name in self._names])
        anti = named if named[signs != 0].any() else named | (signs < 0)
        return np.array([(signs != 0) & ~anti, anti])

    @cached_property
    def _numbers(self) -> Floats:
        """The mean numbers in 4 pi, by class and kind."""
        options, table = self.centrality.options, self.centrality.table
        anti = np.array(options.antibaryons or np.zeros(len(table["events"])))
        if options.baryons != "npart":
            return np.column_stack([np.array(options.baryons), anti])
        if "npart" not in table:
            raise UsageError("--baryons npart needs Npart: give --npart, --classes or --glauber.")
        return np.column_stack([table["npart"] + anti, anti])

    def _check_fewer(self, row: int, counted: Floats) -> None:
        for kind, own, mean, number in zip(
            _KINDS, self._kinds, counted, self._numbers[row], strict=True
        ):
            if mean > number + _ROUNDING * (1 + number):
                label = class_labels(self.centrality.table, self.centrality.meta())[row]
                raise DataError(
                    f"--{kind}: the class {label} has a corrected mean of {mean:.4g} in "
                    f"{' + '.join(self._names[own])}, which is more than its {number:g} {kind}. "
                    "Give their mean number in 4 pi for each class."
                )

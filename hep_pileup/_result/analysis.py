"""The values of one tally under one pileup model, and their bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._centrality.cbwc import Averager
from hep_pileup._centrality.classes import Classes
from hep_pileup._fill.tally import Tally
from hep_pileup._moments.series import basis
from hep_pileup._moments.sums import resample
from hep_pileup._moments.values import Values, cumulants
from hep_pileup._pileup.model import Model, singles
from hep_pileup._result.observables import Observables
from hep_pileup._result.unfolding import Unfolding
from hep_pileup._types import Bools, Floats

# Replicas are solved in batches of about this many numbers.
_BATCH = 600_000


@dataclass(frozen=True)
class Estimate:
    """Values, with their errors and the covariance of the cumulants in each class.

    The rows are the multiplicities, followed by the classes.
    """

    values: Floats
    errors: Floats
    covariance: Floats


class Analysis:
    """Evaluates a tally. The classes, and the groups of bins within them, stay fixed."""

    def __init__(
        self,
        tally: Tally,
        observables: Observables,
        unfolding: Unfolding,
        classes: Classes,
        *,
        per_bin: bool,
        efficiency_factor: float = 1,
    ) -> None:
        self.unfolding, self.classes = unfolding, classes
        self.moments, projection = observables.moments(
            tally, unfolding.recorded.events,
            separate=unfolding.options.thins, efficiency_factor=efficiency_factor,
        )  # fmt: skip
        self._series = basis(len(observables.texts), observables.order)
        self._project = self.moments.basis.substitution(
            self._series.linear(projection), self._series
        )
        self._centre = self.moments.centre @ projection
        self._sums = (self.moments.sums * unfolding.boost[:, None])[None]
        self.values = Values(self._series)

        events, found = unfolding.spectrum.events, unfolding.singles
        share = np.divide(found, events, out=np.zeros_like(events), where=events > 0).clip(0, 1)
        entries = np.where(events > 0, np.inf, 0) if unfolding.normalised else unfolding.entries
        single_entries = np.where(share > 0, entries, 0) * share
        unlimited = np.full(len(events), np.inf)
        self._averagers = (
            Averager(classes, found, unlimited if per_bin else single_entries),
            Averager(classes, events, unlimited if per_bin else entries),
        )
        # Past the 50% edge, the single collisions must stand out from the pileup's fluctuations.
        clear = (np.arange(len(events)) <= unfolding.edge) | (single_entries * share >= 25)
        usable = (share > 0) & clear & unfolding.covered
        self._known = (
            self._enough(np.where(usable, entries, 0), classes.totals(single_entries)),
            self._enough(entries, classes.totals(entries)),
        )

    def corrected(self, model: Model | None = None, start: int | None = None) -> Floats:
        """The corrected values, under another model or start if one is given."""
        return np.asarray(self._evaluate(self._singles(self._sums, model=model, start=start), 0)[0])

    def estimate(
        self, replicas: int, seed: int, advance: Callable[[float], object]
    ) -> tuple[Estimate, Estimate]:
        """The corrected and the measured values, with errors from `replicas` replicas."""
        unfolding, rng = self.unfolding, np.random.default_rng(seed)
        nominal = self._singles(self._sums)
        spreads = [
            _Spread(self._evaluate(sums, which)[0], len(self.classes.low))
            for which, sums in enumerate((nominal, self._sums))
        ]
        replicas = 0 if unfolding.normalised else replicas
        slopes = self._slopes(nominal) if replicas else []
        batch = max(1, _BATCH // self._sums.size)
        for done in range(0, replicas, batch):
            size = min(batch, replicas - done)
            sums = self.moments.draw(rng, size) * unfolding.boost[:, None]
            spectrum, overflow = unfolding.spectrum, np.zeros(size)
            if spectrum.overflow:
                cell = np.array([[spectrum.overflow], [spectrum.overflow_variance]])
                overflow = resample(cell[0], cell[1], rng, size)[:, 0]
            found = self._singles(sums, overflow, rough=True)
            if fit := unfolding.fit:
                # Each replica refits the tail, to first order, in which the sums are very linear.
                change = np.column_stack(
                    [sums[..., 0] - spectrum.events, overflow - spectrum.overflow]
                )
                shifts = change @ fit.influence.T
                shifts[:, 0] += fit.tail.alpha_per_event * rng.standard_normal(size)
                for shift, slope in zip(shifts.T, slopes, strict=False):
                    found += shift[:, None, None] * slope
            for which, (spread, drawn) in enumerate(zip(spreads, (found, sums), strict=True)):
                spread.add(self._evaluate(drawn, which))
            advance(size)
        trusted = self.values.orders <= self.moments.error_order
        wanted = [self.values.names.index(name) for name in self.values.cumulants]
        measured = spreads[1].finish(trusted, wanted)
        # Where the events show no spread, that of the subtracted pileup is not the whole error.
        return spreads[0].finish(np.isfinite(measured.errors), wanted), measured

    def _slopes(self, nominal: Floats) -> list[Floats]:
        """The derivatives of the single-collision sums in the fitted parameters."""
        fit, step = self.unfolding.fit, 1e-5
        if fit is None:
            return []
        model = fit.tail.model
        moved = [(replace(model, alpha=model.alpha + step), step)]
        if fit.fitted_survival:
            moved.append((replace(model, survival=model.survival - step), -step))
        return [(self._singles(self._sums, model=other) - nominal) / by for other, by in moved]

    def _singles(
        self,
        sums: Floats,
        overflow: Floats | None = None,
        *,
        model: Model | None = None,
        start: int | None = None,
        rough: bool = False,
    ) -> Floats:
        unfolding = self.unfolding
        with np.errstate(all="ignore"):
            return singles(
                model or unfolding.model, self.moments.basis, self.moments.centre, sums,
                unfolding.spectrum.overflow if overflow is None else overflow,
                start=unfolding.options.start if start is None else start, rough=rough,
            )  # fmt: skip

    def _evaluate(self, sums: Floats, which: int) -> Floats:
        """The values of the corrected (0) or measured (1) sums."""
        with np.errstate(all="ignore"):
            sums = sums @ self._project
            by_bin = cumulants(self._series, sums, self._centre)
            by_bin[sums[..., 0] <= 0] = np.nan
            by_class = self._averagers[which](self._series, self._centre, sums)
            values = self.values(np.concatenate([by_bin, by_class], axis=1))
        return np.where(self._known[which], values, np.nan)

    def _enough(self, in_bins: Floats, in_classes: Floats) -> Bools:
        """Order r needs 2 r events in a bin, and from r = 2 on 5 r in a class."""
        orders = self.values.orders
        for_class = np.where(orders > 1, 5 * orders, 2)
        return np.concatenate([in_bins[:, None] >= 2 * orders, in_classes[:, None] >= for_class])


class _Spread:
    """Gathers replicas' deviations from the nominal values."""

    def __init__(self, nominal: Floats, classes: int) -> None:
        self._nominal, self._replicas = nominal, 0
        self._count, self._sum, self._squares = np.zeros((3, *nominal.shape))
        self._classes = [np.zeros((0, classes, nominal.shape[1]))]

    def add(self, values: Floats) -> None:
        deviation = values - self._nominal
        finite = np.isfinite(deviation)
        self._classes.append(deviation[:, -self._classes[0].shape[1] :].copy())
        deviation[~finite] = 0
        self._replicas += len(values)
        self._count += finite.sum(axis=0)
        self._sum += deviation.sum(axis=0)
        self._squares += np.einsum("rij,rij->ij", deviation, deviation)

    def finish(self, trusted: Bools, cumulants: list[int]) -> Estimate:
        count = np.where(self._count >= max(2, 0.8 * self._replicas), self._count, np.nan)
        errors = np.sqrt(((self._squares - self._sum**2 / count) / (count - 1)).clip(0))
        # Events that all have the same N do not fluctuate, which does not make them certain.
        errors = np.where(trusted & (errors > 1e-13), errors, np.nan)
        deviations = np.concatenate(self._classes)[..., cumulants]
        known = np.isfinite(errors[-deviations.shape[1] :, cumulants])
        covariance = np.full((len(known), len(cumulants), len(cumulants)), np.nan)
        for row, mask in enumerate(known):
            if mask.any():
                kept = deviations[:, row, mask]
                covariance[row][np.ix_(mask, mask)] = np.cov(kept[np.isfinite(kept).all(axis=1)].T)
        return Estimate(self._nominal, errors, covariance)

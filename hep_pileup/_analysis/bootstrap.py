"""Statistical errors, from the spread of bootstrap replicas."""

from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.evaluation import Evaluator
from hep_pileup._analysis.separation import Both, Separation
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._progress import progress_bar
from hep_pileup._types import Bools, Floats

# Replicas are solved in batches of about this many numbers, which bounds the memory.
_BATCH = 600_000
# A value that fewer of the replicas have is too unstable for their spread to be its error.
_ENOUGH_REPLICAS = 0.8
# A smaller spread is rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Estimate:
    """Values, with their errors and the covariance of the cumulants in each class.

    The rows are those of `Evaluator`.
    """

    values: Floats
    errors: Floats
    covariance: Floats


def bootstrap(
    separation: Separation,
    evaluate: Both[Evaluator],
    options: ErrorOptions,
    *,
    progress: bool | None,
) -> Both[Estimate]:
    nominal, rng = separation.nominal, np.random.default_rng(options.seed)
    classes = len(evaluate.corrected.known) - separation.split.recorded.bins
    corrected = _Spread(evaluate.corrected.once(nominal.corrected), classes)
    measured = _Spread(evaluate.measured.once(nominal.measured), classes)
    replicas = 0 if separation.split.recorded.normalised else options.replicas
    batch = max(1, _BATCH // nominal.measured.size)
    with progress_bar("Bootstrap", replicas, "replicas", show=progress) as advance:
        for done in range(0, replicas, batch):
            drawn = separation.draw(rng, min(batch, replicas - done))
            corrected.add(evaluate.corrected(drawn.corrected))
            measured.add(evaluate.measured(drawn.measured))
            advance(len(drawn.measured))
    values = evaluate.corrected.values
    cumulants = [values.names.index(name) for name in values.cumulants]
    as_measured = measured.finish(values.orders <= separation.moments.sums.error_order, cumulants)
    # Where the events show no spread, that of the subtracted pileup is not the whole error.
    return Both(corrected.finish(np.isfinite(as_measured.errors), cumulants), as_measured)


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
        count = np.where(
            self._count >= max(2, _ENOUGH_REPLICAS * self._replicas), self._count, np.nan
        )
        errors = np.sqrt(((self._squares - self._sum**2 / count) / (count - 1)).clip(0))
        # Events that all have the same N do not fluctuate, which does not make them certain.
        errors = np.where(trusted & (errors > _ROUNDING), errors, np.nan)
        deviations = np.concatenate(self._classes)[..., cumulants]
        known = np.isfinite(errors[-deviations.shape[1] :, cumulants])
        covariance = np.full((len(known), len(cumulants), len(cumulants)), np.nan)
        for row, mask in enumerate(known):
            if mask.any():
                kept = deviations[:, row, mask]
                covariance[row][np.ix_(mask, mask)] = np.cov(kept[np.isfinite(kept).all(axis=1)].T)
        return Estimate(self._nominal, errors, covariance)

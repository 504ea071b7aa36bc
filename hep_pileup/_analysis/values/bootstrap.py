"""Statistical errors, from the spread of bootstrap replicas."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from hep_pileup._analysis.pileup.method import Both, Method
from hep_pileup._analysis.values.evaluation import Evaluator
from hep_pileup._analysis.values.unseen import Unseen
from hep_pileup._cores import available_cores
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._progress import progress_bar
from hep_pileup._types import Bools, Floats

# Replicas are solved in batches of about this many numbers, which bounds the memory.
_BATCH, _FEWEST_IN_BATCH = 200_000, 8
_KEPT_BYTES = 30 * 2**20
# More threads would mostly wait for Python's lock.
_MAX_THREADS = 8
# A value that fewer of the replicas have is too unstable for their spread to be its error.
_ENOUGH_REPLICAS = 0.8
# A smaller spread is rounding.
_ROUNDING = 1e-13
# The values follow this share of a shift of the model. All of it could empty a bin.
_STEP = 0.01


@dataclass(frozen=True)
class Estimate:
    """Values, with their errors and the covariance of the cumulants in each class.

    The rows are those of `Evaluator`. `model_errors` are the part of the errors that comes from the
    choice of the pileup model, if there was one.
    """

    values: Floats
    errors: Floats
    covariance: Floats
    model_errors: Floats | None = None


def bootstrap(
    method: Method,
    evaluate: Both[Evaluator],
    unseen: Unseen | None,
    options: ErrorOptions,
    *,
    progress: bool | None,
) -> Both[Estimate]:
    nominal, classes = method.nominal, evaluate.corrected.classes
    corrected = _Spread(evaluate.corrected.once(nominal.corrected), classes)
    measured = _Spread(evaluate.measured.once(nominal.measured), evaluate.measured.classes)
    replicas = 0 if method.singles.recorded.normalised else options.replicas
    batch = max(_FEWEST_IN_BATCH, _BATCH // nominal.measured.size)

    # Once it has freed so large a block, glibc keeps the batches' memory and need not map it anew.
    np.empty(_KEPT_BYTES, np.uint8)

    def run(first: int) -> Both[_Sums]:
        # Each batch has its own random numbers, so the threads cannot change the result.
        rng = np.random.default_rng([options.seed, first])
        drawn = method.draw(rng, min(batch, replicas - first))
        noise = unseen.draw(rng, len(drawn.measured)) if unseen else Both(None, None)
        return Both(
            corrected.summed(evaluate.corrected(drawn.corrected, noise.corrected)),
            measured.summed(evaluate.measured(drawn.measured, noise.measured)),
        )

    with (
        progress_bar("Bootstrap", replicas, "replicas", show=progress) as advance,
        ThreadPoolExecutor(min(available_cores(), _MAX_THREADS)) as threads,
    ):
        for sums in threads.map(run, range(0, replicas, batch)):
            corrected.add(sums.corrected)
            measured.add(sums.measured)
            advance(len(sums.measured.in_classes))
    values = evaluate.corrected.values
    cumulants = [values.names.index(name) for name in values.cumulants]
    as_measured = measured.finish(values.orders <= method.moments.sums.error_order, cumulants)
    # Where the events show no spread, that of the subtracted pileup is not the whole error.
    estimate = corrected.finish(np.isfinite(as_measured.errors), cumulants)
    if (shifts := method.model_shifts() if replicas else None) is not None:
        parts = np.split(nominal.corrected + _STEP * shifts, range(batch, len(shifts), batch))
        moved = [
            (evaluate.corrected(part) - estimate.values) / _STEP for part in parts if len(part)
        ]
        estimate = _with_model(estimate, moved, cumulants)
    return Both(estimate, as_measured)


def _with_model(estimate: Estimate, moved: list[Floats], cumulants: list[int]) -> Estimate:
    """Add the shifts of the values, each of one standard deviation, which come in batches."""
    shifts = np.concatenate([np.zeros((0, *estimate.values.shape)), *moved])
    shifts[~np.isfinite(shifts)] = 0
    of_model = np.where(np.isnan(estimate.errors), np.nan, np.linalg.norm(shifts, axis=0))
    in_classes = shifts[:, -len(estimate.covariance) :, cumulants]
    covariance = estimate.covariance + np.einsum("kci,kcj->cij", in_classes, in_classes)
    return Estimate(estimate.values, np.hypot(estimate.errors, of_model), covariance, of_model)


@dataclass(frozen=True)
class _Sums:
    """A batch's deviations: the sums of their powers 0, 1 and 2, and each one in the classes."""

    powers: Floats
    in_classes: Floats


class _Spread:
    """Gathers replicas' deviations from the nominal values."""

    def __init__(self, nominal: Floats, classes: int) -> None:
        self._nominal, self._powers = nominal, np.zeros((3, *nominal.shape))
        self._classes = [np.zeros((0, classes, nominal.shape[1]))]

    def summed(self, values: Floats) -> _Sums:
        """This overwrites `values`."""
        deviation = np.subtract(values, self._nominal, out=values)
        finite = np.isfinite(deviation)
        in_classes = deviation[:, -self._classes[0].shape[1] :].copy()
        np.copyto(deviation, 0, where=~finite)
        squares = np.einsum("rij,rij->ij", deviation, deviation)
        count = finite.sum(axis=0, dtype=np.int32)
        return _Sums(np.array([count, deviation.sum(axis=0), squares]), in_classes)

    def add(self, sums: _Sums) -> None:
        self._powers += sums.powers
        self._classes.append(sums.in_classes)

    def finish(self, trusted: Bools, cumulants: list[int]) -> Estimate:
        deviations = np.concatenate(self._classes)[..., cumulants]
        count, total, squares = self._powers
        count = np.where(count >= max(2, _ENOUGH_REPLICAS * len(deviations)), count, np.nan)
        errors = np.sqrt(((squares - total**2 / count) / (count - 1)).clip(0))
        # Events that all have the same N do not fluctuate, which does not make them certain.
        errors = np.where(trusted & (errors > _ROUNDING), errors, np.nan)
        known = np.isfinite(errors[-deviations.shape[1] :, cumulants])
        covariance = np.full((len(known), len(cumulants), len(cumulants)), np.nan)
        for row, mask in enumerate(known):
            if mask.any():
                kept = deviations[:, row, mask]
                covariance[row][np.ix_(mask, mask)] = np.cov(kept[np.isfinite(kept).all(axis=1)].T)
        return Estimate(self._nominal, errors, covariance)

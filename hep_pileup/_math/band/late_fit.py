"""One step of the fit of the late pileup to the cells beyond the band."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from hep_pileup._math.band.late import SHARES, Late
from hep_pileup._math.band.regions import PureRegions
from hep_pileup._math.band.residuals import Residuals
from hep_pileup._math.chance import Agreement
from hep_pileup._types import Floats

# Collisions that keep few tracks never leave the band. Each share's rate is taken as unknown to
# this part of the total, which allows for as many of those as an even spread of shares would give.
_UNSEEN = 0.1
# From this share on the data tell the rates, and a prior must not smooth them.
_SEEN_FROM = 0.4
# Weak priors, as a mean and a width. They settle what the data leave open, and bound its error.
_SURVIVALS = np.array([[0.5, 0, 0], [1, 0.7, 0.2]])
_SCATTER, _REPEATS, _DEAD, _DEAD_SURVIVAL = (0, 0.3), (1, 0.5), (0, 1), (0.5, 1)
# The scatter may fluctuate below 0 as far as the moments of order 8 stay positive.
_LEAST_SCATTER, _NO_BOUND = -0.12, -10
# With more late collisions in an event, the band is not that of the collisions in time.
MAX_RATE = 0.5
# Up to this mean square the residuals are taken for chance.
_ORDINARY = 1.2
# The step of a numerical derivative, in widths of the prior.
_STEP = 1e-5
_HALVINGS = 6


def first_guess(counts: int, dead: int, given: dict[int, float]) -> Late:
    """No pileup. The survivals of some counts, by index, are `given`."""
    survivals = np.tile(_SURVIVALS[0], (counts, 1))
    for count, chance in given.items():
        survivals[count] = chance, 0, chance
    scatter, repeats = (np.array(float(mean)) for mean, _ in (_SCATTER, _REPEATS))
    unknown = np.full(counts, _DEAD_SURVIVAL[0])
    return Late(np.zeros(len(SHARES)), survivals, scatter, repeats, np.zeros(dead), unknown)


@dataclass(frozen=True)
class LateFit:
    """The fit, made linear about `late`. The survivals of the counts `given` stay as they are.

    With `counts_only`, so does all that the events alone tell.
    """

    regions: PureRegions
    late: Late
    thinned: Floats
    given: tuple[int, ...]
    counts_only: bool = False

    @cached_property
    def predicted(self) -> Floats:
        return self._predict(self.late)

    @cached_property
    def improved(self) -> tuple[Late, float]:
        """The next model, and by how many standard deviations it moves the prediction."""
        (mean, width, _), change = self._prior, self._step(self._misfit)
        step, free = np.zeros(len(width)), width > 0
        step[free] = change * width[free]

        def cost(vector: Floats) -> float:
            residuals = self._residuals(self._predict(self.late.at(vector))) / self._misfit
            return float((residuals**2).sum() + (((vector - mean)[free] / width[free]) ** 2).sum())

        # The survivals enter with their squares, so a whole step can overshoot.
        now = self.late.vector
        trials = (now + step / 2**halvings for halvings in range(_HALVINGS))
        better = next((trial for trial in trials if cost(trial) <= cost(now) + 1), now)
        return self.late.at(better), float(np.linalg.norm(self._linear[1] @ change)) / self._misfit

    @cached_property
    def directions(self) -> Floats:
        """Independent changes of the parameters, each of one standard deviation.

        The bounds are ignored, since a rate that came out as 0 may as well be a little more.
        """
        width, (_, values, vectors) = self._prior[1], self._decomposed
        directions = np.zeros((len(vectors), len(width)))
        directions[:, width > 0] = vectors / np.sqrt(values**2 + 1)[:, None] * width[width > 0]
        return directions

    @property
    def errors(self) -> Late:
        return self.late.at(np.linalg.norm(self.directions, axis=0))

    @property
    def pulls(self) -> Floats:
        """The events' excess over the model in each group, in standard deviations."""
        return np.asarray(self._linear[0][0])

    @cached_property
    def tests(self) -> tuple[Agreement, Agreement]:
        """The goodness of fit for the events, and for the counts."""
        left, values, _ = self._decomposed
        fitted = (left**2 @ (values**2 / (values**2 + 1))).reshape(self._linear[0].shape)
        return self._residuals.tests(self.predicted, fitted)

    @cached_property
    def even_rate(self) -> float:
        """The rate of late collisions of evenly spread shares that fills the groups as they are.

        One event is added, so that empty groups give what they could hide.
        """
        late, regions, seen = self.late, self.regions, SHARES >= _SEEN_FROM
        # The rows that can hold a dead fast detector take the model's events.
        first = len(late.dead) * len(regions.steps)
        alive = late._replace(dead=0 * late.dead, repeats=np.zeros(()))
        even = self._predict(alive._replace(rates=seen / seen.sum()))[0, :, 0].sum()
        in_dead_rows = self._predict(alive)[0, :first, 0].sum()
        outside = in_dead_rows + regions.observed.sums[0, first:, 0].sum() + regions.plane.weight
        return float(outside) / max(float(even), float(outside) / MAX_RATE)

    def _step(self, misfit: float) -> Floats:
        """The change of the free parameters, in widths of the prior, with errors so much wider."""
        residuals, slopes = self._linear
        mean, width, lowest = self._prior
        # Counted from the lower bounds.
        start, wanted = (
            (x - lowest)[width > 0] / width[width > 0] for x in (self.late.vector, mean)
        )
        matrix = np.concatenate([slopes / misfit, np.eye(len(start))])
        target = np.concatenate([(residuals.ravel() + slopes @ start) / misfit, wanted])
        return np.asarray(nnls(matrix, target, maxiter=100 * len(start))[0] - start)

    @cached_property
    def _misfit(self) -> float:
        """What no step can remove widens the errors. Else it would overrule the priors."""
        residuals, slopes = self._linear
        tested = max(int(np.count_nonzero(residuals)), 1)
        left = residuals.ravel() - slopes @ self._step(1)
        return math.sqrt(max(float(left @ left) / tested / _ORDINARY, 1))

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.regions.observed, self.predicted)

    @cached_property
    def _decomposed(self) -> tuple[Floats, Floats, Floats]:
        slopes = self._linear[1] / self._misfit
        square = np.pad(slopes, ((0, slopes.shape[1]), (0, 0)))
        left, values, vectors = np.linalg.svd(square, full_matrices=False)
        return left[: len(slopes)], values, vectors

    @cached_property
    def _predict(self) -> Callable[[Late], Floats]:
        return self.regions.predictor(self.late, self.thinned)

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        """The residuals, and how they fall with each free parameter."""
        late, width, now = self.late, self._prior[1], self._residuals(self.predicted)
        steps = _STEP * np.diag(width)[width > 0]
        moved = [self._residuals(self._predict(late.at(late.vector + step))) for step in steps]
        return now, (now - moved).reshape(len(steps), -1).T / _STEP

    @cached_property
    def _prior(self) -> tuple[Floats, Floats, Floats]:
        """Each parameter's mean, width and lower bound. A fixed one has no width."""
        late, plane = self.late, self.regions.plane
        seen = late.rates * (SHARES >= _SEEN_FROM)
        counted = float(plane.series.order > 0)
        survivals = np.tile(counted * _SURVIVALS[1], (len(late.survivals), 1))
        survivals[list(self.given)] = 0
        free = float(not self.counts_only)
        unseen = _UNSEEN * self.even_rate
        priors = [
            (0, free * (unseen + seen), 0),
            (_SURVIVALS[0], survivals, _NO_BOUND),
            (_SCATTER[0], counted * _SCATTER[1] * (not self.given), _LEAST_SCATTER),
            (_REPEATS[0], free * _REPEATS[1], 0),
            (_DEAD[0], free * _DEAD[1], 0),
            (_DEAD_SURVIVAL[0], counted * _DEAD_SURVIVAL[1] * bool(late.dead.size), _NO_BOUND),
        ]
        mean, width, lowest = (
            np.concatenate([np.full(p.shape, x).ravel() for p, x in zip(late, each, strict=True)])
            for each in zip(*priors, strict=True)
        )
        return mean, width, lowest

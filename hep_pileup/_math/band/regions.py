"""Group the cells beyond the late edge of the band, and predict their sums."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from hep_pileup._math.band.late import Late
from hep_pileup._math.band.plane import PlaneSums, last_within
from hep_pileup._math.band.residuals import Observed
from hep_pileup._math.pileup.convolution import convolve, resized
from hep_pileup._types import Floats, Ints

# The rows are joined into about this many strips, each cut at this many distances from the edge.
_STRIPS, _STEPS = 10, 24
# The highest rows, with this share of the events, hold pairs in time that a late one need not join.
_UNUSED_SHARE = 0.002


def observe(plane: PlaneSums, groups: Ints, count: int) -> Observed:
    """Add up the cells by their group. Those in the group -1 are left out."""
    cells = np.flatnonzero(groups >= 0)
    matrix = sparse.csr_array(
        (np.ones(len(cells)), (groups.ravel()[cells], cells)), shape=(count, groups.size)
    )
    sums = np.array([matrix @ each.reshape(groups.size, -1) for each in plane.sums])
    events = sums[0, :, 0]

    def mean(totals: Floats, default: float) -> Floats:
        summed = np.asarray(matrix @ totals.ravel())
        return np.asarray(np.divide(summed, events, np.full(count, default), where=events > 0))

    efficiency = [mean(plane.events * each, 1.0) for each in plane.efficiency]
    return Observed(sums, mean(plane.variances, plane.weight), np.array(efficiency))


class PureRegions:
    """The cells above the `edges`. Each of the `dead` lowest rows is a strip of its own.

    A late collision moves an event along its row, by the same distance in every row. So the rows of
    a strip are added up with their edges aligned.
    """

    def __init__(self, plane: PlaneSums, edges: Ints, dead: int) -> None:
        self.plane, self.edges = plane, edges
        rows = max(last_within(plane.events.sum(axis=1), _UNUSED_SHARE), dead) + 1
        # Equal steps in the square root follow the band's width.
        roots = np.sqrt(plane.lows[dead:rows])
        strips = np.searchsorted(roots, np.linspace(roots[0], roots[-1], _STRIPS, endpoint=False))
        self.rows: Ints = np.unique([*range(dead), *(dead + strips), rows])
        steps = np.linspace(1, np.sqrt(1.2 * plane.knee + 2), _STEPS) ** 2
        self.steps: Ints = np.unique(steps.astype(np.int64))

    @cached_property
    def groups(self) -> Ints:
        """Each cell's group, which counts on by step and then by strip, or -1."""
        distance = np.arange(self.plane.bins) - self.edges[:, None]
        step = np.searchsorted(self.steps, distance, "right") - 1
        strip = np.searchsorted(self.rows, np.arange(len(distance)), "right")[:, None] - 1
        used = (step >= 0) & (strip < len(self.rows) - 1)
        return np.where(used, strip * len(self.steps) + step, -1)

    @cached_property
    def observed(self) -> Observed:
        return observe(self.plane, self.groups, (len(self.rows) - 1) * len(self.steps))

    def predictor(self, late: Late, thinned: Floats) -> Callable[[Late], Floats]:
        """The sums of the groups under a model: exactly for `late`, and nearly for those nearby.

        `thinned` is the outcome of `thin` for each count.
        """
        each = [self._of_count(late.of_count(i), i, t) for i, t in enumerate(thinned)]
        return lambda other: np.array([f(other.of_count(i)) for i, f in enumerate(each)])

    def _of_count(self, late: Late, count: int, thinned: Floats) -> Callable[[Late], Floats]:
        series, sums, size = self.plane.series, self.plane.sums[count], thinned.shape[1]
        one = late.collision(thinned, series)
        first = self._first_collisions(late.alive(sums, series), late, one, 2 * size)
        several = series.contract(first.swapaxes(1, 2) @ late.several(one, series, 2 * size))
        # By group and term, what each share and term of a late collision gives.
        pairs = np.tensordot(first[:, :size], thinned, (1, 1)).transpose(0, 2, 3, 1)
        products = series.multiplier(np.eye(series.size))
        once = np.einsum("gkba,bat->gtkb", pairs, products).reshape(several.size, -1)
        marginal, dead_rows = sums.sum(axis=0), self.groups[: len(late.dead)]

        def predict(other: Late) -> Floats:
            total = (once @ other.factors(series).ravel()).reshape(several.shape)
            total += other.repeats * several
            dead = other.dead_events(marginal, series)
            for share, groups in zip(other.dead, dead_rows, strict=True):
                np.add.at(total, groups[groups >= 0], share * dead[groups >= 0])
            return np.asarray(total)

        return predict

    def _first_collisions(self, sums: Floats, late: Late, one: Floats, shifts: int) -> Floats:
        """The sums of the events in time that a shift takes into a group, by group and shift."""
        series, found = self.plane.series, []
        removed = late.removed(one, series, self.edges[self.rows[-1] - 1] + 1)
        for low, high in pairwise(self.rows.tolist()):
            size = self.edges[high - 1] + 1
            strip = np.zeros((size, series.size))
            for row, edge in zip(sums[low:high], self.edges[low:high], strict=True):
                strip[size - edge - 1 :] += resized(row, edge + 1)
            in_time = strip - convolve(strip, removed, series, size)
            nearer = np.concatenate([np.zeros((1, series.size)), np.cumsum(in_time[::-1], axis=0)])
            past = nearer[(np.arange(shifts) + 1 - self.steps[:, None]).clip(0, size)]
            found.append(-np.diff(past, axis=0, append=0))
        return np.concatenate(found)

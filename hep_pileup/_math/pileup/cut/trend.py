"""How the counts depend on the fast multiplicity t at a given m.

They do wherever counted particles give matches, and a cut on t then changes their cumulants. Each
cumulant is taken for a polynomial in u, the distance of t from its mean in standard
deviations. Neighbouring multiplicities share the coefficients.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.fit.region import pools
from hep_pileup._types import Floats, Ints

# The polynomials' degrees for the orders 1, 2 and 3, and for all higher ones.
_DEGREES = (3, 2, 2, 1)
# The coefficient of each power of u is held at zero with the weight of so many events. That
# settles those which a few values of t leave open.
_PRIOR_EVENTS = np.array([1, 10, 100, 1000])
# The effective events that a multiplicity needs to take part, and those of a group.
_EVENTS_IN_BIN, _EVENTS_IN_GROUP = 10, 3000


@dataclass(frozen=True)
class Trend:
    """``coefficients[m, j]`` is the series of cumulants that goes with ``u ** (j + 1)``.

    The multiplicities of one `group` share their error. For each term, ``roots[group, term]`` takes
    unit noise to that of the coefficients.
    """

    series: Basis
    coefficients: Floats
    group: Ints
    roots: Floats

    @classmethod
    def of_slopes(cls, series: Basis, slopes: Floats) -> Self:
        """Only the means depend on u, with ``slopes[m, count]``."""
        no_errors = np.zeros((1, series.size, 1, 1))
        return cls(series, series.linear(slopes)[:, None], np.zeros(len(slopes), int), no_errors)

    @classmethod
    def fitted(cls, series: Basis, u: Floats, sums: Floats, scatter: Floats, more: int = 0) -> Self:
        """From the moment ``sums[m, row]`` of effective events, with `more` powers than usual.

        ``scatter[m, count]`` is the variance of one event's count.
        """
        events = sums[..., 0] * (sums[..., 0].sum(axis=1, keepdims=True) >= _EVENTS_IN_BIN)
        mult, rows = np.nonzero(events)
        by_bin, cells, size = events.sum(axis=1), sums[mult, rows], _DEGREES[0] + more
        group = (
            np.searchsorted(pools(by_bin.clip(0), _EVENTS_IN_GROUP), np.arange(len(u)), "right") - 1
        )

        def in_bin(values: Floats) -> Floats:
            """For each cell, the mean of an event of its multiplicity."""
            return np.asarray(_added(values, mult, len(u))[mult] / by_bin[mult, None])

        def in_groups(values: Floats) -> Floats:
            return _added(values, group[mult], group[-1] + 1)

        powers = u[mult, rows, None] ** np.arange(1, size + 1)
        centred = powers - in_bin(cells[:, :1] * powers)
        normal = in_groups(cells[:, :1, None].clip(0) * centred[:, None] * centred[..., None])
        normal += np.diag(_PRIOR_EVENTS[:size])

        found = np.zeros((len(normal), size, series.size))
        roots = np.zeros((len(normal), series.size, size, size))
        for order in range(1, series.order + 1):
            # Without the trends of the lower orders, this one's is linear in the sums.
            low, terms = series.up_to(order), np.flatnonzero(series.degrees == order)
            logs = np.einsum("cj,cjt->ct", powers, found[group[mult], :, : low.size])
            flat = low.multiply(cells[:, : low.size], low.exp(-logs))
            excess = low.multiply(flat, low.reciprocal(in_bin(flat)))[:, None, terms]
            degree = _DEGREES[min(order, len(_DEGREES)) - 1] + more
            inverse = np.linalg.inv(normal[:, :degree, :degree])
            found[:, :degree, terms] = inverse @ in_groups(centred[:, :degree, None] * excess)
            roots[:, terms, :degree, :degree] = np.linalg.cholesky(inverse)[:, None]

        # The terms of a Gaussian count scatter by this much.
        typical = in_groups(cells[:, :1] * scatter[mult]) / in_groups(cells[:, :1]).clip(1)
        variances = (typical.clip(0)[:, None] ** np.array(series.powers)).prod(
            -1
        ) / series.factorials
        return cls(series, found[group], group, roots * np.sqrt(variances)[..., None, None])

    def powers(self, u: Floats) -> Floats:
        return np.asarray(u[..., None] ** np.arange(1, self.coefficients.shape[1] + 1))

    def factors(self, u: Floats) -> Floats:
        """The moment generating function at each ``u[m, row]``, over that at u = 0."""
        return np.ascontiguousarray(self.series.exp(self.powers(u) @ self.coefficients))

    def noise(self, rng: np.random.Generator, replicas: int) -> Floats:
        """Fluctuations of the `coefficients`, for each replica."""
        unit = rng.standard_normal((*self.roots.shape[:-1], replicas))
        return np.asarray((self.roots @ unit).transpose(3, 0, 2, 1)[:, self.group])


def _added(values: Floats, index: Ints, size: int) -> Floats:
    total = np.zeros((size, *values.shape[1:]))
    np.add.at(total, index, values)
    return total

"""The named values of a result: cumulants, factorial cumulants and ratios."""

import numpy as np

from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._types import Floats


def cumulants(series: Basis, sums: Floats, centre: Floats) -> Floats:
    """The cumulants of sums taken about `centre`, in the order of the terms of `series`."""
    return np.asarray((series.log(sums) + series.linear(centre)) * series.factorials)


class Values:
    """Derives every named value from the cumulants of one observable, or two.

    ``C1``.., ``K1``.. and their ratios describe the first observable. ``Ci_j`` is of order ``i`` in
    the first and ``j`` in the second.
    """

    def __init__(self, series: Basis) -> None:
        orders = range(1, series.order + 1)
        identity = np.eye(series.size)
        own = identity[:, [series.position[(r, *[0] * (series.variables - 1))] for r in orders]]
        columns = {f"C{r}": (r, own[:, r - 1]) for r in orders}
        factorial = own @ _stirling(series.order)
        columns |= {f"K{r}": (r, factorial[:, r - 1]) for r in orders}
        ratios = [("C2", "C1"), ("C3", "C1"), ("C3", "C2")]
        ratios += [(f"C{r}", "C1" if r % 2 else "C2") for r in orders if r > 3]
        ratios += [(f"K{r}", "K1") for r in orders if r > 1]
        self.cumulants = [f"C{r}" for r in orders]
        if series.variables == 2:
            self.cumulants = [f"C{i}_{j}" for i, j in series.powers[1:]]
            for term, name in enumerate(self.cumulants, 1):
                columns[name] = (int(series.degrees[term]), identity[:, term])
            ratios += [("C1_1", "C2_0"), ("C1_1", "C0_2")]
        ratios = [(top, bottom) for top, bottom in ratios if top in columns]

        linear = list(columns)
        self.names = linear + [f"{top}_over_{bottom}" for top, bottom in ratios]
        self.orders = np.array([columns[name][0] for name in linear + [top for top, _ in ratios]])
        self._matrix = np.column_stack([column for _, column in columns.values()])
        self._tops = [linear.index(top) for top, _ in ratios]
        self._bottoms = [linear.index(bottom) for _, bottom in ratios]

    def __call__(self, cumulants: Floats) -> Floats:
        """The values, on the last axis in the order of `names`. Nothing is infinite."""
        linear = cumulants @ self._matrix
        bottoms = linear[..., self._bottoms]
        # Rounding leaves 1e-16 where a mean or variance is exactly zero.
        ratios = linear[..., self._tops] / np.where(np.abs(bottoms) > 1e-13, bottoms, np.nan)
        values = np.concatenate([linear, ratios], axis=-1)
        return np.where(np.isfinite(values), values, np.nan)


def _stirling(order: int) -> Floats:
    """The matrix from cumulants to factorial cumulants: substitute ``x = log(1 + z)``."""
    series = basis(1, order)
    one_plus_z = series.linear(np.ones(1)) + (series.degrees == 0)
    matrix = series.substitution(series.log(one_plus_z)[None], series)
    return np.asarray(np.round(matrix * series.factorials / series.factorials[:, None])[1:, 1:])

"""The named values of a result: cumulants, factorial cumulants and ratios."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from hep_pileup._math.moments.series import Basis, basis, by_term
from hep_pileup._types import Floats


def cumulants(series: Basis, sums: Floats, centre: Floats) -> Floats:
    """The cumulants of sums taken about `centre`, in the order of the terms of `series`."""
    return np.asarray(
        (series.log(by_term(sums)) + by_term(series.linear(centre))) * series.factorials
    )


class Values:
    """Derives every named value from the cumulants of one observable, or several.

    ``C1``.., ``K1``.. and their ratios describe the first observable. ``Ci_j`` is of order ``i`` in
    the first and ``j`` in the second, and ``Ci_j_k`` likewise. With `total`, C2 and C3 are also
    divided by a given total. A last variable that stands apart has no values.
    """

    def __init__(self, series: Basis, *, total: bool = False) -> None:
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
        if (shown := series.variables - (series.apart is not None)) > 1:
            terms = {
                _mixed(p[:shown]): t for p, t in series.position.items() if t and not any(p[shown:])
            }
            self.cumulants = list(terms)
            for name, term in terms.items():
                columns[name] = (int(series.degrees[term]), identity[:, term])
            for pair in combinations(np.eye(shown, dtype=int), 2):
                ratios += [(_mixed(pair[0] + pair[1]), _mixed(2 * each)) for each in pair]
        ratios += [("C2", "total"), ("C3", "total")] * total
        ratios = [(top, bottom) for top, bottom in ratios if top in columns]

        linear = list(columns)
        self.names = linear + [f"{top}_over_{bottom}" for top, bottom in ratios]
        self.orders = np.array([columns[name][0] for name in linear + [top for top, _ in ratios]])
        self._matrix = np.column_stack([column for _, column in columns.values()])
        self._tops = [linear.index(top) for top, _ in ratios]
        self._bottoms = [[*linear, "total"].index(bottom) for _, bottom in ratios]

    def __call__(self, cumulants: Floats, total: Floats | float = np.nan) -> Floats:
        """The values, on the last axis in the order of `names`."""
        count = self._matrix.shape[1]
        # With the names on the first axis each step below runs over contiguous memory.
        values = np.empty((len(self.names), *cumulants.shape[:-1]))
        flat = np.moveaxis(cumulants, -1, 0).reshape(len(self._matrix), -1)
        np.dot(self._matrix.T, flat, out=values[:count].reshape(count, -1))
        linear = [*values[:count], np.asarray(total)]
        # Rounding leaves 1e-16 where a mean or variance is exactly zero.
        divisors = {
            i: np.where(np.abs(linear[i]) > 1e-13, linear[i], np.nan) for i in {*self._bottoms}
        }
        for row, (top, bottom) in enumerate(zip(self._tops, self._bottoms, strict=True), count):
            np.divide(linear[top], divisors[bottom], out=values[row])
        return np.moveaxis(values, 0, -1)


def poisson_cumulants(series: Basis, means: Floats, combination: Floats) -> Floats:
    """The cumulants of observables made of independent Poisson counts with these `means`.

    ``combination[s, o]`` is the coefficient of count ``s`` in observable ``o``.
    """
    of_one_particle = series.exp(series.linear(combination)) * series.factorials
    return np.asarray(means @ of_one_particle * (series.degrees > 0))


def _mixed(orders: Iterable[int]) -> str:
    return "C" + "_".join(map(str, orders))


def _stirling(order: int) -> Floats:
    """The matrix from cumulants to factorial cumulants: substitute ``x = log(1 + z)``."""
    series = basis(1, order)
    matrix = series.to_factorial()
    return np.asarray(np.round(matrix * series.factorials / series.factorials[:, None])[1:, 1:])

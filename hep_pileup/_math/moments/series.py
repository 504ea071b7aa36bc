"""Truncated power series in one or more variables.

A series is an array whose last axis runs over the terms of a `Basis`. The moment generating
function of the counts is such a series, with ``<N^r> / r!`` as its coefficients, and its logarithm
has ``C_r / r!``. Adding independent counts multiplies their series.
"""

import itertools
import math
from functools import cache

import numpy as np

from hep_pileup._types import Floats


class Basis:
    """The monomials of total degree up to `order`, sorted by degree.

    The terms of a lower order are a prefix of those of a higher one. Files store sums in this
    order, so it must not change: ``1, x, y, x^2, xy, y^2, ...``. Get instances from `basis`.

    The last `means` variables occur only alone and to the first power. They carry a mean along at
    the cost of one term. The variable `apart` occurs with others only up to the degree 2, which
    carries its own cumulants and its covariances along.
    """

    def __init__(
        self, variables: int, order: int, means: int = 0, apart: int | None = None
    ) -> None:
        self.variables = variables
        self.order = order
        self.means = means
        self.apart = apart
        self.powers: list[tuple[int, ...]] = [
            tuple(factors.count(variable) for variable in range(variables))
            for degree in range(order + 1)
            for factors in itertools.combinations_with_replacement(
                range(variables - means * (degree > 1)), degree
            )
            if degree <= 2 or factors.count(-1 if apart is None else apart) in (0, degree)
        ]
        self.size = len(self.powers)
        self.position = {power: term for term, power in enumerate(self.powers)}
        self.degrees = np.array([sum(power) for power in self.powers])
        self.factorials = np.array(
            [math.prod(map(math.factorial, power)) for power in self.powers], dtype=float
        )
        # For each term, the pairs of terms whose product it is, from (0, term) to (term, 0).
        self.factors = [
            [
                (self.position[left], self.position[tuple(np.subtract(power, left))])
                for left in itertools.product(*(range(exponent + 1) for exponent in power))
            ]
            for power in self.powers
        ]
        self._left, self._right = np.array([pair for pairs in self.factors for pair in pairs]).T
        self._gather = np.repeat(np.eye(self.size), [len(pairs) for pairs in self.factors], axis=0)

    def up_to(self, order: int) -> "Basis":
        """The first terms of this one."""
        return basis(self.variables, order, self.means, self.apart)

    def multiply(self, a: Floats, b: Floats) -> Floats:
        """The product of two series."""
        product = self._empty(np.broadcast_shapes(a.shape, b.shape))
        for term, pairs in enumerate(self.factors):
            _dot(a, b, pairs, product[..., term])
        return product

    def contract(self, outer: Floats) -> Floats:
        """The product of two series, from their outer product on the last two axes."""
        if self.size == 1:
            return outer[..., 0]
        return outer[..., self._left, self._right] @ self._gather

    def multiplier(self, a: Floats) -> Floats:
        """The matrices ``M`` for which ``b @ M`` is the product of `a` and ``b``."""
        matrix = np.zeros((*a.shape, self.size))
        matrix[..., self._right, self._gather.argmax(axis=1)] = a[..., self._left]
        return matrix

    def shift(self, by: Floats) -> Floats:
        """The `multiplier` that turns sums over ``N`` into sums over ``N + by``."""
        return self.multiplier(self.exp(self.linear(by)))

    def reciprocal(self, a: Floats) -> Floats:
        """The series of ``1 / a``."""
        inverse = self._empty(a.shape)
        inverse[..., 0] = 1 / a[..., 0]
        for term, pairs in enumerate(self.factors[1:], 1):
            known = _dot(a, inverse, pairs[1:], inverse[..., term])
            inverse[..., term] = -known * inverse[..., 0]
        return inverse

    def exp(self, a: Floats) -> Floats:
        """The series of ``exp(a)``, from ``d exp(a) = exp(a) da``."""
        result = self._empty(a.shape)
        result[..., 0] = np.exp(a[..., 0])
        slope = a * self.degrees
        for term, pairs in enumerate(self.factors[1:], 1):
            total = _dot(slope, result, pairs[1:], result[..., term])
            total /= self.degrees[term]
        return result

    def log(self, a: Floats) -> Floats:
        """The series of ``log(a / a[0])``: for sums of moments, the cumulants over ``r!``."""
        slope = self._empty(a.shape)
        slope[..., 0] = 0
        for term, pairs in enumerate(self.factors[1:], 1):
            known = _dot(slope, a, pairs[1:-1], slope[..., term]) if len(pairs) > 2 else 0
            slope[..., term] = (self.degrees[term] * a[..., term] - known) / a[..., 0]
        slope[..., 1:] /= self.degrees[1:]
        return slope

    def linear(self, coefficients: Floats) -> Floats:
        """The series ``c_1 x + c_2 y + ...`` for coefficients on the last axis."""
        series = np.zeros((*coefficients.shape[:-1], self.size))
        if self.order:
            series[..., 1 : 1 + self.variables] = coefficients
        return series

    def substitution(self, arguments: Floats, target: "Basis") -> Floats:
        """The matrix that takes a series in this basis to one in `target`.

        ``arguments[..., v, :]`` is the series in `target`, with no constant term, that replaces
        variable ``v``.
        """
        rows = np.zeros((*arguments.shape[:-2], self.size, target.size))
        rows[..., 0, 0] = 1
        for term, power in enumerate(self.powers[1:], 1):
            variable = next(v for v, exponent in enumerate(power) if exponent)
            lower = self.position[tuple(e - (v == variable) for v, e in enumerate(power))]
            rows[..., term, :] = target.multiply(rows[..., lower, :], arguments[..., variable, :])
        return rows

    def bernoulli(self, argument: Floats, chance: Floats | float) -> Floats:
        """The series of ``log(1 + chance * (exp(argument) - 1))``.

        This is the cumulant generating function of one particle that is kept with probability
        `chance`. With ``chance = 1 / efficiency`` it undoes binomial losses.
        """
        moments = np.asarray(chance, dtype=float)[..., None] * self.exp(argument)
        moments[..., 0] = 1
        return self.log(moments)

    def log_one_plus(self) -> Floats:
        """The series of ``log(1 + z)`` for each variable."""
        return self.log(self.linear(np.eye(self.variables)) + (self.degrees == 0))

    def to_factorial(self) -> Floats:
        """The matrix from moments or cumulants to factorial ones: ``x = log(1 + z)``."""
        return self.substitution(self.log_one_plus(), self)

    def _empty(self, shape: tuple[int, ...]) -> Floats:
        # Each term is contiguous in memory, because the loops above work a term at a time.
        return np.empty((self.size, *shape[:-1])).transpose(*range(1, len(shape)), 0)


def _dot(a: Floats, b: Floats, pairs: list[tuple[int, int]], out: Floats) -> Floats:
    """The sum of the products of these `pairs` of terms."""
    np.multiply(a[..., pairs[0][0]], b[..., pairs[0][1]], out=out)
    for i, j in pairs[1:]:
        out += a[..., i] * b[..., j]
    return out


@cache
def basis(variables: int, order: int, means: int = 0, apart: int | None = None) -> Basis:
    """The shared `Basis` of that size."""
    return Basis(variables, order, means, apart)


def times(rows: Floats, matrices: Floats) -> Floats:
    """Multiply each row's series by that row's matrix. `rows` may have a first axis of replicas."""
    if rows.ndim == 2:
        return (rows[:, None] @ matrices)[:, 0]
    return (rows.swapaxes(0, 1) @ matrices).swapaxes(0, 1)


def by_term(series: Floats) -> Floats:
    """A copy in which each term is contiguous in memory, as the loops of `Basis` like it."""
    return np.moveaxis(np.moveaxis(series, -1, 0).copy(), 0, -1)

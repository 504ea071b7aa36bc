"""The per-event series of the track-by-track efficiency correction, in terms of q-terms.

A q-term ``q[r, s]`` is an event's sum over tracks of ``a^r / efficiency^s``, where each track adds
``a`` to the count (arXiv:1702.07106). The series is the product over tracks of
``1 + (exp(a x) - 1) / efficiency``. Its logarithm is linear in the q-terms, so each of its terms
is linear in their products.
"""

import math
from collections import defaultdict
from functools import cache
from typing import TypeAlias

# The sorted pairs (r, s) of a product's factors. The empty product is 1.
Product: TypeAlias = tuple[tuple[int, int], ...]
# A linear combination of products.
Polynomial: TypeAlias = dict[Product, float]


@cache
def series_term(order: int) -> Polynomial:
    """The coefficient of ``x^order``, from ``d exp(L) = exp(L) dL``."""
    if not order:
        return {(): 1.0}
    term: Polynomial = defaultdict(float)
    for r in range(1, order + 1):
        for product, coefficient in multiply(_log_term(r), series_term(order - r)).items():
            term[product] += coefficient * r / order
    return dict(term)


@cache
def term_products(order: int) -> list[Polynomial]:
    """The products of the term `order` with each term up to itself."""
    return [multiply(series_term(order), series_term(lower)) for lower in range(order + 1)]


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for left, a in first.items():
        for right, b in second.items():
            total[tuple(sorted(left + right))] += a * b
    return dict(total)


def _log_term(r: int) -> Polynomial:
    """The coefficient of ``x^r`` in ``sum_s (-1)^(s-1) (exp(a x) - 1)^s / (s efficiency^s)``."""

    def coefficient(s: int) -> float:
        expanded = sum((-1) ** (j + 1) * math.comb(s, j) * j**r for j in range(s + 1))
        return float(expanded / (s * math.factorial(r)))

    return {((r, s),): coefficient(s) for s in range(1, r + 1)}

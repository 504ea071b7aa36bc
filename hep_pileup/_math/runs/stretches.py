"""Split a series into stretches, each of which is level or drifts evenly.

The libraries for change points, such as ruptures, give all points the same weight. The errors of
runs differ a hundredfold, so this is a binary segmentation by weighted least squares.
"""

import math
from itertools import pairwise

import numpy as np

from hep_pileup._types import Array, Floats, Ints

# What a slope must take off the chi-square. A change must take off this much more than 2 ln(runs).
_SLOPE_PRICE, _CHANGE_PRICE = 9.0, 12.0


def shortest(size: int) -> int:
    """Fewer runs in a row than this, among `size`, are outliers and not a change of conditions."""
    return min(max(size // 4, 3), 10)


class Lines:
    """Fits any stretch from `low` up to `high` at once. Both may be arrays."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.shortest = shortest(len(values))
        x = np.arange(len(values), dtype=np.longdouble)
        terms = weights * np.array([x**0, x, x * x, values, x * values])
        self._sums = np.hstack([np.zeros((5, 1)), terms.cumsum(axis=1)])

    def explained(self, low: Array | int, high: Array | int) -> Floats:
        """What the fit takes off the chi-square, less the price of a slope."""
        total, _, level, spread, slope = self._fit(low, high)
        return np.asarray(total * level**2 + (spread * slope**2 - _SLOPE_PRICE).clip(0), float)

    def predict(self, low: Ints, high: Ints, at: Ints) -> tuple[Floats, Floats]:
        """The fit at the places `at`, and its variance."""
        total, middle, level, spread, slope = self._fit(low, high)
        drifts = spread * slope**2 > _SLOPE_PRICE
        variance = 1 / total + drifts * (at - middle) ** 2 / spread
        return (level + drifts * slope * (at - middle)).astype(float), variance.astype(float)

    def _fit(self, low: Array | int, high: Array | int) -> tuple[Array, ...]:
        low, high = np.broadcast_arrays(low, high)
        total, x, xx, y, xy = self._sums[:, high] - self._sums[:, low]
        total = total.clip(1e-30)
        middle, level = x / total, y / total
        spread = (xx - x * middle).clip(1e-6 * total)
        # A line through a short stretch could reach from a healthy run up to a row of bad ones.
        may_drift = high - low >= 2 * self.shortest
        return total, middle, level, spread, may_drift * (xy - x * level) / spread


def find_edges(lines: Lines, size: int) -> tuple[Ints, Floats]:
    """The edges of the stretches, from 0 to `size`, and how clear each inner one is."""
    price = _CHANGE_PRICE + 2 * math.log(size)
    edges, waiting = [0, size], [(0, size)]
    while waiting:
        low, high = waiting.pop()
        # Windows of all widths find a short stretch too, which the whole would dilute.
        widths = lines.shortest * 2 ** np.arange(((high - low) // lines.shortest).bit_length() + 1)
        at, gain = _best_split(lines, low, high, widths)
        if gain > price:
            edges.append(at)
            waiting += [(low, at), (at, high)]
    edges.sort()
    # An early split was placed without knowing of the later ones, and may not be needed at all.
    gains: list[float] = []
    while len(gains) < len(edges) - 2:
        place = len(gains) + 1
        at, gain = _best_split(lines, edges[place - 1], edges[place + 1], np.array([size]))
        if gain > price:
            edges[place] = at
            gains.append(gain)
        else:
            del edges[place], gains[-1:]
    return np.array(edges), np.array(gains)


def shared_edges(edges: Ints, gains: Floats, size: int) -> Ints:
    """Of the inner edges of several variables, the clearest of those that lie close together."""
    kept: list[int] = []
    for edge in edges[np.argsort(-gains)].tolist():
        if all(abs(edge - other) >= shortest(size) for other in kept):
            kept.append(edge)
    return np.array(sorted(kept), np.int64)


def slices(edges: Ints) -> list[slice]:
    return [slice(*ends) for ends in pairwise(edges.tolist())]


def _best_split(lines: Lines, low: int, high: int, widths: Ints) -> tuple[int, float]:
    at = np.arange(low + lines.shortest, high - lines.shortest + 1)[:, None]
    if not at.size:
        return low, 0
    left, right = np.maximum(at - widths, low), np.minimum(at + widths, high)
    gains = lines.explained(left, at) + lines.explained(at, right) - lines.explained(left, right)
    return int(at[gains.max(axis=1).argmax(), 0]), float(gains.max())

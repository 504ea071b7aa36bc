"""Where the single collisions end. What lies beyond is pure pileup.

One rule serves the multiplicity distribution, and each row of the plane of two multiplicities. The
single collisions fall off like a Gaussian in the root of the multiplicity, on top of a smooth floor
of pileup. Both are fitted where they meet. They end where too few remain to bias what lies beyond.
Nothing else is taken from this fit, so no pileup model can move the edge.
"""

import math
from typing import NamedTuple

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._types import Floats

# The single collisions that may be left, in standard deviations of the events beyond their end.
LEAK = 0.12
# The edge is steeper than m^-3. No other part of a spectrum is.
_STEEP = 3
# The fit begins where the single collisions are 100 times the floor, or still 3000 events, and runs
# to a little beyond where they are a 30th of it. Over a longer range neither has so simple a shape.
_CONTRAST, _ENOUGH, _FADED = 100, 3000, 30
# From this many events in all the fitted bins, more do not make those shapes more certain.
_SATURATION = 75_000
# The floor under a spectrum is that of pairs, whose second collision keeps one of these shares. The
# steeper ones have a price, because they can pass for the edge of a small sample.
_FLOORS = {1: 0, 0.8: 1, 0.6: 6, 0.4: 8}


class _Edge(NamedTuple):
    """Both parts of a fit, from its first bin on."""

    singles: Floats
    floor: Floats
    cost: float


def knee_of(events: Floats, overflow: float = 0) -> int:
    """The multiplicity above which 1% of the events lie."""
    return int((tail_sums(events) + overflow > 0.01 * (events.sum() + overflow)).sum())


def tail_start(spectrum: Spectrum) -> int | None:
    """The multiplicity from which on all events are pileup. None if the range ends before it."""
    # Even at the largest alpha, the knee lies among the highest 30% of the events.
    first = int((spectrum.above > 0.3 * spectrum.total).sum())
    weight = spectrum.weight_above(knee_of(spectrum.events))
    events = spectrum.events / weight
    if not spectrum.overflow:
        events = resized(events, 2 * len(events))
    return singles_end(events, first, pairs=True, beyond=spectrum.overflow / weight)


def singles_end(
    events: Floats, first: int, leak: float = LEAK, *, pairs: bool = False, beyond: float = 0
) -> int | None:
    """The end of the first edge in these effective `events`, from the bin `first` on.

    The floor is that of their `pairs`, or else any smooth curve. The events `beyond` the last bin
    count when the single collisions that are left are weighed.
    """
    if (low := _onset(events, first)) is None:
        return None
    allowed = leak * np.sqrt(np.maximum(np.append(tail_sums(events), 0) + beyond, 1))
    end, high, shoulder = int(1.4 * low), int(1.8 * low) + 8, events[low] / 2
    # The bins to fit depend on the outcome, so the two take turns.
    for _ in range(3):
        floors = _pairs(events, end) if pairs else [np.ones(len(events))]
        fits = [_fit_edge(events, floor, low, high, pairs=pairs) for floor in floors]
        edge = _best(fits, high - low)
        left = tail_sums(edge.singles)
        pure = left[: len(allowed) - low] < allowed[low:]
        end = low + int(pure.argmax()) if pure.any() else len(events)
        faded = min(low + int((_FADED * edge.singles > edge.floor).sum()), end)
        near = (edge.singles < np.minimum(_CONTRAST * edge.floor, shoulder)) | (left < _ENOUGH)
        low = max(min(low + int(near.argmax()), end - 4), low)
        high = faded + max(2 * (faded - low) // 5, 4)
    # A range that ends at the edge does not show the floor.
    return end if pure.any() and high <= len(events) else None


def _best(fits: list[_Edge], bins: int) -> _Edge:
    """Of those that fit equally well, the one that mistakes the least of the floor for singles."""
    costs = [fit.cost + price for fit, price in zip(fits, _FLOORS.values(), strict=False)]
    equal = [fit for fit, cost in zip(fits, costs, strict=True) if cost < min(costs) + 2]
    return min(equal, key=lambda fit: float(fit.singles[bins]))


def _onset(events: Floats, first: int) -> int | None:
    """The first bin at which the events fall steeply, by two standard deviations and for good."""
    starts = np.arange(max(first, 1), len(events))
    widths = np.maximum(starts // 10, 1)
    starts, widths = (each[starts + 2 * widths <= len(events)] for each in (starts, widths))
    above = np.append(tail_sums(events), 0)
    here = above[starts] - above[starts + widths]
    after = above[starts + widths] - above[starts + 2 * widths]
    # A comb falls too, but rises again.
    after = np.maximum.accumulate((after / widths)[::-1])[::-1] * widths
    fall = ((starts + widths / 2) / (starts + 1.5 * widths)) ** _STEEP
    steep = fall * here - after > 2 * np.sqrt(np.abs(fall**2 * here + after))
    return int((starts + widths)[steep][0]) if steep.any() else None


def _fit_edge(events: Floats, shape: Floats, low: int, high: int, *, pairs: bool) -> _Edge:
    """Fit the bins from `low` to `high`, with a floor of about this `shape`.

    The logarithms of the singles, and of the floor over its shape, are parabolas in the root of m.
    """
    observed = events[low:high].clip(0)
    size, scale = len(observed), max(shape[low:high].mean(), 1e-100)
    shape = shape[low:high] / scale + 1e-9
    roots = np.sqrt(np.arange(low, 2 * len(events)) + 0.5)
    x = (roots - roots[0]) / (roots[size] - roots[0])
    of_singles, of_floor = (np.vander(each, 3, increasing=True) for each in (x, x[:size] - 0.7))
    saturation = _SATURATION / size

    # The priors: the singles make up most of the first bins, and a floor of pairs bends little.
    top = math.log(observed[: size // 20 + 1].mean() + 1)
    means = np.array([top, 0, 0, 0, 0, 0])
    widths = np.array([0.5, 1e3, 1e3, 1e3, *((0.5, 0.3) if pairs else (2, 1))])
    # Pairs make up hardly more than a fifth of the events. More could pass for the edge.
    usual = 0.2 * scale if pairs else math.inf

    def parts(parameters: Floats) -> tuple[Floats, Floats]:
        logs = of_singles[:size] @ parameters[:3], of_floor @ parameters[3:]
        return np.exp(np.minimum(logs[0], 100)), shape * np.exp(np.minimum(logs[1], 100))

    def pulls(parameters: Floats) -> Floats:
        return np.append((parameters - means) / widths, math.exp(min(parameters[3], 100)) / usual)

    def cost(parameters: Floats) -> float:
        """That of a negative binomial, whose variance is ``mean + mean^2 / saturation``."""
        mean = np.add(*parts(parameters)) + 1e-9
        each = (observed + saturation) * np.log(mean + saturation) - observed * np.log(mean)
        return float(2 * each.sum() + (pulls(parameters) ** 2).sum())

    def step(parameters: Floats) -> Floats:
        (singles, floor), prior = parts(parameters), pulls(parameters)
        mean = singles + floor + 1e-9
        spread = np.sqrt(mean + mean**2 / saturation)
        slopes = np.vstack([of_singles[:size].T * singles, of_floor.T * floor]) / spread
        of_prior = np.column_stack([np.diag(1 / widths), prior[-1] * (np.arange(6) == 3)])
        curvature = slopes @ slopes.T + of_prior @ of_prior.T
        full = np.linalg.solve(curvature, slopes @ ((observed - mean) / spread) - of_prior @ prior)
        return np.asarray(full / max(1, np.abs(full).max() / 3))

    # At first the floor is as high as the data let it be anywhere.
    above, shape_above = tail_sums(observed), tail_sums(shape)
    clear = shape_above > shape_above[0] / 20
    level = math.log(((above + np.sqrt(above) + 0.1) / shape_above)[clear].min())
    drop = max(top - level - math.log(shape[0].clip(0.1)), 0) + 3
    parameters = np.array([top, -drop, -drop, level, 0, 0])
    lowest = cost(parameters)
    for _ in range(60):
        before, direction = lowest, step(parameters)
        for halvings in range(10):
            trial = parameters + direction / 2**halvings
            trial[2] = min(trial[2], 0)
            if (found := cost(trial)) < lowest:
                parameters, lowest = trial, found
                break
        if before - lowest < 0.01:
            break
    singles = np.exp(np.minimum.accumulate(of_singles @ parameters[:3]))
    return _Edge(singles, np.pad(parts(parameters)[1], (0, len(singles) - size), "edge"), lowest)


def _pairs(events: Floats, end: int) -> list[Floats]:
    """The multiplicity of pairs of the events below `end`, for each of `_FLOORS`."""
    singles = resized(events, end)
    bounds, above = np.arange(end + 1), np.append(tail_sums(singles), 0)
    shrunk = (-np.diff(np.interp(bounds / share, bounds, above)) for share in _FLOORS)
    return [resized(np.convolve(singles, each) / events.sum(), len(events)) for each in shrunk]

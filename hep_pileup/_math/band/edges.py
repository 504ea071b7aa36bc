"""Find the edges of the band on which the collisions in time lie."""

import math

import numpy as np
from scipy.optimize import nnls

from hep_pileup._data.band import Edge
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._errors import DataError
from hep_pileup._math.band.plane import PlaneSums, last_within
from hep_pileup._types import Array, Floats, Ints

# A slice across the band shows its width from this many events on, and a curve needs three slices.
_EVENTS_IN_SLICE, _FEWEST_SLICES = 300, 3
# The slope of an edge is taken where at least this many events lie beyond.
_EVENTS_BEYOND = 25
# The first guess of the edge lies this many widths from the middle, and so many tracks more for
# the lowest rows, whose fall is exponential. It errs outward, where it does no harm.
_FIRST_WIDTHS, _FIRST_MORE = 6, 5
# In those rows the fall even slows a little, so it is extended by this factor.
_MARGIN = 1.1
# The curve is raised to cover each slice that has this share of the events, unless that misses it
# by more than so many times the root of the edge, and so is no slice of the band.
_FULL_SLICE, _OUTLIER = 0.02, 1.5
# A row ends abruptly if the fall of its last events, were it to go on, would give so many more.
_LAST_EVENTS, _MISSING = 10, 5
# If even the narrowest row is wider than this share of the knee, few collisions can leave the band.
_TOO_WIDE = 0.75


def first_edge(plane: PlaneSums) -> Edge:
    """A rough edge towards late pileup, from the core of each row, which pileup hardly moves."""
    rows = _usable_rows(plane)
    below = np.cumsum(plane.events[rows], axis=1)
    bounds = np.arange(plane.bins) + 0.5
    # In the square root the rows are nearly Gaussian.
    middle, one_width = np.sqrt(
        [1 + np.interp([0.5, 0.84], each / each[-1], bounds) for each in below]
    ).T
    edges = (middle + _FIRST_WIDTHS * (one_width - middle)) ** 2 + _FIRST_MORE
    return _through(plane.highs[rows], edges, below[:, -1] / plane.weight)


def late_edge(plane: PlaneSums, others: Floats, share: float, limits: Array) -> Edge:
    """The curve above which `share` of each row's events in time lie, within the rows' `limits`.

    They are the plane's events less a model of the `others`, and count only where they outweigh it.
    """
    rows, mult = _usable_rows(plane), np.arange(plane.bins)
    own, others = (plane.events - others)[rows] / plane.weight, others[rows] / plane.weight
    edges = np.array([_reach(*each, mult, share) for each in zip(own, others, strict=True)])
    edges = np.minimum(edges, limits[rows])
    # Where the single collisions end they bend away from the line that their pairs follow.
    straight = max(int((edges <= plane.knee).sum()), len(rows) // 2, _FEWEST_SLICES)
    return _through(plane.highs[rows[:straight]], edges[:straight], own[:straight].sum(axis=1))


def stray_edge(plane: PlaneSums, share: float) -> Edge:
    """The same on the other side: the highest fast multiplicity against the multiplicity."""
    columns = plane.events.T[: plane.knee + 1] / plane.weight
    mult = np.flatnonzero(columns.sum(axis=1) >= _EVENTS_IN_SLICE)
    if len(mult) < _FEWEST_SLICES:
        return Edge(float(plane.highs[-1]), 0, 0, 0)
    edges = [_reach(column, 0 * column, plane.highs, share) for column in columns[mult]]
    return _through(mult, np.array(edges), columns[mult].sum(axis=1))


def check_uncut(plane: PlaneSums) -> None:
    rows = _usable_rows(plane)
    if np.mean([_ends_abruptly(row) for row in plane.events[rows] / plane.weight]) > 0.5:
        raise DataError(
            "The events stop abruptly at the edge of the band, so the sample was cut on it. What "
            "that cut removed is what tells the pileup that is left. Fill again without it. If "
            "those events are lost, use `extrapolate` or --model."
        )


def check_narrow(plane: PlaneSums, edge: Edge) -> None:
    rows = _usable_rows(plane)
    middles = [last_within(row, 0.5) for row in plane.events[rows]]
    # A dead fast detector can make a row look narrow, by raising its middle.
    width = np.quantile(plane.edges(edge)[rows] - middles, 0.1)
    if width > _TOO_WIDE * plane.knee:
        raise DataError(
            f"The band is too wide to separate the pileup: a late collision must add {width:.0f} "
            f"tracks to leave it, and central ones have {plane.knee}. {_WIDE_ADVICE}"
        )


_WIDE_ADVICE = (
    "Choose a fast multiplicity that follows the multiplicity more closely, such as its tracks "
    "that have a match, with a bin for each value if it is a histogram's. Take runs in which its "
    "efficiency differs apart. Or do without it."
)


def _usable_rows(plane: PlaneSums) -> Ints:
    events = plane.events[: plane.knee_row + 1].sum(axis=1) / plane.weight
    rows = np.flatnonzero(events >= _EVENTS_IN_SLICE)
    if len(rows) < _FEWEST_SLICES:
        raise DataError(
            f"The band cannot be found: that takes {_FEWEST_SLICES} values of the fast "
            f"multiplicity with {_EVENTS_IN_SLICE} events each. Add events. {_WIDE_ADVICE}"
        )
    return rows


def _reach(events: Floats, others: Floats, values: Ints, share: float) -> float:
    """The value above which at most `share` of the `events` lie, or NaN if they do not tell.

    They fall faster than any exponential, so each exponential that touches them is a bound.
    """
    beyond = np.minimum.accumulate(np.append(tail_sums(events), 0))
    values = np.append(values[0] - 1, values)
    doubt = np.maximum(np.append(tail_sums(np.abs(others)), 0), _EVENTS_BEYOND)
    clear = np.flatnonzero(np.logical_and.accumulate(beyond > doubt))
    if not clear.size:
        return math.nan
    wanted, logs = math.log(share * beyond[0]), np.log(beyond[clear])
    if logs[-1] <= wanted:
        return float(np.interp(-wanted, -logs, values[clear]))
    # Some edges are hard, as where the fast multiplicity counts a part of the tracks.
    if beyond[clear[-1] + 1] == 0:
        return float(values[clear[-1] + 1])
    widths = values[clear] - np.interp(-1 - logs, -logs, values[clear])
    bounds = (values[clear] + _MARGIN * widths * (logs - wanted))[logs < logs[0] - 1]
    if not bounds.size:
        return math.nan
    # Where the others are modelled, the last events say most. Else those may be others too.
    return float(bounds[-1] if others.any() else bounds.min())


def _through(x: Ints, edges: Floats, events: Floats) -> Edge:
    """The curve through the `edges` of slices that hold these `events`."""
    known = np.isfinite(edges)
    if known.sum() < _FEWEST_SLICES:
        raise DataError(f"The band has no clear edge. {_WIDE_ADVICE}")
    terms, edges = Edge.terms(x[known]), edges[known].clip(0)
    # The edge of a fuller slice is known better, but only slowly so.
    weights = np.log(events[known]) / np.sqrt(edges + 1)
    misses = np.ones(len(edges))
    # Least absolute deviations, which a few odd slices cannot pull away.
    for _ in range(10):
        scale = weights / np.sqrt(np.abs(misses) + 0.05)
        coefficients = nnls(terms * scale[:, None], edges * scale)[0]
        misses = (edges - terms @ coefficients) / np.sqrt(terms @ coefficients + 1)
    full = (events[known] >= min(_FULL_SLICE * events.sum(), events[known].max())) & (
        misses < _OUTLIER
    )
    # Half a track more rounds an edge to the nearest. The digits are those that are printed.
    coefficients[0] += (edges - terms @ coefficients)[full].max(initial=0) + 0.5
    return Edge(*(float(f"{each:.4g}") for each in coefficients))


def _ends_abruptly(events: Floats) -> bool:
    beyond = tail_sums(events)
    low, end = int(np.flatnonzero(beyond >= _LAST_EVENTS)[-1]), int(np.count_nonzero(beyond))
    before = beyond[max(2 * low - end, 0)] - beyond[low]
    return bool(beyond[low] ** 2 > _MISSING * before)

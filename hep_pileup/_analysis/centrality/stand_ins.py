"""Stand-ins for the collisions at low multiplicities that the trigger all but never recorded.

They matter only as partners in pileup. Their counts are those of the lowest well-filled bins,
thinned to the mean that the trend of the data gives.
"""

from dataclasses import replace

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import ROW_LOWS, ROWS, PlacedSums, Plane, row_of
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._math.moments.series import basis
from hep_pileup._types import Bools, Floats, Ints

# The donor bins hold at least this many events, and the trend comes from so many times more.
_DONOR_EVENTS, _TREND_FACTOR = 2000, 10
# Cells with a smaller share of their bin would only slow the bootstrap.
_NEGLIGIBLE = 1e-9


def complete(tally: Tally, entries: Floats, missing: Bools, weights: Floats) -> Tally:
    """Put stand-ins of total weight ``weights[m]`` in place of each `missing` bin's events.

    `entries` are the effective events in each bin.
    """
    if not missing.any():
        return tally
    cells, first = tally.cells, int(np.flatnonzero(missing)[-1]) + 1
    gathered = np.cumsum(entries[first:])
    donor_end, trend_end = (
        first + 1 + int(np.searchsorted(gathered, min(events, gathered[-1] / 2)))
        for events in (_DONOR_EVENTS, _TREND_FACTOR * _DONOR_EVENTS)
    )
    kept = _kept_shares(tally, len(entries), slice(first, donor_end), max(trend_end, 2 * first + 2))
    events = float(entries[first:donor_end].sum())

    mult = cells.values[0]
    lends, stays = (mult >= first) & (mult < donor_end), ~missing[mult]
    donor = cells.values[:, lends] * (np.arange(len(cells.values)) > 0)[:, None]
    parts = [cells.where(stays)]
    for m in np.flatnonzero(missing):
        values, shares = _thinned(Cells.merge(donor, cells.weights[lends]), kept[m])
        values[0] = m
        parts.append(Cells(values, weights[m] * shares, weights[m] ** 2 * shares / events))
    joined = replace(Cells.join(parts), overflow=cells.overflow, sampled=cells.sampled)
    sums = tally.sums and _complete_sums(
        tally.sums, slice(first, donor_end), missing, weights, kept
    )
    plane = tally.plane and _complete_plane(
        tally.plane, slice(first, trend_end), missing, Cells.join(parts[1:]), sums
    )
    return replace(tally, cells=joined, sums=sums, plane=plane)


def _complete_plane(
    plane: Plane, donor: slice, missing: Bools, stand_ins: Cells, sums: PowerSums | None
) -> Plane:
    """The stand-ins lie in the middle of the band."""
    cells, (mult, rows) = plane.cells, plane.cells.values[:2]
    weights = cells.weights * ((mult >= donor.start) & (mult < donor.stop))
    per_track = (weights @ ROW_LOWS[rows]) / (weights @ mult)
    row = row_of(np.rint(per_track * np.arange(np.flatnonzero(missing)[-1] + 1)).astype(int))
    values = np.insert(stand_ins.values, 1, row[stand_ins.values[0]], axis=0)
    placed = plane.sums
    if placed and sums:
        stays, new = ~missing[placed.places // ROWS], np.flatnonzero(missing)
        placed = PlacedSums(placed.places[stays], placed.sums[stays])
        placed += PlacedSums(new * ROWS + row[new], sums.sums[new])
    parts = [cells.where(~missing[mult]), replace(stand_ins, values=values)]
    return Plane.of(Cells.join(parts), placed)


def _kept_shares(tally: Tally, bins: int, donor: slice, trend_end: int) -> Floats:
    """The mean count at each multiplicity, by a straight line, over that of the `donor` bins."""
    cells = tally.cells
    events = np.bincount(cells.values[0], cells.weights, bins)
    if tally.sums:
        firsts = tally.sums.sums[:, 1 : 1 + tally.sums.variables].sum(axis=1)
        totals = np.pad(firsts, (0, bins))[:bins]
    else:
        totals = np.bincount(cells.values[0], cells.weights * cells.values[1:].sum(axis=0), bins)
    used = donor.start + np.flatnonzero(events[donor.start : trend_end])
    mean = totals[donor].sum() / events[donor].sum()
    if len(used) < 2 or mean == 0:
        return np.ones(bins)
    line = np.polyfit(used, totals[used] / events[used], 1, w=np.sqrt(events[used]))
    return np.asarray((np.polyval(line, np.arange(bins)) / mean).clip(0, 1))


def _thinned(cells: Cells, kept: float) -> tuple[Ints, Floats]:
    """The cells and their shares after each counted particle was kept with that chance."""
    from scipy import special  # It is slow to import.

    for axis in range(1, len(cells.values)):
        sizes = np.abs(cells.values[axis])
        owner, left = np.nonzero(np.arange(sizes.max() + 1) <= sizes[:, None])
        lost, values = sizes[owner] - left, cells.values[:, owner]
        chances = special.binom(sizes[owner], left) * kept**left * (1 - kept) ** lost
        values[axis] = np.sign(values[axis]) * left
        cells = Cells.merge(values, cells.weights[owner] * chances)
    shares = cells.weights / cells.weights.sum()
    return cells.values[:, shares > _NEGLIGIBLE], shares[shares > _NEGLIGIBLE]


def _complete_sums(
    stored: PowerSums, donor: slice, missing: Bools, weights: Floats, kept: Floats
) -> PowerSums:
    series, known = basis(stored.variables, stored.order), stored.products.shape[-1]
    each = series.linear(np.eye(stored.variables))
    sums, products = stored.sums.copy(), stored.products.copy()
    lent, lent_products = sums[donor].sum(axis=0), products[donor].sum(axis=0)
    for m in np.flatnonzero(missing):
        thin = series.substitution(series.bernoulli(each, kept[m]), series) * weights[m] / lent[0]
        sums[m] = lent @ thin
        products[m] = thin[:known, :known].T @ lent_products @ thin[:known, :known]
    return replace(stored, sums=sums, products=products)

"""Take events out of the sums of a track efficiency, when only their detected counts are known."""

from dataclasses import replace

import numpy as np

from hep_pileup._analysis.sums.observables import corrected_by_track, is_net
from hep_pileup._data.cells import Cells
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._types import Floats


def track_efficiency(tally: Tally, bins: int) -> Floats:
    """By multiplicity and count, the mean efficiency of the tracks, smoothed by a parabola."""
    cells, efficiency = tally.cells, np.ones((bins, len(tally.names)))
    for index, name in enumerate(tally.names):
        if tally.sums and name in corrected_by_track(tally) and not is_net(tally, name):
            true = resized(tally.sums.sums[:, 1 + index], bins)
            particles = cells.weights * cells.values[1 + index]
            seen = np.bincount(cells.values[0], particles, bins)[:bins]
            if (filled := np.flatnonzero(seen)).size:
                ratio, design = seen[filled] / true[filled], np.vander(np.linspace(0, 1, bins), 3)
                root = np.sqrt(seen[filled])
                parabola = np.linalg.lstsq(design[filled] * root[:, None], ratio * root)[0]
                efficiency[:, index] = (design @ parabola).clip(ratio.min(), ratio.max())
    return efficiency


def estimate_sums(tally: Tally, cells: Cells) -> PowerSums:
    """What these `cells` add to the sums of `tally`, had all tracks the mean efficiency."""
    assert tally.sums is not None
    stored, series = tally.sums, basis(tally.sums.variables, tally.sums.order)
    sums, products = np.zeros(stored.sums.shape), np.zeros(stored.products.shape)
    each = series.linear(np.eye(stored.variables))
    particle = series.bernoulli(each, 1 / track_efficiency(tally, len(sums)))
    ends = np.searchsorted(cells.values[0], np.arange(len(sums) + 1))
    for m in np.flatnonzero(np.diff(ends)):
        part = slice(ends[m], ends[m + 1])
        terms = series.exp(cells.values[1:, part].T @ particle[m])
        sums[m], products[m] = cells.weights[part] @ terms, terms.T * cells.variances[part] @ terms
    return replace(stored, sums=sums, products=products)


def without(tally: Tally, left: Floats, products: Floats) -> PowerSums:
    """The sums of `tally`, of which some are `left` after events with these `products` went."""
    assert tally.sums is not None
    # Rounding must not leave a trace of events in a bin that has none.
    filled = left[:, :1] >= 1e-9 * tally.sums.sums[:, :1]
    products = (tally.sums.products - products) * filled[..., None]
    return replace(tally.sums, sums=left * filled, products=products)

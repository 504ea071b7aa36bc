"""Single collisions from samples at several interaction rates, with no model of the pileup.

If the samples share their single collisions U and their kind of pileup P, each is
``(1 - a) U + a P``. That is a straight line in a, and its value at a = 0 is U. Any quantity in
proportion to a can stand in for it: the rate, or the share of the events that lies in the tail.

Arrays have the samples on their first axis.
"""

import math
from collections.abc import Sequence

import numpy as np

from hep_pileup._data.spectrum import Spectrum, tail_sums
from hep_pileup._math.pileup.fit.edge import LEAK
from hep_pileup._types import Floats, Ints

# The tails must differ by this many errors. The extrapolation divides by their difference, which
# biases it by about the inverse of this, in units of its own error.
DISTINCT = 5


def coefficients(rates: Floats, events: Floats) -> Floats:
    """The combination of the samples that gives a straight line's value at rate 0.

    It is that of least squares, weighted by each sample's `events`. `rates` may have further axes.
    """
    weights = (events / events.sum()).reshape(-1, *[1] * (rates.ndim - 1))
    mean = (weights * rates).sum(axis=0)
    spread = (weights * (rates - mean) ** 2).sum(axis=0)
    return np.asarray(weights * (1 - mean * (rates - mean) / spread))


def shares_above(spectra: Sequence[Spectrum]) -> tuple[Floats, Floats]:
    """Each sample's share of events from each multiplicity on, and its variance."""
    shares = np.array([s.above / s.total for s in spectra])
    # An empty tail is still uncertain by one event.
    variances = [
        np.maximum(tail_sums(np.append(s.variances, s.overflow_variance)), s.weight_above(0) ** 2)
        / s.total**2
        for s in spectra
    ]
    return shares, np.array(variances)


def difference(shares: Floats, variances: Floats) -> Floats:
    """By how many errors the samples' `shares` differ from each other."""
    mean = (shares / variances).sum(axis=0) / (1 / variances).sum(axis=0)
    chi2 = ((shares - mean) ** 2 / variances).sum(axis=0)
    return np.asarray(np.sqrt((chi2 - (len(shares) - 2)).clip(0)))


def find_tail(spectra: Sequence[Spectrum], events: Floats) -> int | None:
    """The lowest multiplicity from which on too few single collisions remain to matter."""
    shares, variances = shares_above(spectra)
    for end in np.flatnonzero(difference(shares, variances) >= DISTINCT).tolist():
        mix = coefficients(shares[:, end], events)
        singles = np.minimum.accumulate(mix @ shares[:, :end])
        noise = np.sqrt(mix**2 @ variances[:, : end + 1])
        clear = np.flatnonzero(singles > DISTINCT * noise[:end])
        if _leftover(singles, clear, float(noise[end])) < LEAK:
            return int(end)
    return None


def _leftover(singles: Floats, clear: Ints, noise: float) -> float:
    """A bound on the single collisions in the tail, in units of the `noise` of its share.

    Here they are known without any floor, so `fit.edge` need not guess one. At their edge, within
    their most central 5%, they fall faster than any exponential. So wherever they are `clear` of
    the noise, the exponential that touches them there lies above them further on. `singles` are
    those from each multiplicity on, up to the tail.
    """
    anchors = clear[singles[clear] < 0.05]
    # An edge that plunges below zero is steep only because too much pileup was subtracted.
    if not anchors.size or singles[-1] < -DISTINCT * noise:
        return math.inf
    # The slope over the stretch in which they fell by a factor of e.
    before = np.interp(-1 - np.log(singles[anchors]), -np.log(singles[clear]), clear)
    bounds = singles[anchors] * np.exp((anchors - len(singles)) / (anchors - before))
    return float(bounds.min()) / noise


def contrast_chi2(contrasts: Floats, values: Floats, covariance: Floats, common: Floats) -> float:
    """The chi-square of ``contrasts @ values`` against zero.

    ``covariance[k]`` is that of ``values[k]``. ``common`` is a further covariance of the result.
    """
    residual = (contrasts @ values).ravel()
    total = np.einsum("ik,jk,kab->iajb", contrasts, contrasts, covariance)
    total = total.reshape(residual.size, residual.size) + common
    scale = np.sqrt(np.diag(total))
    scale[scale == 0] = 1
    pulls = residual / scale
    return float(pulls @ np.linalg.lstsq(total / np.outer(scale, scale), pulls, rcond=1e-10)[0])

"""Subtract both kinds of pileup from the distribution of the first observable.

The observable's axis is circular, so sums of collisions are products of Fourier transforms. Late
pileup is taken to the first order, which no plot resolves.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hep_pileup._analysis.pileup.band.multiplicity import SolvedBand
from hep_pileup._analysis.pileup.band.sums import kinds_of
from hep_pileup._analysis.sums.distribution import MAX_TABLE, Counted, count_values
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._data.cells import Cells
from hep_pileup._math.band.late import gathered, thinning_by_share
from hep_pileup._math.pileup.convolution import fast_length
from hep_pileup._math.pileup.distribution import pileup_table
from hep_pileup._types import Floats, Ints

_Waves = NDArray[np.complex128]
# Room beyond the largest value, so that hardly any sum of two goes round the axis.
_ROOM = 1.25


def subtracted(
    solved: SolvedBand, observables: Observables, top: int
) -> tuple[Counted, Counted] | None:
    """The single collisions and all events, before the trigger, up to multiplicity `top`."""
    counted = count_values(solved.cleaned, observables, top + 1)
    if counted is None:
        return None
    band = count_values(solved.in_band, observables, top + 1, counted.values)
    size = fast_length(math.ceil(_ROOM * np.ptp(np.append(counted.values, 0))) + 1)
    if band is None or len(solved.grid.rows) * (top + 1) * size > 2 * MAX_TABLE:
        return None
    table, boost = np.zeros((top + 1, size)), solved.recorded.boost[: top + 1, None]
    table[:, counted.values] = band.events
    table = (table - np.fft.irfft(_late(solved, observables, top + 1, size), size)) * boost
    total = solved.removal.solution.total
    singles = table - total * pileup_table(solved.fit.model, table / total)
    return (
        Counted(counted.values, singles[:, counted.values], band.variances * boost**2),
        Counted(counted.values, counted.events * boost, counted.variances * boost**2),
    )


def _late(solved: SolvedBand, observables: Observables, bins: int, size: int) -> _Waves:
    """The transform of the late events and the dead ones within the band."""
    fit, grid, used = solved.fit, solved.grid, observables.used
    turns = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    of_particle = turns ** observables.combination[used, :1]

    def transforms(cells: Cells, counts: int, places: Ints, length: int, chances: Floats) -> _Waves:
        """By chances, place and frequency, for cells whose counts begin at the axis `counts`."""
        kinds, numbers = kinds_of(cells.values[counts:][used])
        matrix = sparse.csr_array((cells.weights, (places, kinds)), (length, numbers.shape[1]))
        # A chance outside [0, 1] would magnify the noise of each cell.
        kept = (1 + each[:, None] * (of_particle - 1) for each in chances.clip(0, 1))
        return np.array(
            [matrix @ (each[:, None] ** numbers[..., None]).prod(axis=0) for each in kept]
        )

    late, band = fit.late, solved.in_band.cells
    band = band.where(band.values[0] < fit.end)
    one = np.zeros((fit.end, len(turns)), complex)
    shares = np.flatnonzero(late.rates)
    thinned = transforms(band, 1, band.values[0], fit.end, late.count_survivals.T[shares])
    for share, each in zip(shares, thinned, strict=True):
        weight = late.rates[share] * (1 - late.share) / band.weights.sum()
        one += weight * (thinning_by_share(fit.end)[share] @ each)

    cells = grid.plane.cells
    chosen = solved.usable.ravel()[grid.places] & (cells.values[0] < bins)
    rows, mult = np.divmod(grid.places[chosen], grid.bins)
    whole = np.ones((1, len(used)))
    plane = transforms(cells.where(chosen), 2, rows * bins + mult, len(grid.rows) * bins, whole)
    plane = plane.reshape(-1, bins, len(turns))
    total = np.zeros((bins, len(turns)), complex)
    if late.dead.size:
        marginal = transforms(
            band, 1, band.values[0], max(fit.end, bins), late.dead_survivals[None]
        )
        for row, (share, edge) in enumerate(zip(late.dead, fit.edges, strict=False)):
            dead = share * marginal[0, : min(edge + 1, bins)]
            total[: len(dead)] += dead
            plane[row, : len(dead)] -= dead
    for shift, inside in gathered(plane, fit.edges, len(one)):
        total[shift:] += inside * one[shift]
    total[: grid.plane.stand_ins] = 0
    return total

"""The pileup in a whole table of events, where the rest of the package needs only its moments.

A table is indexed by the multiplicity and by each count. A count's axis is circular, so a negative
count is a negative index, and the sums of counts are products of Fourier transforms.
"""

import math
from collections.abc import Callable

import numpy as np

from hep_pileup._math.pileup.collisions import Collisions, thinning
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._types import Floats

# The pileup that is left in a cell, as a share of what was there. No plot resolves less.
_TOLERANCE = 1e-4


def pileup_table(model: Collisions | Weights, measured: Floats) -> Floats:
    """The part of `measured`, a table of shares of all events, that is pileup."""
    if isinstance(model, Weights):
        return _by_weights(model, measured)
    if model.alpha == 0:
        return np.zeros_like(measured)
    shape, axes = (2 * len(measured), *measured.shape[1:]), tuple(range(measured.ndim))

    def transform(table: Floats) -> np.ndarray:
        return np.fft.rfftn(table, shape, axes)

    def back(transformed: np.ndarray) -> Floats:
        return np.fft.irfftn(transformed, shape, axes)[: len(measured)]

    # Further collisions beyond this many add less than the tolerance.
    shares = [share for share in model.among_pileup if share > _TOLERANCE or share == 0]
    true = measured
    for _ in range(math.ceil(math.log(_TOLERANCE) / math.log(min(model.alpha, 0.9)))):
        further, first = _further(model, true), transform(true)
        one = first if further is true else transform(further)
        added = shares[-1] * one
        for share in shares[-2::-1]:
            added = transform(back((added + share) * one))
        both = _crowded(model, true, back(added), transform) if model.crowding else first * added
        pileup = back(both)
        true = measured + model.alpha * (true - pileup)
    return np.asarray(model.alpha * pileup)


def _crowded(
    model: Collisions, true: Floats, added: Floats, transform: Callable[[Floats], np.ndarray]
) -> np.ndarray:
    """The transform of the overlap of `true` with what the further collisions have `added`."""
    parts, exposed = 0, model.exposed(true.ndim - 1)
    for survival, further, firsts, shares in model.crowded.steps(added, len(true)):
        first = np.zeros_like(true)
        first[firsts] = (true[firsts].T * shares).T
        kept = _thinned(further, [1, *(1 - exposed * (1 - survival))])
        parts += transform(first) * transform(kept)
    return np.asarray(parts)


def _further(model: Collisions, true: Floats) -> Floats:
    # A fitted chance outside [0, 1] is harmless in the moments, but magnifies each cell's noise.
    in_whole, in_thinned = np.clip(model.particle_chances(true.ndim - 1), 0, 1)
    thinned = _thinned(true, [model.survival, *in_thinned])
    if not model.whole:
        return thinned
    return model.whole * _thinned(true, [1, *in_whole]) + (1 - model.whole) * thinned


def _thinned(table: Floats, chances: list[float]) -> Floats:
    for axis, chance in enumerate(chances):
        if chance != 1:
            matrix = thinning(table.shape[axis], float(chance))
            table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
    return table


def _by_weights(model: Weights, measured: Floats) -> Floats:
    """The recursion of `Weights`, on a table with one count."""
    transformed, events = np.fft.rfft(measured), measured.sum(axis=1)
    true, pileup = np.zeros_like(transformed), np.zeros_like(transformed)
    first = int(np.argmax(events > 0))
    true[: first + 1] = transformed[first] / events[first]
    for m in range(first, len(measured)):
        alpha, split, given = model.fractions[m], model.splits[m], transformed[m] / (events[m] or 1)
        true[m] = true[max(m - 1, first)]
        if not events[m]:
            continue
        if m == 0:
            true[0] = 2 * given / (1 - alpha + np.sqrt((1 - alpha) ** 2 + 4 * alpha * given))
        elif alpha < 1:
            inner = split[1:m] @ (true[1:m] * true[m - 1 : 0 : -1])
            true[m] = (given - alpha * inner) / (1 - alpha + 2 * alpha * split[0] * true[0])
        pileup[m] = alpha * events[m] * (split @ (true[: m + 1] * true[m::-1]))
    return np.asarray(np.fft.irfft(pileup, measured.shape[1]))

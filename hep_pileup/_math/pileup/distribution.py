"""The pileup in a whole table of events, where the rest of the package needs only its moments.

A table is indexed by the multiplicity and by each count. A count's axis is circular, so a negative
count is a negative index, and the sums of counts are products of Fourier transforms.
"""

import math
from collections.abc import Callable

import numpy as np

from hep_pileup._math.pileup import matching
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.late import late_survivals, thinned_to_nodes
from hep_pileup._math.pileup.losses import Crowding, thinning
from hep_pileup._math.pileup.out_of_band import OutOfBand
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._types import Array, Floats

# The pileup that is left in a cell, as a share of what was there. No plot resolves less.
_TOLERANCE = 1e-4


def pileup_table(model: Collisions | Weights, measured: Floats) -> Floats:
    """The part of `measured`, a table of shares of all events, that is pileup."""
    if isinstance(model, Weights):
        return _by_weights(model, measured)
    if model.alpha == 0:
        return np.zeros_like(measured)
    crowding = model.crowded(measured.ndim - 1)
    tracks = crowding.tracks_for(len(measured))
    shape, axes = (2 * tracks, *measured.shape[1:]), tuple(range(measured.ndim))

    def transform(table: Floats) -> np.ndarray:
        return np.fft.rfftn(table, shape, axes)

    def back(transformed: np.ndarray) -> Floats:
        return np.fft.irfftn(transformed, shape, axes)[:tracks]

    # Further collisions beyond this many add less than the tolerance.
    shares = [share for share in model.among_pileup if share > _TOLERANCE or share == 0]
    true = measured
    for _ in range(math.ceil(math.log(_TOLERANCE) / math.log(min(model.alpha, 0.9)))):
        uncrowded = crowding.undo(true)
        further, first = _further(model, uncrowded), transform(uncrowded)
        one = first if further is true else transform(further)
        added = shares[-1] * one
        for share in shares[-2::-1]:
            added = transform(back((added + share) * one))
        pileup = crowding.apply(_crowded_particles(back(first * added), crowding), len(measured))
        true = measured + model.alpha * (true - pileup)
    return np.asarray(model.alpha * pileup)


def _crowded_particles(pairs: Floats, crowding: Crowding) -> Floats:
    """Giving a single collision its lost particles back would magnify each cell's noise.

    So a pair loses only what it does beyond its two collisions, as if they were alike.
    """
    if not any(crowding.exposed):
        return pairs
    parts = np.array_split(np.arange(len(pairs)), 32)
    middles = np.array([part.mean() if part.size else 0 for part in parts])
    kept = crowding.efficiency(middles) / crowding.efficiency(middles / 2)
    lost = np.outer(1 - kept, crowding.exposed)
    each = (_thinned(pairs[part], [1, *(1 - own)]) for part, own in zip(parts, lost, strict=True))
    return np.concatenate(list(each))


def out_of_band_waves(
    in_band: OutOfBand, model: PlaneModel, transform: Callable[[Floats], Array]
) -> Array:
    """The Fourier transform in the count of what `in_band` gives for the events alone.

    `transform` gives that of the band's events at each multiplicity, after each count's particles
    are kept with some chance. What t says of the count at a given m is left out.
    """
    whole = transform(np.ones(len(model.late_survival)))
    events, firsts = whole[:, :1].real.clip(1e-100), in_band.late.firsts
    rates, late = model.late_rates / events.sum(), np.zeros(whole.shape, complex)
    one = np.zeros((len(firsts.nodes), whole.shape[1]), complex)
    for share in np.flatnonzero(rates).tolist():
        kept = transform(late_survivals(model)[share])[: firsts.end]
        one += rates[share] * thinned_to_nodes(kept, firsts.end, share)[0]
    alone, mult = model.for_count(0), np.arange(len(whole))
    for node, moved, added in zip(firsts.nodes, firsts(alone)[:, 0].T, one, strict=True):
        late += moved[:, None] * (whole / events)[(mult - node).clip(0)] * added
    # The events with several late collisions are given the shape of those with one.
    waves = late * in_band.late(alone) / late[:, :1].real.clip(1e-100)
    if (shares := matching.shares(model)).any():
        weak = np.einsum("sk,skm->km", shares, in_band.weak.kinds[..., 0])
        for own, chances in zip(weak, matching.survivals(model), strict=True):
            waves += own[:, None] / events * transform(chances) if own.any() else 0
    return np.asarray(waves)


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
            matrix = thinning(table.shape[axis], float(chance)).toarray()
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

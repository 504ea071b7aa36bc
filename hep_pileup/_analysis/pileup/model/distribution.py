"""Subtract a model's pileup from the distribution of the first observable."""

import math
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel
from hep_pileup._analysis.pileup.model.plane import kinds_of
from hep_pileup._analysis.sums.distribution import MAX_TABLE, Counted, count_values
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._data.cells import Cells
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.convolution import fast_length
from hep_pileup._math.pileup.distribution import out_of_band_waves, pileup_table
from hep_pileup._math.pileup.plane import PlaneModel
from hep_pileup._math.pileup.removal import Model
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._types import Array, Floats, Ints

# Room beyond the largest count, so that hardly any sum of two goes round the circular axis.
_ROOM = 1.25


def subtracted(
    solved: SolvedModel, observables: Observables, model: Model, top: int
) -> tuple[Counted, Counted] | None:
    """The single collisions and all events, before the trigger, up to multiplicity `top`."""
    recorded, start = solved.recorded, solved.options.start
    everything = count_values(solved.cleaned, observables, top + 1)
    if everything is None or not isinstance(model, Collisions | Weights):
        return None
    counted = count_values(solved.corrected, observables, top + 1, everything.values)
    assert counted is not None
    boost = recorded.boost[: top + 1, None]
    counted, everything = (
        Counted(each.values, each.events * boost, each.variances * boost**2)
        for each in (counted, everything)
    )
    pileup = _pileup(solved.corrected.cells, observables, recorded, model, counted)
    if pileup is None:
        return None
    events = counted.events.sum(axis=1, keepdims=True)[:start]
    share = pileup[:start].sum(axis=1, keepdims=True) / np.where(events > 0, events, 1)
    pileup[:start] = share * counted.events[:start]
    if isinstance(model, PlaneModel):
        pileup += _out_of_band(solved, observables, model, counted.values)[: top + 1] * boost
    return Counted(counted.values, counted.events - pileup, counted.variances), everything


def _out_of_band(
    solved: SolvedModel, observables: Observables, model: PlaneModel, values: Ints
) -> Floats:
    """The late pileup and the weakly matched events within the band, by m and these `values`."""
    from scipy import sparse

    cells, used, bins = solved.corrected.cells, observables.used, solved.recorded.bins
    size = fast_length(math.ceil(_ROOM * np.ptp(np.append(values, 0))) + 1)
    turns = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    of_particle = turns ** observables.combination[used, :1]
    kinds, numbers = kinds_of(cells.values[1:][used])
    matrix = sparse.csr_array((cells.weights, (cells.values[0], kinds)), (bins, numbers.shape[1]))

    def transform(chances: Floats) -> Array:
        # A chance outside [0, 1] would magnify the noise of each cell.
        kept = 1 + chances.clip(0, 1)[:, None] * (of_particle - 1)
        powers = kept[:, None] ** np.arange(numbers.min(), numbers.max() + 1)[:, None]
        each = (own[count - numbers.min()] for own, count in zip(powers, numbers, strict=True))
        return np.asarray(matrix @ np.asarray(math.prod(each)))

    waves = out_of_band_waves(solved.separated.in_band, model, transform)
    return np.asarray(np.fft.irfft(waves, size)[:, values])


def _pileup(
    cells: Cells,
    observables: Observables,
    recorded: Recorded,
    model: Collisions | Weights,
    measured: Counted,
) -> Floats | None:
    """The pileup events among those `measured`."""
    coefficients, bins = observables.combination[:, 0].astype(np.int64), len(measured.events)
    counts, weights = (coefficients @ cells.values[1:])[None], np.ones(1, np.int64)
    if isinstance(model, Collisions):
        chances = np.array(model.chances(len(observables.used)))
        weights = coefficients[observables.used]
        if (chances[weights != 0] == 1).all() and not model.whole:
            model, weights = replace(model, count_survival=(1.0,)), np.ones(1, np.int64)
        else:
            # Particles are lost one by one, so each count needs an axis of its own.
            counts = cells.values[1:][observables.used][weights != 0]
            model = replace(model, count_survival=tuple(chances[weights != 0].tolist()))
            weights = weights[weights != 0]
        # Thinning brings collisions down from above the classes.
        bins = recorded.bins if model.loses_tracks else bins
    lows = counts.min(axis=1).clip(max=0)
    sizes = [fast_length(math.ceil(_ROOM * size)) for size in counts.max(axis=1).clip(0) - lows + 1]
    if bins * math.prod(sizes) > MAX_TABLE:
        return None
    inside = cells.values[0] < bins
    mult, table, total = cells.values[0, inside], np.zeros((bins, *sizes)), recorded.spectrum.total
    shares = cells.weights[inside] * recorded.boost[mult] / total
    np.add.at(table, (mult, *counts[:, inside]), shares)
    pileup = pileup_table(model, table)[: len(measured.events)] * total

    axes = [(np.arange(size) - low) % size + low for size, low in zip(sizes, lows, strict=True)]
    values = np.tensordot(weights, np.meshgrid(*axes, indexing="ij"), 1)
    chosen = np.ravel(values)[:, None] == measured.values
    return np.asarray(pileup.reshape(len(pileup), -1) @ chosen)

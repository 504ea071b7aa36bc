"""Subtract a model's pileup from the distribution of the first observable."""

import math
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.sums.distribution import MAX_TABLE, Counted, count_values
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._data.cells import Cells
from hep_pileup._data.tally import Tally
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.convolution import fast_length
from hep_pileup._math.pileup.distribution import pileup_table
from hep_pileup._math.pileup.model import Model
from hep_pileup._math.pileup.weights import Weights
from hep_pileup._types import Floats

# Room beyond the largest count, so that hardly any sum of two goes round the circular axis.
_ROOM = 1.25


def subtracted(
    tally: Tally, observables: Observables, recorded: Recorded, model: Model, start: int, top: int
) -> tuple[Counted, Counted] | None:
    """The single collisions and all events, before the trigger, up to multiplicity `top`."""
    counted = count_values(tally, observables, top + 1)
    if counted is None or not isinstance(model, Collisions | Weights):
        return None
    boost = recorded.boost[: top + 1, None]
    measured = Counted(counted.values, counted.events * boost, counted.variances * boost**2)
    pileup = _pileup(tally.cells, observables, recorded, model, measured)
    if pileup is None:
        return None
    events = measured.events.sum(axis=1, keepdims=True)[:start]
    share = pileup[:start].sum(axis=1, keepdims=True) / np.where(events > 0, events, 1)
    pileup[:start] = share * measured.events[:start]
    return Counted(measured.values, measured.events - pileup, measured.variances), measured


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
    np.add.at(
        table, (mult, *counts[:, inside]), cells.weights[inside] * recorded.boost[mult] / total
    )
    pileup = pileup_table(model, table)[: len(measured.events)] * total

    axes = [(np.arange(size) - low) % size + low for size, low in zip(sizes, lows, strict=True)]
    values = sum(
        w * grid for w, grid in zip(weights, np.meshgrid(*axes, indexing="ij"), strict=True)
    )
    chosen = np.ravel(values)[:, None] == measured.values
    return np.asarray(pileup.reshape(len(pileup), -1) @ chosen)

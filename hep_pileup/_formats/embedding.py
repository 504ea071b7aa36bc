"""Read an embedding from a histogram or an array."""

import os

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.embedding import Embedding
from hep_pileup._data.integers import axis_integers
from hep_pileup._data.limits import MAX_VALUE
from hep_pileup._errors import DataError
from hep_pileup._formats.histograms.binned import load_binned

_FORMS = "a TH2 of (true, detected) counts, or a TH3 with the multiplicity first"


def load_embedding(source: object, option: str) -> Embedding:
    """Events beyond the axes of the multiplicity and the true count only limit what it covers."""
    if isinstance(source, np.ndarray | list | tuple):
        binned = _of_array(np.array(source, dtype=float), option)
    else:
        binned = load_binned(source, option, "TH[23]", "TH2 or TH3")
    label = f"{option} {os.fspath(source)}" if isinstance(source, str | os.PathLike) else option
    axes = len(binned.edges)
    if axes not in (2, 3):
        raise DataError(f"{label}: must be {_FORMS}.")
    if not (np.isfinite(binned.values) & (binned.values > 0)).all():
        raise DataError(f"{label}: has negative, infinite or NaN contents.")
    inside = (binned.bins > 0) & (binned.bins < np.array(binned.shape)[:, None] - 1)
    kept = inside[:-1].all(axis=0)
    if not inside[-1, kept].all():
        raise DataError(
            f"{label}: has events beyond its axis of the detected count, so their number is lost. "
            "Fill it again with a wider range."
        )
    true, detected = (
        axis_integers(binned, axis, role)[binned.bins[axis, kept]]
        for axis, role in ((axes - 2, "true count"), (axes - 1, "detected count"))
    )
    counts = np.array([true, detected])
    if not counts.any(axis=1).all() or counts.min() < 0 or counts.max() > MAX_VALUE:
        raise DataError(f"{label}: needs particles of one species, counted from 0, in {_FORMS}.")
    edges = binned.edges[0] if axes == 3 else np.array([0, np.inf])
    slices = binned.bins[0, kept] - 1 if axes == 3 else 0 * true
    variances = binned.values if binned.variances is None else binned.variances
    return Embedding(label, edges, slices, true, detected, binned.values[kept], variances[kept])


def _of_array(table: np.ndarray, label: str) -> Binned:
    edges = [np.arange(size + 1) - 0.5 for size in np.atleast_1d(table).shape]
    return Binned.empty(label, edges, [""] * len(edges)).holding(np.pad(np.atleast_1d(table), 1))

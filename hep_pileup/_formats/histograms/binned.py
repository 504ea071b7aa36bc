"""Histograms of every origin in one form: ROOT files, uproot, boost-histogram and PyROOT."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.maps import Map
from hep_pileup._errors import DataError, UsageError, warn
from hep_pileup._formats.files import open_root, split_reference
from hep_pileup._formats.histograms.catalogue import Catalogue
from hep_pileup._formats.histograms.root_classes import from_root, standard_part


def load_binned(source: object, option: str, kinds: str, kind: str) -> Binned:
    """A histogram that an option gives as ``FILE:NAME``, or as an object."""
    if not isinstance(source, str | os.PathLike):
        return to_binned(source, option)
    path, name = split_reference(source, option)
    with open_root(path) as directory:
        catalogue = Catalogue(directory, path)
        binned = catalogue.read(catalogue.find(name, kinds, kind, f"{option} FILE:NAME"), to_binned)
    warn(*catalogue.notes)
    return binned


def to_binned(histogram: Any, label: str) -> Binned:
    """Convert a histogram object. A TEfficiency becomes its estimates, and a profile its means."""
    if hasattr(histogram, "InheritsFrom"):
        import uproot

        histogram = uproot.from_pyroot(histogram)
    if hasattr(histogram, "storage_type"):
        return _from_boost(histogram, label)
    if (standard := standard_part(histogram)) is not None:
        return from_root(standard, label)
    raise UsageError(f"{label} must be a file or a histogram, not {type(histogram).__name__}.")


def _from_boost(histogram: Any, label: str) -> Binned:
    import boost_histogram as bh

    if histogram.kind != bh.Kind.COUNT or not all(a.traits.ordered for a in histogram.axes):
        raise DataError(f"{label}: needs counts on numeric axes, not means or categories.")
    missing = [(1 - axis.traits.underflow, 1 - axis.traits.overflow) for axis in histogram.axes]
    values = np.pad(np.asarray(histogram.values(flow=True), dtype=float), missing)
    weighted = histogram.storage_type is bh.storage.Weight
    variances = np.pad(histogram.variances(flow=True), missing) if weighted else None
    edges = [np.asarray(axis.edges, dtype=float) for axis in histogram.axes]
    names = [getattr(axis, "name", "") or "" for axis in histogram.axes]
    regular = any(isinstance(axis, bh.axis.Regular) for axis in histogram.axes)
    return replace(Binned.empty(label, edges, names).holding(values, variances), from_boost=regular)


def load_map(source: object, option: str) -> Map:
    """A histogram that expressions can call."""
    return Map.of(load_binned(source, option, r"TH[123]|TEfficiency|TProfile", "map"))

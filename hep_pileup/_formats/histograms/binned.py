"""Histograms of every origin in one form: ROOT files, uproot, boost-histogram and PyROOT."""

import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.maps import Map
from hep_pileup._errors import DataError, UsageError
from hep_pileup._formats.files import choose, open_root, split_reference
from hep_pileup._types import Floats, Json
from hep_pileup._uproot.sparse import sparse_bins

HISTOGRAMS = re.compile(r"TH[123][CSILFD]|THnSparseT<TArray\w+>|TProfile|TEfficiency")
_LISTS = ("TList", "TObjArray", "THashList")
# Where filling stops adding, by storage type.
_SATURATION = {"C": 2**7 - 1, "S": 2**15 - 1, "I": 2**31 - 1, "F": 2**24}


class Catalogue:
    """The histograms of a file, also those inside lists, which no path reaches."""

    def __init__(self, directory: Any, path: str) -> None:
        self._directory, self._path = directory, path
        self._listed: Json = {}
        self.classes: dict[str, str] = {}
        self.unreadable: list[str] = []
        for name, kind in directory.classnames(cycle=False).items():
            if HISTOGRAMS.fullmatch(kind):
                self.classes[name] = kind
            elif kind in _LISTS:
                try:
                    self._listed.update(_members(directory[name], name))
                except (ValueError, NotImplementedError, KeyError):
                    self.unreadable.append(name)
        self.classes |= {name: item.classname for name, item in self._listed.items()}

    def get(self, wanted: str | None, kinds: str, kind: str, flag: str) -> tuple[str, Any]:
        """The label and object of `wanted`, or of the only histogram whose class fits `kinds`."""
        fitting = [name for name, known in self.classes.items() if re.match(kinds, known)]
        if wanted in self.classes and wanted not in fitting:
            raise DataError(f"{self._path}: {wanted!r} is a {self.classes[wanted]}, not a {kind}.")
        if self.unreadable and wanted and wanted.startswith(tuple(self.unreadable)):
            raise DataError(f"{self._path}: uproot cannot read the list that holds {wanted!r}.")
        name = choose(self._path, wanted, fitting, kind, flag)
        found = self._listed[name] if name in self._listed else self._directory[name]
        return f"{self._path}:{name}", found


def _members(collection: Any, name: str) -> Iterator[tuple[str, Any]]:
    for item in collection:
        kind = getattr(item, "classname", "")
        if kind in _LISTS:
            yield from _members(item, f"{name}/{item.member('fName')}")
        elif HISTOGRAMS.fullmatch(kind):
            yield f"{name}/{item.member('fName')}", item


def load_binned(source: object, option: str, kinds: str, kind: str) -> Binned:
    """A histogram that an option gives as ``FILE:NAME``, or as an object."""
    if not isinstance(source, str | os.PathLike):
        return to_binned(source, option)
    path, name = split_reference(source, option)
    with open_root(path) as directory:
        label, found = Catalogue(directory, path).get(name, kinds, kind, f"{option} FILE:NAME")
        return to_binned(found, label)


def to_binned(histogram: Any, label: str) -> Binned:
    """Convert a histogram object. A TEfficiency becomes its ratio, and a TProfile its means."""
    if hasattr(histogram, "InheritsFrom"):
        import uproot

        histogram = uproot.from_pyroot(histogram)
    kind = getattr(histogram, "classname", "")
    if kind == "TEfficiency":
        passed, total = (
            to_binned(histogram.member(f"f{part}Histogram"), label) for part in ("Passed", "Total")
        )
        ratio = np.divide(
            passed.dense(), total.dense(), where=total.dense() > 0, out=0 * total.dense()
        )
        return _from_dense(label, total.edges, total.names, np.pad(ratio, 1), None)
    if kind.startswith("THnSparse"):
        axes = list(histogram.member("fAxes"))
        bins, values, variances = sparse_bins(histogram)
        entries = float(histogram.member("fEntries"))
        binned = Binned(label, _edges(axes), _names(axes), bins, values, variances, entries)
        _check_saturation(binned, kind[-2], float(histogram.member("fTsumw")))
        return binned
    if HISTOGRAMS.fullmatch(kind):
        return _from_root(histogram, label)
    if hasattr(histogram, "storage_type"):
        return _from_boost(histogram, label)
    raise UsageError(f"{label} must be a file or a histogram, not {type(histogram).__name__}.")


def _from_root(histogram: Any, label: str) -> Binned:
    axes = [histogram.member(f"f{letter}axis") for letter in "XYZ"[: len(histogram.axes)]]
    values = np.asarray(histogram.values(flow=True), dtype=float)
    squares = np.asarray(histogram.member("fSumw2"), dtype=float)
    variances = squares.reshape(values.shape[::-1]).T if squares.size == values.size else None
    entries = float(histogram.member("fEntries"))
    binned = _from_dense(label, _edges(axes), _names(axes), values, variances, entries)
    _check_saturation(binned, histogram.classname[-1], float(histogram.member("fTsumw")))
    return binned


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
    return _from_dense(label, edges, names, values, variances, from_boost=regular)


def _from_dense(
    label: str,
    edges: list[Floats],
    names: list[str],
    values: Floats,
    variances: Floats | None,
    entries: float | None = None,
    *,
    from_boost: bool = False,
) -> Binned:
    bins = np.nonzero(values)
    kept = None if variances is None else variances[bins]
    return Binned(label, edges, names, np.array(bins), values[bins], kept, entries, from_boost)


def _edges(axes: list[Any]) -> list[Floats]:
    return [
        np.asarray(axis.member("fXbins"), dtype=float)
        if len(axis.member("fXbins"))
        else np.linspace(axis.member("fXmin"), axis.member("fXmax"), axis.member("fNbins") + 1)
        for axis in axes
    ]


def _names(axes: list[Any]) -> list[str]:
    names = [str(axis.member("fName")) for axis in axes]
    return ["" if re.fullmatch(r"[xyz]axis|axis\d+", name) else name for name in names]


def _check_saturation(binned: Binned, storage: str, filled: float) -> None:
    """Compare what the bins hold with what was `filled`, which ROOT keeps in double precision."""
    limit = _SATURATION.get(storage)
    if limit is None or not binned.values.size:
        return
    peak, held, entries = binned.values.max(), binned.values.sum(), binned.entries or 0
    if storage == "F":
        # Merging can carry a bin past the limit, and weights or scaling move the limit.
        counts = binned.variances is None or (binned.variances >= binned.values).all()
        lost = counts and peak >= limit and held < entries * (1 - 1e-6)
        full = lost or (entries >= limit and held < filled * (1 - 1e-3))
        full = full or (peak == limit and held != entries)
    else:
        full = peak >= limit and held != entries
    if full:
        raise DataError(
            f"{binned.label}: is saturated. Its storage type stops counting at {limit} in a bin, "
            f"and its bins hold {held:.10g} of {entries:.10g} entries. Fill it "
            "again in double precision (TH2D)."
        )


def load_map(source: object, option: str) -> Map:
    """A histogram that expressions can call."""
    return Map.of(load_binned(source, option, r"TH[123]|TEfficiency|TProfile", "map"))

"""ROOT's histogram classes, as uproot decodes them, read as ROOT itself reads them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.limits import MAX_CELLS
from hep_pileup._data.maps import find_bins
from hep_pileup._errors import DataError
from hep_pileup._types import Floats
from hep_pileup._uproot.sparse import sparse_bins

HISTOGRAMS = re.compile(
    r"TH[123][CSILFD]|THnSparseT<TArray\w+>|THnT<[\w ]+>|TProfile([23]D)?|TEfficiency"
)
# Where filling stops adding, by storage type.
_SATURATION = {"C": 2**7 - 1, "S": 2**15 - 1, "I": 2**31 - 1, "F": 2**24}
_STORAGE = {"Char_t": "C", "char": "C", "short": "S", "int": "I", "float": "F"}
_CAN_EXTEND = 2  # In an axis's fBits2.
# In a TEfficiency's bits.
_BAYESIAN, _POSTERIOR_MODE, _BIN_PRIORS, _WEIGHTS = 1 << 14, 1 << 15, 1 << 17, 1 << 18


@dataclass(frozen=True)
class Profile:
    """A profile's sums of ``w``, ``w^2``, ``w y`` and ``w y^2`` in each bin, flow bins included.

    `axes` is a histogram without contents.
    """

    axes: Binned
    events: Floats
    variances: Floats
    sums: Floats
    squares: Floats


def standard_part(model: Any) -> Any:
    """The histogram that `model` is or derives from, or None."""
    if HISTOGRAMS.fullmatch(getattr(model, "classname", "")):
        return model
    parts = (standard_part(base) for base in getattr(model, "bases", ()))
    return next((part for part in parts if part is not None), None)


def from_root(histogram: Any, label: str) -> Binned:
    """Convert one of `HISTOGRAMS`. A TEfficiency gives its estimates, and a profile its means."""
    kind = histogram.classname
    if kind == "TEfficiency":
        return _from_efficiency(histogram, label)
    if kind.startswith("TProfile"):
        profile = read_profile(histogram, label)
        return profile.axes.holding(_ratio(profile.sums, profile.events))
    binned = _from_thn(histogram, label) if kind.startswith("THn") else _from_th(histogram, label)
    storage = _STORAGE.get(kind.removeprefix("THnT<").rstrip(">"), kind.rstrip(">")[-1])
    filled = float(histogram.member("fTsumw"))
    _check_saturation(binned, storage, filled)
    if not kind.startswith("THn"):  # Those keep their sum of weights when their bins are changed.
        _check_earlier_saturation(binned, filled)
    return binned


def read_profile(model: Any, label: str) -> Profile:
    """The sums of a TProfile, TProfile2D or TProfile3D."""
    profile = standard_part(model)
    dimensions = 1 if profile.classname == "TProfile" else int(profile.classname[-2])
    axes = [profile.member(f"f{letter}axis") for letter in "XYZ"[:dimensions]]
    waiting = _buffer(profile, dimensions + 1)
    # A profile with a range of values leaves out those beyond it.
    low, high = (profile.member(f"f{'YZT'[dimensions - 1]}{end}") for end in ("min", "max"))
    if low != high:
        waiting = waiting[:, (low <= waiting[-1]) & (waiting[-1] <= high)]
    grid = _Grid(profile, axes, waiting[1:-1], label)
    weights, y = waiting[0], waiting[-1]
    events, variances = profile.member("fBinEntries"), profile.member("fBinSumw2")
    return Profile(
        grid.axes,
        grid.sum(events, weights),
        grid.sum(variances if len(variances) else events, weights**2),
        grid.sum(_contents(profile), weights * y),
        grid.sum(profile.member("fSumw2"), weights * y**2),
    )


def _from_th(histogram: Any, label: str) -> Binned:
    axes = [histogram.member(f"f{letter}axis") for letter in "XYZ"[: int(histogram.classname[2])]]
    weights, *points = _buffer(histogram, len(axes))
    grid = _Grid(histogram, axes, np.array(points), label)
    contents, squares = _contents(histogram), histogram.member("fSumw2")
    has_squares = len(squares) == len(contents)
    variances = None
    if has_squares or (weights != 1).any():
        variances = grid.sum(squares if has_squares else contents, weights**2)
    binned = grid.axes.holding(grid.sum(contents, weights), variances)
    return replace(binned, entries=float(histogram.member("fEntries")) + len(weights))


def _from_thn(histogram: Any, label: str) -> Binned:
    axes = _axes(list(histogram.member("fAxes")), label)
    axes = replace(axes, entries=float(histogram.member("fEntries")))
    if histogram.classname.startswith("THnSparse"):
        bins, values, variances = sparse_bins(histogram)
        return replace(axes, bins=bins, values=values, variances=variances)
    # An array that was never filled is not stored.
    contents, squares = (
        np.asarray(histogram.member(name).member("fData"), dtype=float)
        for name in ("fArray", "fSumw2")
    )
    if not contents.size:
        return axes
    return axes.holding(
        contents.reshape(axes.shape), squares.reshape(axes.shape) if squares.size else None
    )


def _from_efficiency(efficiency: Any, label: str) -> Binned:
    """What TEfficiency::GetEfficiency gives in each bin."""
    passed, total = (
        from_root(efficiency.member(f"f{part}Histogram"), label) for part in ("Passed", "Total")
    )
    hits, trials = passed.with_flow(passed.values), total.with_flow(total.values)
    bits = efficiency.member("@fBits")
    if not bits & _BAYESIAN:
        return total.holding(_ratio(hits, trials))

    if bits & _WEIGHTS and total.variances is not None:
        effective = _ratio(trials, total.with_flow(total.variances))
        hits, trials = hits * effective, trials * effective
    priors = np.tile([efficiency.member(f"fBeta_{p}") for p in ("alpha", "beta")], (hits.size, 1))
    if bits & _BIN_PRIORS:
        for number, pair in enumerate(efficiency.member("fBeta_bin_params")[: hits.size]):
            priors[number] = tuple(pair)
    alpha, beta = (prior.reshape(hits.shape, order="F") for prior in priors.T)
    a, b = hits + alpha, trials - hits + beta
    estimate = _ratio(a, a + b)
    if bits & _POSTERIOR_MODE:
        peaked = (a > 1) & (b > 1)
        estimate = np.where(peaked, _ratio(a - 1, a + b - 2), (1 + np.sign(a - b)) / 2)
    # With weights ROOT has no estimate for an empty bin.
    return total.holding(estimate * (trials > 0) if bits & _WEIGHTS else estimate)


class _Grid:
    """The bins of a TH1, TH2, TH3 or profile, and the entries that still wait in its buffer."""

    def __init__(self, histogram: Any, axes: list[Any], points: Floats, label: str) -> None:
        self.axes = _axes(axes, label)
        self._rebinned = False
        edges = list(self.axes.edges)
        for number, (axis, x) in enumerate(zip(axes, points, strict=True)):
            low, high = edges[number][[0, -1]]
            grows = axis.all_members.get("fBits2", 0) & _CAN_EXTEND
            if x.size and (low >= high or (grows and not low <= x.min() <= x.max() < high)):
                edges[number], self._rebinned = _whole_bins(x, histogram, label), True
        self.axes = replace(self.axes, edges=edges)
        if self._rebinned and np.prod(self.axes.shape, dtype=float) > MAX_CELLS:
            raise _no_range(label)
        self._bins = tuple(
            find_bins(*pair) for pair in zip(edges, points, strict=True) if pair[1].size
        )

    def sum(self, stored: Any, waiting: Floats) -> Floats:
        """An array that is `stored` by ROOT's bin number, with the buffer's entries added."""
        if self._rebinned:
            total = np.zeros(self.axes.shape)
        else:
            total = np.array(stored, dtype=float).reshape(self.axes.shape, order="F")
        if waiting.size:
            np.add.at(total, self._bins, waiting)
        return total


def _whole_bins(x: Floats, histogram: Any, label: str) -> Floats:
    """Edges for an axis whose range ROOT would choose only on emptying the buffer."""
    if _contents(histogram).any() or not (x == np.rint(x)).all() or not np.ptp(x) < MAX_CELLS:
        raise _no_range(label)
    return np.arange(x.min() - 0.5, x.max() + 1)


def _no_range(label: str) -> DataError:
    return DataError(
        f"{label}: has entries in its fill buffer for which its axes have no range yet. Call "
        "BufferEmpty(1) before writing it."
    )


def _buffer(histogram: Any, numbers: int) -> Floats:
    """The weights, and a row for each of the `numbers`, of the entries that are in no bin yet."""
    stored = np.asarray(histogram.member("fBuffer"), dtype=float)
    # A negative number of entries says that they are in the bins too.
    entries = max(int(stored[0]), 0) if stored.size else 0
    return stored[1 : 1 + entries * (1 + numbers)].reshape(entries, 1 + numbers).T


def _contents(histogram: Any) -> Floats:
    from uproot.models.TArray import Model_TArray

    return np.asarray(histogram.base(Model_TArray)[0], dtype=float)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, where=bottom != 0, out=np.zeros(top.shape))


def _axes(axes: list[Any], label: str) -> Binned:
    edges = [
        np.asarray(axis.member("fXbins"), dtype=float)
        if len(axis.member("fXbins"))
        else np.linspace(axis.member("fXmin"), axis.member("fXmax"), axis.member("fNbins") + 1)
        for axis in axes
    ]
    names = [str(axis.member("fName")) for axis in axes]
    names = ["" if re.fullmatch(r"[xyz]axis|axis\d+", name) else name for name in names]
    bin_labels = {number: _bin_labels(axis) for number, axis in enumerate(axes)}
    return replace(Binned.empty(label, edges, names), bin_labels=bin_labels)


def _bin_labels(axis: Any) -> dict[int, str]:
    """Each label keeps the number of its bin as its unique ID."""
    labels = enumerate(axis.member("fLabels") or (), 1)
    return {text.member("@fUniqueID") or place: str(text) for place, text in labels if str(text)}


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


def _check_earlier_saturation(binned: Binned, filled: float) -> None:
    """A full histogram stays short of its events when it is added into a wider type."""
    values, entries = binned.values, binned.entries or 0
    if not values.size or values.min() < 0:
        return
    held, are_whole = values.sum(), (values == np.rint(values)).all()
    # Weights that were added in single precision are a little off in a healthy histogram too.
    is_short = held < filled * (1 - (1e-6 if are_whole else 1e-3))
    is_short = is_short and values.max() * entries / filled >= min(_SATURATION.values())
    if is_short or (are_whole and held < entries and (values == _SATURATION["F"]).any()):
        raise DataError(
            f"{binned.label}: is saturated. Its bins hold {held:.10g} of the "
            f"{filled if is_short else entries:.10g} events that were filled, as when a full "
            "histogram of a narrower type was added to it. Fill all parts again in double "
            "precision (TH2D)."
        )

"""Which integer each bin of a histogram's axis stands for."""

import re

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.limits import MAX_VALUE
from hep_pileup._errors import DataError
from hep_pileup._types import Floats, Ints

_TOLERANCE = 1e-6


def axis_integers(binned: Binned, axis: int, role: str) -> Ints:
    """The integer in each bin of `axis`, by bin number, the flow bins included.

    Edges may lie at half-integers, or at integers with bin [n, n + 1) holding n. Narrower bins will
    do if only those that hold an integer are filled. Labels take the place of the edges.
    """
    edges = binned.edges[axis]
    first = np.ceil(edges - _TOLERANCE).astype(np.int64)
    held, widths = np.diff(first), np.diff(edges)
    contents = np.bincount(binned.bins[axis], np.abs(binned.values), len(edges) + 1)[1:-1].astype(
        float
    )
    filled = contents > 0
    where = (
        f"{binned.label}: the {role} axis ({len(widths)} bins from {edges[0]:g} to {edges[-1]:g})"
    )
    if (widths[filled] > 1 + _TOLERANCE).any():
        raise DataError(
            f"{where} has bins wider than 1, so the exact numbers are lost. Fill one bin for each "
            "integer."
        )
    by_edges = np.append(first[0] - 1, first)
    if (labelled := _by_labels(binned, axis, by_edges, where)) is not None:
        return labelled
    if (held[filled] == 0).any():
        raise DataError(
            f"{where} has entries in bins that hold no integer, so it is not a number of "
            "particles. Check --hist and --axes."
        )
    unit = np.abs(widths - 1) < _TOLERANCE
    doubled = 2 * edges[:-1][unit & filled]
    if (np.abs(doubled - np.rint(doubled)) > _TOLERANCE).any():
        raise DataError(
            f"{where} has ambiguous edges. They must lie at integers or at half-integers."
        )
    if unit.all() and _shows_rounding(edges, contents, binned):
        raise DataError(
            f"{where} has ambiguous edges: on a boost-histogram Regular axis with edges at "
            "integers, rounding puts some integers into the bin below, and it did here. Fill it "
            "again with an Integer axis or with edges at half-integers."
        )
    return by_edges


def _by_labels(binned: Binned, axis: int, by_edges: Ints, where: str) -> Ints | None:
    """The integers that the bins' labels give, or None if the labels only decorate the axis."""
    labels = binned.bin_labels.get(axis, {})
    numbers = _whole_labels(labels)
    filled = set(np.unique(binned.bins[axis]).tolist()) - {0, len(by_edges) - 1}
    if not filled & labels.keys():
        return None
    if filled <= numbers.keys():
        integers = np.full(len(by_edges), min(numbers.values()))
        integers[list(numbers)] = list(numbers.values())
        integers[[0, -1]] = integers.min() - 1, integers.max() + 1
        return integers
    agree = [by_edges[number] == value for number, value in numbers.items()]
    if all(agree) and (agree or not filled <= labels.keys()):
        return None
    odd = min(filled - numbers.keys())
    has = f"the label {labels[odd]!r}" if odd in labels else "none"
    raise DataError(
        f"{where} has labels, but its bin {odd} has {has}. Each filled bin needs a whole number "
        "as its label. Check --hist and --axes."
    )


def _whole_labels(labels: dict[int, str]) -> dict[int, int]:
    """The labels that are whole numbers, by the number of their bin."""
    found = {
        key: re.fullmatch(r"\s*([+-]?\d{1,9})(\.0*)?\s*", text) for key, text in labels.items()
    }
    return {key: int(whole[1]) for key, whole in found.items() if whole}


def by_multiplicity(binned: Binned) -> Floats:
    """A one-dimensional histogram's value at each multiplicity from 0; NaN below its range."""
    if len(binned.edges) != 1:
        raise DataError(f"{binned.label}: must have one axis, the multiplicity.")
    edges, labels = binned.edges[0], binned.bin_labels.get(0, {})
    numbers = _whole_labels(labels)
    if numbers and set(binned.bins[0].tolist()) <= numbers.keys():
        mult = axis_integers(binned, 0, "multiplicity")
        kept = [number for number in numbers if 0 <= mult[number] <= MAX_VALUE]
        curve = np.full(mult[kept].max(initial=0) + 1, np.nan)
        curve[mult[kept]] = binned.with_flow(binned.values)[kept]
        return curve
    bins = np.searchsorted(edges - _TOLERANCE, np.arange(np.ceil(edges[-1] - _TOLERANCE)), "right")
    return np.append(np.nan, binned.dense())[bins]


def _shows_rounding(edges: Floats, contents: Floats, binned: Binned) -> bool:
    """Whether exactly those bins are empty that boost-histogram's rounding would never fill."""
    count = len(contents)
    if abs(edges[0] - round(edges[0])) > _TOLERANCE:
        return False
    reached = (np.arange(count) / count * count).astype(int)
    holes = np.setdiff1d(np.arange(1, count), reached)
    if not holes.size or contents[holes].any():
        return False
    if binned.from_boost:
        return bool(contents[holes - 1].any())
    around = np.minimum(contents[holes - 1], np.append(contents, 0)[holes + 1])
    return bool(around.sum() > 20 * np.abs(binned.values).min(initial=np.inf))

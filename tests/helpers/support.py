"""Small helpers for the tests."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import uproot

TOP = Path(__file__).parents[2]
CASES, RELEASED = TOP / "tests/cases", TOP / "tests/formats/released"

# For tests in which the classes do not matter, nor what their percentages count.
any_classes = pytest.mark.filterwarnings(
    "ignore:(Too few events|Whole multiplicities|No events, and so|Low multiplicities are lost)"
    ":hep_pileup.PileupWarning"
)


def write_tree(path, columns, name="events", baskets=1):
    with open(path, "w+b") as stream, uproot.recreate(stream) as file:
        types = {key: getattr(c, "type", None) or c.dtype for key, c in columns.items()}
        tree = file.mktree(name, types)
        size = len(next(iter(columns.values())))
        edges = np.linspace(0, size, baskets + 1).astype(int)
        for start, stop in pairwise(edges):
            if stop > start:
                tree.extend({key: column[start:stop] for key, column in columns.items()})


def cells(sample):
    """A sample's contents, as {(multiplicity, count, ...): weight}."""
    histogram = sample.hist
    values, centres = histogram.values(), [axis.centers for axis in histogram.axes]
    return {
        tuple(round(c[i]) for c, i in zip(centres, index, strict=True)): values[index]
        for index in zip(*np.nonzero(values), strict=True)
    }


def counted(*columns):
    """The same, counted by a plain loop."""
    return dict(Counter(zip(*(map(int, column) for column in columns), strict=True)))


def assert_same_tables(first, second, rtol=0.0):
    for name in ("by_multiplicity", "by_centrality"):
        a, b = getattr(first, name), getattr(second, name)
        assert list(a) == list(b)
        for key in a:
            np.testing.assert_allclose(a[key], b[key], rtol=rtol, atol=rtol, err_msg=key)

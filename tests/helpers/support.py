"""Small helpers for the tests."""

import warnings
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import uproot

import hep_pileup as hp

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


def assert_errors_match(samples, pattern, order, options):
    """The errors that ten of the `samples` report are within 15% of the spread of all."""

    def columns(sample, replicas, suffix=""):
        table = hp.correct(sample, **options | {"replicas": replicas}).by_centrality
        return [table[pattern.format(r) + suffix] for r in range(1, order + 1)]

    with warnings.catch_warnings(record=True, action="always") as caught:
        values = [columns(each, 0) for each in samples]
        errors = [columns(each, 300, "_err") for each in samples[:10]]
    assert len(caught) < 0.02 * len(samples)
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(values, axis=0), rtol=0.15)

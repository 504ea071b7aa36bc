"""The fast recursion against the one that the paper prints."""

import math

import exact
import numpy as np
import pytest
from support import any_classes

import hep_pileup as hp
from hep_pileup._math.pileup import paper

pytestmark = any_classes
SINGLE, ALPHA, ORDER = exact.toy(), 0.1, 6
BINS = len(SINGLE)


def moments(table):
    return (
        table @ np.arange(table.shape[1])[:, None] ** np.arange(ORDER + 1) / table.sum(1)[:, None]
    )


def moments_of(result):
    """From the cumulants by multiplicity."""
    cumulants, found = exact.columns(result.by_multiplicity)[:BINS].T, [np.ones(BINS)]
    for r in range(ORDER):
        found.append(sum(math.comb(r, k) * cumulants[k] * found[r - k] for k in range(r + 1)))
    return np.array(found).T


def test_the_printed_recursion_gives_the_true_moments():
    measured = moments(exact.mix(SINGLE, [1 - ALPHA, ALPHA])[:BINS])
    found = paper.true_moments(measured, *paper.pileup_weights(SINGLE.sum(axis=1), ALPHA))
    np.testing.assert_allclose(found, moments(SINGLE), rtol=1e-10)


@pytest.mark.filterwarnings("ignore:The counts in the tail contradict")
@pytest.mark.parametrize("given", ["alpha", "model"])
def test_the_fast_recursion_is_the_printed_one(given):
    """The counts follow no pileup model here, so only the same formula gives the same numbers."""
    measured = exact.mix(SINGLE, [1 - ALPHA, ALPHA])
    tilted = measured * np.random.default_rng(0).uniform(0.8, 1.2, measured.shape)
    tilted *= (measured.sum(axis=1) / tilted.sum(axis=1))[:, None]
    weights = paper.pileup_weights(SINGLE.sum(axis=1), ALPHA)
    options = {given: ALPHA if given == "alpha" else weights}
    result = hp.correct(exact.histogram(1e15 * tilted), replicas=0, **options)
    printed = paper.true_moments(moments(tilted[:BINS]), *weights)
    np.testing.assert_allclose(moments_of(result), printed, rtol=1e-10)
    assert np.abs(printed / moments(SINGLE) - 1).max() > 0.05

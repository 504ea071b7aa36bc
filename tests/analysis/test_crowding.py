"""An efficiency that falls with the event's multiplicity, against tables thinned cell by cell."""

from functools import cache

import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes

import hep_pileup as hp
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.crowding import Crowding

pytestmark = any_classes
ALPHA, KNEE = 0.03, 60
OPTIONS = {"order": 3, "centrality": [0, 5], "replicas": 50}


@cache
def tables(loss):
    """What the detector sees of single collisions, and of all events."""
    model = {"mu": 0.125, "collisions": 4000}
    both = exact.paper_model(**model), exact.paper_measured(ALPHA, **model)
    return [exact.crowd(table, loss / KNEE) for table in both]


def draw(loss, events=3e8):
    return exact.histogram(np.random.default_rng(0).poisson(events * tables(loss)[1]))


def pulls(result, loss):
    table = result.by_centrality
    off = exact.columns(table, order=3) - exact.class_truth(tables(loss)[0], table, order=3)
    return np.abs(off / exact.columns(table, "C{}_err", 3))[0]


@pytest.mark.parametrize("loss", [0.07, 0.1])
@pytest.mark.long
def test_auto_finds_crowding(loss):
    result = hp.correct(draw(loss), pileup="auto", **OPTIONS)
    meta = result.meta
    assert meta["choice"]["chosen"] == "two collisions, crowded"
    before = meta["crowding_mult"] / (1 - meta["crowding"])
    assert meta["crowding"] == pytest.approx(loss * before / KNEE, rel=0.1)
    assert meta["alpha"] == pytest.approx(ALPHA, rel=0.05)
    assert pulls(result, loss).max() < 3
    assert "lost to crowding" in repr(result)


def test_a_plain_fit_is_far_off_and_warns():
    with pytest.warns(hp.PileupWarning, match="Poor fit|contradict"):
        plain = hp.correct(draw(0.03, 3e7), alpha="auto", **OPTIONS)
    assert pulls(plain, 0.03).max() > 4


def test_none_is_found_where_there_is_none():
    meta = hp.correct(draw(0), pileup="auto", **OPTIONS).meta
    assert meta["choice"]["chosen"] == "two collisions, whole"
    assert "crowding" not in meta


def test_the_steps_add_up_to_each_multiplicity_s_own_thinning():
    crowding, mult = Crowding(0.1, KNEE), np.arange(120)
    further, found = stats.poisson.pmf(mult, 50), np.zeros((70, 120))
    for step in crowding.steps(further, 70):
        found[step.firsts] += np.outer(step.shares, step.further)
    # A collision of n tracks is seen with m = n (1 - c n), and costs the other 2 c n of its own.
    c = 0.1 * 0.9 / KNEE
    lost = c * (1 - np.sqrt(1 - 4 * c * mult[:70])) / (2 * c)
    survival = 1 - 2 * lost / (1 - lost)
    np.testing.assert_allclose(found, stats.poisson.pmf(mult, 50 * survival[:, None]), atol=2e-4)


@pytest.mark.parametrize("count_survival", [None, (0.5,), (1.1,)])
def test_crowding_below_rounding_is_none(count_survival):
    """A fit can end a rounding error away from its limit."""
    single = stats.poisson.pmf(np.arange(100), 40)[:, None] * [1, 3, 6]
    barely, none = (
        Collisions(ALPHA, count_survival=count_survival, crowding=loss, knee=KNEE)
        for loss in (1e-18, 0)
    )
    with np.errstate(divide="raise", invalid="raise"):
        found = barely.overlap(single, basis(1, 2), 200)
    np.testing.assert_allclose(found, none.overlap(single, basis(1, 2), 200), atol=1e-15)

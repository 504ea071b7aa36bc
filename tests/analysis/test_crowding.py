"""An efficiency that falls with the event's multiplicity, against tables thinned cell by cell."""

from functools import cache
from itertools import product

import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes

import hep_pileup as hp
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.collisions import Collisions

pytestmark = any_classes
ALPHA, KNEE = 0.03, 60
OPTIONS = {"order": 3, "centrality": [0, 5], "replicas": 50}


@cache
def tables(loss):
    """What the detector sees of single collisions, and of all events."""
    model = {"mu": 0.125, "collisions": 4000}
    both = exact.paper_model(**model), exact.paper_measured(ALPHA, **model)
    return [exact.crowd(table, loss / KNEE) for table in both]


def draw(loss, events=3e8, seed=0):
    return exact.histogram(np.random.default_rng(seed).poisson(events * tables(loss)[1]))


def pulls(result, loss):
    table = result.by_centrality
    off = exact.columns(table, order=3) - exact.class_truth(tables(loss)[0], table, order=3)
    return np.abs(off / exact.columns(table, "C{}_err", 3))[0]


@pytest.mark.parametrize("loss", [0.07, 0.1])
@pytest.mark.long
def test_auto_finds_crowding(loss):
    result = hp.correct(exact.histogram(3e8 * tables(loss)[1]), pileup="auto", **OPTIONS)
    meta = result.meta
    assert meta["choice"]["chosen"] == "two collisions, crowded"
    before = meta["crowding_mult"] / (1 - meta["crowding"])
    assert meta["crowding"] == pytest.approx(loss * before / KNEE, rel=0.02)
    assert meta["alpha"] == pytest.approx(ALPHA, rel=0.02)
    assert pulls(result, loss).max() < 0.3
    assert "lost to crowding" in repr(result)


@pytest.mark.long
def test_the_errors_hold_where_thinning_fits_as_well():
    kinds = set()
    for loss, seed in product([0.07, 0.1], range(4)):
        result = hp.correct(draw(loss, seed=seed), pileup="auto", **OPTIONS)
        kinds.add(result.meta["choice"]["chosen"])
        assert pulls(result, loss).max() < 2
    assert kinds == {"two collisions, crowded", "two collisions, thinned"}


def test_a_plain_fit_is_far_off_and_warns():
    with pytest.warns(hp.PileupWarning, match="Poor fit|contradict"):
        plain = hp.correct(draw(0.03, 3e7), alpha="auto", **OPTIONS)
    assert pulls(plain, 0.03).max() > 4


def test_none_is_found_where_there_is_none():
    meta = hp.correct(draw(0), pileup="auto", **OPTIONS).meta
    assert meta["choice"]["chosen"] == "two collisions, whole"
    assert "crowding" not in meta


@pytest.mark.parametrize("exposed", [1, 0])
def test_pairs_are_those_of_a_loss_in_the_summed_event(exposed):
    series, before = basis(1, 3), exact.paper_model(mu=0.125, collisions=4000)
    per_track = 0.07 * 0.93 / KNEE
    one, two = (
        exact.crowd(t, per_track, exposed) for t in (before, exact.convolve(before, before))
    )
    one, two = (t @ (np.arange(t.shape[1])[:, None] ** series.degrees) for t in (one, two))
    model = Collisions(ALPHA, count_survival=() if exposed else (1.0,), crowding=0.07, knee=KNEE)
    found = model.overlap(one / series.factorials, series, 130) * series.factorials
    enough = two[:, 0] > 1e-5
    np.testing.assert_allclose(found[enough[:130]], two[enough], rtol=5e-3)


@pytest.mark.parametrize("count_survival", [(), (0.5,), (1.1,)])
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

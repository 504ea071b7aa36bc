"""The part of the errors that comes from the pileup model, and what a misfit does to it."""

from dataclasses import replace
from functools import cache

import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes
from two_multiplicities import Experiment, sample

import hep_pileup as hp

pytestmark = any_classes
SINGLE = exact.paper_model(mu=0.125)
OPTIONS = {"order": 4, "centrality": [0, 5, 50], "replicas": 300}


@cache
def ideal(events=1e8, **options):
    measured = exact.histogram(events * exact.paper_measured(0.01, mu=0.125))
    return hp.correct(measured, **OPTIONS, **options or {"pileup": "auto"})


def pulls(result, single):
    table = result.by_centrality
    off = exact.columns(table, order=4) - exact.class_truth(single, table, order=4)
    return np.abs(off / exact.columns(table, "C{}_err", 4))


def test_the_rest_of_the_error_is_that_of_the_chosen_model_alone():
    table, plain = ideal().by_centrality, ideal(alpha="auto").by_centrality
    total, model = (exact.columns(table, name, 4) for name in ("C{}_err", "C{}_err_model"))
    np.testing.assert_allclose(
        np.sqrt(total**2 - model**2), exact.columns(plain, "C{}_err", 4), rtol=1e-3
    )
    assert 0.3 < model[0, 0] / total[0, 0] < 0.9
    assert "C1_err_model" not in plain
    np.testing.assert_allclose(np.sqrt(np.diag(ideal().covariance[0])), total[0], rtol=0.01)


def test_it_is_stored_but_keeps_the_layout_of_the_csv(here):
    ideal().export("auto.csv")
    ideal(alpha="auto").export("plain.csv")
    auto, plain = ((here / name).read_text().splitlines() for name in ("auto.csv", "plain.csv"))
    assert "C4_err" in auto[0]
    assert auto[0] == plain[0]
    ideal().write("result.root")
    stored = hp.read("result.root").by_centrality["C4_err_model"]
    np.testing.assert_array_equal(stored, ideal().by_centrality["C4_err_model"])


def test_combined_periods_keep_it():
    one = ideal().by_centrality
    both = hp.combine([ideal(), ideal(1.0001e8)]).by_centrality
    share = both["C1_err_model"] / both["C1_err"]
    np.testing.assert_allclose(share, one["C1_err_model"] / one["C1_err"], rtol=0.05)


def with_wider_pileup(share, events):
    """In this `share` of the pileup the counts gain or lose two, which keeps their mean."""
    pairs = exact.convolve(SINGLE, SINGLE)
    moved = share / 2 * np.pad(pairs[:, 2:-2], [(0, 0), (2, 2)])
    pairs = pairs - 2 * moved + np.roll(moved, 2, axis=1) + np.roll(moved, -2, axis=1)
    measured = 0.98 * exact.pad(SINGLE, pairs.shape) + 0.02 * pairs
    return hp.correct(exact.histogram(events * measured), pileup="auto", **OPTIONS)


def test_a_misfit_that_matters_widens_the_errors_and_warns():
    with pytest.warns(hp.PileupWarning, match=r"by [\d.]+ times their other errors"):
        result = with_wider_pileup(0.6, 1e9)
    assert result.meta["misfit"] > 1
    # The error covers the shift, and is not several times too large.
    assert 0.7 < pulls(result, SINGLE)[0, 1] < 2
    table = result.by_centrality
    assert table["C2_err_model"][0] > 0.7 * table["C2_err"][0]


def test_a_misfit_that_cannot_matter_is_no_warning():
    measured = 1e9 * exact.paper_measured(0.001, mu=0.125)
    measured[105:] *= 1 + 0.32 * np.sin(np.arange(len(measured) - 105))[:, None]
    result = hp.correct(exact.histogram(measured), pileup="auto", **OPTIONS)
    assert result.meta["fit"]["p_value"] < 1e-4
    assert 0 < result.meta["misfit"] < 1
    assert pulls(result, SINGLE).max() < 2


class Bimodal(Experiment):
    """One in a hundred central collisions has half as many protons."""

    @property
    def single(self):
        central = stats.norm.cdf(np.arange(len(SINGLE)), 40, 5)[:, None]
        return SINGLE + 0.01 * central * (exact.thin(SINGLE, [1, 0.5]) - SINGLE)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.long
def test_a_bimodal_true_signal_is_kept(fast):
    experiment = replace(Bimodal(), late=0.008 * fast)
    events = sample(*experiment.cells(2e8, np.random.default_rng(0)))
    result = hp.correct(events if fast else events.hist, pileup="auto", **OPTIONS)
    assert pulls(result, experiment.single).max() < 3
    assert pulls(result, SINGLE)[0, :3].min() > 4

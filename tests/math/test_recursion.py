"""Every pileup model against exact input, convolved by brute force."""

import exact
import numpy as np
import pytest
from scipy import optimize, stats
from support import any_classes

import hep_pileup as hp

pytestmark = any_classes
SINGLE = exact.toy()
EVENTS = 1e15


def correct(measured, low=0, **options):
    histogram = exact.histogram(EVENTS * measured, low=low)
    return hp.correct(histogram, axes="x,y", replicas=0, **options)


def assert_closes(result, single, values=None, order=6, tolerance=1e-6):
    table = {key: column[: len(single)] for key, column in result.by_multiplicity.items()}
    good = table["pileup_fraction"] < 0.5
    assert good.sum() > 20
    truth = exact.cumulants(single, values, order)
    found = exact.columns(table, order=order)
    np.testing.assert_allclose(found[good], truth[good], rtol=tolerance, atol=tolerance)
    assert np.abs(exact.columns(table, "measured_C{}", order) - truth)[good].max() > 0.1


@pytest.mark.parametrize("alpha", [0.005, 0.05, 0.3])
def test_two_collisions(alpha):
    result = correct(exact.mix(SINGLE, [1 - alpha, alpha]), alpha=alpha, order=8)
    assert_closes(result, SINGLE, order=8)
    np.testing.assert_allclose(
        result.by_multiplicity["singles"][:40], EVENTS * (1 - alpha) * SINGLE.sum(axis=1), rtol=1e-9
    )


@pytest.mark.parametrize("order", range(1, 9))
def test_every_order(order):
    result = correct(exact.mix(SINGLE, [0.9, 0.1]), alpha=0.1, order=order)
    assert_closes(result, SINGLE, order=order)
    assert f"C{order + 1}" not in result.by_centrality


@pytest.mark.parametrize("shift", [-9, 400])
def test_negative_and_large_counts(shift):
    # N runs from `shift` in single collisions and from twice that in pairs.
    pairs, low = exact.convolve(SINGLE, SINGLE), min(shift, 2 * shift)
    measured = np.zeros((len(pairs), abs(shift) + pairs.shape[1]))
    measured[:40, shift - low : shift - low + 14] += 0.999 * SINGLE
    measured[:, 2 * shift - low : 2 * shift - low + 27] += 0.001 * pairs
    order = 6 if shift < 0 else 4
    result = correct(measured, low=low, alpha=0.001, order=order)
    assert_closes(result, SINGLE, shift + np.arange(14), order, 1e-6 if shift < 0 else 1e-4)


def test_large_counts_lose_no_digits():
    table = correct(SINGLE, low=5000, alpha=0, order=8).by_multiplicity
    truth = exact.cumulants(SINGLE, 5000 + np.arange(14), 8)
    np.testing.assert_allclose(exact.columns(table, order=8), truth, rtol=1e-7, atol=1e-6)


def test_paper_model_per_bin_and_by_class():
    single = exact.paper_model()
    result = correct(exact.paper_measured(0.05), alpha=0.05)
    assert_closes(result, single)
    table = result.by_centrality
    np.testing.assert_allclose(exact.columns(table), exact.class_truth(single, table), rtol=1e-6)


def test_alpha_zero_returns_the_measured_values():
    measured = exact.mix(SINGLE, [0.95, 0.05])
    result = correct(measured, alpha=0)
    for table in (result.by_multiplicity, result.by_centrality):
        for name in result.meta["values"]:
            np.testing.assert_array_equal(table[name], table[f"measured_{name}"])
    found = exact.columns(result.by_multiplicity)[:60]
    np.testing.assert_allclose(found, exact.cumulants(measured)[:60], rtol=1e-9, atol=1e-9)


def test_factorial_cumulants_and_ratios():
    # A binomial (n, p) has K_r = (-1)^(r-1) (r-1)! n p^r, and C4/C2 = 1 - 6 p (1 - p).
    single = SINGLE.sum(axis=1)[:, None] * stats.binom.pmf(np.arange(13), 12, 0.3)
    table = correct(exact.mix(single, [0.95, 0.05]), alpha=0.05).by_centrality
    expected = 12 * np.array([1, -1, 2, -6, 24, -120]) * 0.3 ** np.arange(1, 7)
    np.testing.assert_allclose(exact.columns(table, "K{}"), [expected] * 9, rtol=1e-6)
    np.testing.assert_allclose(table["C4_over_C2"], 1 - 6 * 0.3 * 0.7, rtol=1e-6)
    np.testing.assert_allclose(table["K2_over_K1"], -0.3, rtol=1e-6)


def poisson_shares(alpha, most):
    rate = optimize.brentq(
        lambda x: stats.poisson.sf(1, x) / stats.poisson.sf(0, x) - alpha, 1e-6, 5
    )
    return stats.poisson.pmf(np.arange(1, most + 1), rate) / stats.poisson.sf(0, rate)


@pytest.mark.parametrize(
    ("shares", "options"),
    [
        ([0.9, 0.07, 0.02, 0.01], {"collisions": "0.7,0.2,0.1"}),
        ([0.9, 0, 0.1], {"collisions": [0, 1]}),
        (poisson_shares(0.1, 10), {"collisions": "poisson"}),
        ([0.9, 0.1], {"survival": 0.8}),
        ([0.9, 0.08, 0.02], {"survival": 0.6, "collisions": "0.8,0.2"}),
        (poisson_shares(0.1, 10), {"survival": 0.8, "collisions": "poisson"}),
    ],
)
def test_more_and_partial_collisions(shares, options):
    measured = exact.mix(SINGLE, shares, options.get("survival", 1))
    assert_closes(correct(measured, alpha=0.1, **options), SINGLE)


@pytest.mark.parametrize("options", [{}, {"survival": 0.8}])
def test_known_trigger_efficiency(options):
    measured = exact.mix(SINGLE, [0.95, 0.05], options.get("survival", 1))
    trigger = 1 - 0.9 * np.exp(-np.arange(len(measured)) / 3)
    # The curve is given up to its plateau only.
    given = np.append(trigger[:70], 1)
    result = correct(measured * trigger[:, None], alpha=0.05, trigger_efficiency=given, **options)
    assert_closes(result, SINGLE)
    whole = correct(measured, alpha=0.05, **options).by_centrality
    for key in ("mult_min", "C4", "measured_C4"):
        np.testing.assert_allclose(result.by_centrality[key], whole[key], rtol=1e-6)


def test_trigger_efficiency_of_zero():
    measured = exact.mix(SINGLE, [0.95, 0.05])
    with pytest.raises(hp.DataError, match=r"is 0 at multiplicity 0.*--cut"):
        correct(measured, alpha=0.05, trigger_efficiency=[0, 0.5, 1])
    with pytest.raises(hp.DataError, match="has no value at multiplicity 2"):
        correct(measured, alpha=0.05, trigger_efficiency=[0.2, 0.5])
    measured[0] = 0
    with pytest.warns(hp.PileupWarning, match="cannot be restored"):
        correct(measured, alpha=0, trigger_efficiency=[0, 1])


def rejected_pileup():
    """Pileup of which a cut has removed more, the more alike the two collisions are."""
    i, j = np.indices((40, 40))
    spectrum = SINGLE.sum(axis=1)
    pairs = 0.1 * np.outer(spectrum, spectrum) * (0.2 + np.abs(i - j) / 50)
    shapes = SINGLE / spectrum[:, None]
    measured = exact.pad(0.9 * SINGLE, (79, 27))
    for a, b in np.ndindex(pairs.shape):
        measured[a + b] += pairs[a, b] * np.convolve(shapes[a], shapes[b])
    return 0.9 * spectrum, pairs, measured


def test_weights_from_a_simulation():
    singles, pairs, measured = rejected_pileup()
    assert_closes(correct(measured, model_singles=singles, model_pairs=pairs), SINGLE)
    # Pairs stored in one triangle say the same.
    triangle = np.triu(pairs) + np.triu(pairs, 1)
    assert_closes(correct(measured, model_singles=singles, model_pairs=triangle), SINGLE)

    total = np.add.outer(np.arange(40), np.arange(40))
    pileup = np.bincount(total.ravel(), pairs.ravel())
    result = correct(measured, model=(pileup / measured.sum(axis=1), pairs / pileup[total]))
    assert_closes(result, SINGLE)
    assert result.meta["alpha"] == pytest.approx(pairs.sum() / measured.sum())


def test_model_that_ends_before_the_data():
    singles, pairs, measured = rejected_pileup()
    short = {"model_singles": singles[:20], "model_pairs": pairs[:10, :10]}
    with pytest.raises(hp.DataError, match=r"does not cover.*multiplicity 20.*--max-mult"):
        correct(measured, **short)
    table = correct(measured, **short, edges=[2, 5], max_mult=9).by_multiplicity
    assert np.isnan(table["C1"][20:]).all()
    np.testing.assert_allclose(table["C2"][:10], exact.cumulants(SINGLE)[:10, 1], rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"collisions": "0.9,0.1"}, {"survival": 0.9}])
def test_start_takes_measured_moments_and_converges(options):
    shares = [0.95, 0.045, 0.005] if "collisions" in options else [0.95, 0.05]
    single = exact.paper_model(mu=0.125)[:110]
    measured = exact.mix(single, shares, options.get("survival", 1))
    with pytest.warns(hp.PileupWarning, match="--start with a given alpha|counts in the tail"):
        table = correct(measured, alpha=0.05, start=4, order=4, **options).by_multiplicity
    np.testing.assert_allclose(table["C4"][:4], table["measured_C4"][:4], rtol=1e-9)
    truth = exact.cumulants(single)[:, 3]
    left, before = (np.abs(table[key][:110] / truth - 1) for key in ("C4", "measured_C4"))
    assert left[4:60].max() < 3e-3
    assert left[20:60].max() < 0.02 * before[20:60].max()


def test_multiplicity_overflow_counts_towards_the_total():
    measured = exact.mix(SINGLE, [0.9, 0.1])
    histogram = exact.histogram(EVENTS * measured)[:38, :]
    with pytest.warns(hp.PileupWarning, match="single collisions lie in the multiplicity overflow"):
        result = hp.correct(histogram, alpha=0.1, replicas=0)
    assert result.meta["events"] == pytest.approx(EVENTS)
    assert_closes(result, SINGLE[:38])
    whole = correct(measured, alpha=0.1).by_centrality
    np.testing.assert_allclose(
        result.by_centrality["actual_percent_high"], whole["actual_percent_high"]
    )


@pytest.mark.filterwarnings("ignore:The counts in the tail")  # A wrong alpha fails that check too.
def test_alpha_that_does_not_suit_the_data():
    measured = exact.mix(SINGLE, [0.95, 0.05])
    with pytest.warns(hp.PileupWarning, match=r"too large.*T\(m\) goes negative"):
        correct(measured, alpha=0.1)
    with pytest.warns(hp.PileupWarning, match="may be too small"):
        correct(measured, alpha=0.01)
    with pytest.warns(hp.PileupWarning, match="does not pass 50%"):
        correct(measured[:28], alpha=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give --alpha"),
        ({"alpha": 1}, r"\[0, 1\)"),
        ({"alpha": -0.1}, r"\[0, 1\)"),
        ({"alpha": float("nan")}, r"\[0, 1\)"),
        ({"alpha": 0.1, "order": 9}, "from 1 to 8"),
        ({"alpha": 0.1, "survival": 0}, r"\(0, 1\]"),
        ({"alpha": 0.1, "survival": "auto"}, "add --alpha auto"),
        ({"alpha": 0.1, "collisions": 3}, "add up to 1"),
        ({"alpha": 0.1, "model": "model.root"}, "cannot be combined"),
        ({"model": "model.root"}, "needs --model-singles"),
        ({"alpha": 0.1, "edges": [3], "centrality": [0, 5]}, "not both"),
        ({"alpha": 0.1, "alpha_variation": 0.1}, "need --systematics"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(hp.UsageError, match=message):
        correct(SINGLE, **options)

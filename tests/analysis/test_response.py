"""Losses that are not binomial, against exact responses and against samples of them."""

import exact
import hist
import numpy as np
import pytest
from scipy import stats
from support import any_classes, assert_errors_match

import hep_pileup as hp

pytestmark = any_classes
PLAIN = {"alpha": 0.05, "edges": [20, 10, 2], "max_mult": 28, "replicas": 0}
TRUE, SEEN = np.arange(27)[:, None], np.arange(40)
SINGLE = exact.toy()
PILED = exact.mix(SINGLE, [0.95, 0.05])
BETA = stats.betabinom.pmf(SEEN, TRUE, 21, 9)
RESPONSES = {
    "beta-binomial": BETA,
    "hypergeometric": stats.hypergeom.pmf(SEEN, 60, 42, TRUE),
    "with strangers": np.array(
        [np.convolve(row, stats.poisson.pmf(SEEN, 0.2))[:40] for row in BETA]
    ),
}


def cumulants(events, response, **options):
    table = hp.correct(exact.histogram(events), response=response, **PLAIN | options).by_centrality
    return exact.columns(table), exact.class_truth(SINGLE, table)


@pytest.mark.parametrize("kind", RESPONSES)
def test_closure_through_c6(kind):
    events = 1e14 * PILED @ RESPONSES[kind]
    found, truth = cumulants(events, exact.histogram(1e12 * RESPONSES[kind]))
    np.testing.assert_allclose(found, truth, rtol=1e-7)
    with pytest.warns(hp.PileupWarning, match="contradict the pileup model"):
        assert np.abs(cumulants(events, None, efficiency=0.7)[0] / truth - 1).max() > 0.1


def test_a_response_that_changes_with_the_multiplicity():
    responses = np.array([stats.betabinom.pmf(SEEN, TRUE, 24 - 2 * i, 9) for i in range(4)])
    embedding = hist.new.Var([0, 8, 15, 25, 80]).Int(0, 27).Int(0, 40).Double()
    embedding[...] = 1e12 * responses
    slices = np.searchsorted([8, 15, 25], np.arange(len(PILED)), "right")
    found, truth = cumulants(1e14 * np.einsum("mt,mtn->mn", PILED, responses[slices]), embedding)
    np.testing.assert_allclose(found, truth, rtol=1e-7)


def test_an_efficiency_that_falls_with_the_count():
    """Its polynomials do not close, so the result is an approximation."""
    response = stats.binom.pmf(SEEN, TRUE, 0.8 - 0.002 * TRUE)
    found, truth = cumulants(1e14 * PILED @ response, 1e12 * response)
    np.testing.assert_allclose(found, truth, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*far exceeds the multiplicity")
def test_large_counts_keep_their_digits():
    n = np.arange(330)
    single = stats.poisson.pmf(n, np.array([[0.01], [150]]))
    response = stats.betabinom.pmf(n, n[:, None], 140, 60)
    options = {"alpha": 0, "edges": [1, 0], "max_mult": 1, "replicas": 0}
    table = hp.correct(
        exact.histogram(1e14 * single @ response), response=1e12 * response, **options
    )
    np.testing.assert_allclose(
        exact.columns(table.by_centrality), [[150] * 6, [0.01] * 6], rtol=1e-5
    )


@pytest.mark.parametrize("pileup", [{"alpha": 0.05}, {"alpha": None, "pileup": "auto"}])
def test_a_binomial_response_equals_an_efficiency(pileup):
    rng, response = np.random.default_rng(0), stats.binom.pmf(SEEN, TRUE, 0.7)
    sample = exact.histogram(rng.poisson(1e6 * PILED @ response))
    options = PLAIN | pileup | {"replicas": 30, "systematics": True, "efficiency_variation": 0.02}
    ours = hp.correct(sample, response=1e14 * response, **options).by_centrality
    for name, column in hp.correct(sample, efficiency=0.7, **options).by_centrality.items():
        rough = name.endswith(("_sys", "_alpha"))
        np.testing.assert_allclose(
            ours[name], column, rtol=1e-5, atol=1e-4 * rough + 1e-9, err_msg=name
        )


@pytest.mark.parametrize("survival", [1, 0.8])
def test_a_net_number_with_a_response_for_one_species(survival):
    single = exact.toy(bins=20, counts=7)[..., None] * stats.binom.pmf(
        range(3), 2, 0.2 + TRUE[:7] / 20
    )
    events = np.einsum("mta,tn->mna", exact.mix(single, [0.95, 0.05], survival), BETA[:13, :13])
    table = hp.correct(
        exact.histogram(1e14 * exact.thin(events, [1, 1, 0.6]), names=["p", "pbar"]),
        observable="p - pbar", response={"p": 1e12 * BETA}, efficiency="pbar=0.6",
        **PLAIN | {"edges": [8, 2], "max_mult": 14, "survival": survival},
    ).by_centrality  # fmt: skip
    truth = exact.class_truth(single.reshape(20, -1), table, (TRUE[:7] - np.arange(3)).ravel())
    np.testing.assert_allclose(exact.columns(table), truth, rtol=1e-7)


def test_several_rates():
    pairs = exact.mix(SINGLE, [0, 1])
    rates = [(1 - a) * exact.pad(SINGLE, pairs.shape) + a * pairs for a in (0.02, 0.06)]
    options = {key: value for key, value in PLAIN.items() if key != "alpha"}
    samples = [exact.histogram(1e14 * each @ BETA) for each in rates]
    table = hp.extrapolate(samples, rates=[1, 3], response=1e6 * BETA, **options).by_centrality
    np.testing.assert_allclose(exact.columns(table), exact.class_truth(SINGLE, table), rtol=1e-7)
    one = hp.correct(exact.histogram(1e14 * PILED @ BETA), response=1e6 * BETA, **PLAIN)
    np.testing.assert_allclose(table["C3_sys"], one.by_centrality["C3_sys"], rtol=0.1)


@pytest.mark.long
def test_statistical_errors_match_the_spread_of_samples():
    rng, options = (
        np.random.default_rng(0),
        PLAIN | {"alpha": 0, "order": 3, "response": 1e12 * BETA},
    )
    samples = [exact.histogram(rng.poisson(1e6 * SINGLE @ BETA[:14])) for _ in range(300)]
    assert_errors_match(samples, "C{}", 3, options)


@pytest.mark.long
def test_systematic_errors_match_the_spread_of_embeddings():
    rng, sample = np.random.default_rng(1), exact.histogram(1e8 * PILED @ BETA)
    embeddings = [rng.poisson(3e4 * BETA) for _ in range(300)]
    tables = [
        hp.correct(sample, response=each, order=4, **PLAIN).by_centrality for each in embeddings
    ]
    values, errors = (
        np.array([exact.columns(t, p, 4) for t in tables]) for p in ("C{}", "C{}_sys")
    )
    spread, truth = values.std(axis=0), exact.class_truth(SINGLE, tables[0], order=4)
    np.testing.assert_allclose(errors.mean(axis=0), spread, rtol=0.15)
    assert (np.abs(values.mean(axis=0) - truth) < 0.3 * spread).all()


@pytest.mark.long
def test_the_errors_of_many_slices_are_mixed_into_fewer_changes(monkeypatch):
    embedding = np.random.default_rng(0).poisson(np.tile(3e3 * BETA, (80, 1, 1)))
    sample = exact.histogram(1e8 * PILED @ BETA)
    mixed = hp.correct(sample, response=embedding, order=4, **PLAIN)
    monkeypatch.setattr("hep_pileup._analysis.sums.cells._MOST_CHANGES", 1000)
    full = hp.correct(sample, response=embedding, order=4, **PLAIN)
    assert mixed.meta["response"]["N"]["slices"] == 27
    found, expected = (exact.columns(r.by_centrality, "C{}_sys_response", 4) for r in (mixed, full))
    assert 0 < np.abs(found / expected - 1).max() < 0.15


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (1e6 * BETA[:8], "does not cover the data: .* true counts from 0 to 7"),
        (1e6 * BETA * (TRUE > 5), "does not cover the data: .* true counts from 6 to 26"),
        (1e6 * np.tile(BETA, (22, 1, 1)), "At multiplicity 22 it has no events"),
        (1e6 * stats.binom.pmf(SEEN, TRUE, 0.7 + 0.02 * (TRUE % 2)), "do not describe"),
        (BETA, "is normalised"),
    ],
)
def test_warnings(response, message):
    with pytest.warns(hp.PileupWarning, match=message):
        cumulants(1e6 * PILED @ BETA, response)


@pytest.mark.long
def test_swapped_axes_are_named():
    with pytest.warns(hp.PileupWarning) as caught:
        cumulants(1e6 * PILED @ BETA, 1e6 * BETA.T)
    assert any("true count comes before" in str(each.message) for each in caught)


def test_refusals():
    cut_off = hist.new.Int(0, 9).Int(0, 4).Double().fill([5, 6], [3, 5])
    for response, options, error, message in [
        (cut_off, {}, hp.DataError, "beyond its axis of the detected count"),
        (BETA[0], {}, hp.DataError, "must be a TH2"),
        (-BETA, {}, hp.DataError, "negative"),
        (0 * BETA, {}, hp.DataError, "needs particles"),
        (BETA, {"efficiency": 0.7}, hp.UsageError, "takes the place of the efficiency"),
        ({"p": BETA}, {}, hp.UsageError, "no count 'p'"),
    ]:
        with pytest.raises(error, match=message):
            cumulants(1e6 * PILED, response, **options)
    with pytest.raises(hp.DataError, match="is a net number"):
        hp.correct(exact.histogram(1e6 * PILED, low=-1), response=BETA, **PLAIN)

"""Classes, their averages and their errors, on samples drawn from exact distributions."""

import warnings

import boost_histogram as bh
import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes, assert_same_tables

import hep_pileup as hp

SINGLE = exact.toy()
MEASURED = exact.mix(SINGLE, [0.95, 0.05])


def draw(table, events, seed=0):
    return exact.histogram(np.random.default_rng(seed).poisson(events * table))


@pytest.mark.parametrize("simple", [True, False])
@pytest.mark.long
def test_paper_models_at_1e7_events(simple):
    single = exact.paper_model(simple=simple)
    result = hp.correct(
        draw(exact.paper_measured(0.05, simple=simple), 1e7), alpha=0.05, replicas=100
    )
    table = result.by_centrality
    truth = exact.class_truth(single, table)
    pulls = (exact.columns(table) - truth) / exact.columns(table, "C{}_err")
    assert np.abs(pulls).max() < 3.5
    assert 0.7 < pulls.std() < 1.3
    off = (exact.columns(table, "measured_C{}") - truth) / exact.columns(table, "measured_C{}_err")
    assert np.abs(off[0, :2]).min() > 5


@pytest.mark.long
def test_bias_and_errors_over_toys(monkeypatch, request):
    """benchmarks/closure.py has the long form."""
    # The check of the tail changes no value, and would be most of each toy's time.
    monkeypatch.setattr(
        "hep_pileup._analysis.pileup.model.multiplicity.SolvedModel.tail_start", None
    )
    single, measured = exact.paper_model(mu=0.35), exact.paper_measured(0.05, mu=0.35)
    deviations = {"pooled": [], "per-bin": []}
    options = {"alpha": 0.05, "centrality": [0, 5, 20, 50], "order": 4}

    def errors_of_toys():
        samples = (draw(measured, 1e5, seed) for seed in range(60))
        results = (hp.correct(s, replicas=30, seed=i, **options) for i, s in enumerate(samples))
        errors = [exact.columns(result.by_centrality, "C{}_err", 4) for result in results]
        return np.sqrt(np.mean(np.square(errors), axis=0))

    for seed in range(300):
        sample = hp.Sample.read(draw(measured, 1e5, seed))
        table = hp.correct(sample, replicas=0, **options).by_centrality
        truth = exact.class_truth(single, table, order=4)
        deviations["pooled"].append(exact.columns(table, order=4) - truth)
        if seed < 50:
            with pytest.warns(hp.PileupWarning, match="Per-bin CBWC is biased or unstable in 0-5%"):
                table = hp.correct(sample, replicas=0, cbwc="per-bin", **options).by_centrality
            deviations["per-bin"].append(exact.columns(table, order=4) - truth)
    pooled, per_bin = map(np.array, deviations.values())
    assert np.abs(pooled.mean(axis=0) / pooled.std(axis=0)).max() < 0.2
    # The textbook estimate has wild outliers too, so judge it by its median.
    assert np.median(per_bin[:, 0, 3]) < -0.5 * pooled[:, 0, 3].std()
    ratio = errors_of_toys() / pooled.std(axis=0)
    np.testing.assert_allclose(ratio[:, :3], 1, atol=0.15)
    # The allowance for events that so small a sample lacks makes the error of C4 cautious.
    assert 1 < ratio[:, 3].min() <= ratio[:, 3].max() < 1.25
    request.getfixturevalue("seen_only")
    np.testing.assert_allclose(errors_of_toys() / pooled.std(axis=0), 1, atol=0.15)


def test_per_bin_average_is_the_textbook_formula():
    counts = np.random.default_rng(0).poisson(1e6 * SINGLE)
    with pytest.warns(hp.PileupWarning, match="3, 20, 10 are out of order"):
        table = hp.correct(
            exact.histogram(counts), alpha=0, cbwc="per-bin", edges=[3, 20, 10], replicas=0
        ).by_centrality
    assert table["mult_min"].tolist() == [20, 10, 3]
    assert table["mult_max"].tolist() == [39, 19, 9]
    np.testing.assert_allclose(exact.columns(table), exact.class_truth(counts, table), rtol=1e-9)


@pytest.mark.long
def test_percentages_count_single_collisions():
    single = exact.paper_model().sum(axis=1)
    result = hp.correct(exact.histogram(1e12 * exact.paper_measured(0.05)), alpha=0.05, replicas=0)
    table, above = result.by_centrality, 100 * np.cumsum(single[::-1])[::-1]
    wanted = [5, 10, 20, 30, 40, 50, 60, 70, 80]
    assert table["percent_high"].tolist() == wanted
    assert table["mult_min"].tolist() == [np.abs(above - p).argmin() for p in wanted]
    np.testing.assert_allclose(table["actual_percent_high"], above[table["mult_min"]], rtol=1e-9)
    top, fraction = result.meta["max_mult"], result.by_multiplicity["pileup_fraction"]
    assert table["mult_max"][0] == top
    assert fraction[top] < 0.5 < fraction[top + 1]


def test_errors_and_covariance_of_a_poisson():
    # For n Poisson events: var C1 = k/n, cov(C1, C2) = k/n, var C2 = (k + 2 k^2)/n.
    counts = 1e6 * stats.poisson.pmf(np.arange(40), 4.0)[None, :]
    result = hp.correct(
        exact.histogram(counts), axes="x,y", alpha=0, edges=[0], order=2, replicas=4000
    )
    np.testing.assert_allclose(1e6 * result.covariance[0], [[4, 4], [4, 36]], rtol=0.15)
    errors = exact.columns(result.by_centrality, "C{}_err", 2)[0]
    np.testing.assert_allclose(np.diag(result.covariance[0]), errors**2)


@any_classes
def test_rescaling_changes_neither_values_nor_errors():
    histogram = draw(MEASURED, 1e5)
    plain, scaled = (
        hp.correct(h, alpha=0.05, replicas=20) for h in (histogram, histogram * 2.0**-20)
    )
    for name in ("C4", "C4_err", "mult_min"):
        np.testing.assert_allclose(scaled.by_centrality[name], plain.by_centrality[name], rtol=1e-9)


@any_classes
def test_the_seed_decides_the_errors():
    first, again, other = (
        hp.correct(draw(MEASURED, 1e5), alpha=0.05, replicas=10, seed=s) for s in (0, 0, 1)
    )
    assert_same_tables(first, again)
    assert (first.by_centrality["C2_err"] != other.by_centrality["C2_err"]).all()


@any_classes
@pytest.mark.parametrize("repeated", [False, True])
def test_probabilities_have_values_but_no_errors(repeated):
    histogram = bh.Histogram(bh.axis.Integer(0, 79), bh.axis.Integer(0, 27))
    histogram[...] = MEASURED
    histogram = exact.histogram(MEASURED) if repeated else histogram
    with pytest.warns(hp.PileupWarning, match="number of events is unknown"):
        table = hp.correct(histogram, alpha=0.05).by_centrality
    np.testing.assert_allclose(exact.columns(table), exact.class_truth(SINGLE, table), rtol=1e-8)
    assert np.isnan(table["C1_err"]).all()


def test_tiny_sample_gives_nan_and_says_so():
    sample = hp.fill(
        {"m": np.array([0] * 40 + [1] * 8 + [5]), "n": np.arange(49) % 3}, mult="m", count="n"
    )
    with pytest.warns(hp.PileupWarning) as caught:
        result = hp.correct(sample, alpha=0)
    assert [str(w.message) for w in caught] == result.meta["warnings"]
    assert "Too few events" in " ".join(result.meta["warnings"])
    table = result.by_centrality
    assert np.isnan(table["C1"][table["events"] < 2]).all()
    assert np.isnan(table["C6"][table["events"] < 30]).all()
    assert np.isfinite(table["C6"][table["events"] >= 30]).all()
    assert np.isnan(result.by_multiplicity["C1"][2:]).all()


@any_classes
def test_events_that_all_have_the_same_count_have_no_error():
    mult = np.arange(200) % 4
    sample = hp.fill({"m": mult, "n": (mult < 3) * (np.arange(200) % 3)}, mult="m", count="n")
    table = hp.correct(sample, alpha=0.01, edges=[0, 3]).by_centrality
    assert np.isnan(table["C1_err"]).tolist() == [True, False]


def test_high_orders_on_few_events_get_a_warning():
    options = {"alpha": 0.05, "centrality": [0, 10, 50], "replicas": 2}
    with pytest.warns(hp.PileupWarning, match=r"errors of order 5 and above in 0-10%\. "):
        hp.correct(draw(MEASURED, 1e5), **options)
    assert not hp.correct(draw(MEASURED, 1e5), **options, order=4).meta["warnings"]


def test_pure_pileup_bins_have_no_corrected_value():
    table = hp.correct(
        draw(exact.paper_measured(0.05), 1e6), alpha=0.05, replicas=0
    ).by_multiplicity
    assert np.isnan(table["C1"][560:]).all()
    assert np.isfinite(table["measured_C1"][560:650]).all()


@any_classes
def test_edges_outside_the_data():
    histogram = draw(MEASURED, 1e5)
    with pytest.raises(hp.DataError, match="500 leaves a class outside the data"):
        hp.correct(histogram, alpha=0.05, edges="4,500")
    with pytest.raises(hp.DataError, match=r"45 lies above .* where pileup passes 50%"):
        hp.correct(histogram, alpha=0.05, edges="4,45")
    with pytest.warns(hp.PileupWarning, match="over 90% pileup"):
        hp.correct(histogram, alpha=0.05, edges="4,20", max_mult=55, replicas=0)


@any_classes
@pytest.mark.filterwarnings("ignore:--start with a given alpha")
def test_systematics_are_the_shifts_of_separate_corrections():
    histogram = draw(MEASURED, 1e6)
    fixed = {
        "alpha": 0.05,
        "edges": [2, 10, 20],
        "max_mult": 30,
        "start": 3,
        "replicas": 0,
        "efficiency": 0.8,
    }
    result = hp.correct(
        histogram, **fixed, systematics=True, alpha_variation=0.05, start_variation=2,
        max_mult_variation=1, efficiency_variation=0.1,
    )  # fmt: skip
    table, squares = result.by_centrality, 0
    for source, values in {
        "alpha": (0.0475, 0.0525),
        "start": (1, 5),
        "max_mult": (29, 31),
        "efficiency": (0.72, 0.88),
    }.items():
        with warnings.catch_warnings(action="ignore", category=hp.PileupWarning):
            others = [
                hp.correct(histogram, **fixed | {source: v}).by_centrality["C2"] for v in values
            ]
        shift = np.abs(np.array(others) - table["C2"]).max(axis=0)
        np.testing.assert_allclose(table[f"C2_sys_{source}"], shift, rtol=0.01, atol=1e-6)
        squares += shift**2
        if source == "alpha":
            slope = (others[1] - others[0]) / 0.005
            np.testing.assert_allclose(table["C2_slope_alpha"], slope, rtol=0.01)
    np.testing.assert_allclose(table["C2_sys"], np.sqrt(squares), rtol=0.01)

"""What experiments publish beside the cumulants: totals, baselines, P(N), scans, Barlow's check."""

import awkward as ak
import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes

import hep_pileup as hp

pytestmark = any_classes
SINGLE = exact.toy()
PAIRS = exact.toy(24, 8)[:, :, None] * stats.binom.pmf(np.arange(4), 3, 0.1 + 0.04 * np.c_[:8])
AXES = "x,p=y,pbar=z"


def in_classes(table, result):
    """The rows of `table` added up in each class."""
    classes = result.by_centrality
    spans = zip(classes["mult_min"], classes["mult_max"] + 1, strict=True)
    return np.array([table[low:stop].sum(axis=0) for low, stop in spans])


@pytest.mark.parametrize("options", [{}, {"count_survival": 0.5}])
def test_totals_and_the_skellam_baseline(options):
    chance = options.get("count_survival", 1)
    measured = exact.thin(exact.mix(PAIRS, [0.95, 0.05], counts=[chance] * 2), [1, 0.8, 0.7])
    result = hp.correct(
        exact.histogram(1e15 * measured), axes=AXES, observable="p - pbar", alpha=0.05, replicas=0,
        efficiency={"p": 0.8, "pbar": 0.7}, edges=[3, 12], **options,
    )  # fmt: skip
    table, classes = result.by_centrality, in_classes(PAIRS, result)
    assert result.meta["total"] == "p + pbar"
    for row, counts in enumerate(classes / classes.sum(axis=(1, 2), keepdims=True)):
        p, pbar = counts.sum(axis=1) @ np.arange(8), counts.sum(axis=0) @ np.arange(4)
        assert table["C2_over_total"][row] == pytest.approx(table["C2"][row] / (p + pbar))
        assert table["C3_over_total"][row] == pytest.approx(table["C3"][row] / (p + pbar))
        values = np.arange(-40, 60)
        skellam = exact.cumulants(stats.skellam.pmf(values, p, pbar), values)
        assert exact.columns(table, "baseline_C{}")[row] == pytest.approx(skellam)
        assert table["baseline_C3_over_C2"][row] == pytest.approx((p - pbar) / (p + pbar))
        assert table["baseline_C2_over_total"][row] == pytest.approx(1)
        assert table["baseline_K2"][row] == pytest.approx(2 * pbar)


def test_poisson_baseline_and_none_for_a_bare_net_number():
    histogram = exact.histogram(1e9 * exact.mix(SINGLE, [0.95, 0.05]))
    result = hp.correct(histogram, alpha=0.05, replicas=0, edges=[3, 12])
    for table in (result.by_centrality, result.by_multiplicity):
        np.testing.assert_allclose(table["baseline_C4"][:20], table["C1"][:20], rtol=1e-9)
        np.testing.assert_allclose(table["baseline_C6_over_C2"][:20], 1)
        assert not table["baseline_K3"][:20].any()
    net = hp.correct(exact.histogram(1e9 * SINGLE, low=-2), alpha=0, replicas=0)
    assert not [key for key in net.by_centrality if "baseline" in key or "total" in key]


def test_error_of_the_ratio_to_the_total_knows_their_correlation():
    # With few particles C2 is nearly the total, so their ratio fluctuates far less than either.
    poisson = stats.poisson.pmf(np.arange(7), [[0.1], [0.05]])
    table = np.ones((4, 1, 1)) * np.outer(*poisson) / 4
    options = {"axes": AXES, "observable": "p - pbar", "alpha": 0, "order": 2, "edges": [0]}
    counts = hp.correct(exact.histogram(1e6 * table), **options).by_centrality
    # For Poisson counts the variance of C2 / total is 2 / n.
    assert counts["C2_over_total_err"][0] == pytest.approx(np.sqrt(2 / 1e6), rel=0.1)
    assert counts["C2_err"][0] / counts["C2"][0] > 1.8 * counts["C2_over_total_err"][0]


def assert_distributions(result, key, table, values):
    found = result.distributions
    for row, truth in enumerate(in_classes(table, result)):
        chosen = found["class_index"] == row
        expected = dict(zip(values, truth / truth.sum(), strict=True))
        wanted = [expected.get(value, 0) for value in found["value"][chosen]]
        np.testing.assert_allclose(found[key][chosen], wanted, atol=2e-5)


SPECTRUM = SINGLE.sum(axis=1)


@pytest.mark.parametrize(
    ("shares", "made", "options"),
    [
        ([0.95, 0.05], {}, {"alpha": 0.05}),
        ([0.9, 0.08, 0.02], {}, {"alpha": 0.1, "collisions": "0.8,0.2"}),
        ([0.95, 0.05], {"survival": 0.8}, {"alpha": 0.05, "survival": 0.8}),
        ([0.95, 0.05], {"counts": [0.3]}, {"alpha": 0.05, "count_survival": 0.3}),
        (
            [0.95, 0.05],
            {},
            {"model_singles": 0.95 * SPECTRUM, "model_pairs": 0.05 * np.outer(SPECTRUM, SPECTRUM)},
        ),
    ],
)
def test_distribution_in_each_class(shares, made, options):
    measured = exact.mix(SINGLE, shares, **made)
    result = hp.correct(exact.histogram(1e12 * measured), edges=[0, 12, 25], replicas=0, **options)
    assert_distributions(result, "corrected", SINGLE, range(SINGLE.shape[1]))
    assert_distributions(result, "measured", measured, range(measured.shape[1]))
    found, events = result.distributions, 1e12 * in_classes(measured, result)[0]
    top = found["class_index"] == 0
    np.testing.assert_allclose(
        found["measured_err"][top], np.sqrt(events[: top.sum()]) / events.sum()
    )


@pytest.mark.parametrize("chances", [[1, 1], [0.5, 0.9]])
def test_distribution_of_a_net_number(chances):
    measured = exact.mix(PAIRS, [0.95, 0.05], counts=chances)
    result = hp.correct(
        exact.histogram(1e12 * measured), axes=AXES, observable="p - pbar", alpha=0.05, order=1,
        count_survival=dict(zip(["p", "pbar"], chances, strict=True)), edges=[3, 12], replicas=0,
    )  # fmt: skip
    net = np.stack([PAIRS.diagonal(-value, 1, 2).sum(axis=1) for value in range(-3, 8)], axis=1)
    assert_distributions(result, "corrected", net, range(-3, 8))


def test_distribution_after_extrapolation():
    samples = [exact.histogram(1e12 * exact.mix(SINGLE, [1 - a, a], 0.8)) for a in (0.01, 0.04)]
    result = hp.extrapolate(samples, edges=[3, 25], replicas=0)
    assert_distributions(result, "corrected", SINGLE, range(SINGLE.shape[1]))


@pytest.fixture(scope="module")
def tracks():
    rng = np.random.default_rng(0)
    table = exact.mix(SINGLE, [0.95, 0.05])
    mult, count = np.unravel_index(rng.choice(table.size, 60_000, p=table.ravel()), table.shape)
    return {
        "m": mult,
        "y": ak.unflatten(rng.random(count.sum()), count),
        "vz": rng.random(len(mult)),
    }


@pytest.mark.parametrize(
    ("filling", "options"),
    [
        ({"count": "Sum$(y < edge)"}, {"pileup": "auto"}),
        ({"count": "Sum$(y < edge)", "track_efficiency": "0.9"}, {"alpha": 0.05, "barlow": True}),
        ({"count": "Length$(y)", "cut": "vz < edge"}, {"alpha": "auto", "variation": "tight"}),
    ],
)
@pytest.mark.long
def test_each_window_equals_its_own_run(tracks, filling, options):
    filling = filling | {"mult": "m", "variations": {"tight": {"weight": "vz > 0.2"}}}
    options = options | {"order": 2, "replicas": 10, "centrality": [0, 10, 40]}
    options |= {"systematics": True, "cut_variations": "tight"}
    scan = hp.run(tracks, **filling, scan="edge=0.6,1", **options)
    assert scan.meta["scan"] == {"name": "edge", "values": [0.6, 1]}
    assert scan.by_scan["class_index"].tolist() == [0, 1, 0, 1]
    for edge in (0.6, 1):
        alone = hp.run(tracks, **filling, define={"edge": edge}, **options).by_centrality
        assert list(scan.by_scan) == ["scan_value", "class_index", *alone]
        for key, column in alone.items():
            found = scan.by_scan[key][scan.by_scan["scan_value"] == edge]
            np.testing.assert_allclose(found, column, rtol=1e-6, atol=1e-7, err_msg=key)


def test_windows_share_one_fit_and_name_their_warnings(tracks, monkeypatch):
    from hep_pileup._analysis.pileup.model import method

    calls, solve = [], method.solve_model
    monkeypatch.setattr(method, "solve_model", lambda *given: calls.append(1) or solve(*given))
    count = "Sum$(y < 0.5) * (edge < 2 || m < 41)"  # At edge = 2 the tail loses its particles.
    sample = hp.fill(tracks, mult="m", count=count, define="edge=0", scan="edge=1,2")
    with pytest.warns(hp.PileupWarning, match="^At edge = 2: The counts in the tail contradict"):
        hp.correct(sample, alpha="auto", order=2, replicas=0)
    assert len(calls) == 1
    assert not hp.correct(sample, alpha=0.05, variation="scan_0", replicas=0).by_scan
    other = hp.fill(tracks, mult="m", count=count, define="edge=0", scan="edge=1,3")
    with pytest.raises(hp.DataError, match="differ in their scan"):
        sample + other


def test_barlow_removes_statistics_and_keeps_a_real_shift():
    rng = np.random.default_rng(0)
    mult = rng.integers(40, size=200_000)
    events = {"m": mult, "n": rng.poisson(5, len(mult)), "u": rng.random(len(mult))}
    cuts = {"a": {"cut": "u < 0.8"}, "b": {"cut": "u > 0.1"}, "real": {"count": "n + (u < 0.2)"}}
    sample = hp.fill(events, mult="m", count="n", variations=cuts)
    options = {"alpha": 0, "order": 3, "edges": range(0, 40, 2), "systematics": True}
    plain, checked = (
        hp.correct(sample, cut_variations=["a,b", "real"], barlow=barlow, **options).by_centrality
        for barlow in (False, True)
    )
    shares = [
        (exact.columns(t, "C{}_sys_cut_a_b", 3) / exact.columns(t, "C{}_err", 3)).mean()
        for t in (plain, checked)
    ]
    assert shares[1] < min(0.35, 0.7 * shares[0])
    assert checked["C1_sys_cut_real"].mean() == pytest.approx(0.2, rel=0.02)
    with pytest.raises(hp.UsageError, match="--barlow needs --cut-variations"):
        hp.correct(sample, barlow=True, **options)

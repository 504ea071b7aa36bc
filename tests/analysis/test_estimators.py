"""Classes from a fast multiplicity, and from an estimator that is small for central collisions."""

import warnings
from functools import cache

import awkward as ak
import boost_histogram as bh
import exact
import numpy as np
import pytest
from forward import Collider
from support import RELEASED, any_classes

import hep_pileup as hp

pytestmark = any_classes
OPTIONS = {"order": 4, "replicas": 100, "centrality": [0, 5, 20, 50]}
BRANCHES = {"mult": "m", "fast_mult": "t", "count": "N"}
FAST = {"classes_from": "fast", "pileup": "auto"}
BOTH = Collider(late=0.03, in_time=0.01, hits=0.2, tracks=0.3)


@cache
def events(collider=BOTH, size=2e6):
    return collider.events(size, np.random.default_rng(0))


def pulls(result, prefix="", collider=BOTH):
    table = result.by_centrality
    truth = exact.class_truth(collider.single, table, order=4)
    return np.abs(exact.columns(table, prefix + "C{}", 4) - truth) / exact.columns(
        table, "C{}_err", 4
    )


def values(result):
    return np.array([result.by_centrality[name] for name in result.meta["values"]])


@pytest.fixture(scope="module")
def by_fast():
    return hp.run(events(), **BRANCHES, **FAST, **OPTIONS)


def test_both_kinds_of_pileup_are_removed(by_fast):
    assert pulls(by_fast).max() < 3
    assert pulls(by_fast, "measured_")[:, 3].min() > 5
    meta = by_fast.meta
    assert abs(meta["alpha_in_time"] - 0.01) < 3 * meta["alpha_in_time_err"] < 0.003
    assert abs(meta["alpha_late"] - 0.03) < 2 * meta["alpha_late_err"] < 0.02
    assert (by_fast.by_multiplicity["events"] == np.bincount(events()["t"])).all()

    clean = events(Collider(late=0, hits=0.2, tracks=0.3))
    classes = {"edges": by_fast.by_centrality["mult_min"], "max_mult": meta["max_mult"]}
    plain = hp.run(clean, mult="t", count="N", alpha=0, order=4, replicas=100, **classes)
    ratios = by_fast.by_centrality["C4_err"] / plain.by_centrality["C4_err"]
    assert ratios.min() > 0.9
    assert ratios.max() < 2


def test_a_file_and_a_histogram_give_the_same(by_fast, here):
    by_fast.write("result.root")
    options = FAST | OPTIONS | {"replicas": 0}
    np.testing.assert_array_equal(values(hp.correct("result.root", **options)), values(by_fast))
    axes = (bh.axis.Regular(size, -0.5, size - 0.5) for size in (400, 300, 60))
    histogram = bh.Histogram(*axes).fill(*events().values())
    np.testing.assert_allclose(
        values(hp.correct(histogram, fast_axis=1, **options)), values(by_fast)
    )
    with pytest.raises(hp.DataError, match="with a bin for each value"):
        hp.correct(histogram[:, :: bh.rebin(2), :], fast_axis=1, **options)
    with pytest.raises(hp.DataError, match="must be filled again"):
        hp.correct(RELEASED / "filled_plane_v3.root", **options)


def test_a_noisy_fast_multiplicity_does_not_fill_the_memory():
    """Three counts have 7056 products of their sums for each of its values."""
    columns = {"m": np.arange(4), "t": np.array([0, 1, 2, 9000]), "q": ak.Array([[1, 2, 3]] * 4)}
    counts = {name: f"Sum$(q == {charge})" for charge, name in enumerate("abc", 1)}
    sample = hp.fill(columns, mult="m", fast_mult="t", count=counts, track_efficiency="a=0.5")
    with pytest.raises(hp.DataError, match="scale that down"):
        hp.correct(sample, observable="a", **FAST)


def test_an_efficiency_is_given_against_the_fast_multiplicity():
    columns, curve = events(), np.linspace(0.9, 0.6, 400)
    detected = np.random.default_rng(1).binomial(columns["N"], curve[columns["t"]])
    result = hp.run(columns | {"N": detected}, **BRANCHES, **FAST, **OPTIONS, efficiency=curve)
    assert pulls(result).max() < 3


def test_without_a_fit_it_is_the_plain_analysis_of_the_fast_multiplicity():
    with pytest.warns(hp.PileupWarning, match="Late pileup adds particles"):
        result = hp.run(events(), **BRANCHES, classes_from="fast", alpha=0.01, **OPTIONS)
    with warnings.catch_warnings(action="ignore"):
        plain = hp.run(events(), mult="t", count="N", alpha=0.01, **OPTIONS)
    np.testing.assert_array_equal(values(result), values(plain))


def test_one_multiplicity_without_pileup_does_not_claim_that_there_is_none():
    late = Collider(late=0.03, hits=0.2, tracks=0.3)
    result = hp.run(events(late, 3e5), mult="t", count="N", pileup="auto", **OPTIONS)
    assert "pileup that this multiplicity cannot see" in " ".join(repr(result).split())


@pytest.mark.long
def test_all_that_follows_a_fill(here):
    """Track efficiencies, weights, a scan, a variation, the Glauber fit, the report and exports."""
    hp.simulate(
        "tracks.root", events=1e6, alpha=0.01, late=0.05, mu=0.3, per_participant=0.02,
        anti_ratio=0.3, glauber_events=3000, tracks=True,
    )  # fmt: skip
    hp.simulate(
        "clean.root", events=1e6, alpha=0, matched=0.6, mu=0.3, per_participant=0.02,
        anti_ratio=0.3, glauber_events=3000, tracks=True, seed=0,
    )  # fmt: skip
    accepted = "Sum$(abs(Track_y) < y_max && Track_charge {} 0)".format

    def fill(path, **more):
        return hp.fill(
            path, weight="1 + Entry$ % 2", order=2, map=f"e={path}:efficiency",
            count={"p": accepted(">"), "pbar": accepted("<")},
            track_efficiency=dict.fromkeys(["p", "pbar"], "e(Track_pt, Track_y)"), **more,
        )  # fmt: skip

    sample = fill(
        "tracks.root", mult="mult", fast_mult="fast_mult", scan="y_max=0.25,0.5",
        variations={"odd": {"cut": "Entry$ % 3 > 0"}},
    )  # fmt: skip
    sample.write("filled.root")
    options = {"observable": "p - pbar", "order": 2, "replicas": 100}
    result = hp.correct(
        "filled.root", **FAST, glauber=True, glauber_events=3000, centrality=[0, 5, 20, 50],
        systematics=True, cut_variations="odd", efficiency_variation=0.02, **options,
    )  # fmt: skip
    table = result.by_centrality
    classes = {"edges": table["mult_min"], "max_mult": result.meta["max_mult"]}
    clean = fill("clean.root", mult="fast_mult", define={"y_max": 0.5})
    truth = hp.correct(clean, alpha=0, **classes, **options).by_centrality
    for name in ("C1", "C2"):
        errors = table[f"{name}_err"], truth[f"{name}_err"]
        assert (np.abs(table[name] - truth[name]) < 3 * np.hypot(*errors)).all()
        assert 0.85 < (errors[0] / errors[1]).min() <= (errors[0] / errors[1]).max() < 2
    # Late collisions keep 65% of their particles, and a first collision has 1.3 net protons.
    added = table["measured_C1"] - table["C1"]
    np.testing.assert_allclose(added[1:], 0.05 * 0.65 * 0.4 * 1.3, rtol=0.25)
    assert table["npart"][0] == pytest.approx(335, rel=0.05)
    narrow = result.by_scan["scan_value"] == 0.25
    np.testing.assert_allclose(result.by_scan["C1"][narrow], table["C1"] / 2, rtol=0.02)
    np.testing.assert_allclose(table["C1_sys_efficiency"], table["C1"] * (1 / 0.98 - 1), rtol=1e-3)
    assert (table["C1_sys_cut_odd"] < 3 * table["C1_err"]).all()
    result.report("report.html")
    result.export("classes.csv")
    assert "classes: by the fast multiplicity" in (here / "classes.csv").read_text()


def wall(alpha, size=1_000_000):
    """A forward wall's charge x, which adds in pileup, and P(x, N) of the single collisions."""
    table = exact.paper_model(mu=0.125)[::-1]
    rng, chances = np.random.default_rng(0), np.cumsum(table)[:-1]
    x, n = np.divmod(np.searchsorted(chances, rng.random((2, size))), table.shape[1])
    second = rng.random(size) < alpha
    return {"x": x[0] + x[1] * second, "N": n[0] + n[1] * second}, table


@pytest.mark.parametrize("classes", [{"centrality": [0, 5, 30, 60]}, {"edges": [120, 135, 150]}])
def test_descending_is_the_plain_analysis_of_a_constant_less_the_estimator(classes):
    columns, _ = wall(0)
    options = {"count": "N", "alpha": 0, "order": 4, "replicas": 0}
    ours = hp.run(columns, mult="x", descending=True, **classes, **options)
    turned = {"edges": [200 - edge for edge in classes["edges"]]} if "edges" in classes else classes
    plain = hp.run(columns, mult="200 - x", **turned, **options)
    np.testing.assert_allclose(values(ours), values(plain), rtol=1e-8)
    table, other = ours.by_centrality, plain.by_centrality
    assert (table["mult_max"] == 200 - other["mult_min"]).all()
    for key in ("percent_low", "percent_high", "actual_percent_high", "events"):
        np.testing.assert_allclose(table[key], other[key], atol=1e-9)


def test_pileup_is_removed_from_a_descending_estimator_that_adds():
    columns, single = wall(0.05)
    result = hp.run(
        columns, mult="x", count="N", descending=True, alpha="auto", order=2, replicas=100,
        centrality=[0, 5, 50, 100],
    )  # fmt: skip
    table = result.by_centrality
    assert result.meta["alpha"] == pytest.approx(0.05, rel=0.03)
    off = exact.columns(table, order=2) - exact.class_truth(single, table, order=2)
    assert (np.abs(off) < 3 * exact.columns(table, "C{}_err", 2)).all()
    assert table["C1"][0] > 15
    unfolded = hp.unfold(result.sample, descending=True)
    assert unfolded.meta["alpha"] == result.meta["alpha"]
    assert not unfolded.meta["warnings"]


def test_a_percentile_has_no_pileup_correction():
    rng = np.random.default_rng(0)
    percentile = rng.integers(100, size=20_000)
    columns = {"x": percentile, "N": rng.poisson(20 * np.exp(-percentile / 25))}
    with pytest.warns(hp.PileupWarning, match="Give --descending"):
        sample = hp.fill(columns, mult="x", count="N")
    result = hp.correct(sample, descending=True, alpha=0, order=2, edges=[4, 9, 19], replicas=0)
    assert result.by_centrality["mult_min"].tolist() == [0, 5, 10]
    np.testing.assert_allclose(result.by_centrality["percent_high"], [5, 10, 20], atol=0.6)
    assert not any("--descending" in note for note in result.meta["warnings"])
    for pileup in ({"alpha": 0.01}, {"pileup": "auto"}):
        with pytest.raises(hp.DataError, match="percentiles of two collisions do not add up"):
            hp.correct(sample, descending=True, **pileup)
    with pytest.warns(hp.PileupWarning, match="--descending reverses the classes"):
        hp.run(columns, mult="99 - x", count="N", descending=True, alpha=0, replicas=0)
    with pytest.raises(hp.UsageError, match="cannot be combined with --descending"):
        hp.correct(sample, descending=True, alpha=0, glauber=True)

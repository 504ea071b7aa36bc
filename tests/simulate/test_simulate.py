"""Simulated events have the stated properties, and close through the whole chain."""

import awkward as ak
import exact
import numpy as np
import pytest
import uproot
from support import any_classes, cells, counted

import hep_pileup as hp
from hep_pileup._math.centrality.glauber import glauber

pytestmark = any_classes
SMALL = {"events": 400_000, "mu": 0.125}
PLAIN = {"mult": "mult", "count": "N"}


def assert_closes(result, single):
    table = result.by_centrality
    truth = exact.class_truth(single, table, order=4)
    pulls = (exact.columns(table, order=4) - truth) / exact.columns(table, "C{}_err", 4)
    assert np.abs(pulls).max() < 3.5
    assert abs(table["measured_C1"][0] - truth[0, 0]) > 4 * table["C1_err"][0]


@pytest.mark.long
def test_glauber_against_brute_force():
    rng, found = np.random.default_rng(0), []
    points = rng.uniform(-8, 8, (6_000_000, 3))
    density = 1 / (1 + np.exp((np.linalg.norm(points, axis=1) - 2.6) / 0.5))
    nucleons = points[rng.random(len(points)) < density, :2]
    for _ in range(60_000):
        a, b = nucleons[rng.integers(len(nucleons), size=(2, 16))]
        distances = np.linalg.norm(a[:, None] - b - rng.uniform(-11, 11, 2), axis=-1)
        hits = np.pi * distances**2 < 3.3  # 33 mb, in square femtometres.
        if hits.any():
            found.append([hits.any(axis=0).sum() + hits.any(axis=1).sum(), hits.sum()])
    ours = np.mean(glauber(30_000, 16, 2.6, 0.5, 33.0), axis=1)
    np.testing.assert_allclose(ours, np.mean(found, axis=0), rtol=0.025)


@pytest.mark.parametrize(
    ("simulated", "corrected"),
    [
        ({}, {"alpha": 0.1}),
        ({}, {"alpha": "auto"}),
        ({"mean": 10}, {"alpha": 0.1}),
        ({"collisions": "poisson"}, {"alpha": 0.1, "collisions": "poisson"}),
        ({"collisions": "0.5,0.5"}, {"alpha": 0.1, "collisions": "0.5,0.5"}),
        ({"survival": 0.8}, {"alpha": 0.1, "survival": 0.8}),
        ({"efficiency": 0.7}, {"alpha": 0.1, "efficiency": 0.7}),
        ({"trigger_turn_on": 3}, {"alpha": 0.1, "trigger_efficiency": "s.root:trigger_efficiency"}),
        ({}, {"model": "s.root", "model_singles": "model_singles", "model_pairs": "model_pairs"}),
    ],
)
def test_closure(here, simulated, corrected):
    hp.simulate("s.root", **SMALL, alpha=0.1, **simulated)
    result = hp.run(
        "s.root", **PLAIN, **corrected, order=4, replicas=100, centrality=[0, 5, 20, 60]
    )
    assert_closes(result, exact.paper_model(mu=0.125, simple="mean" in simulated))


def test_truth_beside_the_tree(here):
    for name, seed in (("a.root", 1), ("b.root", 1), ("c.root", 2)):
        hp.simulate(name, events=20_000, mu=0.125, seed=seed)
    a, b, c = (uproot.open(f"{name}.root:events").arrays(library="np") for name in "abc")
    assert a["mult"].tolist() == b["mult"].tolist() != c["mult"].tolist()
    single = a["collisions"] == 1
    assert (~single).mean() == pytest.approx(0.05, abs=0.005)
    assert cells(hp.Sample.read("a.root", hist="truth")) == counted(
        a["mult"][single], a["N"][single]
    )
    assert cells(hp.Sample.read("a.root", hist="measured")) == counted(a["mult"], a["N"])
    assert (a["true_N"][single] == a["N"][single]).all()
    assert a["true_N"].mean() == pytest.approx(0.05 * a["npart"].mean(), rel=0.01)


def test_correlated_species_with_track_losses(here):
    hp.simulate(
        "s.root", events=100_000, mu=0.125, mean=2, anti_ratio=0.25, pair_ratio=0.5, tracks=True
    )
    tree = uproot.open("s.root:events").arrays()
    assert ak.all(ak.sum(tree.Track_charge, axis=1) == tree.N - tree.Nbar)
    assert ak.mean(tree.N) < 0.7 * 3
    table = hp.run(
        "s.root",
        mult="mult",
        count=["p=Sum$(Track_charge > 0)", "pbar=Sum$(Track_charge < 0)"],
        map="e=s.root:efficiency",
        track_efficiency=[f"{n}=e(Track_pt, Track_y)" for n in ("p", "pbar")],
        alpha=0.05,
        observable=["p", "pbar"],
        order=3,
        edges=[0],
        replicas=100,
    ).by_centrality
    # Independent Poisson numbers of lone particles (2), lone antiparticles (0.5) and pairs (1).
    for name, truth in {"C1_0": 3, "C3_0": 3, "C0_2": 1.5, "C1_1": 1, "C2_1": 1}.items():
        assert table[name][0] == pytest.approx(truth, abs=3 * table[f"{name}_err"][0])
    assert table["measured_C1_1"][0] > 1 + 5 * table["C1_1_err"][0]


def test_overlay_of_own_histogram_and_tree(here):
    single = exact.toy()
    hp.Sample.read(exact.histogram(1e9 * single)).write("model.root")
    hp.simulate("clean.root", overlay="model.root", alpha=0, events=1_000_000)
    for name, source in (
        ("a.root", {"overlay": "model.root"}),
        ("b.root", {"overlay": "clean.root", **PLAIN}),
    ):
        hp.simulate(name, **source, alpha=0.1, events=100_000, seed=3)
        assert_closes(
            hp.run(name, **PLAIN, alpha=0.1, replicas=100, centrality=[0, 20, 60]), single
        )
    with pytest.raises(hp.UsageError, match="an input is never overwritten"):
        hp.simulate("model.root", overlay="model.root", force=True)


def simulated_events(**options):
    hp.simulate("s.root", events=200_000, mu=0.125, glauber_events=3000, force=True, **options)
    return uproot.open("s.root:events").arrays(library="np")


def test_accidental_matches_and_the_fast_detectors_own_survival(here):
    events = simulated_events(alpha=0.3, survival=0.5, fast_survival=0.9, matched=1)
    further, fast = (events[name] - events["true_mult"] for name in ("mult", "fast_mult"))
    assert fast.sum() / further.sum() == pytest.approx(0.9 / 0.5, rel=0.005)

    events = simulated_events(alpha=0, late=0.3, accidental_match=0.1, matched=1)
    further, fast = (events[name] - events["true_mult"] for name in ("mult", "fast_mult"))
    assert fast.sum() / further.sum() == pytest.approx(0.1, rel=0.02)


def test_weakly_matched_events(here):
    events = simulated_events(alpha=0, weakly_matched=0.2, matched=1)
    seen = (events["fast_mult"] / events["mult"].clip(1))[events["mult"] == 19]
    # An even share of 19 tracks gives each number from 0 to 19 equally often.
    assert (seen < 0.5).mean() == pytest.approx(0.1, abs=0.015)
    assert events["fast_mult"].sum() / events["mult"].sum() == pytest.approx(0.9, abs=0.003)


def test_crowding(here):
    plain, crowded = (simulated_events(alpha=0, crowding=loss) for loss in (0, 0.1))
    kept = 1 - 0.1 * plain["mult"] / np.quantile(plain["mult"], 0.99)
    for name in ("mult", "N"):
        assert crowded[name].sum() == pytest.approx(plain[name] @ kept, rel=0.003)
        assert (crowded[name] == crowded[f"true_{name}"]).all()

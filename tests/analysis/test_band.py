"""Two multiplicities: late pileup and pileup in time, against brute force and simulated events."""

import math
import shlex
import warnings
from dataclasses import replace
from functools import cache

import boost_histogram as bh
import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes, assert_same_tables
from two_multiplicities import Experiment, sample

import hep_pileup as hp
from hep_pileup._math.pileup.fit.band import find_edges

pytestmark = any_classes
CONTRADICTS = "The two multiplicities contradict the pileup model"
OPTIONS = {"pileup": "auto", "order": 4, "replicas": 100, "centrality": [0, 5, 20, 80]}
MIXED = Experiment()


@cache
def single(species):
    """P(m, N) or P(m, p, pbar), in which the two species are correlated."""
    table = exact.toy(bins=30, counts=7)
    if species == 1:
        return table
    anti = stats.binom.pmf(np.arange(3), 2, 0.2 + np.arange(7)[:, None] / 20)
    return table[..., None] * anti


def exact_plane(one, in_time, late, repeats, dead=0):
    """P(m, t, counts), where t matches 85% of the tracks in time and of their first species.

    `late` has the rate, the share of the tracks and those of the particles for each kind.
    """
    prompt = exact.mix(one, [1 - in_time, in_time])
    parts = [rate * exact.thin(one, shares[: one.ndim]) for rate, *shares in late]
    powers = [sum(parts)]
    for k in range(2, 5) if repeats else ():
        powers.append(exact.convolve(powers[-1], powers[0]) / k)
    kernel = sum(exact.pad(each, powers[-1].shape) for each in powers)
    # What is cut off here is under 1e-9 of the events.
    kernel = kernel[:75, :17, ...][..., :7] if one.ndim == 3 else kernel[:75, :17]
    kernel[(0,) * one.ndim] += 1
    seen = np.indices(prompt.shape)[:2].sum(axis=0)
    rows = [prompt * stats.binom.pmf(t, seen, 0.85) for t in range(seen.max() + 1)]
    plane = np.stack([exact.convolve(row, kernel) for row in rows], axis=1)
    plane[(slice(None), 0, *[0] * (one.ndim - 1))] += dead * plane.reshape(len(plane), -1).sum(
        axis=1
    )
    return plane / plane.sum()


LATE = [(0.004, 0.5, 0.2, 0.45), (0.003, 0.75, 0.3, 0.675), (0.002, 1, 0.4, 0.9)]


@pytest.mark.parametrize(
    ("species", "repeats", "dead"), [(1, True, 0), (1, False, 0.03), (2, False, 0)]
)
def test_exact_input_closes_through_c6(species, repeats, dead):
    one, names = single(species), ["p", "pbar"][:species]
    efficiency = dict(zip(names, [0.8, 0.6], strict=False))
    plane = exact.thin(exact_plane(one, 0.005, LATE, repeats, dead), [1, 1, *efficiency.values()])
    result = hp.correct(
        exact.histogram(1e15 * plane),
        axes=["0", *(f"{name}={axis}" for axis, name in enumerate(names, 2))],
        fast_axis=1,
        observable=" - ".join(names),
        efficiency=efficiency,
        pileup="auto",
        tail_start=len(one),
        centrality=[0, 5, 20, 50],
        replicas=0,
    )
    values = None
    if species == 2:
        net, values = np.zeros((len(one), 9)), np.arange(-2, 7)
        for pbar in range(3):
            net[:, 2 - pbar : 9 - pbar] += one[..., pbar]
        one = net
    truth = exact.class_truth(one, result.by_centrality, values)
    np.testing.assert_allclose(exact.columns(result.by_centrality), truth, rtol=1e-4)
    assert np.abs(exact.columns(result.by_centrality, "measured_C{}") / truth - 1).max() > 0.1
    late = -math.expm1(-0.009) if repeats else 0.009 / 1.009
    meta = result.meta
    assert meta["alpha_late"] == pytest.approx(late, rel=1e-2)
    assert meta["alpha_in_time"] == pytest.approx(0.005 * (1 - late), rel=1e-3)
    assert meta["alpha"] == pytest.approx(meta["alpha_in_time"] + meta["alpha_late"])
    assert meta["band"]["dead_events"] == pytest.approx(1e15 * dead / (1 + dead), rel=1e-5)
    assert meta["check"]["passed"]


def corrected(experiment, events, seed=0, **options):
    cells = experiment.cells(events, np.random.default_rng(seed))
    return hp.correct(sample(*cells), **OPTIONS | options)


def pulls(result, experiment, prefix=""):
    table = result.by_centrality
    found, errors = (exact.columns(table, prefix + name, 4) for name in ("C{}", "C{}_err"))
    return (found - exact.class_truth(experiment.single, table, order=4)) / errors


@pytest.mark.long
def test_errors_over_toys():
    """benchmarks/two_multiplicities_toys.py has the long form."""
    results = [corrected(MIXED, 1e7, seed, replicas=50) for seed in range(6)]
    found = np.array([pulls(result, MIXED) for result in results])
    assert 0.6 < np.sqrt((found**2).mean()) < 1.3
    assert all(np.abs(pulls(result, MIXED, "measured_")).max() > 5 for result in results)
    for key, truth in (("alpha_in_time", 0.004 * 0.992), ("alpha_late", 0.008)):
        assert all(abs(r.meta[key] - truth) < 3 * r.meta[f"{key}_err"] for r in results)


def test_no_pileup_costs_nothing():
    clean = Experiment(in_time=0, late=0)
    events = sample(*clean.cells(1e7, np.random.default_rng(0)))
    options = {"order": 4, "edges": [20, 45], "max_mult": 75, "replicas": 300}
    fitted, plain = (
        hp.correct(events, pileup="auto", **options),
        hp.correct(events, alpha=0, **options),
    )
    assert fitted.meta["alpha"] < 2 * fitted.meta["alpha_err"] < 2e-4
    np.testing.assert_allclose(
        fitted.by_centrality["C4_err"], plain.by_centrality["C4_err"], rtol=0.15
    )
    assert np.abs(pulls(fitted, clean)).max() < 3


def test_dead_stretches_strays_and_noise_are_no_pileup():
    faulty = replace(MIXED, dead=0.03, strays=0.002, noise=1)
    result = corrected(faulty, 2e7)
    band = result.meta["band"]
    assert np.abs(pulls(result, faulty)).max() < 3
    assert band["dead_events"] == pytest.approx(0.03 * 2e7, rel=0.02)
    assert band["stray_events"] == pytest.approx(0.002 * 2e7, rel=0.03)
    assert result.meta["alpha_late"] == pytest.approx(0.008, abs=2 * result.meta["alpha_late_err"])
    assert f"{band['dead_events']:.0f} events with a dead fast detector" in repr(result)
    # P(N) has lost the events without protons too.
    shapes, classes = result.distributions, result.by_centrality
    for index in (0, 2):
        rows = shapes["class_index"] == index
        truth = faulty.single[classes["mult_min"][index] : classes["mult_max"][index] + 1].sum(
            axis=0
        )
        truth = (truth / truth.sum())[shapes["value"][rows]]
        assert np.abs(shapes["corrected"][rows] - truth).max() < 1e-3
    assert np.abs(shapes["measured"][rows] - truth).max() > 3e-3


def test_an_efficiency_that_changes_between_runs_does_no_harm():
    changing = replace(MIXED, changed=0.3, change=0.2)
    assert np.abs(pulls(corrected(changing, 2e7), changing)).max() < 3


EFFECTS = {
    "accidental matches": ({"late_matched": 0.1}, "accidental_match", 0.1),
    "weak matching": ({"weak": 0.003, "matched_protons": True}, "weakly_matched", 0.003),
    "loss in time": ({"kept": 0.85, "fast_kept": 0.97}, "survival", 0.85),
    "crowding": ({"crowding": 0.05}, "alpha_in_time", 0.004 * 0.992),
}


@pytest.mark.parametrize("name", EFFECTS)
@pytest.mark.long
def test_each_effect_of_a_real_detector_is_found_and_removed(name):
    effect, key, truth = EFFECTS[name]
    experiment = replace(MIXED, **effect)
    result = corrected(experiment, 6e7)
    meta = result.meta
    assert meta[key] == pytest.approx(truth, abs=3 * meta[f"{key}_err"])
    assert meta[f"{key}_err"] < 0.25 * truth
    assert np.abs(pulls(result, experiment)).max() < 3.5
    assert ("crowded" in meta["choice"]["chosen"]) == (name == "crowding")
    assert ("weak matching" in meta["choice"]["chosen"]) == (name == "weak matching")


def test_a_cut_on_the_band_and_a_wide_band_are_refused():
    (m, t, n), events = MIXED.cells(1e7, np.random.default_rng(0))
    kept = t > 0.6 * m - 4 * np.sqrt(0.24 * m)
    with pytest.raises(hp.DataError, match=r"cut on it.*Fill again without it"):
        hp.correct(sample((m[kept], t[kept], n[kept]), events[kept]), **OPTIONS)
    with pytest.raises(hp.DataError, match=r"too wide.*Or do without it"):
        corrected(replace(MIXED, matched=0.15), 1e6)
    with pytest.raises(hp.DataError, match="band cannot be found"):
        hp.correct(sample((m, 0 * t, n), events), **OPTIONS)


def histogram(values, events, width=1, factor=1):
    m, t, n = values
    top = width * (factor * t.max() // width + 2)
    axes = [bh.axis.Integer(0, m.max() + 1), bh.axis.Regular(top // width, -0.5, top - 0.5)]
    return bh.Histogram(*axes, bh.axis.Integer(0, n.max() + 1)).fill(
        *np.repeat([m, factor * t, n], events, axis=1)
    )


@pytest.mark.long
def test_a_histogram_equals_a_fill_and_may_have_wide_bins():
    values, events = MIXED.cells(2e6, np.random.default_rng(0))
    columns = dict(zip("mtn", np.repeat(values, events, axis=1), strict=True))
    filled = hp.run(columns, mult="m", fast_mult="t", count="n", **OPTIONS)
    assert_same_tables(
        hp.correct(histogram(values, events), axes="x,z", fast_axis="y", **OPTIONS), filled
    )
    # A fast multiplicity that is larger than the other, in bins of 10.
    coarse = hp.correct(histogram(values, events, 10, 5), fast_axis="y", **OPTIONS)
    assert np.abs(pulls(coarse, MIXED)).max() < 3
    with pytest.raises(hp.DataError, match="a bin for each value"):
        hp.correct(histogram(values, events, 30), fast_axis="y", **OPTIONS)
    with pytest.raises(hp.DataError, match="overflow or underflow of the fast multiplicity"):
        hp.correct(histogram(values, events)[:, :40, :], fast_axis="y", **OPTIONS)
    with pytest.raises(hp.DataError, match="overflow of the multiplicity"):
        hp.correct(histogram(values, events)[:90, :, :], fast_axis="y", **OPTIONS)
    with pytest.raises(hp.UsageError, match="none of the axes"):
        hp.correct(histogram(values, events), axes="x,y", fast_axis="y", **OPTIONS)

    # `unfold` gives the band as a cut, which keeps the events that it says.
    unfolded = hp.unfold(histogram(values, events).project(0, 1), fast_axis="y", pileup="auto")
    cut = shlex.split(repr(unfolded).partition("--cut ")[2].partition("pileup stays")[0])[0]
    kept = hp.fill(columns, mult="m", count="n", cut=cut, define=["mult=m", "fast_mult=t"])
    band = unfolded.meta["band"]
    assert 2e6 - kept.meta["events"] == pytest.approx(
        band["pure_events"] + band["stray_events"], rel=0.05
    )
    assert unfolded.meta["alpha_late"] == pytest.approx(filled.meta["alpha_late"], rel=0.1)


def test_a_given_alpha_sums_over_the_fast_multiplicity():
    columns = MIXED.events(100_000, np.random.default_rng(0))
    options = {"mult": "m", "count": "N", "alpha": 0.01, "order": 2, "replicas": 10}
    with warnings.catch_warnings(action="ignore"):
        assert_same_tables(hp.run(columns, fast_mult="t", **options), hp.run(columns, **options))


def test_the_end_of_late_pileup_is_not_taken_for_a_cut():
    """Here it is as abrupt as can be: every late collision adds the same number of tracks."""
    (m, t, _), events = Experiment(late=0, in_time=0).cells(1e6, np.random.default_rng(0))
    plane = np.zeros((m.max() + 101, t.max() + 1))
    np.add.at(plane, (m, t), events)
    plane[
        100 + (np.arange(t.max() + 1) / 0.8).astype(int).clip(max=m.max()), np.arange(t.max() + 1)
    ] = 20
    edge, _ = find_edges(plane, np.arange(t.max() + 2))
    assert 30 < edge(np.array([20]))[0] < 70


@pytest.mark.long
def test_many_accidental_matches_are_found_on_a_long_spectrum():
    """There they make a narrow ridge, which a fit from 0 on takes for weak matching."""
    experiment = Experiment(mu=1, late_matched=0.1, weak=0.002)
    meta = hp.unfold(sample(*experiment.cells(5e6, np.random.default_rng(0))), pileup="auto").meta
    assert meta["accidental_match"] == pytest.approx(0.1, abs=0.005)
    assert all(test["passed"] for test in meta["band"]["tests"].values())


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Poor Glauber fit")
def test_collisions_that_the_trigger_never_recorded_count_in_the_fit():
    """They are 41% of all, and without them alpha would be that much too low."""
    experiment = Experiment(late=0)
    values, events = experiment.cells(1e8, np.random.default_rng(1))
    recorded = sample(values[:, values[0] >= 5], events[values[0] >= 5])
    options = OPTIONS | {"centrality": [0, 5], "glauber": True, "glauber_events": 3000}
    result = hp.correct(recorded, **options)
    table = result.by_centrality
    assert result.meta["alpha_in_time"] == pytest.approx(experiment.in_time, rel=0.06)
    off = exact.columns(table, order=4) - exact.class_truth(experiment.single, table, order=4)
    assert (np.abs(off) < 3 * exact.columns(table, "C{}_err", 4)).all()


@pytest.fixture(scope="module")
def tracks(tmp_path_factory):
    """Simulated tracks behind a trigger."""
    path = tmp_path_factory.mktemp("band") / "tracks.root"
    hp.simulate(
        path, events=1e6, alpha=0.01, late=0.03, mu=0.3, per_participant=0.02, anti_ratio=0.3,
        glauber_events=3000, tracks=True, trigger_turn_on=2,
    )  # fmt: skip
    return path


@pytest.mark.long
def test_all_that_follows_a_fill(tracks, here):
    """Track efficiencies, weights, a scan, a variation, the Glauber fit, files and exports."""
    accepted = "Sum$(abs(Track_y) < y_max && Track_charge {} 0)".format
    sample = hp.fill(
        tracks, mult="mult", fast_mult="fast_mult", weight="1 + Entry$ % 2", order=2,
        count={"p": accepted(">"), "pbar": accepted("<")}, map=f"e={tracks}:efficiency",
        track_efficiency=dict.fromkeys(["p", "pbar"], "e(Track_pt, Track_y)"),
        scan="y_max=0.25,0.5", variations={"odd": {"cut": "Entry$ % 3 > 0"}},
    )  # fmt: skip
    sample.write("filled.root")
    options = {"observable": "p - pbar", "order": 2, "replicas": 60}
    result = hp.correct(
        "filled.root", pileup="auto", glauber=True, glauber_events=3000, centrality=[0, 5, 20, 50],
        systematics=True, cut_variations="odd", efficiency_variation=0.02, **options,
    )  # fmt: skip
    table = result.by_centrality
    classes = {"edges": table["mult_min"], "max_mult": result.meta["max_mult"]}
    truth = hp.correct(tracks, hist="truth", axes="x,p=y,pbar=z", alpha=0, **classes, **options)
    for name in ("C1", "C2"):
        off = table[name] - truth.by_centrality[name]
        assert (np.abs(off) < 3 * table[f"{name}_err"]).all()
        assert 0.9 < (table[f"{name}_err"] / truth.by_centrality[f"{name}_err"]).min() < 3
    assert abs(result.meta["alpha_late"] - 0.03) < 2 * result.meta["alpha_late_err"] < 0.02
    narrow = result.by_scan["scan_value"] == 0.25
    np.testing.assert_allclose(result.by_scan["C1"][narrow], table["C1"] / 2, rtol=0.02)
    assert list(result.meta["systematics"]) == [
        "alpha",
        "band",
        "max_mult",
        "efficiency",
        "cut_odd",
    ]
    np.testing.assert_allclose(table["C1_sys_efficiency"], table["C1"] * (1 / 0.98 - 1), rtol=1e-3)
    assert (table["C1_sys_band"] < table["C1_err"]).all()

    result.write("result.root")
    again = hp.read("result.root")
    assert_same_tables(again, result)
    assert again.meta == result.meta
    assert "with a fast multiplicity" in repr(again.sample)


@pytest.mark.long
def test_a_net_number_needs_its_survival():
    (m, t, n), events = replace(MIXED, late_protons=0).cells(2e6, np.random.default_rng(0))
    net = sample((m, t, -n), events)
    with pytest.raises(hp.DataError, match="is a net number"):
        hp.correct(net, **OPTIONS)
    result = hp.correct(net, **OPTIONS, count_survival=0)
    truth = exact.class_truth(MIXED.single, result.by_centrality, order=2) * [-1, 1]
    found, errors = (exact.columns(result.by_centrality, name, 2) for name in ("C{}", "C{}_err"))
    assert np.abs((found - truth) / errors).max() < 3
    with pytest.raises(hp.UsageError, match="Leave out --survival and --start"):
        hp.correct(net, **OPTIONS, start=3)
    with pytest.raises(hp.UsageError, match="--start-variation belongs"):
        hp.correct(net, **OPTIONS, count_survival=0, systematics=True, start_variation=2)


@pytest.mark.long
def test_periods_combine_and_the_report_shows_the_plane(here):
    pytest.importorskip("matplotlib")
    periods = [corrected(replace(MIXED, late=late), 1e6, order=1) for late in (0.01, 0.03)]
    both = hp.combine(periods)
    assert both.meta["alpha_late"] == pytest.approx(
        np.mean([p.meta["alpha_late"] for p in periods])
    )
    assert repr(both).count("late pileup =") == 2
    hp.unfold(periods[0].sample, pileup="auto").report("plane.html")
    assert 'alt="The plane of the two multiplicities"' in (here / "plane.html").read_text()


@pytest.mark.long
def test_a_response_and_a_reference_with_two_multiplicities():
    one, n = single(2), np.arange(40)
    plane = exact_plane(one, 0.005, LATE, repeats=False)
    options = {"axes": ["0", "p=2", "R=3"], "fast_axis": 1, "pileup": "auto", "order": 4}
    options |= {"tail_start": len(one), "centrality": [0, 5, 20, 50], "replicas": 0}
    response = stats.betabinom.pmf(n, n[:, None], 21, 9)
    size = plane.shape[2]
    seen = np.einsum("mtNr,Nn->mtnr", plane, response[:size, :size])
    # This reference is far from Poisson. It must give the same values as without pileup.
    with pytest.warns(hp.PileupWarning, match="give different volumes"):
        table = hp.correct(
            exact.histogram(1e15 * seen), response=1e6 * response, volume_from="R", **options
        ).by_centrality
    with pytest.warns(hp.PileupWarning, match="give different volumes"):
        truth = hp.correct(
            exact.histogram(1e15 * one, names="pR"), alpha=0, order=4, replicas=0, volume_from="R",
            edges=table["mult_min"], max_mult=table["mult_max"][0],
        ).by_centrality  # fmt: skip
    for pattern in ("C{}", "vfc_C{}"):
        found, expected = (exact.columns(each, pattern, 4) for each in (table, truth))
        np.testing.assert_allclose(found, expected, rtol=1e-4)
    # The error of a straight line through the embedding's efficiencies, at a count near 2.
    inverse = 1e6 * n / (0.21 * (1 + (n - 1) / 31))
    design = np.column_stack([np.ones(40), n - 2])
    error = np.linalg.inv(design.T * inverse @ design)[0, 0] ** 0.5 / 0.7
    assert table["C1_sys_response"] / table["C1"] == pytest.approx(error, rel=0.1)

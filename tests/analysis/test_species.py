"""Several species, mixed cumulants and efficiencies."""

import itertools
import math

import awkward as ak
import exact
import hist
import numpy as np
import pytest
from scipy import stats
from support import any_classes, cells, counted

import hep_pileup as hp

pytestmark = any_classes
M = np.arange(12)
SPECTRUM = np.exp(-M / 3 - (M / 8) ** 6)
SPECTRUM /= SPECTRUM.sum()
LOSSES = {"p": 0.8, "pbar": 0.6}


def correct(single, survival=1.0, losses=(0.8, 0.6), **options):
    measured = exact.thin(exact.mix(single, [0.95, 0.05], survival), [1, *losses])
    histogram = exact.histogram(1e15 * measured, names=["p", "pbar"])
    options = {"efficiency": LOSSES, "edges": [0, 4], "replicas": 0} | options
    return hp.correct(histogram, alpha=0.05, survival=survival, **options)


def correlated():
    """P(m, p, pbar): binomial lone particles of both kinds, and pairs."""
    table = np.zeros((12, 8, 6))
    for m, p, pbar, pairs in np.ndindex(12, 6, 4, 3):
        chances = stats.binom.pmf([p, pbar, pairs], [5, 3, 2], [0.2 + m / 30, 0.3, 0.1 + m / 40])
        table[m, p + pairs, pbar + pairs] += SPECTRUM[m] * chances.prod()
    return table


CORRELATED = correlated()


def test_skellam_with_unequal_efficiencies():
    a, b = 0.6 + M / 10, 0.3 + M / 40
    single = stats.poisson.pmf(np.arange(26)[:, None], a[:, None, None]) * SPECTRUM[:, None, None]
    single = single * stats.poisson.pmf(np.arange(19), b[:, None, None])
    table = correct(single, observable="p - pbar").by_multiplicity
    truth = np.column_stack([a + (-1) ** r * b for r in range(1, 7)])
    assert (table["pileup_fraction"][:9] < 0.5).all()
    np.testing.assert_allclose(exact.columns(table)[:9], truth[:9], rtol=1e-6)


@pytest.mark.parametrize("survival", [1, 0.8])
@pytest.mark.parametrize(
    ("text", "a", "b"), [("p - pbar", 1, -1), ("pbar", 0, 1), ("2*(p + pbar) - p", 1, 2)]
)
def test_correlated_species(text, a, b, survival):
    result = correct(CORRELATED, survival, observable=text)
    values = np.add.outer(a * np.arange(8), b * np.arange(6)).ravel()
    flat = CORRELATED.reshape(12, -1)
    truth = exact.class_truth(flat, result.by_centrality, values)
    np.testing.assert_allclose(exact.columns(result.by_centrality), truth, rtol=1e-6, atol=1e-7)
    # The measured twin keeps the pileup, but is corrected for the efficiency.
    piled = exact.mix(CORRELATED, [0.95, 0.05], survival)
    values = np.add.outer(a * np.arange(15), b * np.arange(11)).ravel()
    found = exact.columns(result.by_multiplicity, "measured_C{}")[:12]
    np.testing.assert_allclose(
        found, exact.cumulants(piled.reshape(23, -1), values)[:12], atol=1e-7
    )


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for index in range(len(rest)):
            yield [*rest[:index], [items[0], *rest[index]], *rest[index + 1 :]]


def test_mixed_cumulants_against_the_sum_over_partitions():
    table = correct(CORRELATED, observable=["p - pbar", "pbar"], order=5).by_multiplicity
    p, pbar = np.indices((8, 6))
    variables, chances = [p - pbar, pbar], CORRELATED[5] / SPECTRUM[5]
    for i, j in itertools.product(range(6), repeat=2):
        if 0 < i + j <= 5:
            truth = sum(
                (-1) ** (len(blocks) - 1)
                * math.factorial(len(blocks) - 1)
                * math.prod(
                    (chances * math.prod(variables[v] for v in block)).sum() for block in blocks
                )
                for blocks in partitions([0] * i + [1] * j)
            )
            assert table[f"C{i}_{j}"][5] == pytest.approx(truth, abs=1e-8)
    np.testing.assert_array_equal(table["C3"], table["C3_0"])


def test_efficiency_against_multiplicity():
    single = exact.toy()
    measured = exact.mix(single, [0.95, 0.05])
    curve = 0.9 - np.arange(80) / 200
    lossy = np.array([exact.thin(row, [e]) for row, e in zip(measured, curve, strict=False)])
    # In wide bins, as an embedding gives them, each multiplicity takes its bin's value.
    given = hist.Hist.new.Regular(80, 0, 80).Double()
    given[...] = curve
    table = hp.correct(
        exact.histogram(1e15 * lossy), alpha=0.05, efficiency=given, replicas=0
    ).by_centrality
    np.testing.assert_allclose(exact.columns(table), exact.class_truth(single, table), rtol=1e-6)


def test_three_counts_survive_a_file(here, seen_only):
    rng = np.random.default_rng(0)
    columns = {
        name: rng.poisson(mean, 5000) for name, mean in {"m": 9, "a": 3, "b": 2, "c": 1}.items()
    }
    hp.fill(columns, mult="m", count=["p=a", "k=b", "pi=c"]).write("three.root")
    assert cells(hp.Sample.read("three.root")) == counted(*columns.values())
    picked = hp.correct("three.root", alpha=0, observable="p + k - pi", replicas=5)
    sample = hp.fill(columns, mult="m", count=["p=a", "k=b", "pi=c"])
    direct = hp.correct(sample, alpha=0, observable="p + k - pi", replicas=5)
    for name in ("C4", "C4_err"):
        np.testing.assert_array_equal(picked.by_centrality[name], direct.by_centrality[name])
    # The sum as one count draws other replicas, since it carries no means of its parts along.
    parts, whole = (
        hp.correct(each, alpha=0, observable=observable, replicas=2000).by_centrality
        for each, observable in (
            (sample, "p + k - pi"),
            (hp.fill(columns, mult="m", count="a + b - c"), "N"),
        )
    )
    np.testing.assert_allclose(parts["C4"], whole["C4"], rtol=1e-11)
    np.testing.assert_allclose(parts["C4_err"], whole["C4_err"], rtol=0.1)


def track_events(size, seed, efficiency):
    """Events with 5% pileup, in which a collision has Binomial(6, 0.5) p and Poisson(1) pbar."""
    rng = np.random.default_rng(seed)
    collisions = 1 + (rng.random(size) < 0.05)
    species = np.column_stack([rng.binomial(6 * collisions, 0.5), rng.poisson(collisions)])
    owner = np.repeat(np.arange(2 * size), species.ravel())
    pt = rng.random(len(owner))
    seen = rng.random(len(owner)) < efficiency(pt)
    lengths = np.bincount(owner[seen] // 2, minlength=size)
    return {
        "m": rng.binomial(10 * collisions, 0.4),
        "q": ak.unflatten(1 - 2 * (owner[seen] % 2), lengths),
        "pt": ak.unflatten(pt[seen], lengths),
        "w": rng.integers(1, 4, size),
    }


COUNTS = {"p": "Sum$(q > 0)", "pbar": "Sum$(q < 0)"}


@pytest.mark.parametrize(
    "options",
    [
        {"observable": "p - pbar"},
        {"observable": ["p", "pbar"], "order": 4},
        {"observable": "p - pbar", "order": 4, "survival": 0.9},
        {"observable": "p - pbar", "systematics": True, "efficiency_variation": 0.05},
    ],
)
def test_constant_track_efficiency_equals_the_histogram_route(options, here):
    events = track_events(20_000, 0, lambda pt: 0.7)
    selection = {"mult": "m", "count": COUNTS, "cut": "m != 3", "weight": "w"}
    hp.fill(events, **selection, track_efficiency=LOSSES).write("tracks.root")
    options = options | {"alpha": 0.03, "edges": [0, 4], "max_mult": 7, "replicas": 400}
    tracks = hp.correct("tracks.root", **options).by_centrality
    binned = hp.correct(hp.fill(events, **selection), efficiency=LOSSES, **options).by_centrality
    for name, column in binned.items():
        if not name.endswith("_err"):
            tolerance = 1e-4 if "slope" in name else 1e-8
            np.testing.assert_allclose(
                tracks[name], column, rtol=tolerance, atol=tolerance, err_msg=name
            )
    for name in ("C1_err", "C2_err", "C4_err"):
        np.testing.assert_allclose(tracks[name], binned[name], rtol=0.2)


def test_signed_tracks_equal_two_species():
    events = track_events(5000, 0, lambda pt: 0.5 + 0.4 * pt)
    net = hp.fill(events, mult="m", count="Sum$(q)", track_efficiency="0.5 + 0.4 * pt", order=8)
    each = dict.fromkeys(COUNTS, "e")
    both = hp.fill(
        events, mult="m", count=COUNTS, define="e=0.5+0.4*pt", track_efficiency=each, order=8
    )
    options = {"alpha": 0.05, "edges": [0], "order": 8, "replicas": 0}
    first, second = hp.correct(net, **options), hp.correct(both, observable="p-pbar", **options)
    np.testing.assert_allclose(
        *(exact.columns(r.by_centrality, order=8) for r in (first, second)), rtol=1e-8
    )


def step_map(*values):
    result = hist.Hist.new.Regular(len(values), 0, 1).Double()
    result[...] = values
    return result


@pytest.mark.long
def test_pt_dependent_efficiency_closes_over_toys():
    binomial = exact.cumulants(stats.binom.pmf(np.arange(7), 6, 0.5), order=4)
    truth = binomial + np.array([-1, 1, -1, 1])
    values, errors = [], []
    for seed in range(150):
        events = track_events(10_000, seed, lambda pt: np.where(pt < 0.5, 0.5, 0.9))
        sample = hp.fill(
            events, mult="m", count=COUNTS, map={"eff": step_map(0.5, 0.9)},
            track_efficiency=dict.fromkeys(COUNTS, "eff(pt)"), order=4,
        )  # fmt: skip
        table = hp.correct(
            sample, alpha=0.05, observable="p - pbar", edges=[0], replicas=50, seed=seed
        ).by_centrality
        values.append(exact.columns(table, order=4)[0])
        errors.append(exact.columns(table, "C{}_err", 4)[0])
    spread = np.std(values, axis=0)
    assert (np.abs(np.mean(values, axis=0) - truth) < 0.25 * spread).all()
    np.testing.assert_allclose(np.mean(errors, axis=0), spread, rtol=0.2)


def test_errors_that_rounding_has_destroyed_are_nan():
    rng = np.random.default_rng(0)
    lengths = rng.binomial(500, 0.99, 2000)
    events = {"m": np.zeros(2000, int), "x": ak.unflatten(np.ones(lengths.sum(), bool), lengths)}
    sample = hp.fill(events, mult="m", count="Sum$(x)", track_efficiency="0.99")
    with pytest.warns(hp.PileupWarning, match="Errors above order 2 are NaN"):
        table = hp.correct(sample, alpha=0, edges=[0]).by_centrality
    assert table["C1_err"][0] == pytest.approx(lengths.std() / 0.99 / np.sqrt(2000), rel=0.15)
    assert np.isnan(table["C6_err"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"track_efficiency": "1 + pt"}, r"entry \d+.*must lie in \(0, 1\]"),
        ({"track_efficiency": "0"}, r"must lie in \(0, 1\]"),
        (
            {"track_efficiency": "e(2 * pt)", "map": {"e": step_map(0.5)}},
            "outside the map 'e'.*x axis, 0 to 1",
        ),
        ({"track_efficiency": "e(pt, pt)", "map": {"e": step_map(0.5)}}, "takes 1 argument"),
        ({"track_efficiency": "0.5", "count": "m"}, r"one Sum\$"),
        (
            {"track_efficiency": ["a=0.5", "b=0.5"], "count": ["a=Sum$(q>0)", "b=Sum$(pt>0.5)"]},
            "share tracks",
        ),
    ],
)
def test_wrong_track_efficiency(options, message):
    with pytest.raises(hp.PileupError, match=message):
        hp.fill(
            track_events(100, 0, lambda pt: 1), **{"mult": "m", "count": "Sum$(q > 0)"} | options
        )


def test_only_counted_tracks_need_an_efficiency():
    events = track_events(2000, 0, lambda pt: 1)
    options = {
        "mult": "m",
        "count": "Sum$(pt < 0.5)",
        "track_efficiency": "e(2 * pt)",
        "map": {"e": step_map(0.5)},
    }
    mean = hp.correct(hp.fill(events, **options), alpha=0, edges=[0], replicas=0).by_centrality[
        "C1"
    ]
    assert mean[0] == pytest.approx(2 * ak.sum(events["pt"] < 0.5) / 2000)


def test_wrong_efficiency_or_observable():
    events = track_events(2000, 0, lambda pt: 1)
    for count in ("Sum$(q)", "Sum$(pt > 0) - Sum$(q < 0)"):  # The second is never negative.
        net = hp.fill(events, mult="m", count=count)
        for options in ({"efficiency": 0.8}, {"survival": 0.9}):
            with pytest.raises(hp.DataError, match="is a net number"):
                hp.correct(net, alpha=0, **options)
    both = hp.fill(events, mult="m", count=COUNTS, track_efficiency={"pbar": 0.5}, order=4)
    for options, message in [
        ({}, "Choose what to analyse"),
        ({"observable": "p - pbr"}, "Did you mean 'pbar'"),
        ({"observable": "p * pbar"}, "whole coefficients"),
        ({"observable": "0.5 * p"}, "whole coefficients"),
        ({"observable": "p + 1"}, "whole coefficients"),
        ({"observable": "p", "efficiency": "p=1.2"}, r"\(0, 1\]"),
        ({"observable": "p", "efficiency": "p=0"}, r"\(0, 1\]"),
        ({"observable": "p - pbar", "efficiency": "pbar=0.5"}, "correct it twice"),
        ({"observable": "p", "order": 6}, "up to order 4 only"),
    ]:
        with pytest.raises(hp.PileupError, match=message):
            hp.correct(both, alpha=0, **options)


def test_four_counts_at_order_6_equal_the_same_particles_as_two():
    rng = np.random.default_rng(0)
    mult = rng.integers(0, 6, 6000)
    tracks = rng.poisson(1 + mult)
    q, tof = (ak.unflatten(rng.random(tracks.sum()) < share, tracks) for share in (0.7, 0.4))
    events = {"mult": mult, "q": q * 2 - 1, "tof": tof * 1, "eff": 0.9 - 0.3 * tof}
    two = {"p": "q > 0", "pbar": "q < 0"}
    four = {f"{name}{i}": f"{cut} && tof == {i}" for name, cut in two.items() for i in (0, 1)}

    def table(cuts, observable):
        return hp.run(
            events, mult="mult", count={name: f"Sum$({cut})" for name, cut in cuts.items()},
            track_efficiency=dict.fromkeys(cuts, "eff"), observable=observable, order=6, alpha=0.01,
            edges=[0], max_mult=5, replicas=20,
        ).by_centrality  # fmt: skip

    ours, theirs = table(four, "p0 + p1 - pbar0 - pbar1"), table(two, "p - pbar")
    np.testing.assert_allclose(exact.columns(ours), exact.columns(theirs), rtol=1e-8)
    assert np.isfinite(ours["C6_err"]).all()


def test_too_many_sums_are_refused():
    names = list("abcdef")
    events = {"mult": np.arange(700)} | dict.fromkeys(names, np.arange(700) // 300)
    with pytest.raises(hp.UsageError, match="need 924 sums in each of 700 bins"):
        hp.run(
            events,
            mult="mult",
            count={n: n for n in names},
            observable="+".join(names),
            alpha=0.01,
            survival=0.9,
        )

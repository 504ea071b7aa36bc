"""Samples at several interaction rates, with pileup that no model here describes."""

import exact
import numpy as np
import pytest
from support import any_classes, assert_same_tables

import hep_pileup as hp
from hep_pileup._formats.results.summary import verdict

pytestmark = any_classes
SINGLE = exact.toy()
# The further collision is cut by its multiplicity, and loses tracks and particles.
FURTHER = exact.thin(SINGLE * np.exp(-np.arange(40) / 28)[:, None], [0.9, 0.5])
PILEUP = exact.convolve(SINGLE, FURTHER / FURTHER.sum())
CLASSES = {"edges": [24, 10], "max_mult": 33, "order": 4}


def at(alpha, pileup=PILEUP):
    return (1 - alpha) * exact.pad(SINGLE, pileup.shape) + alpha * pileup


def draw(sizes, seed=0):
    rng = np.random.default_rng(seed)
    return [exact.histogram(rng.poisson(events * at(alpha))) for alpha, events in sizes.items()]


@pytest.mark.parametrize("alphas", [(0.01, 0.03), (0.03, 0, 0.01)])
@pytest.mark.parametrize("given", [False, True])
def test_exact_input_closes_with_an_efficiency(alphas, given):
    samples = [
        exact.histogram(size * exact.thin(at(alpha), [1, 0.8]))
        for alpha, size in zip(alphas, (1e15, 4e15, 2e15), strict=False)
    ]
    rates = [100 * alpha for alpha in alphas] if given else None
    result = hp.extrapolate(samples, rates=rates, efficiency=0.8, replicas=0)
    top = result.meta["max_mult"] + 1
    found = exact.columns(result.by_multiplicity)[:top]
    np.testing.assert_allclose(found, exact.cumulants(SINGLE)[:top], rtol=1e-5, atol=1e-5)
    rates = np.array(result.meta["extrapolation"]["rates"])
    np.testing.assert_allclose(rates / rates.max(), np.array(alphas) / 0.03, atol=1e-7)
    alpha = np.average(alphas, weights=[sample.sum().value for sample in samples])
    assert 0.3 * alpha < result.meta["alpha"] < alpha  # It is a lower limit.


@pytest.mark.filterwarnings("ignore:The samples")  # One toy in 500 fails a check by chance.
@pytest.mark.long
def test_bias_errors_and_checks_over_toys():
    sizes = {0.01: 3e6, 0.02: 2e6, 0.04: 6e6}
    results = [hp.extrapolate(draw(sizes, seed), replicas=0, **CLASSES) for seed in range(150)]
    values = np.array([exact.columns(result.by_centrality, order=4) for result in results])
    table = hp.extrapolate(draw(sizes), **CLASSES).by_centrality
    bias = values.mean(axis=0) - exact.class_truth(SINGLE, table, order=4)
    assert np.abs(bias / values.std(axis=0)).max() < 0.3
    np.testing.assert_allclose(exact.columns(table, "C{}_err", 4), values.std(axis=0), rtol=0.2)
    for chances in (
        [result.meta["check"]["p_value"] for result in results],
        [result.meta["extrapolation"]["linearity"]["p_value"] for result in results],
    ):
        assert 0.4 < np.mean(chances) < 0.6


def test_wrong_rates_and_another_kind_of_pileup_are_noticed():
    with pytest.warns(hp.PileupWarning, match="not in proportion to --rates"):
        hp.extrapolate(draw({0.01: 1e7, 0.03: 1e7}), rates=[1, 2], replicas=0)
    ideal = exact.histogram(1e7 * at(0.03, exact.convolve(SINGLE, SINGLE)))
    with pytest.warns(hp.PileupWarning, match="do not share one kind of pileup"):
        hp.extrapolate([*draw({0.01: 1e7}), ideal], replicas=0)


def test_a_sample_off_the_line_is_noticed():
    worse = exact.histogram(1e7 * exact.thin(at(0.02), [1, 0.99]))
    with pytest.warns(hp.PileupWarning, match="do not lie on a straight line"):
        result = hp.extrapolate([*draw({0.01: 1e7, 0.03: 1e7}), worse], replicas=0)
    assert "linearity in the rate: FAILED" in repr(result)


def test_tails_that_were_cut_away_need_rates():
    samples = [exact.histogram(1e14 * at(alpha)[:30]) for alpha in (0.01, 0.03)]
    with pytest.raises(hp.DataError, match=r"cannot be told apart by their tails.*give --rates"):
        hp.extrapolate(samples)
    # The cut changes each sample's total, so these are the rates of the events that remain.
    rates = [alpha * PILEUP[:30].sum() / at(alpha)[:30].sum() for alpha in (0.01, 0.03)]
    result = hp.extrapolate(samples, rates=rates, replicas=0)
    found = exact.columns(result.by_multiplicity)
    np.testing.assert_allclose(found, exact.cumulants(SINGLE)[:30], rtol=1e-5, atol=1e-5)
    assert "could not be checked" in repr(result)


def test_tail_in_the_overflow_of_one_sample():
    low, high = draw({0.01: 1e7, 0.03: 1e7})
    whole = hp.extrapolate([low, high], replicas=0, **CLASSES)
    with pytest.warns(hp.PileupWarning, match="overflow from multiplicity 50"):
        short = hp.extrapolate([low[:50, :], high], replicas=0, **CLASSES)
    np.testing.assert_allclose(short.by_centrality["C4"], whole.by_centrality["C4"], rtol=1e-9)


def test_refusals():
    (one,), (other,) = draw({0.02: 1e6}), draw({0.02: 1e6}, seed=1)
    with pytest.raises(hp.DataError, match="cannot be told apart: their multiplicity"):
        hp.extrapolate([one, other])
    with pytest.raises(hp.DataError, match="hold the same events"):
        hp.extrapolate([one, one], rates=[1, 2])
    for inputs, rates, message in [
        ([one], None, "two or more inputs"),
        ("*.root", None, "two or more inputs"),
        ([one, other], [1, 1.05], "too close to tell apart"),
        ([one, other], [1, 2, 3], "3 rates for 2 inputs"),
    ]:
        with pytest.raises(hp.UsageError, match=message):
            hp.extrapolate(inputs, rates=rates)


def test_command_writes_an_ordinary_result(cli):
    low, high, more = draw({0.01: 1e7, 0.03: 4e6, 0.0300001: 4e6})
    for name, histogram in {"low": low, "high_1": high, "high_2": more}.items():
        hp.Sample.read(histogram).write(f"{name}.root")
    options = ["--order", 2, "--replicas", 20, "--systematics", "--alpha-variation", 0.1]
    status, printed, _ = cli("extrapolate", "low.root", "high_*.root", *options, "-o", "r.root")
    assert status == 0
    assert "extrapolated to rate 0" in printed
    expected = hp.extrapolate(
        [low, [high, more]], order=2, replicas=20, systematics=True, alpha_variation=0.1
    )
    assert_same_tables(hp.read("r.root"), expected, rtol=1e-9)
    assert expected.by_centrality["C2_sys_alpha"][0] > 0


def test_one_file_cut_by_rate_with_a_variation():
    rng, columns = np.random.default_rng(0), []
    for rate, alpha in ((1, 0.02), (4, 0.08)):
        cells = rng.choice(PILEUP.size, 100_000, p=at(alpha).ravel())
        columns.append([*np.unravel_index(cells, PILEUP.shape), np.full(len(cells), rate)])
    events = dict(zip(["m", "n", "rate"], np.concatenate(columns, axis=1), strict=True))
    varied = {"twice": {"count": "2 * n"}}
    samples = [
        hp.fill(events, mult="m", count="n", cut=f"rate == {rate}", variations=varied)
        for rate in (1, 4)
    ]
    options = {"rates": [1, 4], "replicas": 0, **CLASSES}
    table = hp.extrapolate(samples, systematics=True, cut_variations="twice", **options)
    twice = hp.extrapolate(samples, variation="twice", **options).by_centrality
    np.testing.assert_allclose(twice["C2"], 4 * table.by_centrality["C2"])
    np.testing.assert_allclose(table.by_centrality["C1_sys_cut_twice"], table.by_centrality["C1"])
    assert "cut: rate == 1 in sample 1; rate == 4 in sample 2" in repr(table)
    assert "counts: N = n\n" in repr(table)


def test_given_rates_that_the_multiplicities_do_not_bear_out():
    same = [*draw({0.03: 1e7}), *draw({0.03: 1e7}, seed=1)]
    with pytest.raises(hp.DataError, match="cannot be told apart: the samples have tails"):
        hp.extrapolate(same, rates=[1, 3], replicas=0)
    cut = [exact.histogram(np.asarray(sample.values())[:28]) for sample in same]
    with pytest.warns(hp.PileupWarning, match="do not confirm --rates"):
        hp.extrapolate(cut, rates=[1, 3], replicas=0)
    swapped = [exact.histogram(1e8 * at(alpha)[:28]) for alpha in (0.03, 0.01)]
    with pytest.warns(hp.PileupWarning, match="Are the rates in the order of the inputs"):
        result = hp.extrapolate(swapped, rates=[1, 3], replicas=0)
    assert "could not be checked" in repr(result)
    assert "No pileup was subtracted" not in verdict(result.meta)[1]


@pytest.mark.filterwarnings("always:Low multiplicities are lost")
def test_lost_low_multiplicities():
    trigger = np.arange(len(PILEUP))[:, None] >= 4
    samples = [exact.histogram(1e8 * at(alpha) * trigger) for alpha in (0.01, 0.03)]
    with pytest.warns(hp.PileupWarning, match="lost.*not the cross section. Restore them"):
        hp.extrapolate(samples, replicas=0)

"""The baseline with a conserved baryon number, against the canonical sum by brute force."""

import math
from decimal import Decimal, localcontext

import exact
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import any_classes

import hep_pileup as hp

pytestmark = [any_classes, pytest.mark.filterwarnings("ignore:.*far exceeds the multiplicity")]


def with_means(*means, names=("p", "pbar")):
    """Events in one bin. Each count has two values, which give it its mean."""
    table = np.full(1, 1e6)
    for mean in means:
        chances = np.clip(1 - np.abs(np.arange(int(mean) + 2) - mean), 0, 1)
        table = np.multiply.outer(table, chances)
    return exact.histogram(table, names=names)


def conserved(sample, observable="p - pbar", **options):
    options = {"alpha": 0, "edges": [0], "replicas": 0} | options
    return hp.correct(sample, observable=observable, **options).by_centrality


def pairs(baryons, antibaryons):
    """The chance of each number of antibaryons, for more baryons than those."""
    k = np.arange(int(antibaryons + 20 * math.sqrt(antibaryons)) + 30)
    logs = -special.gammaln(k + 1) - special.gammaln(k + baryons - antibaryons + 1)
    root = optimize.brentq(
        lambda t: special.softmax(logs + t * k) @ k - antibaryons, -30, 30, xtol=1e-14
    )
    return special.softmax(logs + root * k)


def brute_force(baryons, antibaryons, p, pbar):
    """C1 to C6 of the net number, from its raw moments with 60 digits."""
    net, chances = round(baryons - antibaryons), pairs(baryons, antibaryons)

    def binomial(n, chance):
        stirling = special.stirling2
        falling = [math.perm(n, j) * Decimal(chance) ** j for j in range(7)]
        return [
            sum(stirling(r, j, exact=True) * falling[j] for j in range(r + 1)) for r in range(7)
        ]

    with localcontext(prec=60):
        moments = np.zeros(7, object)
        for k in np.flatnonzero(chances > 1e-40).tolist():
            x, y = binomial(k + net, p), binomial(k, pbar)
            of_k = [
                sum(math.comb(r, j) * x[r - j] * (-1) ** j * y[j] for j in range(r + 1))
                for r in range(7)
            ]
            moments += Decimal(chances[k]) * np.array(of_k)
        m, c = moments / moments[0], {}
        for r in range(1, 7):
            c[r] = m[r] - sum(math.comb(r - 1, j - 1) * c[j] * m[r - j] for j in range(1, r))
    return np.array(list(c.values()), float)


def test_the_published_numbers():
    """Those of the program Cumulants-CE, by the authors of arXiv:2007.02463."""
    table = conserved(with_means(370 * 0.068, 20 * 0.106), baryons=[370], antibaryons=[20])
    expected = [23.04, 25.371806, 18.423465, 16.854977, 3.919583, -6.506871]
    np.testing.assert_allclose(exact.columns(table, "conserved_C{}")[0], expected, atol=6e-7)
    assert table["conserved_C2_over_total"] == pytest.approx(25.371806 / 27.28)
    assert table["baseline_C2"] == pytest.approx(27.28)


@pytest.mark.parametrize(
    ("baryons", "antibaryons", "p", "pbar"),
    [
        (1, 1, 0.3, 0.5),
        (1.001, 0.001, 0.9, 0.2),
        (12.5, 2.5, 0.4, 0.3),
        (500, 500, 0.02, 0.03),
        (5000, 4600, 0.01, 0.01),
    ],
)
def test_from_1_to_5000_baryons(baryons, antibaryons, p, pbar):
    sample, truth = (
        with_means(baryons * p, antibaryons * pbar),
        brute_force(baryons, antibaryons, p, pbar),
    )
    table = conserved(sample, baryons=baryons, antibaryons=antibaryons)
    np.testing.assert_allclose(exact.columns(table, "conserved_C{}")[0], truth, rtol=1e-7)
    # The kinds are alike, so more antibaryons than baryons mirror the result.
    sample = with_means(antibaryons * pbar, baryons * p)
    table = conserved(sample, "pbar - p", baryons=antibaryons, antibaryons=baryons)
    np.testing.assert_allclose(exact.columns(table, "conserved_C{}")[0], truth, rtol=1e-7)


def test_a_canonical_gas_with_pileup_and_losses_meets_its_baseline():
    k, n = np.arange(12)[:, None], np.arange(16)
    joint = stats.binom.pmf(n, k + 4, 0.4).T * pairs(5, 1)[:12] @ stats.binom.pmf(n[:10], k, 0.3)
    single = np.multiply.outer(exact.toy(bins=12).sum(axis=1), joint)
    events = exact.thin(exact.mix(single, [0.95, 0.05]), [1, 0.8, 0.7])
    table = conserved(
        exact.histogram(1e14 * events, names=["p", "antip"]), ["p", "antip"], alpha=0.05,
        efficiency={"p": 0.8, "antip": 0.7}, edges=[5, 2], max_mult=8, npart=[4, 4],
        baryons="npart", antibaryons=[1, 1], derived="x=C1_1 / C1",
    )  # fmt: skip
    for name in ("C2", "C6", "K4", "C1_1", "C3_3", "C0_6", "x"):
        np.testing.assert_allclose(table[f"conserved_{name}"], table[name], rtol=1e-6)


def test_without_antibaryons_it_is_a_binomial_in_each_class():
    sample = exact.histogram(1e8 * exact.toy())
    for baryons in ([40, 9], "9,40"):
        table = conserved(sample, None, edges=[20, 5], max_mult=30, baryons=baryons)
        n = np.array([[40], [9]])
        truth = exact.cumulants(stats.binom.pmf(np.arange(41), n, table["C1"][:, None] / n))
        np.testing.assert_allclose(exact.columns(table, "conserved_C{}"), truth, rtol=1e-9)


def test_counts_of_one_kind_add_and_others_have_no_baseline():
    sample = with_means(2.5, 1.25, 0.5, 3.5, names=["tpc", "tof", "minus", "K"])
    table = conserved(sample, ["tpc + tof - minus", "K"], baryons=12.5, antibaryons=2.5)
    np.testing.assert_allclose(
        exact.columns(table, "conserved_C{}")[0], brute_force(12.5, 2.5, 0.3, 0.2)
    )
    assert np.isnan(
        [table[f"conserved_{name}"] for name in ("C1_1", "C0_2", "C1_1_over_C2_0")]
    ).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"baryons": 3, "antibaryons": 1}, hp.DataError, r"class 0-100% .* 3.5 in p, .* its 3 bar"),
        ({"baryons": 30}, hp.DataError, "--antibaryons: .* 0.5 in pbar"),
        ({"baryons": [30, 20]}, hp.UsageError, "gives 2 values for 1 classes"),
        ({"baryons": -1}, hp.UsageError, "needs numbers from 0"),
        ({"antibaryons": 1}, hp.UsageError, "needs --baryons"),
        ({"baryons": "npart"}, hp.UsageError, "needs Npart"),
        ({"baryons": 30, "observable": "2 * p"}, hp.UsageError, "counts each particle once"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        conserved(with_means(3.5, 0.5), **options)


def test_a_net_number_is_refused():
    with pytest.raises(hp.DataError, match="is a net number"):
        conserved(exact.histogram(1e6 * exact.toy(), low=-1), None, baryons=30)

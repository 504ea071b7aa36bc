"""Derived values, and the mixed cumulants of three observables."""

import itertools
import math

import exact
import numpy as np
import pytest
from scipy import stats
from support import any_classes, assert_errors_match

import hep_pileup as hp

pytestmark = any_classes
PLAIN = {"alpha": 0.05, "edges": [20, 10], "max_mult": 28}
NU_DYN = "(C2_0 - C1_0) / C1_0^2 + (C0_2 - C0_1) / C0_1^2 - 2 * C1_1 / (C1_0 * C0_1)"


def two_species():
    """P(m, a, b), in which the two are correlated."""
    b = stats.binom.pmf(np.arange(4), 3, 0.2 + np.arange(8)[:, None] / 20)
    return exact.toy(counts=8)[..., None] * b


def measured(single, events, names=None, rng=None):
    table = events * exact.mix(single, [0.95, 0.05])
    return exact.histogram(rng.poisson(table) if rng else table, names=names)


def test_closure_through_c6():
    derived = ["shape=(C4 - C2) / C1", "twice=2 * sqrt(abs(shape)) + C6^2 - max(C5, -1)"]
    result = hp.correct(measured(exact.toy(), 1e14), derived=derived, replicas=0, **PLAIN)
    table = result.by_centrality
    c1, c2, _, c4, c5, c6 = exact.class_truth(exact.toy(), table).T
    np.testing.assert_allclose(table["shape"], (c4 - c2) / c1, rtol=1e-8)
    twice = 2 * np.sqrt(np.abs((c4 - c2) / c1)) + c6**2 - c5.clip(-1)
    np.testing.assert_allclose(table["twice"], twice, rtol=1e-8)
    assert table["baseline_shape"].tolist() == [0, 0]
    assert result.meta["values"][-2:] == ["shape", "twice"]
    assert "derived: shape = (C4 - C2) / C1" in str(result)


def test_a_derived_ratio_has_all_that_the_usual_one_has():
    sample = measured(exact.toy(), 1e5, rng=np.random.default_rng(0))
    result = hp.correct(sample, derived={"r": "C4/C2"}, systematics=True, replicas=30, **PLAIN)
    for table in (result.by_centrality, result.by_multiplicity):
        columns = [key for key in table if "C4_over_C2" in key]
        assert len(columns) == 10
        for key in columns:
            np.testing.assert_allclose(table[key.replace("C4_over_C2", "r")], table[key], rtol=1e-9)


def test_what_has_no_value_is_nan():
    derived = ["root=sqrt(-C2)", "pole=1 / (1 / (C1 - C1))", "r=K3 / K2"]
    table = hp.correct(
        measured(exact.toy(), 1e8), derived=derived, replicas=0, **PLAIN
    ).by_centrality
    assert np.isnan([table["root"], table["pole"], table["baseline_r"]]).all()


@pytest.mark.long
def test_errors_match_the_spread_of_samples():
    rng, expected = np.random.default_rng(0), 1e5 * exact.mix(two_species(), [0.95, 0.05])
    options = PLAIN | {"observable": ["a", "b"], "order": 2, "derived": {"nu_dyn": NU_DYN}}
    samples = [exact.histogram(rng.poisson(expected), names="ab") for _ in range(400)]
    assert_errors_match(samples, "nu_dyn", 1, options)


def test_combined_periods_give_the_formula_of_their_combined_cumulants():
    rng, single = np.random.default_rng(0), exact.toy()
    options = PLAIN | {"order": 4, "replicas": 50, "systematics": True}
    options["derived"] = ["K3_over_K2=K3/K2", "r=C4/C2", "Kx=C2^2 - C1"]
    periods = [hp.correct(measured(single, n, rng=rng), **options) for n in (1e5, 3e5)]
    both = hp.combine(periods)
    for table in (both.by_centrality, both.by_multiplicity):
        for p in ("", "measured_"):
            np.testing.assert_allclose(table[p + "K3_over_K2"], table[p + "K3"] / table[p + "K2"])
            np.testing.assert_allclose(table[p + "Kx"], table[p + "C2"] ** 2 - table[p + "C1"])
    table, (first, second) = both.by_centrality, (p.by_centrality["r_sys"] for p in periods)
    slopes = np.column_stack([-np.ones(2), 2 * table["C2"]])
    variance = np.einsum("ci,cij,cj->c", slopes, both.covariance[:, :2, :2], slopes)
    np.testing.assert_allclose(table["Kx_err"], np.sqrt(variance), rtol=1e-6)
    np.testing.assert_allclose(table["r_err"], table["C4_over_C2_err"], rtol=1e-6)
    np.testing.assert_allclose(table["r_sys"], (first + 3 * second) / 4, rtol=0.02)

    options["derived"][1] = "r=C4/C1"
    other = hp.correct(measured(single, 2e5, rng=rng), **options)
    with pytest.raises(hp.DataError, match="differ in their derived values"):
        hp.combine([periods[0], other])


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ("C4_over_C2=C1", "taken by the value C4_over_C2"),
        ("c2=C1", "taken by the value C2"),
        (["a=C1", "A=C2"], "taken by the value a"),
        (["a=C1", "a=C2"], "gives 'a' twice"),
        *((f"{name}=C1", "is taken") for name in ("events", "C7", "x_err", "vfc_x", "x_sys_a")),
        ("C4 / C2", "needs NAME="),
        ("x=C7", "no value 'C7'"),
        ("x=x + 1", "no value 'x'"),
        ("x=C1[0]", "no value"),
        ("x=2", "must use a value"),
        ("x=C1 > 0", "cannot use '>'"),
        ("x=sqrt(C1, C2)", "cannot use 'sqrt' with 2"),
        ("x=__import__('os')", "Cannot read"),
    ],
)
def test_refusals_come_before_the_fill(derived, message):
    with pytest.raises(hp.UsageError, match=message):
        hp.run("absent.root", mult="m", count="N", alpha=0, derived=derived)


def test_no_column_can_be_overwritten(events, here):
    """Every column that is no value is refused as a name."""
    options = {"mult": "mult", "count": "k * nProton", "define": "k=1", "scan": "k=1,2"}
    options |= {
        "alpha": 0.05,
        "order": 2,
        "replicas": 0,
        "edges": [5],
        "npart": [9],
        "cut": "vz < 9",
    }
    result = hp.run("events.root", **options)
    result.export("table.csv")
    header = (here / "table.csv").read_text().splitlines()[0].split(",")
    for name in {*result.by_multiplicity, *result.by_scan, *header}:
        with pytest.raises(hp.UsageError, match="is taken"):
            hp.run("events.root", derived={name: "C1"}, **options)


def joint_cumulant(table, variables):
    """By multiplicity, from the sum over all partitions of the `variables`."""

    def partitions(items):
        if not items:
            yield []
            return
        for rest in partitions(items[1:]):
            yield [items[:1], *rest]
            for i, block in enumerate(rest):
                yield [*rest[:i], items[:1] + block, *rest[i + 1 :]]

    def mean(block):
        return np.tensordot(table, math.prod(block), table.ndim - 1) / table.sum(axis=(1, 2, 3))

    return sum(
        (-1) ** (len(p) - 1) * math.factorial(len(p) - 1) * math.prod(map(mean, p))
        for p in partitions(variables)
    )


@pytest.mark.parametrize("survival", [1, 0.8])
@pytest.mark.long
def test_three_observables_close_through_order_6(survival):
    a, b, c = np.indices((4, 4, 3))
    single = two_species()[:16, :4, :, None] * stats.binom.pmf(c, 2, 0.1 + (a + b) / 10)
    single /= single.sum()
    table = exact.thin(exact.mix(single, [0.95, 0.05], survival), [1, 0.8, 1, 0.7])
    table = hp.correct(
        exact.histogram(1e14 * table, names="abc"), observable=["a - b", "c", "a + b + c"],
        efficiency={"a": 0.8, "c": 0.7}, alpha=0.05, survival=survival, edges=[4], max_mult=12,
        replicas=20,
    ).by_centrality  # fmt: skip
    weights, observables = single.sum(axis=(1, 2, 3)), [a - b, c, a + b + c]
    for orders in itertools.product(range(7), repeat=3):
        if 0 < sum(orders) <= 6:
            variables = [x for x, r in zip(observables, orders, strict=True) for _ in range(r)]
            truth = np.average(joint_cumulant(single, variables)[4:13], weights=weights[4:13])
            name = "C{}_{}_{}".format(*orders)
            assert table[name][0] == pytest.approx(truth, rel=1e-7, abs=1e-9)
            assert table[f"{name}_err"][0] > 0
    assert table["C0_1_1_over_C0_2_0"] == pytest.approx(table["C0_1_1"] / table["C0_2_0"])

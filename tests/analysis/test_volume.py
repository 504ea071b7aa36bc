"""The volume correction, on exact sums of independent sources."""

import exact
import numpy as np
import pytest
from scipy import stats
from support import assert_errors_match

import hep_pileup as hp

VOLUMES, MULT = np.arange(13), np.arange(45)
# P(m, V), and what one source emits, which is far from Poisson.
JOINT = stats.nbinom.pmf(MULT[:, None], VOLUMES.clip(1), 0.4) * (VOLUMES > 0) / (VOLUMES + 2.0)
JOINT /= JOINT.sum()
SOURCE = np.array([0.6, 0.1, 0.3])
PLAIN = {"alpha": 0.05, "edges": [18, 11, 5], "max_mult": 26, "replicas": 0}


def single_collisions(source):
    """P(m, N...), by convolving the source V times."""
    sums = [np.ones((1,) * source.ndim)]
    for _ in VOLUMES[1:]:
        sums.append(exact.convolve(sums[-1], source))
    return np.tensordot(JOINT, [exact.pad(each, sums[-1].shape) for each in sums], 1)


def mean_volume(table):
    return exact.class_truth(JOINT, table, order=1)


def measured(efficiency=1):
    single = exact.thin(single_collisions(SOURCE), [1, efficiency])
    return exact.histogram(1e14 * exact.mix(single, [0.95, 0.05]))


@pytest.mark.parametrize("efficiency", [1, 0.7])
def test_closure_through_c6_after_pileup_and_efficiency(efficiency):
    options = PLAIN | {"efficiency": efficiency}
    table = hp.correct(measured(efficiency), volume=exact.histogram(JOINT), **options).by_centrality
    truth = mean_volume(table) * exact.cumulants(SOURCE)
    np.testing.assert_allclose(exact.columns(table, "vfc_C{}"), truth, rtol=1e-7)
    np.testing.assert_allclose(table["vfc_C4_over_C2"], truth[:, 3] / truth[:, 1], rtol=1e-7)
    assert (table["C2"] > 1.05 * truth[:, 1]).all()
    plain = hp.correct(measured(efficiency), **options).by_centrality
    for name in plain:
        np.testing.assert_allclose(table[name], plain[name], rtol=1e-12)


def test_closure_of_mixed_cumulants():
    source = np.array([[0.5, 0.1], [0.15, 0.25]])
    events = exact.histogram(1e14 * single_collisions(source), names=["p", "q"])
    options = PLAIN | {"alpha": 0, "order": 4, "observable": ["p", "q"]}
    table = hp.correct(events, volume=JOINT, **options).by_centrality
    p, q = np.array([[0], [1]]) - 0.4, np.array([0, 1]) - 0.35

    def moment(i, j):
        return (source * p**i * q**j).sum()

    for name, one in {
        "C1_1": moment(1, 1),
        "C2_1": moment(2, 1),
        "C2_2": moment(2, 2) - moment(2, 0) * moment(0, 2) - 2 * moment(1, 1) ** 2,
    }.items():
        np.testing.assert_allclose(table[f"vfc_{name}"], one * mean_volume(table)[:, 0], rtol=1e-7)


@pytest.mark.long
def test_errors_match_the_spread_of_samples():
    rng, single = np.random.default_rng(0), 1e5 * single_collisions(SOURCE)
    options = PLAIN | {"alpha": 0, "order": 3}
    samples = [exact.histogram(rng.poisson(single)) for _ in range(100)]
    values = [hp.correct(each, volume=JOINT, **options).by_centrality["vfc_C3"] for each in samples]
    table = hp.correct(samples[0], volume=JOINT, **options | {"replicas": 200}).by_centrality
    np.testing.assert_allclose(table["vfc_C3_err"], np.std(values, axis=0), rtol=0.3)

    models = [rng.poisson(2e4 * JOINT) for _ in range(40)]
    values = [hp.correct(samples[0], volume=m, **options).by_centrality["vfc_C2"] for m in models]
    table = hp.correct(samples[0], volume=models[0], systematics=True, **options).by_centrality
    spread = np.std(values, axis=0)
    np.testing.assert_allclose(table["vfc_C2_sys_volume_statistics"], spread, rtol=0.4)


def test_a_model_that_does_not_suit_the_classes():
    with pytest.raises(hp.DataError, match=r"does not cover the class from multiplicity 18 .* 20"):
        hp.correct(measured(), volume=JOINT[:20], **PLAIN)
    with pytest.warns(hp.PileupWarning, match="its Npart does not belong to these classes"):
        hp.correct(measured(), volume=JOINT.repeat(2, axis=0), **PLAIN)
    with pytest.raises(hp.UsageError, match="must be glauber or FILE:HIST"):
        hp.correct(measured(), volume="Glaube", **PLAIN)


def with_reference(source=SOURCE, of_volume=None):
    """P(m, N, R), where R is Poisson at each volume unless `of_volume` gives P(R | V)."""
    if of_volume is None:
        of_volume = stats.poisson.pmf(np.arange(30), 0.3 * VOLUMES[:, None])
    sums = [np.ones(1)]
    for _ in VOLUMES[1:]:
        sums.append(np.convolve(sums[-1], source))
    counts = np.array([exact.pad(each, sums[-1].shape) for each in sums])
    return np.einsum("mv,vn,vr->mnr", JOINT, counts, of_volume)


@pytest.mark.parametrize("survival", [1, 0.8])
def test_the_volume_from_a_reference_closes_through_c6(survival):
    source = np.array([0.7, 0.3])
    single = with_reference(source, stats.poisson.pmf(np.arange(23), 0.08 * VOLUMES[:, None]))
    table = exact.thin(exact.mix(single, [0.95, 0.05], survival), [1, 0.8, 0.5]).swapaxes(1, 2)
    sample = exact.histogram(1e14 * table, names=["pi", "p"])
    options = PLAIN | {"efficiency": "p=0.8", "survival": survival, "derived": "x=C4 - C2"}
    result = hp.correct(sample, volume_from="pi", **options)
    table, truth = result.by_centrality, mean_volume(result.by_centrality) * exact.cumulants(source)
    np.testing.assert_allclose(exact.columns(table, "vfc_C{}"), truth, rtol=1e-6)
    np.testing.assert_allclose(table["vfc_x"], truth[:, 3] - truth[:, 1], rtol=1e-6)
    assert "count pi is Poisson" in str(result)
    plain = hp.correct(sample, observable="p", **options)
    assert result.meta["values"] == plain.meta["values"]
    for name, column in plain.by_centrality.items():
        np.testing.assert_allclose(table[name], column, rtol=1e-9)


@pytest.mark.long
def test_the_errors_of_the_volume_from_a_reference():
    rng, single = np.random.default_rng(0), 2e6 * with_reference()
    samples = [exact.histogram(rng.poisson(single), names="NR") for _ in range(400)]
    assert_errors_match(samples, "vfc_C{}", 3, PLAIN | {"alpha": 0, "order": 3, "volume_from": "R"})


def test_a_reference_that_is_not_poisson_or_no_reference_at_all():
    options = PLAIN | {"alpha": 0, "order": 2, "volume_from": "R"}
    narrow = stats.binom.pmf(np.arange(13), VOLUMES[:, None], 0.3)
    sample = exact.histogram(1e6 * with_reference(of_volume=narrow), names="NR")
    with pytest.warns(hp.PileupWarning, match="give different volumes in 3 of the classes"):
        hp.correct(sample, **options)
    for wrong, message in [
        ({"volume_from": "pi"}, "no count 'pi'"),
        ({"observable": "N + R"}, "holds 'R' itself"),
        ({"volume": "glauber"}, "takes the place of --volume"),
    ]:
        with pytest.raises(hp.UsageError, match=message):
            hp.correct(sample, **options | wrong)
    with pytest.raises(hp.DataError, match="'R' is a net number"):
        hp.correct(exact.histogram(1e6 * with_reference(), low=-1, names="NR"), **options)

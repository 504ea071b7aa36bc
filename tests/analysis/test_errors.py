"""Errors against the delta method and closed forms, and what the choice of a model adds to them."""

import math

import delta_method
import exact
import numpy as np
import pytest
import uproot
from scipy import stats
from support import any_classes
from uproot.writing import identify

import hep_pileup as hp

pytestmark = [any_classes, pytest.mark.usefixtures("seen_only")]
SINGLE = exact.toy(bins=12, counts=7)
CLASSES = {"order": 2, "edges": [4, 8], "max_mult": 11}
FITTED = {"alpha": "auto", "tail_start": len(SINGLE)}
# So many replicas give an error to 0.5%.
REPLICAS = 20_000


def assert_exact_errors(table, tolerance, keys=(), **options):
    """For C1 and C2 in the classes, and for the `keys` of `meta`."""

    def in_meta(meta, suffix=""):
        found = [meta[key + suffix] for key in keys]
        return [each["N"] if isinstance(each, dict) else each for each in found]

    def analysis(table):
        result = hp.correct(exact.histogram(table), replicas=0, **CLASSES, **options)
        return np.append(exact.columns(result.by_centrality, order=2), in_meta(result.meta))

    result = hp.correct(exact.histogram(table), replicas=REPLICAS, **CLASSES, **options)
    found = exact.columns(result.by_centrality, "C{}_err", 2)
    found = np.append(found, in_meta(result.meta, "_err"))
    np.testing.assert_allclose(found, delta_method.errors(analysis, table, 2), rtol=tolerance)


def test_behind_a_trigger():
    table = 1e7 * exact.mix(SINGLE, [0.9, 0.1])
    trigger = 1 - 0.9 ** np.arange(1, len(table) + 1)
    assert_exact_errors(table * trigger[:, None], 0.02, alpha=0.1, trigger_efficiency=trigger)


def test_with_a_given_loss():
    table = 1e7 * exact.mix(SINGLE, [0.9, 0.1], 0.7, [0.5])
    assert_exact_errors(table, 0.02, alpha=0.1, survival=0.7, count_survival=0.5)


@pytest.mark.long
def test_with_a_fitted_alpha():
    assert_exact_errors(1e7 * exact.mix(SINGLE, [0.85, 0.15]), 0.03, ["alpha"], **FITTED)


@pytest.mark.long
def test_with_a_fitted_count_survival():
    """The fit shares events with the classes, so the sign of its response matters."""
    table = 1e7 * exact.mix(SINGLE, [0.8, 0.2], counts=[0.7])
    assert_exact_errors(table, 0.03, count_survival="auto", **FITTED)


@pytest.mark.long
def test_with_a_fitted_survival():
    table = 1e8 * exact.mix(SINGLE, [0.9, 0.1], 0.8)
    assert_exact_errors(table, 0.03, ["alpha", "survival"], survival="auto", **FITTED)


@pytest.mark.parametrize("events", [0, 3])
def test_the_upper_limit_is_that_of_a_poisson_count(events):
    counts, start = np.floor(1e5 * short_spectrum().sum(axis=1)), 85
    assert not counts[start:].any()
    reach = np.convolve(counts, counts)[start:].sum() / counts.sum()
    counts[start + 5] = events
    limit = hp.unfold(exact.histogram(counts), tail_start=start).meta["alpha_upper_limit"]
    # The pileup that is found takes a little from the single collisions, and so from their reach.
    assert limit * reach == pytest.approx(stats.chi2.ppf(0.95, 2 * events + 2) / 2, rel=0.03)


@pytest.mark.parametrize("weight", [0.01, 30])
def test_profiles_with_one_weight_for_all_events(here, weight):
    table = np.rint(1e6 * SINGLE)
    events, counts = table.sum(axis=1), np.arange(table.shape[1])
    axis = identify.to_TAxis("xaxis", "", len(events), -0.5, len(events) - 0.5)
    with uproot.recreate("profiles.root") as file:
        for power in (1, 2):
            sums, squares = (np.pad(weight * table @ counts**r, 1) for r in (power, 2 * power))
            file[f"p{power}"] = identify.to_TProfile(
                None, "", sums, events.sum(), 0, 0, 0, 0, 0, 0, squares,
                np.pad(weight * events, 1), np.pad(weight**2 * events, 1), axis,
            )  # fmt: skip
    options = CLASSES | {"alpha": 0, "order": 1, "replicas": REPLICAS}
    found = hp.correct("profiles.root", profiles="p1,p2", **options).by_multiplicity["C1_err"]
    variance = exact.cumulants(table, order=2)[:, 1]
    np.testing.assert_allclose(found, np.sqrt(variance / events), rtol=0.02)


def short_spectrum():
    return exact.paper_model(mu=0.125, collisions=4000)


def top_class(table, truth, **options):
    """The result, and by how many errors C1 of its top class is off."""
    options = {"order": 1, "centrality": [0, 5], "replicas": 400} | options
    result = hp.correct(exact.histogram(table * (table > 1e-4)), **options)
    found = result.by_centrality
    return result, (found["C1"][0] - exact.class_truth(truth, found)[0, 0]) / found["C1_err"][0]


def test_a_rival_kind_of_loss_is_in_the_error():
    """These events fit as well when they are taken for crowded, which gives another result."""
    single = short_spectrum()
    measured = 1e8 * exact.mix(single, [0.98, 0.02], 0.85)
    result, _ = top_class(measured, single, pileup="auto", systematics=True)
    fixed, _ = top_class(measured, single, alpha="auto", survival="auto", count_survival="auto")
    assert any("crowded" in name for name in result.meta["systematics"]["model"])
    shift, error, fixed_error = (
        each.by_centrality[key][0]
        for each, key in ((result, "C1_sys_model"), (result, "C1_err"), (fixed, "C1_err"))
    )
    assert shift > fixed_error
    assert 0.3 * shift < math.sqrt(error**2 - fixed_error**2) < 1.2 * shift


def test_crowding_that_spares_the_particles_is_in_the_error():
    """Too few events show it in the tail's shape. Its particles are just not too many."""
    single = short_spectrum()
    options = {"pileup": "auto", "tail_start": 95}
    ideal = 1e7 * exact.mix(single, [0.995, 0.005])
    plain, _ = top_class(ideal, single, **options)
    check = plain.meta["check"]["counts"]["N"]
    surplus = 2.8 * np.mean(check["errors"], axis=0)[0] / math.sqrt(len(check["mult"]))
    ideal[95:] += surplus * (np.roll(ideal[95:], 1, axis=1) - ideal[95:])
    hinted, _ = top_class(ideal, single, **options)
    assert hinted.meta["count_survival"] == {"N": 1}
    assert hinted.by_centrality["C1_err"][0] > 1.1 * plain.by_centrality["C1_err"][0]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_sparse_thinned_tail_is_not_taken_for_single_collisions(seed):
    spectrum = exact.mix(short_spectrum().sum(axis=1), [0.995, 0.005], 0.8)
    counts = np.random.default_rng(seed).poisson(3e6 * spectrum)
    assert hp.unfold(exact.histogram(counts), pileup="auto").meta["fit"]["tail_start"] <= 95

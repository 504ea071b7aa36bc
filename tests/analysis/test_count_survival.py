"""Particles that do not add up: the models that describe them, and the check that finds them."""

import exact
import numpy as np
import pytest
import uproot
from scipy import optimize, stats
from support import any_classes
from uproot.writing import identify

import hep_pileup as hp
from hep_pileup._math.chance import chi2_p_value
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup import convolution
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.distribution import pileup_table

pytestmark = any_classes
SINGLE = exact.toy()
END = len(SINGLE)
CONTRADICTS = "counts in the tail contradict"


def two_species():
    """P(m, p, pbar), in which the two are correlated."""
    protons = exact.toy(24, 8)
    chance = 0.1 + 0.04 * np.arange(8)[:, None]
    return protons[:, :, None] * stats.binom.pmf(np.arange(4), 3, chance)


def net(table):
    """P(m, p - pbar), and the values of its last axis."""
    lowest = table.shape[2] - 1
    result = np.zeros((len(table), table.shape[1] + lowest))
    for p, pbar in np.ndindex(table.shape[1:]):
        result[:, p - pbar + lowest] += table[:, p, pbar]
    return result, np.arange(result.shape[1]) - lowest


def poisson_shares(alpha):
    rate = optimize.brentq(lambda r: 1 - r / np.expm1(r) - alpha, 1e-6, 5)
    return stats.poisson.pmf(np.arange(1, 9), rate) / -np.expm1(-rate)


def draw(table, events, seed=0, **axes):
    return exact.histogram(np.random.default_rng(seed).poisson(events * table), **axes)


def assert_closes(result, single, values=None):
    found = exact.columns(result.by_multiplicity)[: result.meta["max_mult"] + 1]
    truth = exact.cumulants(single, values)[: len(found)]
    assert len(found) > len(single) / 2
    np.testing.assert_allclose(found, truth, rtol=1e-5, atol=1e-5)


# How the pileup is made, and the options that should find it.
MODELS = {
    "given": ({"counts": [0.6, 0.3]}, {"alpha": 0.04, "count_survival": [0.6, 0.3]}),
    "none": ({"counts": [0, 0]}, {"alpha": 0.04, "count_survival": [0, 0]}),
    "fitted": ({"counts": [0.6, 0.3]}, {"alpha": 0.04, "count_survival": "auto"}),
    "with survival": (
        {"survival": 0.8, "counts": [1, 0.5]},
        {"alpha": "auto", "survival": "auto", "count_survival": "auto"},
    ),
    "auto, count": ({"counts": [0.8, 0.7]}, {"pileup": "auto"}),
    "auto, thinned": ({"survival": 0.8, "counts": [0.5, 0.8]}, {"pileup": "auto"}),
    "auto, whole or thinned": ({"survival": 0.7, "whole": 0.3}, {"pileup": "auto"}),
    "auto, Poisson": ({"counts": [0.9, 1]}, {"pileup": "auto"}),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("species", [1, 2])
@pytest.mark.long
def test_each_model_closes_with_efficiencies(name, species):
    made, options = (dict(part) for part in MODELS[name])
    single, names = (SINGLE, ["p"]) if species == 1 else (two_species(), ["p", "pbar"])
    if "counts" in made:
        made["counts"] = made["counts"][:species]
    if isinstance(options.get("count_survival"), list):
        options["count_survival"] = dict(zip(names, options["count_survival"], strict=False))
    if options.get("alpha") != 0.04:
        options["tail_start"] = len(single)
    shares = poisson_shares(0.04)[:7] if "Poisson" in name else [0.96, 0.04]
    efficiency = dict(zip(names, [0.8, 0.6], strict=False))
    measured = exact.thin(exact.mix(single, shares, **made), [1, *efficiency.values()])
    events = 1e14 if "Poisson" in name else 1e17  # More would resolve the end of the series.
    result = hp.correct(
        exact.histogram(events * measured),
        axes=["x", *map("=".join, zip(names, "yz", strict=False))],
        observable=" - ".join(names),
        efficiency=efficiency,
        replicas=0,
        **options,
    )
    assert_closes(result, *((single,) if species == 1 else net(single)))
    chances = made.get("counts", [0.3 + 0.7 * 0.7] * species)
    assert list(result.meta["count_survival"].values()) == pytest.approx(chances, abs=1e-6)
    assert result.meta["whole"] == pytest.approx(made.get("whole", 0), abs=1e-5)
    assert result.meta["check"]["passed"]


def test_a_net_number_can_lose_all_its_particles_or_none():
    table, values = net(exact.mix(two_species(), [0.96, 0.04], 0.8, [0, 0]))
    histogram = exact.histogram(1e15 * table, low=values[0])
    options = {"alpha": 0.04, "survival": 0.8, "replicas": 0}
    assert_closes(hp.correct(histogram, count_survival=0, **options), *net(two_species()))
    for value in (0.5, "auto"):
        with pytest.raises(hp.DataError, match="--count-survival acts on each particle"):
            hp.correct(histogram, count_survival=value, **options)


@pytest.mark.parametrize("options", [{"alpha": 0.04}, {"alpha": "auto"}])
def test_check_compares_with_the_exact_tail(options):
    ideal, lossy = (exact.mix(SINGLE, [0.96, 0.04], counts=[q]) for q in (1, 0.8))
    good = hp.correct(draw(ideal, 1e8), replicas=0, **options)
    assert good.meta["check"]["p_value"] > 0.01
    assert "check of the counts in the tail: passed" in repr(good)
    with pytest.warns(hp.PileupWarning, match=f"{CONTRADICTS}.*mean of N.*--count-survival auto"):
        bad = hp.correct(exact.histogram(1e9 * lossy), replicas=0, **options)
    check = bad.meta["check"]
    assert check["p_value"] < 1e-10
    assert "FAILED" in repr(bad)
    exactly = hp.correct(exact.histogram(1e9 * ideal), replicas=0, **options).meta["check"]
    for key, stored, table in (("observed", check, lossy), ("predicted", exactly, ideal)):
        found, truth = stored["counts"]["N"], exact.cumulants(table, order=2).T
        # The last group is too wide to stand for the bin at its centre.
        expected = [np.interp(found["mult"][:-1], np.arange(len(table)), row) for row in truth]
        np.testing.assert_allclose(np.array(found[key])[:-1, :2].T, expected, rtol=1e-3)


def test_check_sees_a_variance_that_the_mean_hides():
    # The further collision's particles are all kept or all lost, as when a detector is gated.
    further = 0.5 * SINGLE + 0.5 * exact.thin(SINGLE, [1, 0])
    pairs = exact.convolve(SINGLE, further)
    measured = 0.96 * exact.pad(SINGLE, pairs.shape) + 0.04 * pairs
    with pytest.warns(hp.PileupWarning, match=f"{CONTRADICTS}.*C2 of N.*No pileup model here"):
        result = hp.correct(draw(measured, 1e8), pileup="auto", replicas=0)
    assert result.meta["count_survival"]["N"] == pytest.approx(0.5, abs=0.01)


def test_check_of_a_bare_net_number():
    def correct(chances, **options):
        table, values = net(exact.mix(two_species(), [0.96, 0.04], counts=chances))
        return hp.correct(draw(table, 1e8, low=values[0]), replicas=0, **options)

    assert correct([1, 1], alpha=0.04).meta["check"]["passed"]
    with pytest.warns(hp.PileupWarning, match=f"{CONTRADICTS}.*Fill both species"):
        correct([0.8, 0.8], alpha=0.04)
    with pytest.warns(hp.PileupWarning, match="net number, so its count survival cannot be fitted"):
        correct([1, 1], pileup="auto")


def test_check_of_track_sums_names_the_count(here):
    small = {"events": 2e5, "mu": 0.125, "glauber_events": 2000, "anti_ratio": 0.5, "tracks": True}
    hp.simulate("tracks.root", alpha=0.1, count_survival="Nbar=0.3", **small)
    counts = {"p": "Sum$(Track_charge > 0)", "pbar": "Sum$(Track_charge < 0)"}
    sample = hp.fill(
        "tracks.root", mult="mult", count=counts, map={"e": "tracks.root:efficiency"}, order=2,
        track_efficiency=dict.fromkeys(counts, "e(Track_pt, Track_y)"),
    )  # fmt: skip
    options = {"alpha": 0.1, "observable": "p - pbar", "replicas": 0}
    with pytest.warns(hp.PileupWarning, match=f"{CONTRADICTS}.*mean of pbar"):
        hp.correct(sample, **options)
    meta = hp.correct(sample, count_survival="auto", **options).meta
    for name, truth in (("p", 1), ("pbar", 0.3)):
        error = meta["count_survival_err"][name]
        assert meta["count_survival"][name] == pytest.approx(truth, abs=3 * error)
        assert error < 0.1


def test_check_with_a_simulation_as_the_model():
    spectrum = SINGLE.sum(axis=1)
    model = {"model_singles": 0.96 * spectrum, "model_pairs": 0.04 * np.outer(spectrum, spectrum)}
    ideal, lossy = (exact.mix(SINGLE, [0.96, 0.04], counts=[q]) for q in (1, 0.8))
    assert hp.correct(draw(ideal, 1e7), replicas=0, **model).meta["check"]["passed"]
    with pytest.warns(hp.PileupWarning, match=f"{CONTRADICTS}.*--model takes"):
        hp.correct(draw(lossy, 1e7), replicas=0, **model)


@pytest.mark.filterwarnings("ignore:With alpha = 0.04 pileup does not pass")
def test_without_a_tail_the_model_is_not_checked():
    result = hp.correct(draw(exact.mix(SINGLE, [0.96, 0.04])[:33], 1e7), alpha=0.04, replicas=0)
    assert result.meta["check"] is None
    assert "could not be checked" in repr(result)
    with pytest.warns(hp.PileupWarning, match="too few events or particles to fit the count surv"):
        hp.correct(result.sample, alpha=0.04, count_survival="auto", replicas=0)


def test_count_survival_above_one_is_reported():
    pairs = exact.convolve(SINGLE, np.pad(SINGLE, ((0, 0), (1, 0))))  # One particle too many.
    measured = 0.96 * exact.pad(SINGLE, pairs.shape) + 0.04 * pairs
    with pytest.warns(hp.PileupWarning) as caught:
        hp.correct(draw(measured, 1e7), pileup="auto", replicas=0)
    assert any("lies outside 0 to 1" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings(
    f"ignore:(The {CONTRADICTS}|Poor fit)"
)  # Half a percent are, by chance.
@pytest.mark.long
def test_fitted_count_survival_and_its_error_over_toys():
    measured = exact.mix(SINGLE, [0.96, 0.04], counts=[0.6])
    options = {"alpha": "auto", "count_survival": "auto", "tail_start": END, "order": 2}
    options |= {"edges": [24], "max_mult": 33}
    results = [hp.correct(draw(measured, 1e6, seed), replicas=0, **options) for seed in range(150)]
    chances, errors = np.array(
        [[r.meta[key]["N"] for key in ("count_survival", "count_survival_err")] for r in results]
    ).T
    assert abs(chances.mean() - 0.6) < 0.25 * chances.std()
    assert errors.mean() == pytest.approx(chances.std(), rel=0.15)
    assert 0.4 < np.mean([result.meta["check"]["p_value"] for result in results]) < 0.65

    values = np.array([exact.columns(result.by_centrality, order=2)[0] for result in results])
    fitted, given = (
        hp.correct(draw(measured, 1e6), **options | {"count_survival": q}).by_centrality
        for q in ("auto", 0.6)
    )
    truth = exact.class_truth(SINGLE, fitted, order=2)[0]
    assert (np.abs(values.mean(axis=0) - truth) < 0.25 * values.std(axis=0)).all()
    np.testing.assert_allclose(
        exact.columns(fitted, "C{}_err", 2)[0], values.std(axis=0), rtol=0.15
    )
    assert fitted["C1_err"][0] > 1.03 * given["C1_err"][0]


def test_auto_keeps_the_simplest_model_and_widens_its_errors():
    histogram = draw(exact.paper_measured(0.02, mu=0.125), 1e7)
    options = {"order": 2, "centrality": [0, 5], "systematics": True}
    auto, plain = (hp.correct(histogram, **options, **{key: "auto"}) for key in ("pileup", "alpha"))
    assert auto.meta["choice"]["chosen"] == "two collisions, whole"
    assert "chosen: two collisions, whole" in repr(auto)
    assert auto.by_centrality["C2"] == pytest.approx(plain.by_centrality["C2"], rel=1e-9)
    assert 1.05 < auto.by_centrality["C1_err"][0] / plain.by_centrality["C1_err"][0] < 1.7
    assert "two collisions, thinned" in auto.meta["systematics"]["model"]
    assert 0 < auto.by_centrality["C2_sys_model"][0] <= auto.by_centrality["C2_sys"][0]
    assert "C2_sys_model" not in plain.by_centrality
    assert not plain.by_centrality["C2_sys_start"].any()


@pytest.mark.parametrize(
    ("shares", "made", "chosen"),
    [
        ([0.98, 0.02], {"survival": 0.6}, "two collisions, thinned"),
        ([0.98, 0.02], {"survival": 0.7, "whole": 0.2}, "two collisions, whole or else thinned"),
        (poisson_shares(0.1), {}, "Poisson arrival, whole"),
    ],
)
def test_auto_finds_the_model_and_where_its_tail_starts(shares, made, chosen):
    spectrum = exact.mix(exact.paper_model(mu=0.125).sum(axis=1), shares, **made)
    meta = hp.unfold(draw(spectrum, 1e9), pileup="auto").meta
    assert meta["choice"]["chosen"] == chosen
    for name, truth in ({"alpha": 1 - shares[0]} | made).items():
        assert meta[name] == pytest.approx(truth, abs=3 * meta[f"{name}_err"])


@pytest.mark.parametrize("model", [Collisions(0.1), Collisions(0.1, "poisson", 0.8, 0.2, (0.5,))])
@pytest.mark.parametrize("fourier_range", [0, 1e12])
def test_replicas_respond_as_a_new_solution_does(monkeypatch, model, fourier_range):
    monkeypatch.setattr("hep_pileup._math.pileup.collisions._FOURIER_RANGE", fourier_range)
    series, table = basis(1, 4), exact.mix(SINGLE, [0.9, 0.1])
    terms = np.arange(table.shape[1])[:, None] ** np.arange(5) / series.factorials
    measured = table @ terms
    replica = np.random.default_rng(0).poisson(1e8 * table) @ terms / 1e8
    pileup = model.pileup(measured, series, start=0)
    change = model.pileup(replica, series, start=0) - pileup
    found = model.response(measured, pileup, series, start=0)(replica[None])[0] - pileup
    assert (np.abs(found - change).max(axis=0) < 0.05 * np.abs(change).max(axis=0)).all()


def test_convolutions_agree():
    series, rng = basis(2, 3), np.random.default_rng(0)
    a, b = rng.random((2, 37, series.size))
    truth = [sum(series.multiply(a[i], b[m - i]) for i in range(m + 1)) for m in range(37)]
    np.testing.assert_allclose(convolution.convolve(a, b, series, 37), truth)
    for prepare in (convolution.by_fourier, convolution.directly):
        np.testing.assert_allclose(prepare(a, series)(b[None])[0], truth)


def test_errors_do_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr("hep_pileup._analysis.values.bootstrap._BATCH", 5000)
    histogram, errors = draw(exact.mix(SINGLE, [0.96, 0.04]), 1e6), []
    for cores in (1, 3):
        monkeypatch.setattr(
            "hep_pileup._analysis.values.bootstrap.available_cores", lambda n=cores: n
        )
        errors.append(hp.correct(histogram, pileup="auto", replicas=50).by_centrality["C4_err"])
    np.testing.assert_array_equal(*errors)


@pytest.mark.parametrize("freedom", [1, 2, 7, 100, 1001])
def test_chi2_p_value(freedom):
    for chi2 in (0, 0.3 * freedom, freedom, 1.3 * freedom + 30):
        assert chi2_p_value(chi2, freedom) == pytest.approx(stats.chi2.sf(chi2, freedom), rel=1e-9)


@pytest.mark.filterwarnings("always:Low multiplicities are lost")
@pytest.mark.parametrize("trigger", [np.arange(2 * END - 1) >= 3, 1 - 0.8 ** np.arange(1, 2 * END)])
def test_lost_low_multiplicities(trigger):
    histogram = draw(exact.mix(SINGLE, [0.96, 0.04]) * trigger[:, None], 1e6)
    with pytest.warns(hp.PileupWarning, match=r"Low multiplicities are lost.*percentages.*T\(m\)"):
        hp.unfold(histogram)
    assert not hp.unfold(draw(exact.mix(SINGLE, [0.96, 0.04]), 1e6)).meta["warnings"]
    if trigger[0]:
        assert not hp.unfold(histogram, trigger_efficiency=trigger).meta["warnings"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pileup": "auto", "alpha": 0.1}, "leave out --alpha"),
        ({"pileup": "yes"}, "--pileup must be auto"),
        ({"alpha": 0.1, "count_survival": 1.2}, r"--count-survival must be a number in \[0, 1\]"),
        ({"alpha": 0.1, "count_survival": "n=1"}, "no count 'n'. Did you mean 'N'"),
        ({"model": ([0], [[1]]), "count_survival": 1}, "cannot be combined"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(hp.UsageError, match=message):
        hp.correct(draw(SINGLE, 1e4), **options)


@pytest.mark.parametrize("options", [{"count_survival": 0.5}, {"efficiency": {"p": 0.8}}])
def test_a_count_that_includes_another_is_noticed(options):
    rng = np.random.default_rng(0)
    mult = rng.integers(30, size=20_000)
    events = {"m": mult, "a": rng.poisson(mult / 5), "b": rng.poisson(mult / 50)}
    options = options | {"alpha": 1e-4, "observable": ["p", "t"], "order": 2, "replicas": 0}
    apart = hp.correct(hp.fill(events, mult="m", count={"p": "b", "t": "a"}), **options)
    assert not [note for note in apart.meta["warnings"] if "never below" in note]
    with pytest.warns(hp.PileupWarning, match="The count t is never below p"):
        hp.correct(hp.fill(events, mult="m", count={"p": "b", "t": "a + b"}), **options)


def test_auto_does_not_drop_a_given_survival_of_a_net_number():
    table, values = net(exact.mix(two_species(), [0.96, 0.04], 0.8))
    with pytest.raises(hp.DataError, match="--survival acts on each particle"):
        hp.correct(draw(table, 1e8, low=values[0]), pileup="auto", survival=0.8)


def test_distribution_stays_one_under_a_count_survival_above_1():
    table = np.random.default_rng(0).poisson(1e4 * exact.toy(10, 90)[:, ::-1]) / 1e4
    pileup = pileup_table(
        Collisions(0.05, count_survival=(1.15,)), np.pad(table, [(0, 0), (0, 90)])
    )
    assert np.abs(pileup).sum() < 0.06


@pytest.mark.filterwarnings("ignore:Errors above order")
@pytest.mark.parametrize("weighted", [False, True])
def test_check_and_count_survival_from_profiles(here, weighted):
    table = np.random.default_rng(0).poisson(1e6 * exact.mix(SINGLE, [0.96, 0.04], counts=[0.8]))
    events = table.sum(axis=1) * 1.0
    # Weights that differ between the bins leave the profiles without errors of their own.
    squares = events * (1 + 0.01 * weighted * np.arange(len(events)) / len(events))
    axis = identify.to_TAxis("xaxis", "", len(events), -0.5, len(events) - 0.5)
    with uproot.recreate("profiles.root") as file:
        for power in (1, 2):
            sums = [
                np.pad(table @ np.arange(table.shape[1]) ** r, 1) * 1.0 for r in (power, 2 * power)
            ]
            file[f"p{power}"] = identify.to_TProfile(
                None, "", sums[0], events.sum(), 0, 0, 0, 0, 0, 0, sums[1], np.pad(events, 1),
                np.pad(squares, 1), axis,
            )  # fmt: skip
    options = {"alpha": 0.04, "order": 1, "replicas": 0}
    with pytest.warns(hp.PileupWarning, match=CONTRADICTS):
        hp.correct("profiles.root", profiles="p1,p2", **options)
    found, expected = (
        hp.correct(*given, **more, count_survival="auto", **options).meta
        for given, more in (
            (["profiles.root"], {"profiles": "p1,p2"}),
            ([exact.histogram(table)], {}),
        )
    )
    for key in ("count_survival", "count_survival_err"):
        assert found[key]["N"] == pytest.approx(expected[key]["N"], rel=0.02)


@pytest.mark.parametrize("chance", [-0.1, 0, 0.5, 0.95, 1, 1.2])
def test_count_survival_is_the_mean_over_whole_and_thinned_collisions(chance):
    whole, thinned = Collisions(0.1, (1.0,), 0.5, 0.8, (chance,)).particle_chances(1)
    assert 0.8 * whole + 0.2 * thinned == pytest.approx(chance)
    assert max(whole, thinned) <= max(chance, 1) + 1e-12

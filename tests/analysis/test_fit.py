"""Alpha and survival from the tail."""

import exact
import numpy as np
import pytest

import hep_pileup as hp

SPECTRUM = exact.paper_model(mu=0.35).sum(axis=1)


def draw(table, events, seed=0):
    return exact.histogram(np.random.default_rng(seed).poisson(events * table))


@pytest.mark.parametrize(
    ("shares", "options"),
    [
        ([0.98, 0.02], {}),
        ([0.9, 0.08, 0.02], {"collisions": "0.8,0.2"}),
        ([0.98, 0.02], {"survival": 0.7}),
        ([0.98, 0.02], {"survival": "auto"}),
    ],
)
def test_exact_spectrum(shares, options):
    survival = 0.7 if "survival" in options else 1
    meta = hp.unfold(exact.histogram(1e12 * exact.mix(SPECTRUM, shares, survival)), **options).meta
    assert meta["alpha"] == pytest.approx(1 - shares[0], abs=0.3 * meta["alpha_err"])
    assert meta["alpha_err"] < 1e-3 * meta["alpha"]
    assert meta["survival"] == pytest.approx(survival, abs=1e-4)


@pytest.mark.filterwarnings("ignore:Poor fit")  # One toy in a thousand is one by chance.
@pytest.mark.parametrize("alpha", [0.002, 0.1])
@pytest.mark.long
def test_bias_and_error_over_toys(alpha):
    """benchmarks/alpha_fit.py has the long form."""
    measured = exact.mix(SPECTRUM, [1 - alpha, alpha])
    fits = [hp.unfold(draw(measured, 1e7, seed)).meta for seed in range(50)]
    alphas, errors, chances = np.array(
        [[f["alpha"], f["alpha_err"], f["fit"]["p_value"]] for f in fits]
    ).T
    assert abs(alphas.mean() - alpha) < 0.3 * alphas.std()
    assert errors.mean() == pytest.approx(alphas.std(), rel=0.2)
    assert 0.35 < chances.mean() < 0.65


@pytest.mark.filterwarnings("ignore:Poor fit")
@pytest.mark.long
def test_errors_of_alpha_and_survival_together():
    measured = exact.mix(exact.paper_model(mu=0.125).sum(axis=1), [0.98, 0.02], 0.85)
    fits = [
        hp.unfold(draw(measured, 1e8, seed), survival="auto", tail_start=100).meta
        for seed in range(80)
    ]
    for name, truth in (("alpha", 0.02), ("survival", 0.85)):
        values, errors = np.array([[fit[name], fit[f"{name}_err"]] for fit in fits]).T
        assert abs(values.mean() - truth) < 0.3 * values.std()
        assert errors.mean() == pytest.approx(values.std(), rel=0.2)


@pytest.mark.long
def test_error_of_alpha_reaches_the_cumulants():
    # With a constant <N> = 10, C1 moves with alpha more than with its own fluctuations.
    single = exact.paper_model(mu=0.125, simple=True)
    measured = exact.paper_measured(0.02, mu=0.125, simple=True)
    options = {"order": 1, "edges": [50], "max_mult": 70}
    found = [
        hp.correct(draw(measured, 1e6, s), alpha="auto", replicas=0, **options) for s in range(50)
    ]
    values = np.array([result.by_centrality["C1"][0] for result in found])
    fitted, given = (
        hp.correct(draw(measured, 1e6), alpha=a, **options).by_centrality for a in ("auto", 0.02)
    )
    assert fitted["C1_err"][0] == pytest.approx(values.std(), rel=0.2)
    assert given["C1_err"][0] < 0.6 * values.std()
    assert abs(values.mean() - exact.class_truth(single, given)[0, 0]) < 0.3 * values.std()


@pytest.mark.parametrize("events", [1e4, 1e6, 1e8])
def test_clean_sample_gives_an_upper_limit(events):
    for seed in range(10):
        result = hp.unfold(draw(SPECTRUM, events, seed))
        meta = result.meta
        assert meta["alpha"] <= 2 * meta["alpha_err"]
        assert meta["alpha"] < meta["alpha_upper_limit"] < 500 / events
        assert "compatible with 0" in repr(result)


@pytest.mark.parametrize("cut", [120, 175, 195, 260])
def test_cut_tail_is_refused(cut):
    with pytest.raises(hp.DataError, match=r"cut away.*give --alpha"):
        hp.unfold(draw(exact.mix(SPECTRUM, [0.98, 0.02])[:cut], 1e7))


def test_tail_in_the_overflow():
    histogram = draw(exact.mix(SPECTRUM, [0.98, 0.02]), 1e7)
    short = hp.unfold(histogram[:260]).meta
    whole = hp.unfold(histogram, tail_start=short["fit"]["tail_start"]).meta
    assert short["fit"]["tail_events"] == whole["fit"]["tail_events"]
    # The same events, less the shape of those in the overflow.
    assert short["alpha"] == pytest.approx(whole["alpha"], abs=0.2 * whole["alpha_err"])
    with pytest.raises(hp.DataError, match=r"does not converge.*Widen the range"):
        hp.unfold(histogram[:170])


def test_wrong_model_warns_and_drifts():
    histogram = draw(exact.mix(SPECTRUM, [0.99, 0.01], 0.85), 1e8)
    with pytest.warns(hp.PileupWarning, match=r"Poor fit.*--survival auto"):
        meta = hp.unfold(histogram).meta
    assert meta["alpha_sys"] > 10 * meta["alpha_err"]
    assert hp.unfold(histogram, survival="auto").meta["survival"] == pytest.approx(0.85, abs=0.01)


@pytest.mark.parametrize("survival", [0.5, 0.7])
@pytest.mark.long
def test_short_tail_is_not_taken_for_single_collisions(survival):
    histogram = draw(exact.mix(SPECTRUM, [0.98, 0.02], survival), 1e8)
    meta = hp.unfold(histogram, survival="auto").meta
    assert meta["alpha"] == pytest.approx(0.02, abs=3 * meta["alpha_err"])
    assert meta["alpha_err"] < 0.002
    with pytest.warns(hp.PileupWarning, match=r"Poor fit.*--survival auto"):
        hp.unfold(histogram)


@pytest.mark.parametrize(("alpha", "events"), [(0.1, 1e7), (0.1, 3e6), (0.05, 1e7), (0.25, 1e6)])
@pytest.mark.filterwarnings("ignore:Poor fit. the tail falls")  # Seed 3 is one by chance.
@pytest.mark.long
def test_the_knee_is_not_taken_for_a_large_alpha(alpha, events):
    measured = exact.mix(exact.paper_model().sum(axis=1), [1 - alpha, alpha])
    for seed in range(5):
        meta = hp.unfold(draw(measured, events, seed)).meta
        assert meta["alpha"] == pytest.approx(alpha, abs=4 * meta["alpha_err"])


def test_tail_start_inside_the_single_collisions():
    with pytest.raises(hp.DataError, match=r"does not converge.*--tail-start 5"):
        hp.unfold(draw(exact.mix(SPECTRUM, [0.98, 0.02]), 1e6), tail_start=5)


def test_rescaled_spectrum_uses_effective_counts():
    histogram = draw(exact.mix(SPECTRUM, [0.98, 0.02]), 1e7)
    plain, scaled = hp.unfold(histogram).meta, hp.unfold(histogram * 1.3e-8).meta
    assert scaled["alpha"] == pytest.approx(plain["alpha"], rel=1e-9)
    assert scaled["alpha_err"] == pytest.approx(plain["alpha_err"], rel=1e-6)

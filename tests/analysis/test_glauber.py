"""The Glauber fit, on spectra that SciPy's distributions make of Glauber collisions."""

import warnings
from functools import cache

import boost_histogram as bh
import exact
import numpy as np
import pytest
import uproot
from scipy import stats
from scipy.spatial.transform import Rotation

import hep_pileup as hp
from hep_pileup._analysis.sums.comb import comb_note
from hep_pileup._analysis.sums.recorded import measure
from hep_pileup._api.sample import tally_of
from hep_pileup._data.cells import Cells
from hep_pileup._data.nuclei import NUCLEI, Nucleus
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._math.centrality.glauber import _deformed, collide, glauber, trials

# A short spectrum of few collisions keeps the tests quick.
MU, COLLISIONS = 0.3, 4000
FIT = {"glauber": True, "glauber_events": COLLISIONS}
PERCENT = [0, 5, 10, 20, 30, 40, 50, 60]
CLASSES = {"centrality": PERCENT, "order": 4}
SINGLE = exact.paper_model(mu=MU, collisions=COLLISIONS)
MEASURED = exact.paper_measured(0.05, mu=MU, collisions=COLLISIONS)
MULT = np.arange(len(MEASURED))
TRIGGER = -np.expm1(-(MULT + 1) / 12)


def spectrum(events):
    return exact.histogram(np.asarray(events, dtype=float))


def true_edges(single):
    above = 100 * np.cumsum(single[::-1])[::-1]
    return [np.abs(above - percent).argmin() for percent in PERCENT[1:]]


def true_npart(table):
    npart, ncoll = glauber(COLLISIONS, 197, 6.38, 0.535, 33.0)
    model = stats.nbinom(np.rint(0.9 * npart + 0.1 * ncoll), 1 / (1 + MU))
    inside = model.cdf(table["mult_max"][:, None]) - model.cdf(table["mult_min"][:, None] - 1)
    return inside @ npart / inside.sum(axis=1)


def as_power_sums(table):
    """The sample that profiles of N and N^2 would give."""
    terms = np.arange(table.shape[1])[:, None] ** np.arange(3) / [1, 1, 2]
    products = np.einsum("mn,ni,nj->mij", table, terms, terms)
    events = table.sum(axis=1)
    cells = Cells.merge([MULT], events)
    return hp.Sample(Tally(("N",), cells, PowerSums(1, 2, 2, table @ terms, products, False)))


@cache
def triggered():
    drawn = np.random.default_rng(0).poisson(3e7 * MEASURED * TRIGGER[:, None])
    return hp.correct(
        exact.histogram(drawn), alpha="auto", replicas=40, volume="glauber", systematics=True,
        **FIT, **CLASSES,
    )  # fmt: skip


@pytest.mark.long
def test_a_trigger_that_loses_a_third():
    result = triggered()
    table, fit = result.by_centrality, result.meta["glauber"]
    recorded = SINGLE.sum(axis=1) @ TRIGGER[: len(SINGLE)]
    assert 0.64 < recorded < 0.69
    assert fit["recorded"] == pytest.approx(recorded, abs=0.01)
    np.testing.assert_allclose(table["mult_min"], true_edges(SINGLE.sum(axis=1)), atol=1)
    np.testing.assert_allclose(table["npart"], true_npart(table), rtol=0.02)
    off = exact.columns(table, order=4) - exact.class_truth(SINGLE, table, order=4)
    assert np.abs(off / exact.columns(table, "C{}_err", 4))[0].max() < 3
    assert result.meta["alpha"] == pytest.approx(0.05, rel=0.02)
    among_recorded = 1 - 0.95 * recorded / (MEASURED.sum(axis=1) @ TRIGGER)
    assert fit["alpha_recorded"] == pytest.approx(among_recorded, rel=0.02)
    found = result.by_multiplicity["trigger_efficiency"]
    np.testing.assert_allclose(found[:100], TRIGGER[:100], atol=0.03)
    assert fit["mu"] == pytest.approx(MU, rel=0.05)
    assert 0.6 < fit["chi2"] / fit["dof"] < 1.6


@pytest.mark.long
def test_the_model_s_uncertainty_reaches_npart_and_the_volume_correction():
    table = triggered().by_centrality
    other = hp.unfold(
        spectrum(3e7 * MEASURED.sum(axis=1) * TRIGGER), alpha=0.05, cross_section=33 * 1.05, **FIT
    ).by_centrality
    assert other["mult_min"][0] == table["mult_min"][0]
    assert 0.5 < abs(other["npart"][0] - table["npart"][0]) < table["npart_err"][0] < 10
    sources = [name for name in table if name.startswith("vfc_C2_sys_")]
    assert (table["vfc_C2_sys_glauber_cross_section"] > 0).all()
    np.testing.assert_allclose(
        table["vfc_C2_sys"], np.linalg.norm([table[name] for name in sources], axis=0)
    )


def test_volume_correction_gives_the_line_of_fixed_npart(here):
    triggered().write("result.root")
    result = hp.read("result.root")
    table, line = result.by_centrality, 0.05 * true_npart(result.by_centrality)[:, None]
    errors = np.hypot(*(exact.columns(table, f"vfc_C{{}}_{kind}", 4) for kind in ("err", "sys")))
    assert np.abs((exact.columns(table, "vfc_C{}", 4) - line) / errors)[:, 1:].max() < 3
    assert ((table["C2"] - line[:, 0]) > 5 * errors[:, 1])[:3].all()
    assert "independently" in result.meta["volume"]["assumptions"]
    assert result.covariance.shape == (7, 4, 4)
    np.testing.assert_allclose(result.covariance[:, 1, 1], table["C2_err"] ** 2)


@pytest.mark.parametrize("profiles", [False, True])
def test_collisions_that_were_never_recorded_are_restored(profiles):
    cut = 1e10 * MEASURED * (MULT >= 10)[:, None]
    sample = exact.histogram(cut)
    if profiles:
        sample = as_power_sums(cut)
    options = {"alpha": 0.05, "replicas": 0, "order": 2, "centrality": [0, 5, 50, 80]}
    with pytest.warns(hp.PileupWarning) as caught:
        result = hp.correct(sample, **options, **FIT, glauber_start=15)
    assert "No values in 50-80%" in " ".join(str(each.message) for each in caught)
    table, bins = result.by_centrality, result.by_multiplicity
    truth = exact.class_truth(SINGLE, table, order=2)
    np.testing.assert_allclose(exact.columns(table, order=2)[0], truth[0], rtol=2e-4)
    assert np.isnan(table["C1"][2])
    assert np.isnan(bins["C1"][:10]).all()
    assert not bins["events"][:10].any()
    assert not bins["trigger_efficiency"][:10].any()


def test_the_fit_allows_for_the_noise_of_an_extrapolation():
    rng, single = np.random.default_rng(0), exact.pad(SINGLE, MEASURED.shape)
    samples = [exact.histogram(rng.poisson(3e6 * m)) for m in (MEASURED, (MEASURED + single) / 2)]
    result = hp.extrapolate(samples, rates=[2, 1], replicas=0, **FIT, **CLASSES)
    fit, table = result.meta["glauber"], result.by_centrality
    assert 0.6 < fit["chi2"] / fit["dof"] < 1.6
    np.testing.assert_allclose(table["mult_min"], true_edges(SINGLE.sum(axis=1)), atol=1)


@pytest.mark.long
def test_a_loss_of_tracks_is_found_in_simulated_unequal_nuclei(here):
    model = {"nuclei": "Ar+Sc", "glauber_events": COLLISIONS}
    hp.simulate("events.root", events=1e6, alpha=0, mu=2, k=3, track_loss=0.25, **model)
    result = hp.unfold("events.root", hist="measured", alpha=0, glauber=True, **model)
    fit, table = result.meta["glauber"], result.by_centrality
    assert fit["track_loss"] == pytest.approx(0.25, abs=0.05)
    events = uproot.open("events.root:events").arrays(["mult", "npart"], library="np")
    assert events["npart"].max() <= 40 + 45
    for low, high, npart in zip(table["mult_min"], table["mult_max"], table["npart"], strict=True):
        inside = (events["mult"] >= low) & (events["mult"] <= high)
        assert npart == pytest.approx(events["npart"][inside].mean(), rel=0.04)
    result.write("result.root")
    assert hp.read("result.root").meta["glauber"] == fit
    again = hp.unfold("events.root", hist="measured", alpha=0, glauber=True, **model)
    assert again.meta["glauber"] == fit


def test_unequal_nuclei_against_a_closed_form():
    # Every collision of one nucleon with a nucleus wounds one more nucleon.
    npart, ncoll = collide(3000, Nucleus(1, 0.01, 0.01), NUCLEI["Pb"], 70.0)
    np.testing.assert_array_equal(npart, ncoll + 1)
    b, z = np.arange(0.05, 16, 0.1), np.arange(-20, 20, 0.1)
    thickness = (1 / (1 + np.exp((np.hypot(b[:, None], z) - 6.62) / 0.546))).sum(axis=1)
    thickness /= 2 * np.pi * 0.1 * b @ thickness
    inelastic = 2 * np.pi * 0.1 * b @ (1 - (1 - 7 * thickness) ** 208)
    # The optical formula neglects the nucleon's size, which adds a few percent to the area.
    assert ncoll.mean() == pytest.approx(208 * 7 / inelastic, rel=0.1)


def brute_force(nucleus, count, rng):
    """The Npart and Ncoll of `count` trials at 42 mb, from nucleons drawn by rejection."""
    mass, radius, diffuseness, beta2, beta4 = nucleus
    points = rng.uniform(-1, 1, (300_000, 3)) * (1.3 * radius + 6 * diffuseness)
    r = np.linalg.norm(points, axis=1)
    c = points[:, 2] / r
    shape = beta2 * 0.3154 * (3 * c**2 - 1) + beta4 * 0.1058 * (35 * c**4 - 30 * c**2 + 3)
    points = points[rng.random(len(r)) * (1 + np.exp((r - radius * (1 + shape)) / diffuseness)) < 1]
    turns = Rotation.random(2 * count, rng).as_matrix()[:, :, :2]
    seen = rng.choice(points, (2 * count, mass)) @ turns @ [1, 1j]
    first, second = seen.astype(np.complex64).reshape(2, count, mass)
    second += (2.5 * radius + 10 * diffuseness) * np.sqrt(rng.random((count, 1)))
    hits = np.abs(first[:, :, None] - second[:, None]) < np.sqrt(4.2 / np.pi)
    npart, ncoll = hits.any(axis=1).sum(axis=1) + hits.any(axis=2).sum(axis=1), hits.sum((1, 2))
    return npart[ncoll > 0], ncoll[ncoll > 0]


def test_deformed_nuclei_against_brute_force():
    cigar = Nucleus(30, 3.5, 0.3, 0.6, 0.2)
    expected = brute_force(cigar, 20_000, np.random.default_rng(0))
    found, round_ = (collide(10_000, each, each, 42.0) for each in (cigar, Nucleus(*cigar[:3])))
    for mine, other, truth in zip(found, round_, expected, strict=True):
        assert stats.ks_2samp(mine, truth).pvalue > 0.01 > stats.ks_2samp(other, truth).pvalue


@pytest.mark.parametrize(
    ("name", "radius"), [("O", 2.70), ("Zr", 4.35), ("Ru", 4.39), ("Xe", 4.78), ("U", 5.86)]
)
def test_nuclei_have_their_measured_charge_radius(name, radius):
    draw = _deformed(NUCLEI[name], 2000, np.random.default_rng(0))
    assert np.sqrt(3 * np.square(draw()).mean()) == pytest.approx(radius, rel=0.04)


@pytest.mark.long
def test_collisions_that_the_fit_does_not_share():
    rng = np.random.default_rng(0)
    npart, ncoll = brute_force(Nucleus(30, 3.2, 0.5), 40_000, rng)
    sources = 0.8 * npart + 0.2 * ncoll
    mult = rng.negative_binomial(2 * np.tile(sources, 2), 2 / (2 + 3))
    options = {"nuclei": "30:3.2:0.5", "cross_section": 42, "glauber_events": 5000}
    result = hp.unfold(spectrum(np.bincount(mult)), alpha=0, glauber=True, **options)
    assert result.meta["glauber"]["recorded"] == pytest.approx(1, abs=0.05)


def test_even_weights_quieten_the_model():
    found = trials(12_000, NUCLEI["O"], NUCLEI["O"], 42.0)
    parts = [
        type(found)(*each) for each in zip(*(np.array_split(c, 20) for c in found), strict=True)
    ]
    plain = [part.npart.mean() for part in parts]
    even = [np.mean(part.npart * part.even_weights()) for part in parts]
    assert np.mean(even) == pytest.approx(np.mean(plain), rel=0.03)
    assert np.std(even) < 0.6 * np.std(plain)


@pytest.mark.parametrize("hard_fraction", [0.4, 0.9])
@pytest.mark.long
def test_a_parameter_at_its_limit(here, hard_fraction):
    model = {"nuclei": "Ar+Sc", "glauber_events": 2000}
    hp.simulate("events.root", events=5e5, alpha=0, mu=1.5, hard_fraction=hard_fraction, **model)
    with warnings.catch_warnings(action="ignore"):
        meta = hp.unfold("events.root", hist="measured", alpha=0, glauber=True, **model).meta
    if hard_fraction < 0.5:
        assert meta["glauber"]["hard_fraction"] == pytest.approx(hard_fraction, abs=0.1)
        assert not meta["warnings"]
    else:
        assert any("ends at a limit: hard fraction = 0.5" in note for note in meta["warnings"])


@pytest.mark.long
def test_spectra_that_the_model_cannot_fit():
    single = SINGLE.sum(axis=1)
    waves = 1 + 0.1 * np.sin(np.arange(len(single)) / 2)
    with pytest.warns(hp.PileupWarning, match="Poor Glauber fit.*raise --glauber-start"):
        hp.unfold(spectrum(1e7 * single * waves), alpha=0, glauber_start=20, **FIT)
    central = stats.norm.pdf(np.arange(200), 120, 10)
    with pytest.raises(hp.DataError, match=r"cannot describe .* minimum bias"):
        hp.unfold(spectrum(1e7 * central), alpha=0, **FIT)
    with pytest.raises(hp.DataError, match="too little is left"):
        hp.unfold(spectrum(np.round(500 * single)), alpha=0, **FIT)
    short = bh.Histogram(bh.axis.Integer(0, 80))
    short.fill(np.arange(len(single)), weight=np.round(1e6 * single))
    with pytest.raises(hp.DataError, match="lies in the overflow"):
        hp.unfold(short, alpha=0, **FIT)


def test_options_that_do_not_go_together():
    events = spectrum(1e6 * SINGLE.sum(axis=1))
    assert not hp.unfold(events, alpha=0).by_centrality
    with pytest.warns(hp.PileupWarning, match="Without --glauber, --cross-section is not used"):
        hp.unfold(events, alpha=0, cross_section=28)
    for options, message in [
        ({"glauber_start": 5}, "add --glauber"),
        ({"nuclei": "Au+Xx"}, "no nucleus 'Xx'"),
        ({"nuclei": "40:35:0.5"}, "the radius must be"),
        ({"nuclei": "Pb+Pb", "radius": 6.6}, "not both"),
    ]:
        with pytest.raises(hp.UsageError, match=message):
            hp.unfold(events, alpha=0, **options)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_comb_is_recognised(factor):
    rng = np.random.default_rng(0)
    mult = np.repeat(MULT, rng.poisson(3e5 * MEASURED.sum(axis=1) * TRIGGER))

    def note(scaled):
        return comb_note(measure(tally_of(hp.Sample.read(exact.histogram(scaled[:, None]))), None))

    assert "rndm()" in note(np.bincount(np.rint(factor * mult).astype(int)))
    assert note(np.bincount((factor * (mult + rng.random(len(mult)))).astype(int))) is None

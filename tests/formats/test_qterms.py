"""q-terms of simulated tracks, against the same tracks filled with their efficiencies."""

import itertools
import json
import shlex
from collections import Counter

import awkward as ak
import exact
import numpy as np
import pytest
import uproot
from real_root import hadd
from support import any_classes
from uproot.writing import identify

import hep_pileup as hp

pytestmark = any_classes
BINS = 50
OPTIONS = {"alpha": 0.05, "edges": [1, 6, 12], "max_mult": 20, "replicas": 1000}


def products(order):
    """Every product of q-terms whose first indices add up to at most `order`."""
    terms = [(r, s) for r in range(1, order + 1) for s in range(1, r + 1)]
    every = (
        product
        for size in range(1, order + 1)
        for product in itertools.combinations_with_replacement(terms, size)
    )
    return [product for product in every if sum(r for r, _ in product) <= order]


def with_errors(order):
    pairs = itertools.product([(), *products(order)], products(order))
    return sorted({tuple(sorted(a + b)) for a, b in pairs})


def short(product):
    return "".join(f"q{r}{s}" for r, s in product)


def padded(product):
    return "".join(f"q0{r}_0{s}" + f"_{n}" * (n > 1) for (r, s), n in Counter(product).items())


class Tracks:
    """Events with 5% pileup, whose tracks have a charge and an efficiency."""

    def __init__(self, seed=3, size=20_000, positive=0.75, efficiency=(0.5, 0.9)):
        rng = np.random.default_rng(seed)
        sources = 20 * rng.random((2, size)) ** 1.5
        sources = sources[0] + sources[1] * (rng.random(size) < 0.05)
        self.mult = rng.poisson(sources).clip(0, BINS - 1)
        self.tracks = rng.poisson(0.3 + sources / 6)
        self.charge = np.where(rng.random(self.tracks.sum()) < positive, 1, -1)
        self.efficiency = rng.uniform(*efficiency, self.tracks.sum())
        owner = np.repeat(np.arange(size), self.tracks)
        self.q = {
            (r, s): np.bincount(owner, self.charge**r / self.efficiency**s, size)
            for r in range(1, 7)
            for s in range(1, r + 1)
        }

    def sample(self, weights=None):
        columns = {
            "m": self.mult,
            "a": ak.unflatten(self.charge, self.tracks),
            "e": ak.unflatten(self.efficiency, self.tracks),
            "w": np.ones(len(self.mult)) if weights is None else weights,
        }
        return hp.fill(columns, mult="m", count="Sum$(a)", track_efficiency="e", weight="w")

    def profile(self, product, weights=None, repeated=False):
        """Each event is filled with its weight, or as often as its weight says."""
        y = np.prod([self.q[term] for term in product], axis=0)
        w = np.ones(len(y)) if weights is None else weights

        def total(values):
            return np.bincount(self.mult + 1, values, BINS + 2).astype(">f8")

        squares = np.zeros(0, ">f8") if weights is None or repeated else total(w * w)
        axis = identify.to_TAxis("xaxis", "", BINS, -0.5, BINS - 0.5)
        statistics = [len(y), w.sum(), 0, 0, 0, 0, 0]
        return identify.to_TProfile(
            None, "", total(w * y), *statistics, total(w * y * y), total(w), squares, axis
        )

    def named(self, pattern, spell, chosen, *weights):
        return {pattern.format(spell(p)): self.profile(p, *weights) for p in chosen}

    def copies(self, count, *, order=4, repeated=False, weights=1.0, first=0, seed=0):
        draws = np.random.default_rng(seed).poisson(1, (count, len(self.mult))) * weights
        found = {}
        for number, draw in enumerate(draws, first):
            found |= self.named(f"Profile_{{}}_{number}", short, products(order), draw, repeated)
        return found


def write(path, profiles):
    with uproot.recreate(path, compression=None) as file:
        file.update(profiles)
    return path


@pytest.fixture(scope="module")
def tracks():
    return Tracks()


@pytest.fixture(scope="module")
def reference(tracks):
    return hp.correct(tracks.sample(), order=4, **OPTIONS).by_centrality


@pytest.fixture(scope="module")
def star(tracks):
    return tracks.named("Netp_{}", padded, with_errors(4))


def errors(table, order=4):
    return exact.columns(table, "C{}_err", order)


def values(table, order=4):
    return exact.columns(table, "C{}", order)


def test_values_and_errors_equal_those_of_the_tracks(here, star, reference):
    assert (len(products(4)), len(star)) == (23, 222)
    result = hp.correct(write("q.root", star), q_terms="Netp_{}", **OPTIONS)
    np.testing.assert_allclose(values(result.by_centrality), values(reference), rtol=1e-9)
    np.testing.assert_allclose(errors(result.by_centrality), errors(reference), rtol=0.1)
    assert "C5" not in result.by_centrality
    result.write("result.root")
    again = hp.correct("result.root", **OPTIONS).by_centrality
    np.testing.assert_allclose(errors(again), errors(result.by_centrality), rtol=1e-9)


def test_order_six_in_the_short_spelling_with_factors_in_any_order(here, tracks):
    write("q.root", tracks.named("deep/P_{}", lambda p: short(p[::-1]), products(6)))
    with pytest.warns(hp.PileupWarning, match="Errors above order 3 are NaN"):
        table = hp.correct("q.root", q_terms="P_{}", **OPTIONS).by_centrality
    truth = hp.correct(tracks.sample(), **OPTIONS | {"replicas": 0}).by_centrality
    np.testing.assert_allclose(values(table, 6), values(truth, 6), rtol=1e-7)


@pytest.mark.parametrize(
    ("nominal", "repeated", "order"),
    [("Profile_{}", True, 3), ("Profile_{}_0", False, 2), (None, True, 2), (None, False, 2)],
)
def test_bootstrap_copies(here, tracks, reference, nominal, repeated, order):
    profiles = tracks.copies(50, order=order, repeated=repeated, first=1)
    if nominal:
        profiles |= tracks.named(nominal, short, products(order))
    table = hp.correct(write("q.root", profiles), q_terms="Profile_{}_*", **OPTIONS).by_centrality
    # The mean of 50 copies is off by 0.14 of an error, and one bin's error by 10%.
    pulls = (values(table, order) - values(reference, order)) / errors(reference, order)
    assert np.abs(pulls).max() < (1e-7 if nominal else 0.5)
    np.testing.assert_allclose(errors(table, order), errors(reference, order), rtol=0.17)
    np.testing.assert_allclose(table["events"], reference["events"], rtol=0.01)


def test_weighted_events_get_their_errors_from_copies(here, tracks):
    weights = np.random.default_rng(5).uniform(0.1, 4, len(tracks.mult))
    truth = hp.correct(tracks.sample(weights), order=2, **OPTIONS).by_centrality
    profiles = tracks.named("Profile_{}", short, with_errors(2), weights)
    write("q.root", profiles | tracks.copies(50, order=2, weights=weights))
    table = hp.correct("q.root", q_terms="Profile_{}_*", **OPTIONS).by_centrality
    np.testing.assert_allclose(values(table, 2), values(truth, 2), rtol=1e-9)
    np.testing.assert_allclose(errors(table, 2), errors(truth, 2), rtol=0.17)
    with pytest.warns(hp.PileupWarning, match="Errors above order 0 are NaN"):
        alone = hp.correct("q.root", q_terms="Profile_{}", **OPTIONS).by_centrality
    assert np.isnan(errors(alone, 2)).all()


def test_numbered_sets_that_are_no_copies(here, tracks):
    def numbered(weights):
        sets = [
            tracks.named(f"P_{{}}_{number}", short, products(2), weights(number), True)
            for number in range(20)
        ]
        return write("q.root", {name: p for each in sets for name, p in each.items()})

    part = np.arange(len(tracks.mult)) % 20
    with pytest.raises(hp.DataError, match=r"no bootstrap copies.*subsamples"):
        hp.Sample.read(numbered(lambda number: 1.0 * (part == number)), q_terms="P_{}_*")
    with pytest.raises(hp.DataError, match=r"no bootstrap copies.*vary 0 times"):
        hp.Sample.read(numbered(lambda _: None), q_terms="P_{}_*")
    other = Tracks(size=15_000).named("Profile_{}", short, products(2))
    with pytest.raises(hp.DataError, match="the nominal set 15000"):
        hp.Sample.read(write("q.root", tracks.copies(20, order=2) | other), q_terms="Profile_{}_*")


def test_few_copies(here, tracks):
    with pytest.warns(hp.PileupWarning, match="from 9 bootstrap copies.* by 25%"):
        hp.Sample.read(write("q.root", tracks.copies(9, order=2)), q_terms="Profile_{}_*")
    with pytest.raises(hp.DataError, match="2 bootstrap copies are too few"):
        hp.Sample.read(write("q.root", tracks.copies(2, order=2)), q_terms="Profile_{}_*")


def test_the_missing_profile_is_named(here, tracks, star):
    def without(profiles, name):
        return write("q.root", {key: p for key, p in profiles.items() if key != name})

    without(star, "Netp_q01_01_2q02_02")
    with pytest.raises(hp.DataError, match=r"q\.root: lacks the profile Netp_q01_01_2q02_02,"):
        hp.correct("q.root", q_terms="Netp_{}", order=4, skip_bad=True, **OPTIONS)
    without(star, "Netp_q04_02")
    with pytest.warns(hp.PileupWarning, match="Netp_q04_02.* reach order 3 only"):
        hp.Sample.read("q.root", q_terms="Netp_{}")
    assert "C3" in hp.correct("q.root", q_terms="Netp_{}", order=3, **OPTIONS).by_centrality
    with pytest.warns(hp.PileupWarning, match="Netp_q01_01_8, which the error of C4 needs"):
        hp.Sample.read(without(star, "Netp_q01_01_8"), q_terms="Netp_{}")
    without(tracks.copies(6, order=2), "Profile_q22_4")
    with pytest.raises(hp.DataError, match="lacks the profile Profile_q22_4,"):
        hp.correct("q.root", q_terms="Profile_{}_*", order=2, **OPTIONS)


def test_wrong_patterns_and_wrong_profiles(here, tracks):
    profiles = tracks.named("a/P_{}", short, products(2))
    write("q.root", profiles | tracks.named("b/P_{}", short, products(2)))
    for pattern, error, message in [
        ("P_", hp.UsageError, "needs one {}"),
        ("P_{}", hp.DataError, "Choose: a/P_{}, b/P_{}"),
        ("Q_{}", hp.DataError, "pass --q-terms 'a/P_{}' or 'b/P_{}'"),
        (None, hp.DataError, "pass --q-terms 'a/P_{}'"),
    ]:
        with pytest.raises(error, match=message):
            hp.Sample.read("q.root", q_terms=pattern)
    for name, wrong, message in [
        ("a/P_q11q11", profiles["a/P_q22"], "is not the profile of the square"),
        ("a/P_q21", Tracks(seed=4).profile([(2, 1)]), "does not hold the same events"),
    ]:
        with pytest.raises(hp.DataError, match=f"{name}: {message}"):
            hp.Sample.read(write("q.root", profiles | {name: wrong}), q_terms="P_{}")


def test_files_add_as_hadd_adds_them(here):
    parts = [Tracks(seed, 5000) for seed in (1, 2)]
    for number, part in enumerate(parts):
        write(f"{number}.root", part.named("P_{}", short, with_errors(2)))
    write("2.root", parts[0].named("P_{}", short, with_errors(2), np.zeros(5000)))
    truth = hp.correct(parts[0].sample() + parts[1].sample(), order=2, **OPTIONS).by_centrality
    table = hp.correct("?.root", q_terms="P_{}", **OPTIONS).by_centrality
    np.testing.assert_allclose(values(table, 2), values(truth, 2), rtol=1e-9)
    hadd("sum.root", "0.root", "1.root")
    merged = hp.correct("sum.root", q_terms="P_{}", **OPTIONS).by_centrality
    np.testing.assert_allclose(values(merged, 2), values(truth, 2), rtol=1e-9)
    np.testing.assert_allclose(errors(merged, 2), errors(table, 2), rtol=0.1)


def test_an_efficiency_is_applied_once_and_to_no_net_number(here, tracks):
    def correct(source):
        write("q.root", source.named("P_{}", short, with_errors(2)))
        return hp.correct("q.root", q_terms="P_{}", efficiency=0.5, **OPTIONS).by_centrality

    with pytest.raises(hp.DataError, match="is a net number"):
        correct(Tracks(efficiency=(1, 1)))
    with pytest.raises(hp.UsageError, match="twice"):
        correct(Tracks(positive=1))
    plain = Tracks(positive=1, efficiency=(1, 1))
    sample = hp.fill({"m": plain.mult, "n": plain.tracks}, mult="m", count="n")
    truth = hp.correct(sample, efficiency=0.5, order=2, **OPTIONS).by_centrality
    np.testing.assert_allclose(values(correct(plain), 2), values(truth, 2), rtol=1e-9)


def test_profiles_refuses_powers_that_are_weighted_by_efficiency(here, tracks):
    powers = [[(1, 1)], [(1, 1)] * 2]
    names, weights = "q11,q11q11", 1 + np.arange(len(tracks.mult)) % 3.0
    halved = Tracks(efficiency=(0.5, 0.5))  # Its q11 is a whole number.
    for profiles, chosen, message in [
        (halved.named("{}", short, products(2)), names, "Pass --q-terms '{}'"),
        (tracks.named("p{}", len, powers), "p1,p2", "not filled with whole numbers"),
        (tracks.named("{}", short, powers, weights), names, "named like a q-term"),
    ]:
        with pytest.raises(hp.DataError, match=message):
            hp.Sample.read(write("q.root", profiles), profiles=chosen)
    write("q.root", Tracks(efficiency=(1, 1)).named("{}", short, products(2)))
    assert hp.Sample.read("q.root", profiles=names).meta["events"] == 20_000


def test_inspect_finds_the_patterns(cli, tracks, star):
    write(
        "q.root", star | tracks.copies(20, order=2) | tracks.named("Profile_{}", short, products(2))
    )
    found = json.loads(cli("inspect", "q.root", "--json")[1])
    reach = {
        key: (f["order"], f["error_order"], f["copies"]) for key, f in found["q_terms"].items()
    }
    assert reach == {"Netp_{}": (4, 4, 0), "Profile_{}_*": (2, 2, 20)}
    assert not found["histograms"]
    command = cli("inspect", "q.root")[1].splitlines()[-1]
    assert "--q-terms 'Netp_{}'" in command
    assert cli(*shlex.split(command)[1:], "--replicas", 0)[0] == 0

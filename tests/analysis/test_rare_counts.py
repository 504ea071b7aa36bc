"""Errors where the sample lacks the events that matter most."""

import awkward as ak
import exact
import numpy as np
import pytest
from scipy import stats

import hep_pileup as hp
from hep_pileup._data.cells import Cells
from hep_pileup._data.tally import PowerSums, Tally

ONE_CLASS = {"alpha": 0, "edges": [0], "max_mult": 3}


def poisson(mean, events):
    return np.tile(stats.poisson.pmf(np.arange(40), mean), (4, 1)) * events / 4


def as_power_sums(table, order):
    terms = np.arange(table.shape[1])[:, None] ** np.arange(order + 1.0)
    terms /= np.cumprod([1, *range(1, order + 1)])
    products = np.einsum("mn,ni,nj->mij", table, terms, terms)
    cells = Cells.merge([np.arange(len(table))], table.sum(axis=1))
    sums = PowerSums(1, order, order, table @ terms, products, False)
    return hp.Sample(Tally(("N",), cells, sums))


def test_no_event_has_two_particles():
    mean, efficiency, events = 0.01, 0.05, 1.5e6
    table = np.round(poisson(mean * efficiency, events))
    assert not table[:, 2:].any()
    result = hp.correct(exact.histogram(table), efficiency=efficiency, order=2, **ONE_CLASS)
    value, error = (result.by_centrality[f"C2_over_C1{end}"][0] for end in ("", "_err"))
    assert value == pytest.approx(1 - mean, abs=1e-4)
    # The second factorial cumulant of a Poisson count has the variance 2 mean^2 / events.
    assert error == pytest.approx(np.sqrt(2 / events) / efficiency, rel=0.1)


def test_no_event_has_two_tracks():
    events, efficiency = 100_000, 0.05
    tracks = ak.unflatten(np.ones(50, int), (np.arange(events) % 2001 == 0).astype(int))
    columns = {"m": np.arange(events) % 4, "q": tracks}
    sample = hp.fill(columns, mult="m", count="Sum$(q > 0)", track_efficiency="0.05", order=2)
    error = hp.correct(sample, replicas=3000, **ONE_CLASS).by_centrality["C2_over_C1_err"][0]
    assert error == pytest.approx(np.sqrt(2 / events) / efficiency, rel=0.1)


def test_errors_of_high_orders_cover():
    rng, expected = np.random.default_rng(0), poisson(0.3 * 0.3, 3e4)
    pulls = []
    for toy in range(40):
        drawn = exact.histogram(rng.poisson(expected[:, :9]))
        table = hp.correct(drawn, efficiency=0.3, replicas=40, seed=toy, **ONE_CLASS).by_centrality
        pulls.append([(table[f"C{r}"][0] - 0.3) / table[f"C{r}_err"][0] for r in (4, 6)])
    assert (np.abs(pulls) < 2).mean(axis=0).min() >= 0.9


def test_errors_stay_as_they_are_where_the_events_suffice(request):
    drawn = exact.histogram(np.random.default_rng(0).poisson(poisson(2, 1e7)))
    options = {"efficiency": 0.8, "order": 4, **ONE_CLASS}
    full = hp.correct(drawn, **options).by_centrality
    request.getfixturevalue("seen_only")
    seen = hp.correct(drawn, **options).by_centrality
    np.testing.assert_array_equal(exact.columns(full, order=4), exact.columns(seen, order=4))
    np.testing.assert_allclose(*(exact.columns(t, "C{}_err", 4) for t in (full, seen)), rtol=0.02)


def test_sums_of_powers_warn_where_they_cannot_know():
    rare, usual = (as_power_sums(np.round(poisson(mean, 1e6)), 4) for mean in (5e-4, 2))
    with pytest.warns(hp.PileupWarning, match=r"from sums of powers in .* \(from order 2\)"):
        hp.correct(rare, efficiency=0.05, **ONE_CLASS)
    assert not hp.correct(usual, efficiency=0.8, **ONE_CLASS).meta["warnings"]

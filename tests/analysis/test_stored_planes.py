"""Planes of two multiplicities as experiments store them."""

import shlex
from dataclasses import replace
from functools import cache

import boost_histogram as bh
import numpy as np
import pytest
import uproot
from two_multiplicities import Experiment

import hep_pileup as hp

# Little late pileup, and weakly matched events that reach the band's edge.
REAL = Experiment(in_time=0.002, late=1e-4, weak=0.002)
OPTIONS = {"pileup": "auto", "fast_axis": "y"}


@cache
def events(experiment=REAL, size=1e7):
    (m, t, _), number = experiment.cells(size, np.random.default_rng(0))
    return m, t, number


def plane(m, t, number, bins=200):
    table = np.zeros((bins + 2, bins + 2))
    np.add.at(table, (m.clip(max=bins) + 1, t.clip(max=bins) + 1), number)
    histogram = bh.Histogram(*[bh.axis.Integer(0, bins)] * 2)
    histogram.view(flow=True)[...] = table
    return histogram


@cache
def clean():
    return hp.unfold(plane(*events()), **OPTIONS)


def test_weakly_matched_events_are_not_late_pileup():
    meta = clean().meta
    assert meta["alpha_late"] == pytest.approx(1e-4, abs=2.5 * meta["alpha_late_err"])
    assert meta["alpha_late_err"] < 1e-4
    assert meta["alpha_in_time"] == pytest.approx(0.002, abs=2.5 * meta["alpha_in_time_err"])
    assert "weak matching" in meta["choice"]["chosen"]


def test_the_printed_band_stays_on_the_band():
    m, t, number = events()
    cut = shlex.split(repr(clean()).partition("--cut ")[2].partition("pileup stays")[0])[0]

    def kept(m, t, number):
        columns = {"mult": m, "fast_mult": t, "events": number}
        return hp.fill(columns, mult="mult", count="mult", weight="events", cut=cut).meta["events"]

    assert kept(*events(Experiment(in_time=0, late=0))) > 1e7 - 30
    # Of what lies more than eight standard deviations below the band, nothing passes.
    far = t < 0.6 * m - 8 * np.sqrt(0.24 * m)
    assert number[far].sum() > 50
    assert kept(np.append(m[far], 10), np.append(t[far], 6), np.append(number[far], 1)) == 1


@pytest.mark.parametrize(
    ("m", "t", "key"), [(900, 50, "overflow_events"), (20, 900, "stray_events")]
)
def test_a_few_events_in_an_overflow_are_dropped_and_counted(m, t, key):
    more = [np.append(*each) for each in zip(events(), (m, t, 2), strict=True)]
    result, before = hp.unfold(plane(*more), **OPTIONS), clean().meta
    assert result.meta["band"][key] == before["band"][key] + 2
    assert result.meta["alpha"] == pytest.approx(before["alpha"], abs=0.2 * before["alpha_err"])
    assert f"{result.meta['band'][key]:.0f} " in repr(result).partition("left out")[2]


def test_swapped_multiplicities_are_noticed():
    m, t, number = events(replace(REAL, late=0.005, matched=0.9))
    with pytest.warns(hp.PileupWarning) as caught:
        hp.unfold(plane(t, m, number), **OPTIONS)
    assert any("may be swapped" in str(each.message) for each in caught)


@pytest.mark.parametrize("fast", ["x", "y"])
@pytest.mark.parametrize(("name", "per_match"), [("hTofMatch_vs_RefMult", 1), ("Ref_TOF", 4)])
def test_inspect_proposes_the_fast_axis(here, fast, name, per_match):
    """A TOF has fewer matches than there are tracks, but more hits."""
    m, t, number = events()
    t = t * per_match
    with uproot.recreate("qa.root") as file:
        file[name] = plane(*((t, m) if fast == "x" else (m, t)), number, bins=500)
    slow = "y" if fast == "x" else "x"
    assert f"--hist {name} --axes {slow} --fast-axis {fast}" in hp.inspect("qa.root")["command"]

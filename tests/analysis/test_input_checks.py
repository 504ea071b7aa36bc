"""Cuts against pileup, a missing tail and a percentile as the multiplicity, with healthy twins."""

from functools import cache

import exact
import numpy as np
import pytest
import uproot
from real_root import hadd
from support import any_classes, write_tree

import hep_pileup as hp
from hep_pileup._formats.results.summary import verdict

pytestmark = any_classes
SIZE, FALLS = 300_000, "passes fewer events toward the tail.*--fast-mult"
QUICK = {"order": 2, "replicas": 0}


@cache
def recorded():
    """Late pileup that grows with the run, and an acceptance that changes along the vertex."""
    rng = np.random.default_rng(0)
    run, vz = np.arange(SIZE) * 10 // SIZE, rng.uniform(-50, 50, SIZE)
    first, second = 200 * rng.random((2, SIZE)) ** 3 * (1 + 0.08 * (vz / 50) ** 2)
    second *= rng.random(SIZE) < 0.005 * (1 + run)
    in_time = rng.poisson(first)
    mult = in_time + rng.poisson(second)
    return {
        "mult": mult,
        "tof": rng.binomial(in_time, 0.7),
        "n": rng.poisson(0.5 + mult / 20),
        "vz": vz,
        "run": run,
        "raw": np.where(rng.random(SIZE) < 0.01, rng.choice([-999, 9999, np.nan], SIZE), mult),
    }


def fill(cut, events=None, mult="mult", **options):
    return hp.fill(events or recorded(), mult=mult, count="n", cut=cut, **options)


@pytest.mark.parametrize(
    "cut",
    [
        "tof > 0.5 * mult - 10",
        "run < 5 && abs(vz) < 30 && tof > 0.5 * mult - 10",
        "mult < 270",
        "mult < 100 && vz > 0",
    ],
)
def test_a_cut_against_pileup_warns_in_the_fill_and_in_the_result(cut):
    with pytest.warns(hp.PileupWarning, match=FALLS):
        sample = fill(cut)
    assert hp.correct(sample, alpha=0, **QUICK).meta["warnings"][0] == sample.meta["warnings"][0]


@pytest.mark.parametrize(
    "cut", ["abs(vz) < 30", "abs(vz) < 5", "vz > 40", "run < 2 && abs(vz) < 30", "mult > 120"]
)
def test_other_cuts_do_not(cut):
    assert not fill(cut).meta["warnings"]


def test_a_cut_may_remove_invalid_multiplicities():
    assert not fill("raw >= 0 && raw < 1000", mult="raw").meta["warnings"]


def test_the_warning_names_a_variation():
    with pytest.warns(hp.PileupWarning, match="The cut of the variation 'lid'"):
        fill(None, variations={"lid": {"cut": "mult < 250"}})


@pytest.mark.parametrize("merge", ["as inputs", "by hadd"])
def test_parts_too_small_to_show_the_cut_show_it_together(here, merge):
    cut, parts, total = "mult < 250", [f"{part}.root" for part in range(5)], 0
    for part, path in enumerate(parts):
        events = {name: column[part::50] for name, column in recorded().items()}
        write_tree(f"events{path}", events)
        fill(cut, f"events{path}").write(path)
        total += np.bincount(events["mult"], minlength=600)
    if merge == "by hadd":
        hadd("all.root", *parts)
    with pytest.warns(hp.PileupWarning, match=FALLS):
        result = hp.correct("all.root" if merge == "by hadd" else parts, alpha=0, **QUICK)
    result.write("result.root")
    with uproot.open("result.root") as file:
        failed, passed = file["before_cut/counts"].values().T
    np.testing.assert_array_equal(failed + passed, np.trim_zeros(total, "b"))
    assert (passed[250:].sum(), failed[:250].sum()) == (0, 0)


@pytest.mark.parametrize("way", ["alpha", "pileup"])
def test_no_tail_is_no_proof_of_no_pileup(way):
    single, rng = exact.toy(), np.random.default_rng(0)
    bare, piled = (
        hp.correct(exact.histogram(rng.poisson(1e6 * table)), **QUICK, **{way: "auto"})
        for table in (single, exact.mix(single, [0.95, 0.05]))
    )
    assert "at 95% confidence, but only if no cut has removed the tail" in " ".join(
        repr(bare).split()
    )
    level, said = verdict(bare.meta)
    assert level == "unsure"
    assert "no pileup, or a cut" in said
    assert verdict(piled.meta)[0] == "good"
    assert "only if" not in repr(piled)


@pytest.mark.parametrize("count", ["n", "n - anti"])
def test_a_percentile_as_the_multiplicity(count):
    rng = np.random.default_rng(0)
    percentile = 100 * rng.random(200_000)
    n, anti = rng.poisson(10 * np.exp(-percentile / 25), (2, len(percentile)))
    events = {"percentile": percentile, "n": n, "anti": anti}
    with pytest.warns(hp.PileupWarning, match="counts fall.*most peripheral"):
        wrong = hp.fill(events, mult="int(percentile)", count=count)
    with pytest.warns(hp.PileupWarning, match="counts fall"):
        hp.correct(wrong.hist, alpha=0, **QUICK)
    right = hp.fill(events, mult="int(100 - percentile)", count=count)
    top = hp.correct(right, alpha=0, **QUICK).by_centrality
    assert (top["mult_min"][0], top["events"][0]) == (95, (percentile <= 5).sum())

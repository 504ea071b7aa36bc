"""Samples that were stored after a cut against pileup, against the exact single collisions."""

import csv
import warnings
from dataclasses import replace
from functools import cache

import awkward as ak
import boost_histogram as bh
import exact
import numpy as np
import pytest
import uproot
from cut_events import Chain, filled, inputs
from support import any_classes, assert_same_tables, write_tree

import hep_pileup as hp

pytestmark = any_classes
OPTIONS = {"order": 4, "replicas": 100, "centrality": [0, 5, 20]}
TOF = Chain(tof=1, width=2.5)
NOT_RESTORED = "The values are those of the single collisions that pass the cut"
NO_COUNTS = "No uncut input has counts"


@cache
def cells(chain, size, seed=0):
    return chain.cells(size, np.random.default_rng(seed))


def correct(chain, *, size=3e7, options=OPTIONS, **how):
    sample, uncut = inputs(chain, cells(chain, size), np.random.default_rng(0), **how)
    return hp.correct(sample, **uncut, **options)


def pulls(result, truth, prefix=""):
    table = result.by_centrality
    off = exact.columns(table, prefix + "C{}", 4) - exact.class_truth(truth, table, order=4)
    return np.abs(off) / exact.columns(table, prefix + "C{}_err", 4)


def test_all_single_collisions_and_the_passing_ones_come_back(here):
    result = correct(TOF)
    assert pulls(result, TOF.single).max() < 3
    assert pulls(result, TOF.passing, "passing_").max() < 3
    # The cut has changed them, and has left much pileup.
    assert pulls(result, TOF.single, "passing_")[0, 1] > 10
    assert pulls(result, TOF.passing, "measured_")[0, 1] > 10

    values, passed, failed = cells(TOF, 3e7)
    uncut = hp.correct(filled(values, passed + failed), pileup="auto", **OPTIONS)
    ratio = result.by_centrality["C4_over_C2_err"] / uncut.by_centrality["C4_over_C2_err"]
    assert 0.8 < ratio[0] < 1.5
    assert result.by_centrality["mult_min"].tolist() == uncut.by_centrality["mult_min"].tolist()

    cut = result.meta["band_cut"]
    assert cut["restored"]
    assert cut["passed"] == pytest.approx(passed.sum() / (passed + failed).sum(), abs=5e-4)
    surviving = 1 - (1 - TOF.pileup) * TOF.passing.sum() / cut["passed"]
    assert cut["alpha_passing"] == pytest.approx(surviving, abs=2 * result.meta["alpha_err"])

    result.write("result.root")
    assert_same_tables(hp.read("result.root"), result)
    assert "corrected/passing_C4_by_centrality" in uproot.open("result.root")
    result.export("classes.csv")
    with open("classes.csv") as file:
        row = next(csv.DictReader(file))
    assert float(row["passing_C4"]) == result.by_centrality["passing_C4"][0]
    assert TOF.formula in row["assumptions"]


def test_without_the_fast_multiplicity_the_values_are_the_passing_ones():
    with pytest.warns(hp.PileupWarning, match=f"{NOT_RESTORED}. It has changed .* in 0-5%, 5-20%"):
        result = correct(TOF, fast=False)
    assert pulls(result, TOF.passing).max() < 3
    assert not result.meta["band_cut"]["restored"]
    for name in ("C4", "C4_err"):
        assert (result.by_centrality[name] == result.by_centrality[f"passing_{name}"]).all()


def test_counts_that_the_cut_does_not_see_give_no_warning():
    """They are drawn anew, from the multiplicity alone."""
    (m, t, _), passed, failed = cells(Chain(pileup=0), 1e6)
    m, t = np.repeat(np.tile([m, t], 2), np.append(passed, failed), axis=1)
    passes = np.arange(len(m)) < passed.sum()
    values = m, t, np.random.default_rng(0).poisson(0.3 * m)
    sample, uncut = filled(values, passes, fast=False), filled(values, np.ones(len(m)))
    result = hp.correct(sample, uncut=uncut, band_cut=Chain().formula, **OPTIONS)
    assert not result.meta["warnings"]


@pytest.mark.parametrize("tof", [0, 1])
def test_without_uncut_counts_the_errors_allow_for_any_late_survival(tof):
    chain = Chain(tof=tof)
    with pytest.warns(hp.PileupWarning, match=NO_COUNTS):
        result = correct(chain, counted=0)
    assert pulls(result, chain.single).max() < 2.5
    table = result.by_centrality
    assert table["C2_err_model"][0] > 0.9 * table["C2_err"][0]
    if tof:
        given = correct(chain, counted=0, options=OPTIONS | {"count_survival": 0})
        assert pulls(given, chain.single).max() < 3
        assert given.by_centrality["C2_err"][0] < table["C2_err"][0] / 3


@pytest.mark.filterwarnings("ignore:The cut has changed the cumulants .* in 5-50%")
def test_a_lid_and_a_least_number_of_matches():
    """The collisions that the cut removes altogether still pile up."""
    chain = Chain(lid=72, least=3)
    with pytest.warns(hp.PileupWarning, match="Only the passing_ values in 50-100%"):
        result = correct(chain, options=OPTIONS | {"centrality": [0, 5, 50, 100], "max_mult": 80})
    assert result.meta["max_mult"] == 71
    assert pulls(result, chain.single)[0].max() < 3
    assert np.isnan(result.by_centrality["C1"][2])
    assert pulls(result, chain.passing, "passing_").max() < 3
    assert result.meta["alpha_in_time"] == pytest.approx(0.005, rel=0.1)
    lowest = 3e7 * (1 - chain.pileup) * chain.single[:3].sum(axis=1)
    np.testing.assert_allclose(result.by_multiplicity["uncut_singles"][:3], lowest, rtol=0.01)


@pytest.mark.filterwarnings("ignore:(The values are those|No uncut input)")
def test_the_pileup_in_time_that_passes_is_the_tail_of_the_sample():
    """A narrow cut removes over a tenth of it."""
    chain, options = Chain(pileup=0.12, width=1.3), OPTIONS | {"order": 2, "replicas": 0}
    result = correct(chain, size=1e7, options=options, fast=False)
    table, tail = result.by_multiplicity, slice(result.meta["fit"]["tail_start"], None)
    assert table["events"][tail].sum() < 0.9 * table["uncut_events"][tail].sum()
    assert table["fitted_pileup"][tail].sum() == pytest.approx(
        table["events"][tail].sum(), rel=0.04
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The cut has changed the cumulants .* in 5-20%,")
@pytest.mark.parametrize("tof", [0, 0.6])
def test_a_cut_on_another_multiplicity(tof):
    """That one holds the protons, so the events that fail differ from their cell's others."""
    chain = Chain(other=True, tof=tof)
    result = correct(chain, size=1e8)
    assert pulls(result, chain.single).max() < 3
    assert pulls(result, chain.passing, "passing_").max() < 3
    assert pulls(result, chain.single, "measured_")[0, 1] > 10
    # Such a cut lets events pass far beyond the band, which only t could remove.
    with pytest.warns(hp.PileupWarning, match=NOT_RESTORED):
        assert pulls(correct(chain, size=1e8, fast=False), chain.passing).max() < 3


@pytest.mark.long
def test_a_bimodal_signal_is_restored():
    chain = Chain(tof=1, bimodal=0.02)
    result = correct(chain, size=1e8)
    assert pulls(result, chain.single)[0].max() < 2.5
    assert pulls(result, chain.single, "passing_")[0, 3] > 4


@pytest.mark.long
@pytest.mark.parametrize("independent", [0, 5e5], ids=["shared events", "a small plane"])
def test_the_errors_are_the_spread_of_toys(independent):
    """The part that comes from the model does not vary among toys."""
    chain, options = Chain(pileup=0.04), {"order": 2, "edges": [46], "max_mult": 72}
    names, values, errors = ["C1", "C2", "passing_C2"], [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sample, uncut = inputs(
            chain, chain.cells(1e7, rng), rng, independent=independent, counted=0.1
        )
        with warnings.catch_warnings(action="ignore"):
            table = hp.correct(sample, **uncut, **options, replicas=100).by_centrality
        values.append([table[name][0] for name in names])
        errors.append(
            [table[key][0] for key in ("C1_err", "C2_err", "C1_err_model", "C2_err_model")]
        )
    total, of_model = np.split(np.mean(np.square(errors), axis=0), 2)
    spread = np.std(values, axis=0, ddof=1)[:2]
    assert (np.sqrt(total) > 0.8 * spread).all()
    assert (np.sqrt(total - of_model) < 1.25 * spread).all()


MISMATCHES = {
    "a looser cut": ({"width": 3.5}, "The band cut is not the one that the sample has passed"),
    "a tighter cut": ({"width": 2.5}, "The band cut is not the one that the sample has passed"),
    "a higher rate": ({"pileup": 0.03}, "The plane is of runs at another interaction rate"),
}


@pytest.mark.parametrize(("change", "message"), MISMATCHES.values(), ids=MISMATCHES)
def test_inputs_that_do_not_belong_together_are_named(change, message):
    values, passed, _ = cells(Chain(), 1e7)
    other = replace(Chain(), **change)
    before, *parts = cells(other, 1e7, seed=1)
    with pytest.warns(hp.PileupWarning) as caught:
        result = hp.correct(
            filled(values, passed), uncut=filled(before, sum(parts)), band_cut=other.formula,
            **OPTIONS | {"replicas": 0},
        )  # fmt: skip
    assert any(message in str(each.message) for each in caught)
    assert "FAILED" in repr(result)


def test_a_plane_of_other_collisions_and_other_counts_are_named():
    (m, t, n), passed, failed = cells(Chain(), 1e7)
    rng, options = np.random.default_rng(0), OPTIONS | {"replicas": 0, "band_cut": Chain().formula}
    triggered = rng.binomial(passed + failed, 1 - 0.3 * np.exp(-m / 5))
    with pytest.warns(
        hp.PileupWarning, match="The plane is of other runs, triggers or vertex cuts"
    ):
        hp.correct(filled((m, t, n), passed), uncut=filled((m, t, n), triggered), **options)
    with pytest.warns(hp.PileupWarning, match="have 2 times the sample's mean count"):
        hp.correct(
            filled((m, t, n), passed), uncut=filled((m, t, 2 * n), passed + failed), **options
        )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The same events as trees and as histograms, before and after the cut."""
    folder, (values, passed, failed) = tmp_path_factory.mktemp("cut"), cells(Chain(), 1e6)
    m, t, n = np.repeat(np.tile(values, 2), np.append(passed, failed), axis=1).astype(np.int32)
    passes = np.arange(len(m)) < passed.sum()
    write_tree(folder / "before.root", {"refMult": m, "nTof": t, "N": n})
    write_tree(folder / "after.root", {"refMult": m[passes], "nTof": t[passes], "N": n[passes]})

    def histogram(*columns):
        axes = (bh.axis.Regular(160, -0.5, 159.5) for _ in columns)
        return bh.Histogram(*axes).fill(*columns)

    with uproot.recreate(folder / "histograms.root") as file:
        file["after"] = histogram(m[passes], t[passes], n[passes])
        file["plane"], file["turned"] = histogram(m, t), histogram(t, m)
        file["counted"], file["counted_turned"] = histogram(m, t, n), histogram(t, m, n)
    return folder


CUT = Chain().formula.replace("fast_mult", "nTof").replace("mult", "refMult")
BRANCHES = {"mult": "refMult", "fast_mult": "nTof"}
SMALL = {"order": 2, "replicas": 20, "edges": [46], "max_mult": 70}


@pytest.mark.long
def test_events_filled_files_and_histograms_agree(folder, cli):
    fill = ["fill", folder / "before.root", "--mult", "refMult", "--fast-mult", "nTof"]
    assert cli(*fill, "--band-cut", CUT, "-o", "plane.root")[0] == 0
    assert cli(*fill, "--band-cut", CUT, "--count", "N", "-o", "counted.root")[0] == 0
    plane = hp.Sample.read("plane.root")
    assert plane.meta["events"] == uproot.open(folder / "after.root")["events"].num_entries
    assert plane.meta["events"] + plane.variations["failed"].meta["events"] == 1e6

    uncut = ["plane.root", "counted.root"]
    from_events = hp.run(folder / "after.root", **BRANCHES, count="N", uncut=uncut, **SMALL)
    assert_same_tables(hp.correct("counted.root", pileup="auto", **SMALL), from_events, 1e-9)
    assert "plane.root" in " ".join(from_events.meta["files_read"])
    assert hp.unfold("plane.root", pileup="auto").meta["events"] == 1e6
    with pytest.warns(hp.PileupWarning) as caught:
        hp.correct("counted.root", alpha=0.005, **SMALL)
    assert any("not described by any alpha" in str(each.message) for each in caught)

    stored = f"{folder}/histograms.root"
    histograms = {"hist": "after", "fast_axis": "y", "band_cut": Chain().formula, **SMALL}
    direct = hp.correct(stored, uncut=[f"{stored}:plane", f"{stored}:counted"], **histograms)
    turned = [f"{stored}:turned", f"{stored}:counted_turned"]
    assert_same_tables(hp.correct(stored, uncut=turned, uncut_axes="y,x,z", **histograms), direct)
    by_branches = hp.run(
        folder / "after.root", **BRANCHES, count="N", band_cut=CUT,
        uncut=[f"{stored}:plane", f"{stored}:counted"], **SMALL,
    )  # fmt: skip
    for other in (direct, by_branches):
        for name in ("C1", "C2", "passing_C2"):
            off = other.by_centrality[name] - from_events.by_centrality[name]
            assert np.abs(off) < 0.1 * from_events.by_centrality[f"{name}_err"]


def test_uncut_inputs_answer_the_warning_about_the_cut(folder):
    options = BRANCHES | {"count": "N", "cut": f"{CUT} && refMult < 72"}
    with pytest.warns(hp.PileupWarning, match="The cut passes fewer events toward the tail"):
        sample = hp.fill(folder / "before.root", **options)
    uncut = {"uncut": f"{folder}/histograms.root:counted", "band_cut": options["cut"]}
    assert not hp.correct(sample, **uncut, **SMALL).meta["warnings"]


@pytest.mark.long
def test_profiles_give_the_values_of_their_histogram(folder, here):
    columns = uproot.open(folder / "after.root")["events"].arrays(library="np")
    with uproot.recreate("profiles.root") as file:
        for power in range(1, 5):
            profile = bh.Histogram(bh.axis.Regular(160, -0.5, 159.5), storage=bh.storage.Mean())
            file[f"p{power}"] = profile.fill(
                columns["refMult"], sample=columns["N"] ** float(power)
            )
    options = {"uncut": f"{folder}/histograms.root:counted", "band_cut": Chain().formula, **SMALL}
    with warnings.catch_warnings(action="ignore"):
        ours = hp.correct("profiles.root", profiles="p1,p2,p3,p4", **options).by_centrality
        theirs = hp.correct(f"{folder}/histograms.root", hist="after", axes="x,z", **options)
    np.testing.assert_allclose(ours["C2"], theirs.by_centrality["C2"], rtol=1e-6)


WHAT_TO_FILL = "Fill the two multiplicities of the same runs before the cut"
REFUSALS = {
    "no uncut input": ({"pileup": "auto"}, WHAT_TO_FILL),
    "only the cut": ({"pileup": "auto", "band_cut": "mult < 2 * fast_mult"}, WHAT_TO_FILL),
    "no cut": ({"uncut": ":plane"}, "--uncut needs the cut that the sample has passed"),
    "a branch": ({"uncut": ":plane", "band_cut": "vz < mult"}, "fill the uncut input with --band"),
    "an inverted cut": ({"uncut": ":plane", "band_cut": "mult < 0"}, "none of its events passes"),
    "a cut plane": ({"uncut": ":after", "band_cut": "1"}, "the sample was cut on it"),
    "an alpha": ({"uncut": ":plane", "alpha": 0.01}, "leave out --alpha"),
    "no name": ({"uncut": "", "band_cut": "1"}, "choose a histogram with --uncut FILE:NAME"),
    "twice": ({"uncut": [":plane", ":plane"], "band_cut": "1"}, "twice"),
}


@pytest.mark.parametrize(("given", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(folder, given, message):
    stored = f"{folder}/histograms.root"
    if "uncut" in given:
        given = given | {"uncut": [stored + name for name in np.ravel(given["uncut"])]}
    with pytest.raises((hp.DataError, hp.UsageError), match=message):
        hp.correct(stored, hist="after", fast_axis="y", **given)


def test_fills_that_cannot_serve_are_refused(folder):
    sample = hp.fill(folder / "after.root", **BRANCHES, count="N", band_cut=CUT)
    for given in ({"pileup": "auto"}, {"alpha": "auto"}, {"uncut": sample}):
        with pytest.raises(hp.DataError, match=WHAT_TO_FILL):
            hp.correct(sample, **given)
    plane = hp.fill(folder / "before.root", **BRANCHES)
    with pytest.raises(hp.DataError, match="was filled without --count"):
        hp.correct(plane, pileup="auto")
    few = hp.fill(folder / "before.root", **BRANCHES, count="N", cut="rndm() < 1e-4")
    with pytest.raises(hp.DataError, match="under 1000 events with counts"):
        hp.correct(sample, uncut=[plane, few])


def test_jobs_add_up_even_if_nothing_fails_in_one(here):
    tracks = ak.Array([[1], [1, 1], []] * 4)
    options = {"mult": "m", "fast_mult": "m", "count": "Sum$(q)", "track_efficiency": "0.5"}
    for name, first in (("none.root", 0), ("some.root", 6)):
        columns = {"m": np.arange(first, first + 12), "q": tracks}
        hp.fill(columns, **options, band_cut="m < 15", order=2).write(name)
    both = hp.Sample.read(["none.root", "some.root"])
    assert (both.meta["events"], both.variations["failed"].meta["events"]) == (21, 3)
    with pytest.raises(hp.UsageError, match="no variation can be called 'failed'"):
        hp.fill(columns, **options, band_cut="m < 15", variations={"failed": {"cut": "m > 7"}})


@pytest.mark.long
def test_all_that_follows_a_fill(here):
    """Tracks, weights, a trigger, a cut by ranges of Vz, a scan, variations and the report."""
    hp.simulate(
        "tracks.root", events=1e6, alpha=0.01, late=0.03, mu=0.3, per_participant=0.02,
        anti_ratio=0.3, glauber_events=3000, tracks=True, trigger_turn_on=2,
    )  # fmt: skip
    accepted = "Sum$(abs(Track_y) < y_max && Track_charge {} 0)".format
    band_cut = "mult < 5 + fast_mult / 0.6 + (rndm() < 0.5 ? 2.5 : 3.5) * sqrt(fast_mult)"
    events = {"mult": "mult", "fast_mult": "fast_mult", "weight": "1 + Entry$ % 2"}
    counts = {
        "count": {"p": accepted(">"), "pbar": accepted("<")}, "map": "e=tracks.root:efficiency",
        "track_efficiency": dict.fromkeys(["p", "pbar"], "e(Track_pt, Track_y)"), "order": 2,
        "scan": "y_max=0.25,0.5", "variations": {"narrow": {"define": {"unit": 2}}},
        "define": {"unit": 1}, "band_cut": band_cut + " * unit / unit",
    }  # fmt: skip
    sample = hp.fill("tracks.root", **events, **counts)
    small = hp.fill("tracks.root", **events, **counts, cut="Entry$ % 10 < 2")
    plane = hp.fill("tracks.root", **events, band_cut=band_cut)
    options = {"observable": "p - pbar", "order": 2, "replicas": 60}
    result = hp.correct(
        sample, uncut=[plane, small], glauber=True, glauber_events=3000, centrality=[0, 5, 20, 50],
        systematics=True, cut_variations="narrow", efficiency_variation=0.02, **options,
    )  # fmt: skip
    table = result.by_centrality
    classes = {"edges": table["mult_min"], "max_mult": result.meta["max_mult"]}
    truth = hp.correct(
        "tracks.root", hist="truth", axes="x,p=y,pbar=z", alpha=0, **classes, **options
    ).by_centrality
    for name in ("C1", "C2"):
        assert (np.abs(table[name] - truth[name]) < 3 * table[f"{name}_err"]).all()
        assert (table[f"{name}_err"] < 3 * truth[f"{name}_err"]).all()
    narrow = result.by_scan["scan_value"] == 0.25
    np.testing.assert_allclose(result.by_scan["passing_C1"][narrow], table["C1"] / 2, rtol=0.02)
    np.testing.assert_allclose(table["C1_sys_efficiency"], table["C1"] * (1 / 0.98 - 1), rtol=0.01)
    np.testing.assert_allclose(table["C2_sys_cut_narrow"], 0, atol=1e-9)
    result.report("report.html")
    assert "the pileup that survives it" in (here / "report.html").read_text()

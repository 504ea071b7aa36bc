"""What `inspect` suggests, and what a result says when it is corrected again."""

import awkward as ak
import numpy as np
import pytest
import uproot
from support import any_classes, write_tree

import hep_pileup as hp

NUMBERS = np.arange(6, dtype=np.int32)
LISTS = ak.unflatten(NUMBERS, 1 + 0 * NUMBERS)


@pytest.mark.parametrize(
    ("numbers", "lists", "guess"),
    [
        ("nEvent true_mult mult nTrack N", "", "--mult mult --count N"),
        ("nRun refMult refMult3 nProton", "", "--mult refMult3 --count nProton"),
        ("mul", "pid px", "--mult mul --count 'Sum$(pid == 2212)'"),
        ("fast_mult mult N", "", "--mult mult --fast-mult fast_mult --count N"),
        ("refMult3 nBTOFMatch N", "", "--mult refMult3 --fast-mult nBTOFMatch --count N"),
        ("tofMult N", "", "--mult tofMult --count N"),
        ("nEvent nTrack", "mRefMult3NegEast mNSigmaProton", None),
        ("refMult3NegEast nProton", "", None),
        ("mult nEvent n", "pt", None),
        ("nJet nMuon", "Muon_pdgId", None),
    ],
)
def test_a_command_needs_a_good_guess(cli, numbers, lists, guess):
    write_tree(
        "t.root", dict.fromkeys(numbers.split(), NUMBERS) | dict.fromkeys(lists.split(), LISTS)
    )
    command, text = hp.inspect("t.root")["command"], cli("inspect", "t.root")[1]
    if guess:
        assert guess in command
        assert text.rstrip().endswith(command)
    else:
        assert command is None
        assert "hep-pileup" not in text
        assert "with --mult and --count" in text


def test_no_command_for_a_mere_counter(here):
    with uproot.recreate("h.root") as file:
        file["cut_flow"] = file["runs"] = np.histogram(NUMBERS, np.arange(7))
    assert hp.inspect("h.root")["command"] is None


@any_classes
def test_a_result_of_a_variation_says_that_it_gives_the_nominal_sample(events):
    options = {"alpha": 0, "order": 1, "replicas": 0}
    sample = hp.fill(
        "events.root", mult="mult", count="nProton", variations={"anti": {"count": "nAnti"}}
    )
    varied = hp.correct(sample, variation="anti", **options)
    varied.write("varied.root")
    with pytest.warns(hp.PileupWarning, match="nominal sample. Pass --variation anti"):
        again = hp.correct("varied.root", **options)
    assert any("nominal sample" in note for note in again.meta["warnings"])
    assert (again.by_centrality["C1"] == hp.correct(sample, **options).by_centrality["C1"]).all()
    with pytest.warns(hp.PileupWarning, match="nominal sample"):
        hp.Sample.read("varied.root", axes="x,y")
    with pytest.warns(hp.PileupWarning, match="nominal sample. Pass variation='anti'"):
        hp.correct(varied.sample, **options)
    again.write("again.root")
    for path in ("varied.root", "again.root"):
        same = hp.correct(path, variation="anti", **options)
        assert (same.by_centrality["C1"] == varied.by_centrality["C1"]).all()


def test_a_glob_and_the_usual_names(cli):
    quarters = [f"Event.mRefMult3{q}{side}" for q in ("Neg", "Pos") for side in ("East", "West")]
    names = [*quarters, "Event.mNBTOFMatch", "Event.mGRefMult", "Event.mRunId", "Event.mTriggerIds"]
    for path in ("a.root", "b.root"):
        write_tree(path, dict.fromkeys(names, LISTS) | {"nProton": NUMBERS})
    found = hp.inspect("*.root")
    assert found["hints"] == {
        "mult": " + ".join(sorted(quarters)), "fast_mult": "Event.mNBTOFMatch", "count": "nProton",
        "run_number": "Event.mRunId", "trigger": "Event.mTriggerIds",
    }  # fmt: skip
    assert found["command"].startswith("hep-pileup run '*.root' --tree")
    text = cli("inspect", "a.root", "b.root")[1]
    assert "the first of 2 files" in text
    assert "--cut 'Sum$(Event.mTriggerIds == ID) > 0'" in text


def test_only_a_count_is_proposed_and_maps_are_pointed_out(cli):
    rng = np.random.default_rng(0)
    mult = rng.integers(40, size=5000)
    bins = np.arange(41), np.arange(-50, 51)
    with uproot.recreate("qa.root") as file:
        file["hMult_x2"] = np.histogram2d(mult, rng.integers(-30, 30, 5000), bins)
        file["hMult_TOF"] = np.histogram2d(mult, rng.binomial(mult, 0.6), bins)
        file["hEffProton"] = np.full((2, 2), 0.7), np.arange(3.0), np.arange(3.0)
    assert (
        "unfold qa.root --hist hMult_TOF --axes x --fast-axis y" in hp.inspect("qa.root")["command"]
    )
    assert (
        "hEffProton is an efficiency: --map eff=qa.root:hEffProton" in cli("inspect", "qa.root")[1]
    )
    with uproot.update("qa.root") as file:
        file["h7"] = np.histogram2d(mult, rng.poisson(mult / 10), bins)
    assert "--hist h7" in hp.inspect("qa.root")["command"]

"""What analysis chains hold: friends, stored chains, inner lists, and ROOT's rarer storage."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import uproot
from real_root import run_script
from support import CASES, cells

import hep_pileup as hp

TRIGGERED = {"mult": "Event.mRefMult", "count": "Event.mNp"}
TRIGGERED["cut"] = "Sum$(Event.mTriggerIds==820000)>0"


def totals(sample):
    found = cells(sample)
    return sum(found.values()), sum(key[1] * events for key, events in found.items())


def fill(path, **options):
    return hp.fill(path, **{"mult": "mult", "count": "np"} | options)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("tof_index.root", {"count": "Sum$(tofIndex>=0 && beta[tofIndex]>0.5)"}, (500, 645)),
        ("trigger_ids.root", TRIGGERED, (333, 1003)),
        ("friend.root", {"count": "nProton"}, (500, 1518)),
        ("chain.root", {}, (1500, 4038)),
        ("list_view.parquet", {"count": "Sum$(v)"}, (4, 6)),
        ("tree_scan.txt", {}, (30, 89)),
    ],
)
def test_stored_cases(here, name, options, expected):
    assert totals(fill(CASES / name, **options)) == expected
    assert hp.inspect(CASES / name)["trees"]


def test_stored_damage(here):
    with pytest.raises(hp.DataError, match="is damaged: a basket belongs to another place"):
        fill(CASES / "misplaced_basket.root")
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file.*no algorithm that ROOT has"):
        sample = fill([CASES / "good.root", CASES / "flipped_algorithm.root"], skip_bad=True)
    assert sample.meta["events"] == 40
    with pytest.raises(hp.DataError, match=r"is saturated.*22309509 of the 30000000"):
        hp.Sample.read(CASES / "saturated_then_added.root")
    assert totals(hp.Sample.read(CASES / "old_zlib_hist.root"))[0] == 5000
    with pytest.warns(hp.PileupWarning, match="The branch 'nPbar' has a leaf of that name"):
        assert totals(fill(CASES / "leaf_typo.root", count="nProton"))[1] == 1443


def test_a_missing_friend_matters_only_where_it_is_needed(here):
    shutil.copy(CASES / "friend.root", ".")
    assert fill("friend.root", count="pi > 3").meta["events"] == 500
    with pytest.raises(hp.DataError, match=r"its friend .*friend_counts\.root: no such file"):
        fill("friend.root", count="nProton")
    assert "no such file" in str(hp.inspect("friend.root")["trees"]["events"]["unreadable"])
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file.*its friend"):
        fill(["friend.root", CASES / "tof_index.root"], skip_bad=True)


def test_files_that_are_referred_to_are_inputs(here):
    Path("d").mkdir()
    for name in ("friend", "friend_counts", "chain", "runs", "tof_index"):
        shutil.copy(CASES / f"{name}.root", "d")
    with pytest.raises(hp.UsageError, match="is an input"):
        fill("d/friend.root", count="nProton").write("d/friend_counts.root", force=True)
    with pytest.raises(hp.UsageError, match="is an input"):
        fill("d/chain.root").write("d/runs.root", force=True)
    with pytest.raises(hp.DataError, match="would count twice"):
        fill(["d/chain.root", "d/runs.root"])
    shutil.copy(CASES / "good.root", "runs.root")
    with pytest.raises(hp.DataError, match="both beside it and in the current folder"):
        fill("d/chain.root")
    for path in ("runs.root", "d/runs.root"):
        Path(path).unlink()
    with pytest.warns(hp.PileupWarning, match=r"Skipped 1 file.*runs\.root: no such file"):
        assert fill("d/chain.root", skip_bad=True).meta["events"] == 500


def test_a_tree_of_the_oldest_layout(here, monkeypatch):
    """Geant4 writes TTree version 5, which has neither a weight nor aliases."""
    model, usual = (
        uproot.models.TTree.Model_TTree_v20,
        uproot.models.TTree.Model_TTree_v20.postprocess,
    )

    def without(tree, *arguments):
        del tree._members["fWeight"], tree._members["fAliases"]
        return usual(tree, *arguments)

    monkeypatch.setattr(model, "postprocess", without)
    monkeypatch.setattr("hep_pileup._formats.events.ttree.own_parser._TREE_VERSIONS", (1,))
    assert totals(fill(CASES / "good.root")) == (40, 60)


@pytest.mark.parametrize("name", ["trigger_ids", "friend", "chain", "good"])
def test_no_flipped_byte_ends_in_a_traceback(here, name):
    for other in ("friend_counts", "runs", "tof_index"):
        shutil.copy(CASES / f"{other}.root", ".")
    content, rng = (CASES / f"{name}.root").read_bytes(), np.random.default_rng(0)
    with uproot.open(CASES / f"{name}.root") as file:
        key = file.key(file.keys()[0])
    options, refused = {"trigger_ids": TRIGGERED, "friend": {"count": "nProton"}}.get(name, {}), 0
    for at in rng.integers(key.fSeekKey, key.fSeekKey + key.fNbytes, 15):
        Path("x.root").write_bytes(content[:at] + bytes([content[at] ^ 64]) + content[at + 1 :])
        for command in (lambda: fill("x.root", **options), lambda: hp.inspect("x.root")):
            try:
                command()
            except hp.DataError as error:
                refused += ".root" in str(error)
    assert refused


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linked")
    run_script("linked_writer.py", folder)
    return folder


def values(path, tree, expression):
    """The value in each entry."""
    found = cells(hp.fill(path, tree=tree, mult="LocalEntry$", count=expression))
    return Counter({key: round(events) for key, events in found.items()})


@pytest.mark.long
class TestWithRoot:
    def test_all_is_read_as_it_is_drawn(self, written):
        drawn = json.loads((written / "drawn.json").read_text())
        del drawn["typo.root:t"]
        for reference, expressions in drawn.items():
            path, tree = reference.split(":")
            for text, numbers in expressions.items():
                size = 200 if "chain" in path else len(numbers)
                expected = Counter((i % size, round(n)) for i, n in enumerate(numbers))
                assert values(written / path, tree, text) == expected, (reference, text)
        objects = written / "objects.root", "t"
        assert values(*objects, "Sum$(Hit.pads)") == values(*objects, "Sum$(Hit.charges)")
        assert values(*objects, "Length$(Hit.flags)") == values(*objects, "Length$(Hit.charges)")

    def test_friends_that_do_not_go_entry_by_entry(self, written):
        with pytest.raises(hp.DataError, match="has 150 entries, but its tree has 200"):
            values(written / "main.root", "with_fewer", "few")
        with pytest.raises(hp.DataError, match="matched by an index"):
            values(written / "main.root", "with_sorted", "by_index")

    def test_a_warning_just_where_root_takes_another_leaf(self, written):
        drawn = json.loads((written / "drawn.json").read_text())["typo.root:t"]
        assert drawn["m"] == drawn["other"]
        with pytest.warns(hp.PileupWarning, match="'m'.*The branch 'other' has a leaf"):
            values(written / "typo.root", "t", "m")
        assert values(written / "typo.root", "t", "n") == Counter(enumerate(drawn["n"]))

    def test_histograms(self, written):
        path = written / "full.root"
        for name in ("added", "scaled"):
            with pytest.raises(hp.DataError, match="is saturated"):
                hp.Sample.read(path, hist=name)
        assert totals(hp.Sample.read(path, hist="healthy")) == (50_000, 7143)
        assert cells(hp.Sample.read(path, hist="thinned"))[0, 1] == 5
        with pytest.warns(hp.PileupWarning, match="taken to have the value 0"):
            found = cells(hp.Sample.read(path, hist="from_one"))
        assert found == Counter((i % 30, i % 7) for i in range(50_000))

    def test_scan(self, written):
        drawn = json.loads((written / "drawn.json").read_text())["typo.root:t"]
        pairs = zip(drawn["other"], drawn["n"], strict=True)
        found = hp.fill(written / "scan.txt", mult="other", count="`n*2`")
        assert cells(found) == Counter((m, 2 * n) for m, n in pairs if n != 3)
        name = list(hp.inspect(written / "scan.txt")["trees"]["table"]["unreadable"].items())
        assert "cut off by TTree::Scan" in name[0][1]

"""Trees in odd places and layouts, and the difference between damaged and unsupported."""

import gc
import json
import shutil
import struct
import subprocess
import sys
import uuid
import weakref
from pathlib import Path

import numpy as np
import pytest
import uproot
from support import CASES, cells, counted, write_tree

import hep_pileup as hp
from hep_pileup import _cores as cores
from hep_pileup._fill import tasks
from hep_pileup._formats.events.describe import describe_events
from hep_pileup._formats.events.sources import open_events
from hep_pileup._formats.events.ttree import own_parser
from hep_pileup._formats.events.ttree import source as trees

PLAIN = {"mult": "mult", "count": "nProton"}


def sums(sample):
    """The number of events, and the sums of the multiplicity and of the count."""
    found = cells(sample)
    return [sum(found.values()), *(sum(k[axis] * n for k, n in found.items()) for axis in (0, 1))]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("packed_members", {"mult": "H.mult", "count": "Sum$(T.fPt>0.4&&T.fPt<2)"}),
        ("packed_members", {"mult": "H.mult", "count": "Sum$(T.mSigma[][0]<1.5)"}),
        ("packed_members", {"mult": "H.mult", "count": "H.np", "cut": "abs(H.fVz)<10"}),
        *[("packed_leaves", {"count": f"Sum$({x}>0.4&&{x}<2)"}) for x in ("pt", "pd", "pm")],
        ("packed_leaves", {"cut": "pf[0]>0.4"}),
        ("duplicate_branch", {}),
        *[("ao2d_frames", {"tree": tree}) for tree in (None, "O2ev", "DF_*/O2ev", "*/O2*")],
        ("full_embedded_basket", {}),
        ("leaflist_array", {"mult": "ev.mult", "count": "ev.np"}),
        ("leaflist_array", {"mult": "m", "count": "Length$(pt)"}),
        *[("tree_in_list", {"tree": tree}) for tree in (None, "t", "out/t")],
        ("reproducible_?", {}),
    ],
)
def test_the_same_events_in_every_form(name, options):
    sample = hp.fill(CASES / f"{name}.root", **{"mult": "mult", "count": "np"} | options)
    assert sums(sample) == [1000, 19342, 2640]


@pytest.mark.parametrize(
    ("name", "count", "total"),
    [("rntuple_char", "Sum$(q<0)", 2028), ("rntuple_late_array", "Sum$(a)", 4200)],
)
def test_rntuple_fields(name, count, total):
    assert sums(hp.fill(CASES / f"{name}.root", mult="1", count=count)) == [1000, 1000, total]


def write_folders(path, events, folders):
    with uproot.recreate(path) as file:
        for index, folder in enumerate(folders):
            share = {key: column[index :: len(folders)] for key, column in events.items()}
            file.mktree(f"{folder}/events", {k: c.dtype for k, c in share.items()}).extend(share)


@pytest.mark.parametrize("part_bytes", [10_000, 70_000, 10**7])
def test_time_frames_are_shared_out_among_the_parts(events, monkeypatch, part_bytes):
    monkeypatch.setattr(tasks, "_PART_BYTES", part_bytes)
    write_folders("frames.root", events, [f"DF_{number}" for number in range(5)])
    options = PLAIN | {"bad_runs": [22_000_003], "run_number": "run", "jobs": 1}
    sample, good = hp.fill("frames.root", **options), events["run"] != 22_000_003
    assert cells(sample) == counted(events["mult"][good], events["nProton"][good])
    (record,), (plain,) = sample.meta["inputs"], hp.fill("events.root", **options).meta["inputs"]
    assert record["tree"] == [f"DF_{number}/events" for number in range(5)]
    assert Path(record["path"]).name == "frames.root"
    for key in ("entries", "selected", "bad_runs"):
        assert record[key] == plain[key]


def test_other_folders_are_added_only_on_request(events):
    write_folders("two.root", events, ["raw", "corrected"])
    with pytest.raises(hp.DataError, match=r"several trees.*raw/events, corrected/events.*'\*/ev"):
        hp.fill(["events.root", "two.root"], **PLAIN, tree="events", skip_bad=True)
    assert hp.fill("two.root", **PLAIN, tree="raw/events").meta["events"] == 10_000
    assert hp.fill("two.root", **PLAIN, tree="*/events").meta["events"] == 20_000
    with pytest.raises(hp.DataError, match=r"two\.root: no tree 'DF_\*/events'"):
        hp.fill("two.root", **PLAIN, tree="DF_*/events")


def test_slashes_in_names(events):
    with uproot.recreate("slash.root", compression=None) as file:
        file.mktree("Np_mult", {"dE_dx": "i4"}).extend({"dE_dx": events["mult"]})
    content = Path("slash.root").read_bytes()
    Path("slash.root").write_bytes(content.replace(b"Np_", b"Np/").replace(b"dE_", b"dE/"))
    sample = hp.fill("slash.root", tree="Np/mult", mult="`dE/dx`", count="1")
    assert sums(sample) == [20_000, events["mult"].sum(), 20_000]


def test_parts_meet_where_they_did_in_the_first_release(here, monkeypatch):
    """Or a checkpoint would resume in other places, and count some events twice."""
    monkeypatch.setattr(trees, "_BLOCK_BYTES", 1000)
    with uproot.recreate("t.root", compression=None) as file:
        tree = file.mktree("t", {"m": "i4"})
        for _ in range(10):
            tree.extend({"m": np.zeros(84, "i4")})  # With its key, a basket has 401 bytes.
    with open_events("t.root", None) as (_, (source,)):
        assert set(source.branches["m"].branch.sizes) == {401}
        assert source.stream("m").edges.tolist() == [84 * n for n in (0, 3, 5, 8, 10)]


def identities(path, tree=None):
    with open_events(str(path), tree) as (_, sources):
        return [source.identity for source in sources]


def test_identity_follows_the_events(events):
    shutil.copy("events.root", "copy.root")
    with uproot.update("copy.root") as file:
        file["note"] = "added later"
    assert identities("copy.root") == identities("events.root", "events")
    assert len(set(identities(CASES / "ao2d_frames.root"))) == 4
    for index in range(2):
        options = {"compression": None, "uuid_function": lambda: uuid.UUID(int=7)}
        with uproot.recreate(f"alike_{index}.root", **options) as file:
            file.mktree("t", {"m": "i4"}).extend({"m": np.arange(5, dtype="i4") + index})
    assert identities("alike_0.root") != identities("alike_1.root")


def flipped(source, at):
    content = bytearray(Path(source).read_bytes())
    content[at] ^= 4
    Path("bad.root").write_bytes(content)


@pytest.mark.parametrize("codec", [uproot.ZLIB, uproot.LZ4, uproot.LZMA])
def test_a_flipped_bit_in_a_basket_is_damage(events, codec):
    with uproot.recreate("good.root", compression=codec(1)) as file:
        file.mktree("events", {key: c.dtype for key, c in events.items()}).extend(events)
    assert cells(hp.fill("good.root", **PLAIN)) == counted(events["mult"], events["nProton"])
    with uproot.open("good.root") as file:
        flipped("good.root", file["events/mult"].member("fBasketSeek")[0] + 500)
    with pytest.warns(hp.PileupWarning, match=r"Skipped 1 file.*bad\.root: is damaged"):
        hp.fill(["events.root", "bad.root"], **PLAIN, skip_bad=True)


def test_rntuple_checksums(here):
    with pytest.raises(hp.DataError, match="is damaged: a page fails its checksum"):
        hp.fill(CASES / "rntuple_flipped_zstd.root", mult="1", count="n")
    with uproot.open(CASES / "numbers_plain.root") as file:
        ntuple = file["fields"]
        page_list = ntuple.footer.cluster_group_records[0].page_list_link.locator.offset
        places = [ntuple.member("fSeekHeader"), ntuple.member("fSeekFooter"), page_list]
        places.append(file.key("fields").data_cursor.index)
    for place in places:
        flipped(CASES / "numbers_plain.root", place + 40)
        with pytest.raises(hp.DataError, match=r"is damaged: .* of an RNTuple fails its checksum"):
            hp.fill("bad.root", mult="1", count="length")


def never_skipped(path, message, **options):
    with pytest.raises(hp.DataError, match=message) as caught:
        hp.fill(path, **options, skip_bad=True)
    assert "skipped" not in str(caught.value)
    assert "damaged" not in str(caught.value)


def test_unsupported_branches_are_named_and_listed(here):
    with uproot.recreate("odd.root") as file:
        file.mktree("t", {"m": "i4", "word": "string"}).extend({"m": [1, 2], "word": ["a", "b"]})
        file.mkrntuple("r", {"m": [1, 2], "word": ["a", "b"], "deep": [[[[1]]], [[[2, 3]], []]]})
    for tree, name, reason in [
        ("t", "word", "text"),
        ("r", "word", "text"),
        ("r", "deep", "lists"),
    ]:
        message = rf"odd\.root: the \w+ '{name}' is not supported: it holds {reason}"
        never_skipped("odd.root", message, tree=tree, mult="m", count=f"Sum$({name})")
        found = describe_events("odd.root")[tree]
        assert list(found["branches"]) == ["m"]
        assert reason in found["unreadable"][name]


def test_a_branch_of_another_length_is_no_damage(here):
    with uproot.recreate("short.root", compression=None) as file:
        file.mktree("t", {"m": "i4"}).extend({"m": np.ones(777, "i4")})
    with uproot.open("short.root") as file:
        start = file.key("t").data_cursor.index
    content = Path("short.root").read_bytes()
    header = content[start:].replace(struct.pack(">q", 777), struct.pack(">q", 900), 1)
    Path("short.root").write_bytes(content[:start] + header)
    never_skipped("short.root", "has 777 entries, but its tree has 900", mult="m", count="m")


def test_a_change_in_uproot_is_no_damage(events, monkeypatch):
    monkeypatch.delattr(uproot.models.RNTuple.Model_ROOT_3a3a_RNTuple, "page_link_list")
    message = r"is not supported: uproot \S+ fails on it \(AttributeError"
    never_skipped(CASES / "rntuple_char.root", message, mult="n", count="n")
    (tree,) = describe_events(str(CASES / "rntuple_char.root")).values()
    assert "page_link_list" in json.dumps(tree["unreadable"])

    monkeypatch.setattr(own_parser, "_TREE_VERSIONS", (1,))
    monkeypatch.setattr(uproot.TTree, "aliases", property(lambda _: int("new")))
    never_skipped("events.root", r"the tree 'events' is not supported: uproot", **PLAIN)


def test_only_the_used_branches_of_a_wide_tree_are_parsed(here, monkeypatch):
    write_tree("wide.root", {f"b{index}": np.arange(9) + index for index in range(60)})
    parsed, parse = [], own_parser._Parser._leaf
    monkeypatch.setattr(own_parser._Parser, "_leaf", lambda *a: parsed.append(1) or parse(*a))
    assert sums(hp.fill("wide.root", mult="b20", count="b40")) == [9, 216, 396]
    assert len(parsed) <= 5


def test_a_closed_tree_is_freed_at_once(events):
    gc.disable()
    try:
        with open_events("events.root", None) as opened:
            next(opened.sources[0].stream("mult").blocks(0, 10))
            header = weakref.ref(opened.sources[0]._header)
        del opened
        assert header() is None
    finally:
        gc.enable()


def test_plain_trees_are_counted_without_uproot(events):
    script = (
        "import sys, hep_pileup as hp\n"
        "print(hp.fill('events.root', mult='mult', count='nProton'), 'uproot' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split()[-1:] == ["False"], done.stderr


def test_many_small_files_add_up_in_batches(events):
    for index in range(40):
        write_tree(f"part_{index:02}.root", {key: events[key][index::40] for key in PLAIN.values()})
    Path("part_07.root").write_bytes(b"root")
    kept = np.arange(20_000) % 40 != 7
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file"):
        sample = hp.fill(
            "part_*.root", **PLAIN, variations={"high": {"cut": "mult > 30"}}, skip_bad=True, jobs=1
        )
    assert cells(sample) == counted(events["mult"][kept], events["nProton"][kept])
    kept &= events["mult"] > 30
    sample.write("filled.root")
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file"):
        high = hp.Sample.read("filled.root", hist="variations/high/counts")
    assert cells(high) == counted(events["mult"][kept], events["nProton"][kept])


@pytest.mark.parametrize(
    ("variables", "groups", "files", "expected"),
    [
        ({}, "", {}, 64),
        ({"SLURM_CPUS_PER_TASK": "8", "OMP_NUM_THREADS": "1"}, "", {}, 8),
        ({"SLURM_CPUS_PER_TASK": "", "OMP_NUM_THREADS": "4,2"}, "", {}, 4),
        ({"OMP_NUM_THREADS": "0"}, "", {}, 64),
        ({"OMP_NUM_THREADS": "128"}, "", {}, 64),
        ({}, "0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ({"OMP_NUM_THREADS": "8"}, "0::/", {"cpu.max": "50000 100000"}, 1),
        (
            {},
            "5:memory:/job\n3:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "600000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
            6,
        ),
    ],
)
def test_default_number_of_jobs(tmp_path, monkeypatch, variables, groups, files, expected):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.available_cores() == expected

"""Event tables as inputs: CSV as people save it, npz and Parquet. And generators' text."""

import gzip
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from support import CASES, any_classes, assert_same_tables, cells, counted

import hep_pileup as hp
from hep_pileup._fill import tasks

OPTIONS = {"mult": "mult", "count": "n", "cut": "vz < 2.5"}
EXPECTED = {(12, 3): 1, (7, 0): 1}
CLEAN = "mult,n,vz\n12,3,2.25\n40,5,2.75\n7,0,-11\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").rstrip().encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", " , ").encode(),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
        ("# " + CLEAN.replace(",", "  ")).encode(),
        ("Au+Au at 3 GeV,,\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n# end\n").encode(),
        CLEAN.replace("\n", ",\n").encode(),
        CLEAN.replace("-", "\N{MINUS SIGN}").replace("12", "1.2E+01").encode(),
        b',mult,n,vz\n0,12,3,2.25\n1,40,5,2.75\n2,7,0,-11\n',
        b'"mult","note","n","vz"\n"12","caf\xe9, 1",3,2.25\n40,,5,2.75\n7,"a ""b""",0,-11\n',
        b'mult,note,n,vz\n12,"two\nlines",3,2.25\n40,,5,2.75\n7,x,0,-11\n',
    ],
)  # fmt: skip
@pytest.mark.parametrize("name", ["events.csv", "events.txt"])
def test_text_tables(here, content, name):
    Path(name).write_bytes(content)
    assert cells(hp.fill(name, **OPTIONS)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("12,3,1.5\n7,0,1\n", "needs a first line that names its columns"),
        ("mult,n,vz\n12,3,1\n7,,1\n", "line 3: the column 'n' is empty"),
        (
            "mult,n,vz\nNA,NA,NA\n7,1,1\n",
            "line 2: the column 'mult' holds 'NA', which is no number",
        ),
        ("mult,n,vz\n12,3,1\n7,1\n", "line 3: has 2 values, but the header names 3"),
        ("mult,n,vz\n12,3,1,5\n7,1,2\n", "line 2: has 4 values"),
        ("mult;n;vz\n1.000;3;1\n7;1;2\n", "line 2: is '1.000' .* a fraction or thousands"),
        ('mult,n,vz\n"1,000",3,1\n7,1,2\n', "line 2: is '1,000' .* a fraction or thousands"),
        ("mult,n,n,vz\n12,3,4,1\n", "several columns are called 'n'"),
        ("mult,n,vz\n1,2,1\n#N/A,3,1\n", "line 3: is '#N/A,3,1' a comment or an event"),
        ('mult,n,vz,note\n1,2,1,"a\n2,3,1,b\n', "line 2: a quotation mark is never closed"),
        ("mult,n,vz\n", "there are no events"),
    ],
)
def test_doubtful_text_tables_stop_the_run(here, content, message):
    Path("events.csv").write_text(content)
    with pytest.raises(hp.DataError, match=r"events\.csv.*" + message):
        hp.fill("events.csv", **OPTIONS, skip_bad=True)


def test_truth_values_and_bit_masks(here):
    Path("events.csv").write_text(f"m,good,mask\n1,True,{2**63 + 1}\n2,FALSE,{2**63}\n")
    assert cells(hp.fill("events.csv", mult="m + good", count="mask & 1")) == {(2, 1): 1, (2, 0): 1}


@any_classes
def test_tables_and_trees_give_the_same_result(events, monkeypatch):
    monkeypatch.setattr(tasks, "_PART_BYTES", 20_000)
    table = np.column_stack([events["mult"], events["nProton"]])
    np.savetxt("first.csv", table[:9000], delimiter=",", header="mult,nProton")
    np.savez("second.npz", **{key: column[9000:] for key, column in events.items()}, energy=3)
    Path("files.csv").write_text("name,events\nfirst.csv,9000\nsecond.npz,11000\n")
    options = {"mult": "mult", "count": "nProton", "alpha": 0.05, "replicas": 5, "jobs": 1}
    assert_same_tables(hp.run("files.csv", **options), hp.run("events.root", **options))
    Path("copy.csv").write_bytes(Path("first.csv").read_bytes())
    with pytest.raises(hp.DataError, match="the same file or copies"):
        hp.run(["first.csv", "copy.csv"], **options)


def test_npz(here):
    rows = np.array([(12, [3, 1]), (7, [0, 2])], [("mult", "u2"), ("n", "i4", 2)])
    np.savez_compressed("rows.npz", rows)
    assert cells(hp.fill("rows.npz", mult="mult", count="n[0]")) == EXPECTED
    np.savez("odd.npz", m=[1, 2], n=[3, 4], edges=[0, 1, 2], lists=np.array([[1], []], object))
    (table,) = hp.inspect("odd.npz")["trees"].values()
    assert table["branches"] == {"m": "int64_t", "n": "int64_t"}
    for name, reason in [("edges", "the others have 2 rows"), ("lists", "Python objects")]:
        assert reason in table["unreadable"][name]
        with pytest.raises(hp.DataError, match=rf"odd\.npz: the column '{name}'.*{reason}"):
            hp.fill("odd.npz", mult="m", count=name, skip_bad=True)
    Path("cut.npz").write_bytes(Path("rows.npz").read_bytes()[:-30])
    with pytest.warns(hp.PileupWarning, match=r"cut\.npz: is damaged"):
        hp.fill(["cut.npz", "rows.npz"], mult="mult", count="n[0]", skip_bad=True)


@pytest.mark.parametrize("by_awkward", [False, True])
def test_parquet(here, monkeypatch, by_awkward):
    parquet = pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr(tasks, "_PART_BYTES", 3000)
    rng = np.random.default_rng(0)
    lengths, pairs = rng.poisson(3, 500), rng.integers(0, 9, (500, 2))
    tracks = {"pt": rng.random(lengths.sum()), "good": rng.random(lengths.sum()) < 0.7}
    events = ak.Array({
        "word": ["a"] * 500,
        "head": ak.zip({"mult": lengths * 2}),
        "pair": pairs,
        "track": ak.unflatten(ak.zip(tracks), lengths),
        "maybe": [None, *range(499)],
    })  # fmt: skip
    table = ak.to_arrow_table(events, extensionarray=by_awkward)
    parquet.write_table(table, "events.parquet", row_group_size=70)
    options = {"mult": "head.mult + pair[1]", "jobs": 1}
    sample = hp.fill("events.parquet", **options, count="Sum$(track.good && track.pt > 0.5)")
    chosen = ak.sum(events.track.good & (events.track.pt > 0.5), axis=1)
    assert cells(sample) == counted(2 * lengths + pairs[:, 1], chosen)
    for name, reason in [("maybe", "has missing values"), ("word", "is not supported")]:
        with pytest.raises(hp.DataError, match=rf"events\.parquet: the column '{name}' {reason}"):
            hp.fill("events.parquet", **options, count=name, skip_bad=True)


def test_parquet_names_its_extra(here, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    Path("events.parquet").write_bytes(b"PAR1")
    with pytest.raises(hp.UsageError, match="'parquet' extra"):
        hp.fill("events.parquet", **OPTIONS, skip_bad=True)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("test.f14", "UQMD   version:       30400   1000  30400  output_file  14\n", "UrQMD"),
        ("test.f19", "OSC1997A\nfinal_id_p_x\n", "OSCAR"),
        ("particles.dat", "# OSC1999A\n# full_event_history\n1 2 3\n", "OSCAR"),
        ("particles.oscar", "#!OSCAR2013 particle_lists t x y z\n0 1 2 3\n", "OSCAR"),
        ("events.hepmc", "\nHepMC::Version 2.06.09\nE 1 2 3\n", "HepMC"),
        (
            "events.hepmc.gz",
            "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n",
            "HepMC",
        ),
    ],
)
def test_generator_text_is_recognised(cli, name, text, kind):
    Path(name).write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
    for words in (["inspect"], ["run", "--mult", "m", "--count", "n", "--alpha", 0, "--skip-bad"]):
        status, _, errors = cli(*words, name)
        assert status == 1
        assert f"{name}: holds events in the {kind} text format" in errors
        assert "Convert it to a ROOT tree" in errors


@pytest.mark.parametrize(
    "text",
    [
        "events.root,2.0E+04\n,\n",
        "sep=;\nRun 21 files;\nfile;events;note\nevents.root;20000.0;was checked\n",
        "run,file\n22000001,events.root\n",
    ],
)
def test_a_catalogue_is_a_list_and_no_table(events, text):
    Path("files.csv").write_text(text)
    assert hp.fill("files.csv", mult="mult", count="nProton").meta["events"] == 20_000
    Path("files.csv").write_text(text + "lost.root\n")
    with pytest.raises(hp.DataError, match=r"lost\.root: no such file"):
        hp.fill("files.csv", mult="mult", count="nProton")


def test_correct_points_from_a_table_to_run(here):
    (here / "events.csv").write_text("mult,n\n3,1\n4,2\n")
    with pytest.raises(hp.DataError, match=r"events.csv: is a table of events. Use `fill`"):
        hp.correct("events.csv", alpha=0)


@pytest.mark.parametrize("header", ["mult/I:np/I\n", "mult:np\n", "# from a macro\nmult/s:np\n"])
def test_the_header_of_read_file(here, header):
    Path("t.txt").write_text(header + "12 3\n40 5\n")
    assert cells(hp.fill("t.txt", mult="mult", count="np")) == {(12, 3): 1, (40, 5): 1}


def test_a_scan_as_a_terminal_shows_it(here):
    lines = (CASES / "tree_scan.txt").read_text().splitlines(keepends=True)
    prompt = "Type <CR> to continue or q to quit ==> "

    def fill(*parts):
        Path("t.txt").write_text("".join(line for part in parts for line in part))
        return hp.fill("t.txt", mult="mult", count="np")

    whole = fill(["root [1] t->Scan()\n"], lines[:28], [prompt], lines[28:], ["(long long) 30\n"])
    assert cells(whole) == cells(fill(lines))
    with pytest.raises(hp.DataError, match="stopped at its prompt"):
        fill(lines[:28], [prompt, "q\n"], lines[-1:])
    with pytest.raises(hp.DataError, match="is cut short"):
        fill(lines[:28])
    with pytest.raises(hp.DataError, match="a row for each element"):
        fill([line.replace("Row   *", "Row   * Instance *") for line in lines])


def test_a_parquet_data_set(here):
    import pyarrow as pa
    import pyarrow.parquet as pq

    table, written = pa.table({"m": [1, 2, 3, 4], "n": [0, 1, 0, 2], "day": [1, 1, 2, 2]}), []
    pq.write_to_dataset(table, "set", ["day"], metadata_collector=written)
    pq.write_metadata(table.drop(["day"]).schema, "set/_metadata", metadata_collector=written)
    Path("set/_SUCCESS").touch()
    for given in ("set", "set/", "set/*", "set/**", "set/_metadata"):
        assert cells(hp.fill(given, mult="m", count="n")) == counted([1, 2, 3, 4], [0, 1, 0, 2])
    assert hp.inspect("set")["files"] == 2
    next(Path("set/day=2").iterdir()).unlink()
    with pytest.raises(hp.DataError, match=r"day=2/.*no such file"):
        hp.fill("set", mult="m", count="n")

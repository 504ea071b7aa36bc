"""The files that the package writes: read back, merged and drawn by ROOT, and never partial."""

import csv
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from real_root import hadd, pyroot
from support import RELEASED, any_classes, assert_same_tables, cells, write_tree

import hep_pileup as hp
from hep_pileup._uproot import wide_trees

pytestmark = any_classes
NET = {"mult": "mult", "count": "nProton - nAnti"}


@pytest.fixture
def result(events):
    # The first class is too small for C6, which leaves holes in tables and graphs.
    sample = hp.fill("events.root", **NET)
    return hp.correct(
        sample, alpha=0.05, centrality=[0, 0.1, 0.7, 10, 50], replicas=20, systematics=True
    )


def test_round_trip(result):
    result.write("result.root")
    back = hp.read("result.root")
    assert_same_tables(back, result)
    np.testing.assert_array_equal(back.covariance, result.covariance)
    assert back.meta == result.meta
    assert cells(back.sample) == cells(result.sample)
    assert back.sample.meta == result.sample.meta
    settings = {key: value for key, value in back.meta["settings"].items() if value is not None}
    assert_same_tables(hp.correct("result.root", **settings), result)
    with uproot.open("result.root") as file:
        assert len(file.keys()) == len(set(file.keys(cycle=False)))
        plain = {"TH1D", "TH2D", "TTree", "TGraphErrors", "TObjString", "TDirectory"}
        assert set(file.classnames().values()) == plain


def test_unfolded_round_trip(events):
    result = hp.unfold(hp.fill(events, **NET))
    result.write("unfolded.root")
    assert_same_tables(hp.read("unfolded.root"), result)
    assert hp.read("unfolded.root").meta == result.meta
    with uproot.open("unfolded.root") as file:
        assert set(file.keys(recursive=False, cycle=False)) == {"by_multiplicity", "pileup", "meta"}


def test_root_opens_and_draws_every_object(result, here):
    result.write("result.root")
    script = """
        import json
        file, canvas, found = ROOT.TFile("result.root"), ROOT.TCanvas(), {}
        def visit(folder, prefix):
            for key in folder.GetListOfKeys():
                item, name = key.ReadObj(), prefix + key.GetName()
                if item.InheritsFrom("TDirectory"):
                    visit(item, name + "/")
                    continue
                found[name] = None
                if item.InheritsFrom("TTree"):
                    found[name] = item.Draw(item.GetListOfBranches()[0].GetName(), "", "goff")
                elif item.InheritsFrom("TObjString"):
                    found[name] = json.loads(item.GetName())
                else:
                    item.Draw()
                    canvas.Update()
                    assert item.GetTitle() and canvas.GetUymin() < canvas.GetUymax(), name
                    if item.InheritsFrom("TGraphErrors"):
                        points = [list(a) for a in (item.GetX(), item.GetY(), item.GetEY())]
                        found[name] = [*points, canvas.GetUymin(), canvas.GetUymax()]
        visit(file, "")
        print(json.dumps(found))
    """
    done = pyroot(script, here)
    assert "Error" not in done.stderr
    assert "Warning in" not in done.stderr
    found, table = json.loads(done.stdout), result.by_centrality
    assert len(found) == len(uproot.open("result.root").keys()) - 3  # Less the folders.
    assert found["meta"] == result.meta
    assert found["by_centrality"] == 4
    assert np.isnan(table["C6"][0])
    for key, error in (
        ("corrected/C6_by_centrality", "C6_err"),
        ("corrected/C6_by_centrality_sys", "C6_sys"),
    ):
        x, y, errors, low, high = found[key]
        assert x == pytest.approx([0.4, 5.35, 30])
        assert (y, errors) == (table["C6"][1:].tolist(), table[error][1:].tolist())
        assert low < min(np.subtract(y, errors)) < max(np.add(y, errors)) < high


@pytest.mark.parametrize(
    ("options", "observable"),
    [
        (NET | {"weight": "1 + (vz > 0)", "variations": {"near": {"cut": "abs(vz) < 9"}}}, "N"),
        ({"mult": "mult", "count": ["p=nProton", "q=nAnti - 1"]}, "p - q"),
        ({"mult": "mult", "count": ["p=nProton", "q=nAnti", "r=run % 3"]}, "p - q + r"),
        ({"mult": "mult", "count": "Sum$(pt > 0.2)", "track_efficiency": "pt"}, "N"),
    ],
)
@pytest.mark.filterwarnings("ignore:The counts in the tail.*mean of r")  # Runs do not add up.
def test_hadd_of_filled_files_equals_one_fill(events, options, observable):
    lengths = events["nProton"].astype(int)
    events["pt"] = ak.unflatten(np.random.default_rng(0).random(lengths.sum()), lengths)
    # Sorted by multiplicity, so that the files have different ranges.
    order, names = np.argsort(events["mult"]), ["low", "high" * 60, "middle"]
    for name, part in zip(names, (order[:5000], order[15_000:], order[5000:15_000]), strict=True):
        write_tree(f"in_{name}.root", {key: column[part] for key, column in events.items()})
        hp.fill(f"in_{name}.root", **options).write(f"filled_{name[:4]}.root")
    hadd("two.root", "filled_low.root", "filled_high.root")
    hadd("merged.root", "two.root", "filled_midd.root")
    merged, direct = (
        hp.Sample.read("merged.root"),
        hp.fill([f"in_{n}.root" for n in names], **options),
    )
    assert cells(merged) == cells(direct)
    assert merged.meta == direct.meta
    assert {n: cells(v) for n, v in merged.variations.items()} == {
        n: cells(v) for n, v in direct.variations.items()
    }
    tables = [
        hp.correct(s, alpha=0.05, observable=observable, replicas=0) for s in (merged, direct)
    ]
    assert_same_tables(*tables, rtol=1e-5 if "track_efficiency" in options else 0)
    with pytest.raises(hp.DataError, match="would count twice"):
        hp.Sample.read(["merged.root", "filled_low.root"])


def test_hadd_of_results_is_no_result(events):
    for name, part in (("a", slice(9000)), ("b", slice(9000, None))):
        sample = hp.fill({key: column[part] for key, column in events.items()}, **NET)
        hp.correct(sample, alpha=0.05, replicas=0, order=2).write(f"{name}.root")
    hadd("both.root", "a.root", "b.root")
    with pytest.raises(hp.DataError, match=r"both\.root: is several results merged by hadd"):
        hp.read("both.root")
    assert cells(hp.Sample.read("both.root")) == cells(hp.fill(events, **NET))


def test_counts_that_disagree_with_their_provenance(events):
    sample = hp.fill(events, **NET)
    sample.write("filled.root")
    with pytest.raises(hp.DataError, match=r"is not a result\. It is a filled file"):
        hp.read("filled.root")
    with uproot.update("filled.root") as file:
        file["counts"] = sample.hist * 0.5
    with pytest.raises(hp.DataError, match="holds 10000 events, but its provenance lists 20000"):
        hp.Sample.read("filled.root")


def test_newer_format_is_refused(result):
    result.meta["format_version"] = 99
    result.write("future.root")
    with pytest.raises(hp.DataError, match=r"format version 99.*upgrade"):
        hp.read("future.root")


def test_existing_files_are_protected(result):
    result.write("result.root")
    with pytest.raises(hp.UsageError, match="force=True"):
        result.write("result.root")
    os.symlink("events.root", "link.root")
    for output in (result, result.sample, hp.read("result.root")):
        with pytest.raises(hp.UsageError, match="an input is never overwritten"):
            output.write("link.root", force=True)


def test_interrupt_leaves_the_old_output(result, here, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (here / "result.root").write_text("old")
    monkeypatch.setattr("hep_pileup._formats.results.result_file._drawables", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.write("result.root", force=True)
    assert (here / "result.root").read_text() == "old"
    assert sorted(os.listdir()) == ["events.root", "result.root"]


def test_full_disk_leaves_the_old_output(events, here):
    resource = pytest.importorskip("resource")
    (here / "result.root").write_text("old")
    words = (
        "run events.root --mult mult --count nProton --alpha 0 --replicas 0 -o result.root --force"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-m", "hep_pileup", *words.split()], capture_output=True, text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )  # fmt: skip
    assert done.returncode == 1
    assert (
        done.stderr.splitlines()[-1]
        == "hep-pileup: error: result.root: cannot be written: File too large."
    )
    assert "Traceback" not in done.stderr
    assert (here / "result.root").read_text() == "old"
    assert sorted(os.listdir()) == ["events.root", "result.root"]


def test_csv_and_json(result):
    for table in ("by_centrality", "by_multiplicity"):
        result.export(f"{table}.csv", table=table)
        with open(f"{table}.csv", newline="") as file:
            header, *rows = csv.reader(file)
        assert header == list(getattr(result, table))
        np.testing.assert_array_equal(
            np.array(rows, float).T, list(getattr(result, table).values())
        )
    result.export("result.json")
    back = json.loads(Path("result.json").read_text(), parse_constant=pytest.fail)
    assert back["alpha"] == 0.05
    assert back["by_centrality"]["C6"] == [None, *result.by_centrality["C6"][1:]]


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::ResourceWarning", "ignore::UserWarning:ROOT"
)  # From the validator, and from ROOT, which hepdata_lib imports.
def test_hepdata_submission_is_valid(result):
    import tarfile

    validators = pytest.importorskip("hepdata_validator.full_submission_validator")
    yaml = pytest.importorskip("yaml")
    result.export("hepdata.tar.gz")
    validator = validators.FullSubmissionValidator()
    assert validator.validate(archive="hepdata.tar.gz"), validator.get_messages()
    with tarfile.open("hepdata.tar.gz") as archive:
        point = yaml.safe_load(archive.extractfile("c4.yaml"))["dependent_variables"][0]["values"][
            -1
        ]
    found = [point["value"], *(error["symerror"] for error in point["errors"])]
    assert found == pytest.approx(
        [result.by_centrality[k][-1] for k in ("C4", "C4_err", "C4_sys")], rel=1e-4
    )
    assert sorted(os.listdir()) == ["events.root", "hepdata.tar.gz"]


@pytest.mark.parametrize("columns", [1, 2, 5, 130])
def test_a_wide_tree_has_the_header_that_uproot_would_write(here, columns, monkeypatch):
    kinds = [np.dtype(float), np.dtype(np.int64), np.dtype((float, (2, 3)))]
    types = {f"column_{'x' * (index % 7)}{index}": kinds[index % 3] for index in range(columns)}
    groups, of = [], wide_trees._WideTree._of
    monkeypatch.setattr(wide_trees._WideTree, "_of", lambda *a: groups.append(len(a[1])) or of(*a))
    headers = []
    for make in (
        lambda file: wide_trees.make_tree(file, "t", types, "title"),
        lambda file: file.mktree("t", types, title="title", initial_basket_capacity=2),
    ):
        with uproot.recreate("t.root") as file:
            make(file).extend({key: np.ones(4, kind) for key, kind in types.items()})
        with uproot.open("t.root") as file:
            headers.append(bytes(file.key("t").get_uncompressed_chunk_cursor()[0].raw_data))
    assert headers[0] == headers[1]
    assert max(groups, default=0) <= 4


def test_the_next_run_removes_what_a_killed_one_left(events, here):
    script = "from hep_pileup._formats.atomic import atomic\n"
    script += "with atomic('out.root', force=True): print(flush=True); input()"
    sample = hp.fill(events, mult="mult", count="nProton")
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        sample.write("out.root")
        assert len(list(here.glob(".*.part"))) == 1
        writer.kill()
    sample.write("out.root", force=True)
    assert not list(here.glob(".*.part"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--help >/dev/full", "No space left"),
        ("--version >&-", "is closed"),
        ("fill 2>/dev/full", ""),
    ],
)
def test_a_standard_stream_that_takes_nothing(words, message):
    command = f"{shlex.quote(sys.executable)} -m hep_pileup {words}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == (1 if message else 2)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == bool(message)


@pytest.mark.long
def test_a_pdf_on_a_full_disk(here):
    hp.read(RELEASED / "unfolded_v1.root").write("in.root")
    script = "import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
    script += (
        "from hep_pileup._cli.main import main; sys.exit(main('report in.root -o r.pdf'.split()))"
    )
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith("error: r.pdf: cannot be written: File too large.\n")
    assert "Traceback" not in done.stderr
    assert os.listdir() == ["in.root"]

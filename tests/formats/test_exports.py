"""What the table, the exports and the ROOT graphs say, and the config that reproduces a result."""

import csv
import json
import tarfile
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from presented import labelled_result
from real_root import pyroot
from support import RELEASED, any_classes, assert_same_tables, write_tree

import hep_pileup as hp
from hep_pileup._formats.results.config import as_config

pytestmark = any_classes
from_hepdata = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::ResourceWarning", "ignore::UserWarning:ROOT"
)


@pytest.fixture
def result(events):
    return labelled_result()


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_table_and_exports_say_what_was_analysed(result):
    result.export("out.csv")
    result.export("out.json")
    rows, stored = read_csv("out.csv"), json.loads(Path("out.json").read_text())
    assert list(rows[0])[: len(result.by_centrality)] == list(result.by_centrality)
    assert [float(row["vfc_C2"]) for row in rows] == result.by_centrality["vfc_C2"].tolist()
    assert [row["class"] for row in rows] == ["'=1+1 $x_{$", "<b>mid</b>", "_low"]
    assert rows[0]["cut"] == "'-40 < vz"
    said = ["near", "-40 < vz", "binomial, p=0.8", "1 listed, by run", "1 + (vz > 0)"]
    said += [result.meta["volume"]["assumptions"], *result.meta["warnings"]]
    assert "gone.root" in said[6]
    texts = [*stored["analysed"].values(), *stored["warnings"], stored["volume"]["assumptions"]]
    for text in (repr(result), " ".join(rows[-1].values()), " ".join(texts)):
        # The table breaks its lines at the terminal's width.
        unbroken = "".join(text.split())
        assert [phrase for phrase in said if "".join(phrase.split()) not in unbroken] == []
    assert "volume-corrected C2/C1" in repr(result)
    assert "300.0 +- 4.0" in repr(result)

    for table in ("by_scan", "distributions"):
        result.export(f"{table}.csv", table=table)
        rows = read_csv(f"{table}.csv")
        for key, column in getattr(result, table).items():
            np.testing.assert_array_equal([float(row[key]) for row in rows], column)
            np.testing.assert_array_equal(np.array(stored[table][key], float), column)
        assert rows[-1]["class"] == "_low"


@from_hepdata
def test_hepdata_has_its_qualifiers_and_warnings(result, cli):
    validators = pytest.importorskip("hepdata_validator.full_submission_validator")
    yaml = pytest.importorskip("yaml")
    result.write("result.root")
    beams = ["--reaction", "AU AU --> P X", "--energy", "3"]
    assert cli("export", "result.root", *beams, "-o", "out.tar.gz")[0] == 0
    assert cli("export", "result.root", *beams, "-o", "out.csv")[0] == 2
    validator = validators.FullSubmissionValidator()
    assert validator.validate(archive="out.tar.gz"), validator.get_messages()
    with tarfile.open("out.tar.gz") as archive:
        _, *tables = yaml.safe_load_all(archive.extractfile("submission.yaml"))
        c2, scan = (yaml.safe_load(archive.extractfile(f"{n}.yaml")) for n in ("c2", "c2_scan"))
    assert {"Npart", "Distribution 2"} <= {table["name"] for table in tables}
    for table in tables:
        assert "Example" not in table["location"]
        assert {"name": "cmenergies", "values": [3]} in table["keywords"]
        assert result.meta["warnings"][0] in table["description"]
    assert c2["independent_variables"][1]["values"][0]["value"] == r"=1+1 \$x_{\$"
    for prefix, variable in zip(
        ("", "measured_", "vfc_", "baseline_"), c2["dependent_variables"], strict=True
    ):
        values = [point["value"] for point in variable["values"]]
        assert values == pytest.approx(result.by_centrality[f"{prefix}C2"], rel=1e-4)
        qualifiers = {each["name"]: each["value"] for each in variable["qualifiers"]}
        assert qualifiers["RE"] == "AU AU --> P X"
        assert (qualifiers["Variation"], qualifiers["Cut"]) == ("near", "-40 < vz")
        assert ("Volume fluctuations" in qualifiers) == (prefix == "vfc_")
    top = result.by_scan["C2"][result.by_scan["class_index"] == 0]
    assert [p["value"] for p in scan["dependent_variables"][0]["values"]] == pytest.approx(
        top, rel=1e-4
    )


def test_tables_fit_the_terminal(result, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    wide = repr(result)
    monkeypatch.setenv("COLUMNS", "60")
    narrow = repr(result)
    assert max(map(len, narrow.splitlines())) <= 60 < max(map(len, wide.splitlines()))
    assert {word for word in wide.split() if len(word) < 55} <= set(narrow.split())


def test_root_draws_the_graphs_as_stored(result, here):
    result.by_multiplicity["C2_over_C1_err"][50] = 236_000
    result.write("result.root")
    back = hp.read("result.root")
    for name in ("by_scan", "distributions"):
        np.testing.assert_equal(getattr(back, name), getattr(result, name))
    script = """
        import json
        file, canvas, found = ROOT.TFile("result.root"), ROOT.TCanvas(), {}
        curve = file.Get("corrected/C2_over_C1_by_multiplicity")
        curve.Draw()
        canvas.Update()
        found["curve"] = [canvas.GetUymax() - canvas.GetUymin(), curve.GetBinError(51)]
        found["box"] = bool(curve.FindObject("stats"))
        def painted(graph):
            canvas.DrawFrame(0, 0, 350, 20)
            if graph:
                graph.Draw("2")
            canvas.SaveAs("frame.png")
            return open("frame.png", "rb").read()
        boxes = file.Get("corrected/C2_by_centrality_sys")
        found["visible"] = painted(boxes) != painted(None)
        for key in ("vfc_C2_by_centrality", "baseline_C2_by_centrality", "C2_by_scan_1"):
            graph = file.Get("corrected/" + key)
            found[key] = [list(graph.GetX()), list(graph.GetY())]
        shape = file.Get("corrected/distribution_0")
        found["shape"] = [shape.Integral(), shape.GetMean(), shape.GetTitle()]
        print(json.dumps(found))
    """
    done = pyroot(script, here)
    assert "Error" not in done.stderr
    found, table = json.loads(done.stdout), result.by_centrality
    assert found["curve"][0] < 20
    assert found["curve"][1] == pytest.approx(236_000)
    assert found["visible"]
    assert not found["box"]
    for key in ("vfc_C2", "baseline_C2"):
        assert found[f"{key}_by_centrality"] == [[300, 100, 10], table[key].tolist()]
    scan = result.by_scan["C2"][result.by_scan["class_index"] == 1]
    assert found["C2_by_scan_1"] == [[1, 2], scan.tolist()]
    top = {k: c[result.distributions["class_index"] == 0] for k, c in result.distributions.items()}
    assert found["shape"][:2] == pytest.approx([1, top["value"] @ top["corrected"]])
    assert found["shape"][2].endswith("=1+1 $x_($")


def test_q_terms_name_their_efficiency_also_when_corrected_again(here):
    rng = np.random.default_rng(0)
    lengths = rng.poisson(3, 500)
    tracks = {"m": rng.integers(0, 5, 500), "q": ak.unflatten(np.ones(lengths.sum()), lengths)}
    filled = hp.fill(tracks, mult="m", count="Sum$(q > 0)", track_efficiency="0.8", order=2)
    options = {"alpha": 0, "edges": [0], "replicas": 0}
    assert "correction: track by track, N = 0.8" in repr(hp.correct(filled, **options))
    # This is what q-terms are read as: corrected sums, without the settings of a fill.
    hp.correct(hp.Sample(replace(filled._tally, settings={})), **options).write("first.root")
    assert "correction: track by track, in the q-terms" in repr(hp.correct("first.root", **options))


def again(result, cli):
    """Follow the config of a result, with the commands in its comments."""
    config = as_config(result, result.sample and result.sample._tally)
    Path("again.toml").write_text(config, encoding="utf-8")
    lines = [line.replace("THIS_FILE", "again.toml") for line in config.splitlines()]
    for line in lines:
        if line.startswith("#   hep-pileup"):
            assert cli(*line.split()[2:])[0] == 0
    status, _, errors = cli(*lines[0].split()[4:], "-o", "again.root", "--force")
    assert status == 0, errors
    assert_same_tables(hp.read("again.root"), result)
    np.testing.assert_equal(hp.read("again.root").by_scan, result.by_scan)


def test_config_reproduces_a_scan_with_all_its_options(result, cli):
    again(result, cli)


@pytest.mark.filterwarnings("ignore::hep_pileup.PileupWarning")
def test_config_reproduces_the_other_commands(events, cli):
    fill = {"mult": "mult", "count": "nProton"}
    for name, first in (("a", 0), ("b", 1), ("c", 2)):
        write_tree(f"{name}.root", {key: column[first::3] for key, column in events.items()})
        sample = hp.fill(f"{name}.root", **fill)
        sample.write(f"filled_{name}.root")
    options = {"order": 2, "replicas": 5, "edges": [3, 10], "max_mult": 40}
    for inputs in (["filled_a.root", "filled_b.root"], ["filled_a.root", "filled_[bc].root"]):
        again(hp.extrapolate(inputs, rates=[1, 9], **options), cli)
    again(hp.unfold("filled_a.root", alpha=0.05), cli)
    for name in "ab":
        hp.correct(f"filled_{name}.root", alpha=0.05, **options).write(f"result_{name}.root")
    again(hp.combine("result_?.root", labels=["x", "y"]), cli)


@from_hepdata
def test_version_1_still_prints_and_exports(here):
    old = hp.read(RELEASED / "result_v1.root")
    assert "efficiency correction: track by track, p = 0.8" in repr(old)
    assert "alpha = 0.01" in repr(hp.read(RELEASED / "unfolded_v1.root"))
    old.export("old.csv")
    assert [float(row["C2"]) for row in read_csv("old.csv")] == old.by_centrality["C2"].tolist()
    old.write("copy.root")
    assert_same_tables(hp.read("copy.root"), old)
    pytest.importorskip("hepdata_lib")
    old.export("old.tar.gz")
    with tarfile.open("old.tar.gz") as archive:
        assert "c2_over_c1.yaml" in archive.getnames()

"""Published points beside a result. All the points here are made up."""

import csv
import math
import tarfile
from pathlib import Path

import numpy as np
import pytest
from support import any_classes

import hep_pileup as hp

pytestmark = any_classes
OPTIONS = {"mult": "mult", "order": 2, "replicas": 10, "alpha": 0.05, "centrality": [0, 5, 10, 50]}
CLEAN = "class,C2_over_C1,C2_over_C1_err,C2_over_C1_sys\n0-5%,1.5,0.3,0.4\n5-10%,1.25,0.5,\n"
YAML = r"""
independent_variables:
- header: {name: Centrality, units: '%'}
  values: [{low: 0, high: 5}, {value: 5 - 10}]
dependent_variables:
- header: {name: '$\sigma^{2}/M$'}
  values:
  - value: 1.5
    errors:
    - {symerror: 20%, label: stat}
    - {asymerror: {plus: 0.24, minus: -0.1}, label: 'sys,cuts'}
    - {symerror: 0.32, label: 'sys,efficiency'}
  - {value: 1.25, errors: [{symerror: 0.5}]}
"""
SAVED = {
    "clean.csv": CLEAN.encode(),
    "capitals.csv": CLEAN.upper().encode(),
    "words.csv": CLEAN.replace("_", " ").encode(),
    "excel.csv": (
        "sep=;\r\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n")
    ).encode("utf-8-sig"),
    "unicode.txt": CLEAN.replace(",", "\t").replace("-", "\N{EN DASH}").encode("utf-16"),
    "quoted.CSV": b'# By class, from a paper\n"Centrality (%)","C2/C1","stat","syst."\n\n'
    b'"5-10","1.25","0.5","-"\n"0-5","1.5","0.3","0.4"',
    "typed.dat": b"# class  C2/C1  sys\n0 - 5 %   1.5 +- 0.3  0.4\n5-10%  1.25 \xb1 0.5\n",
    "percent.csv": b"percent_low,percent_high,events,c2_over_c1,error,sys\n"
    b"0.0,5.0,9,1.5,0.3,0.4\n5,10,9,1.25,0.5,NaN\n",
    "table.yaml": YAML.encode(),
}


@pytest.fixture
def result(events):
    return hp.run(events, count="nProton", systematics=True, **OPTIONS)


def compared(*inputs, **options):
    hp.compare(inputs, "out.csv", force=True, **options)
    with open("out.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", SAVED)
def test_points_however_they_were_saved_give_the_same_pulls(result, name):
    pytest.importorskip("yaml")
    Path(name).write_bytes(SAVED[name])
    rows, table = compared(result, name, labels="ours,theirs")[3:], result.by_centrality
    assert [(row["label"], row["class"]) for row in rows] == [
        ("theirs", "0-5%"),
        ("theirs", "5-10%"),
    ]
    found = [[float(row[f"C2_over_C1{end}"]) for end in ("", "_err", "_sys")] for row in rows]
    np.testing.assert_allclose(found, [[1.5, 0.3, 0.4], [1.25, 0.5, math.nan]])
    error = np.sqrt(table["C2_over_C1_err"] ** 2 + table["C2_over_C1_sys"] ** 2 + 0.5**2)[:2]
    pulls = [float(row["C2_over_C1_pull"]) for row in rows]
    assert pulls == pytest.approx((table["C2_over_C1"][:2] - [1.5, 1.25]) / error)


def test_our_own_exports_have_no_pull(events):
    pytest.importorskip("hepdata_lib")
    result = hp.run(
        events, count=["p=nProton", "a=nAnti"], observable="p - a", cut="vz < 9", **OPTIONS
    )
    result.export("ours.csv")
    result.export("ours.tar.gz", reaction="AU $x$")
    with tarfile.open("ours.tar.gz") as archive:
        Path("c2.yaml").write_bytes(archive.extractfile("c2.yaml").read())
        assert rb"AU \$x\$" in archive.extractfile("submission.yaml").read()
    assert r"AU \$x\$" in Path("c2.yaml").read_text()
    rows = compared(result, "ours.csv", "c2.yaml", values="C2")[3:]
    assert [float(row["C2_pull"]) for row in rows] == pytest.approx([0] * 6, abs=1e-3)


def test_figures_have_the_points_and_an_energy_scan_joins_the_axis(result):
    pytest.importorskip("matplotlib")
    Path("paper.csv").write_text(CLEAN + "60-80%,1,0.1\n")
    hp.compare([result, "paper.csv"], "a.html")
    assert "<td>60-80%</td><td></td><td>1.00 &plusmn;&nbsp;0.10</td>" in Path("a.html").read_text()
    hp.compare([result, "paper.csv"], "a.svg", values="C1,C2,C2_over_C1,K2", caption="Here")
    assert Path("a.svg").read_text().count("<!-- Pull -->") == 4

    Path("scan.csv").write_text("label,class,C2\n3.0 GeV,0-5%,7\n7.7 GeV,0-5%,8\n200 GeV,0-5%,9\n")
    rows = compared(result, "scan.csv", labels="3 GeV,Paper", in_class="0-5")
    assert [row["C2_pull"] != "NaN" for row in rows] == [False, True, False, False]
    hp.compare([result, "scan.csv"], "b.svg", labels="3 GeV,Paper", in_class="0-5")
    for text in ("Paper", "200", r"$\sqrt{s_\mathrm{NN}}$ (GeV)"):
        assert f"<!-- {text} -->" in Path("b.svg").read_text()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "", "needs a header"),
        ("a.csv", "class,C2\n", "has no points"),
        ("a.csv", "class,C9\n0-5%,1", "no column is a value"),
        ("a.csv", "class,C2\n0-5%,one", "line 2: 'one' is no number"),
        ("a.csv", "class,C2\n0-5%,1,5", "more cells than the header"),
        ("a.csv", "class,C2,err\n0-5%,1,-1", "is negative"),
        ("a.csv", "class,C2\n05-Oct,1", "into a date"),
        ("a.csv", "class,C2\n0-5%,1\n0-5,2", "has C2 twice"),
        ("a.yaml", "a: [", "not valid YAML"),
        ("a.yaml", "comment: x", "holds 0 tables"),
        ("a.yaml", "dependent_variables: [3]", "no table of HEPData"),
        ("a.yaml", YAML.replace("Centrality", "Npart"), "needs the centrality"),
    ],
)
def test_refusals_name_the_file(result, name, text, message):
    pytest.importorskip("yaml")
    Path(name).write_text(text)
    with pytest.raises(hp.DataError, match=f"{name}.*{message}"):
        compared(result, name)


def test_what_is_left_aside_is_said_and_a_list_of_results_stays_one(result):
    Path("a.csv").write_text("class,C2,remark\n0-10%,1,x\n")
    with pytest.warns(hp.PileupWarning) as caught:
        compared(result, "a.csv")
    assert "columns are not used: remark" in str(caught[0].message)
    assert "none of the results' classes" in str(caught[1].message)
    with pytest.raises(hp.PileupError, match="input"):
        hp.compare([result, "out.csv"], "out.csv", force=True)
    for name in "ab":
        result.write(f"{name}.root")
    Path("results.txt").write_text("a.root\nb.root\n")
    assert {row["label"] for row in compared("results.txt")} == {"a", "b"}

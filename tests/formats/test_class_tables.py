"""Tables of classes, and lists of edges and Npart, as people type and save them."""

import exact
import numpy as np
import pytest

import hep_pileup as hp
from hep_pileup._data.labels import class_labels
from hep_pileup._formats.class_table import read_class_table
from hep_pileup._formats.text import numbers

SINGLE = exact.toy()
MEASURED = exact.histogram(1e12 * exact.mix(SINGLE, [0.95, 0.05]))
PLAIN = {"alpha": 0.05, "order": 4, "replicas": 0}
DASH = "\N{EN DASH}"


@pytest.mark.parametrize(
    "content",
    [
        b"0-5% 48 326.4\n5-10% 38 282\n10-20% 25 219.5\n",
        b"10-20\t25\t219.5\r\n5-10\t38\t282\r\n0-5\t48\t326.4",
        b"0 - 5 %   326.4  48  # top\n5 - 10 %  282  38\n\n10 - 20 %  219.5  25\n",
        b"0-5% 48 326,4\n5-10% 38 282\n10-20% 25 219,5\n",
        b"# cent Npart refmult\n0-5% 326.4 48\n5-10% 282 38\n10-20% 219.5 25\n",
        b"centrality lowest multiplicity Npart\n0-5% 48 326.4\n5-10% 38 282\n10-20% 25 219.5\n",
        b"\xef\xbb\xbfCentrality (%),Lowest multiplicity,<Npart>\r\n0-5%,48,326.4\r\n"
        b"5-10%,38,282\r\n10-20%,25,219.5\r\n,,\r\n",
        b'Au+Au at 3 GeV;;\nclass;mult_min;N_part\n"0\x965%";48;326,4\n5\x9610%;38;282\n'
        b"10\x9620%;25;219,5\n",
        f"class\tmult\tnpart\n0{DASH}5%\t48\t326.4\n5{DASH}10%\t38\t282\n10{DASH}20%\t25\t219.5".encode(
            "utf-16"
        ),
        b"percent_low percent_high mult_min npart\n0 5 48 326.4\n5 10 38 282\n10 20 25 219.5\n",
        b"| class | mult | npart |\n|---|---|---|\n| 0-5% | >=48 | 326.4 |\n"
        b"| 5-10% | 38-47 | 282 |\n| 10-20% | 25-37 | 219.5 |\n",
    ],
)  # fmt: skip
def test_ways_to_write_one_table(here, content):
    (here / "classes.txt").write_bytes(content)
    table = read_class_table("classes.txt", "--classes")
    assert table.labels == ("0-5%", "5-10%", "10-20%")
    assert (table.lowest, table.npart) == ((48, 38, 25), (326.4, 282, 219.5))
    assert (table.top, table.notes) == (None, ())
    assert read_class_table(table.lines, "--classes")[1:] == table[1:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0-5% 48 326\n5-10% 38 282", "such as 'centrality mult_min npart'"),
        ("0 5 48 326\n5 10 38 282", "such as 'percent_low percent_high mult_min npart'"),
        ("0-5% 48 0.8 0.7\n5-10% 38 0.9 0.8", "mult_min efficiency_p efficiency_pbar'"),
        ("class b Ncoll\n0-5% 3 826.4\n5-10% 4 682.1", "line 1: .* names no lowest multiplicity"),
        ("class,mult\n0-5,48\n10-May,38", "line 3: a spreadsheet .* date"),
        ("0-5% 48\n10-20% 25", "line 2: .* no class is missing"),
        ("0-5% 48\n5-10% 3\n10-20% 25", "line 3: .* Check the multiplicities"),
        ("5-10% 38\n10-20% 25", "would take in all more central"),
        ("0-5% 48 226.4\n5-10% 38 282.1", "line 2: its Npart exceeds"),
        ("0-5% 48 326.4\n5-10% 38 -282.1", "line 2: npart must be a number that is not negative"),
        ("0-5% 48 326.4\n5-10% 38\n10-20% 25 219.5", "line 2: has 2 cells for 3 columns"),
        ("0-5%\n5-10% 38", "line 1: .* no whole class"),
        ("class mult\n0-5% >47\n5-10% >37", "line 2: for '>47'"),
        ("class mult_min mult_max\n0-5% 48 80\n5-10% 38 48", "line 3: .* must differ by 1"),
        ("class mult eff\n0-5% 48 80", r"line 2: efficiency must lie in \(0, 1\]"),
        ("# nothing yet", "holds no class"),
    ],
)
def test_tables_that_are_refused(here, content, message):
    (here / "classes.txt").write_text(content)
    with pytest.raises(hp.DataError, match=r"classes\.txt.*" + message):
        read_class_table("classes.txt", "--classes")


def test_labels_stay_and_the_rest_is_as_with_edges(here):
    (here / "classes.txt").write_text("0-5% 20 326.4\n5-12.5% 10 282\n12.5-40% 3 120\n")
    result = hp.correct(MEASURED, classes="classes.txt", **PLAIN)
    by_edges = hp.correct(MEASURED, edges=[20, 10, 3], npart=[326.4, 282, 120], **PLAIN)
    assert class_labels(result.by_centrality) == ["0-5%", "5-12.5%", "12.5-40%"]
    for name in by_edges.by_centrality.keys() - {"percent_low", "percent_high"}:
        np.testing.assert_array_equal(result.by_centrality[name], by_edges.by_centrality[name])
    result.write("result.root")
    assert "5-12.5%" in repr(hp.read("result.root"))
    (here / "classes.txt").unlink()
    again = hp.correct(MEASURED, classes=result.meta["settings"]["classes"], **PLAIN)
    np.testing.assert_array_equal(again.by_centrality["C4"], result.by_centrality["C4"])
    with pytest.raises(hp.UsageError, match="takes the place of --edges"):
        hp.correct(MEASURED, classes=["0-5% 20"], edges=[20], **PLAIN)


def test_efficiencies_of_the_classes_undo_the_losses():
    lost = [exact.thin(SINGLE, [1, chance]) for chance in (0.9, 0.6)]
    seen = exact.histogram(1e12 * np.concatenate([lost[0][:20], lost[1][20:]]))
    lines = ["class mult_min mult_max eff Ncoll", "central 20 30 60% 1", "other 3 19 0.9 1"]
    with pytest.warns(hp.PileupWarning, match="not used: 'Ncoll'"):
        result = hp.correct(seen, classes=lines, **PLAIN | {"alpha": 0})
    table = result.by_centrality
    assert table["mult_max"].tolist() == [30, 19]
    assert class_labels(table, result.meta) == ["central", "other"]
    truth = exact.class_truth(SINGLE, table, order=4)
    np.testing.assert_allclose(exact.columns(table, order=4), truth, rtol=1e-8)


@pytest.mark.parametrize(
    "content",
    [
        "int cent[3] = {362, 302, 211};",
        "// 3 GeV\nconst Int_t cent[nCent] = {\n  362, /* top */\n  302, 211\n};\n",
        "std::vector<float> cent{362.f, 302.f, 211.f};",
        "edges = np.array([362, 302, 211])",
    ],
)
def test_declarations_are_read(here, content):
    (here / "edges.txt").write_text(content)
    assert numbers("edges.txt", "--edges") == numbers(content, "--edges") == [362, 302, 211]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 5 362 343\n6 10 302 291\n11 20 211 228", "looks like columns.* --classes"),
        ("0-5% 362\n5-10% 302", "'0-5%' is not a number.* --classes"),
        (">362\n302\n211", "line 1: '>362' is a comparison"),
        ("mult >= 362\n302\n211", "line 1: .* is a comparison"),
        ("~362\n302\n211", "line 1: is '~362' a header"),
        ("int cent[4] = {362, 302, 211};", "declares 4 numbers, but holds 3"),
    ],
)
def test_lists_that_are_refused(here, content, message):
    (here / "edges.txt").write_text(content)
    with pytest.raises(hp.DataError, match=message):
        numbers("edges.txt", "--edges")


def test_lists_out_of_order_get_a_warning():
    with pytest.warns(hp.PileupWarning, match="--edges: 20, 1, 10 are out of order"):
        assert hp.correct(MEASURED, edges="20 1 10", **PLAIN).meta["warnings"]
    with pytest.warns(hp.PileupWarning, match="--npart: 343, 228, 291 are out of order"):
        hp.correct(MEASURED, edges="3 10 20", npart="343 228 291", **PLAIN)
    with pytest.raises(hp.UsageError, match="cannot be -291"):
        hp.correct(MEASURED, edges="3 10 20", npart="343 -291 228", **PLAIN)


@pytest.mark.parametrize(
    "cell",
    ["338.1 ± 2.1", "338.1+-2.1", "338.1 +/- 2.1", r"$338.1 \pm 2.1$", "338.1(21)", "338.1 (2.1)"],
)
@pytest.mark.parametrize(
    ("header", "mark"),
    [("Centrality,RefMult min,Npart", ","), ("", " "), ("cent;mult;Npart ± err", ";")],
)
def test_npart_with_its_error(cell, header, mark):
    rows = [mark.join(["0-5%", "40", cell]), mark.join(["5-10%", "30", "289(6)"])]
    table = read_class_table([header, *rows], "--classes")
    assert (table.lowest, table.npart, table.npart_err) == ((40, 30), (338.1, 289), (2.1, 6))


def test_errors_that_have_no_place():
    table = read_class_table(
        ["cent,mult,eff", "0-5%,40,0.80(2)", "5-10%,30,0.85 ± 0.02"], "--classes"
    )
    assert table.efficiencies == {None: (0.8, 0.85)}
    assert "the error of efficiency" in table.notes[0]
    with pytest.raises(hp.DataError, match="all classes give an error"):
        read_class_table(["cent,mult,npart", "0-5%,40,338(2)", "5-10%,30,289"], "--classes")

"""Single figures, their labels, the report of a filled file, and pages in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from presented import labelled_result
from support import RELEASED, any_classes, assert_same_tables

import hep_pileup as hp

figures = pytest.importorskip("matplotlib.figure")
pytestmark = any_classes
PLAIN = {"mult": "mult", "order": 2, "replicas": 10, "alpha": 0.05, "centrality": [0, 5, 10, 50]}


def texts_in(path):
    """Matplotlib puts each text into a comment, before its glyphs."""
    return [html.unescape(text) for text in re.findall(r"<!-- (.*?) -->", Path(path).read_text())]


@pytest.fixture
def result(events):
    counts = {"p": "int(y_max * nProton)", "pbar": "nAnti"}
    return hp.run(events, count=counts, observable="p - pbar", scan="y_max=1,2", **PLAIN)


def test_a_picture_has_a_panel_for_each_value_and_the_users_words_as_text(result, cli):
    result.write("r.root")
    assert cli("report", "r.root", "-o", "main.svg")[0] == 0
    drawn = texts_in("main.svg")
    assert {r"Cumulants of $p - \bar{p}$", r"$y_{\mathrm{max}}$", "5\N{EN DASH}10"} <= set(drawn)
    assert not any("nProton" in text or "pbar" in text for text in drawn)

    words = ["--values", "C1,C2", "--caption", "Au+Au $x_{$ <GeV>", "--scan-label", "a_b $"]
    assert cli("report", "r.root", *words, "--observable-label", "Net $p", "-o", "two.svg")[0] == 0
    drawn = texts_in("two.svg")
    assert {"Au+Au $x_{$ <GeV>", "a_b $", "Net $p"} <= set(drawn)
    assert [text for text in drawn if text.startswith("$C")] == ["$C_{1}$", "$C_{2}$"] * 2
    result.report("one.PNG", values="C2")
    assert Path("one.PNG").read_bytes().startswith(b"\x89PNG")
    for words, message in [("--values C9 -o x.png", "no value 'C9'"), ("-o x.jpg", ".png or .svg")]:
        status, _, errors = cli("report", "r.root", *words.split())
        assert (status, message in errors) == (2, True)


def test_a_failed_check_stays_on_the_picture(result):
    result.meta["check"] = {"passed": False, "counts": {}}
    result.report("failed.svg", caption="Preliminary")
    assert "The pileup correction failed its check" in texts_in("failed.svg")


def test_classes_are_equally_wide_until_others_join(result, events):
    ax = hp.plot.by_centrality(result, "C1", ax=figures.Figure().add_subplot())
    assert ax.get_xticks().tolist() == [2.5, 7.5, 30]
    places = ax.transData.transform([(x, 0) for x in (0, 5, 10, 50)])[:, 0]
    assert np.diff(places) == pytest.approx([ax.bbox.width / 3] * 3)
    other = hp.run(events, count="nProton", **PLAIN | {"centrality": [0, 20, 60]})
    hp.plot.by_centrality(other, "C1", ax=ax)
    assert ax.get_xscale() == "linear"


def test_no_plot_appears_twice_and_the_pdf_is_proportional(result, monkeypatch):
    from hep_pileup._plot import series

    drawn, draw = [], series.draw

    def counted(ax, x, table, value, *others, **keywords):
        drawn.append((ax.get_xlabel(), value))
        draw(ax, x, table, value, *others, **keywords)

    monkeypatch.setattr(series, "draw", counted)
    result.report("r.pdf")
    assert len(drawn) == len(set(drawn)) == 3 * 4
    assert re.search(rb"/FontName /(\w+\+)?DejaVuSans\s", Path("r.pdf").read_bytes())


@pytest.mark.long
def test_a_page_is_the_same_from_several_processes(result):
    result.write("r.root")
    command = [sys.executable, "-m", "hep_pileup", "report", "r.root", "-o", "forked.html"]
    subprocess.run(command, check=True, capture_output=True)
    hp.read("r.root").report("here.html")
    assert Path("forked.html").read_text() == Path("here.html").read_text()


def test_a_filled_file_shows_what_was_filled(events, cli):
    words = [
        "--mult",
        "mult",
        "--fast-mult",
        "mult // 2",
        "--count",
        "p=nProton",
        "--count",
        "a=nAnti",
    ]
    assert cli("fill", "events.root", *words, "--cut", "vz < 9", "-o", "my fill.root")[0] == 0
    assert cli("report", "my fill.root", "-o", "f.html")[0] == 0
    page = html.unescape(Path("f.html").read_text())
    assert page.count("<img") == 3
    assert "cut: vz < 9" in page
    assert re.search(r"hep-pileup correct '.*my fill.root' --observable p --pileup auto", page)
    assert "needs a result" in cli("report", "my fill.root", "--values", "C1", "-o", "f.png")[2]

    sample = hp.Sample.read("my fill.root")
    ax = hp.plot.multiplicity(sample, ax=figures.Figure().add_subplot())
    counted = np.bincount(events["mult"][events["vz"] < 9])
    assert ax.patches[-1].get_data().values[:60].tolist() == counted[:60].tolist()
    for wrong in (sample, "r.root"):
        with pytest.raises(hp.UsageError, match="needs a result"):
            hp.plot.by_centrality(wrong, "C1")


def test_a_result_is_corrected_again_as_its_file_is(result):
    options = {key: value for key, value in PLAIN.items() if key != "mult"}
    assert_same_tables(hp.correct(result, observable="p - pbar", **options), result)
    with pytest.raises(hp.DataError, match="holds no events"):
        hp.correct([hp.unfold(result, alpha=0.05)], alpha=0)


def test_printed_tables_say_nothing_empty(events):
    events = events | {"N": events["nProton"]}
    options = PLAIN | {"alpha": "auto", "order": 6, "centrality": [0, 0.2, 50], "systematics": True}
    printed = repr(hp.run(events, count="N", **options))
    assert not re.search(r"N = N|\+- (0(\.0*)?|n/a)(\s|$)", printed)
    assert "It compares the cumulants of N there with the pileup model's" in printed


# It loads a page into a frame of each width, and writes what it finds into its own title.
PROBE = """<body><script>
const found = [];
for (const [page, width] of %s) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  frame.style = `width: ${width}px; border: 0`;
  frame.src = page;
  frame.onload = () => {
    const inner = frame.contentDocument, root = inner.documentElement;
    const broken = [...inner.images].filter(image => !image.naturalWidth).length;
    found.push([page, width, root.scrollWidth - root.clientWidth, broken]);
    document.title = JSON.stringify(found);
  };
}
</script>"""


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_pages_fit_a_laptop_and_a_phone(events, here):
    result = labelled_result()
    result.report("result.html")
    hp.read(RELEASED / "result_v3.root").sample.report("filled.html")
    hp.QA.read(RELEASED / "qa_v3.root").report("qa.html")
    hp.compare([result, result], "compared.html", labels=["x" * 90, "b"])
    cases = [[path.name, width] for path in here.glob("*.html") for width in (1366, 360)]
    (here / "probe.html").write_text(PROBE % json.dumps(cases))
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync allow-file-access-from-files dump-dom "
        f"enable-logging=stderr virtual-time-budget=9000 user-data-dir={here / 'profile'}"
    ).split() + ["no-sandbox"] * (os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags), (here / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", done.stdout)[1]))
    assert sorted(found) == sorted([*case, 0, 0] for case in cases)
    assert "CONSOLE" not in done.stderr

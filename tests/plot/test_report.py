"""Plots and reports."""

import html.parser
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import any_classes, assert_same_tables

import hep_pileup as hp

figures = pytest.importorskip("matplotlib.figure")
pytestmark = any_classes
PLAIN = {"mult": "mult", "count": "nProton", "order": 2, "replicas": 10}


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [
            value for key, value in attributes if key in ("src", "href") and value != "data:,"
        ]

    def handle_data(self, data):
        self.text.append(data)


def test_plots_show_the_table(events):
    result = hp.run(
        events, **PLAIN, alpha="auto", systematics=True, npart="300,100,10", edges=[3, 10, 30]
    )
    table = result.by_centrality
    ax = hp.plot.by_centrality(result, "C2_over_C1", ax=figures.Figure().add_subplot())
    for container, key in zip(ax.containers, ("measured_C2_over_C1", "C2_over_C1"), strict=True):
        np.testing.assert_array_equal(container.lines[0].get_ydata(), table[key])
        np.testing.assert_allclose(
            np.array(container.lines[0].get_xdata(), float), [300, 100, 10], atol=3
        )
    assert ax.get_ylabel() == "$C_{2}/C_{1}$"
    ax = hp.plot.by_multiplicity(result, "C1", ax=figures.Figure().add_subplot(), points=1000)
    shown = np.array(ax.containers[1].lines[0].get_ydata(), float)
    np.testing.assert_allclose(shown[:50], result.by_multiplicity["C1"][:50])
    ax = hp.plot.systematics(result, "C2", ax=figures.Figure().add_subplot())
    assert [bar.get_height() for bar in ax.containers[0]] == table["C2_sys_alpha"].tolist()
    with pytest.raises(hp.UsageError, match="Did you mean 'C2_over_C1'"):
        hp.plot.by_centrality(result, "C2_over_c1x")


def test_markup_stays_text_and_the_settings_reproduce_the_result(events, cli):
    name = "<script>alert(1)<b>$x_{$ &amp; 数据.root"
    shutil.move("events.root", name)
    options = {
        "cut": "vz<limit",
        "define": "limit=20",
        "variations": {"a.b": {"cut": ""}},
        "skip_bad": True,
    }
    with pytest.warns(hp.PileupWarning):
        result = hp.run(
            [name, "<img src=x>.root"],
            **PLAIN,
            **options,
            alpha="auto",
            systematics=True,
            cut_variations="a.b",
        )
    result.write("result.root")
    assert cli("report", "result.root", "-o", "report.html")[0] == 0
    page = Page(Path("report.html").read_text(encoding="utf-8"))
    assert not {"script"} & set(page.tags + Page(result._repr_html_()).tags)
    assert "img" not in Page(result._repr_html_()).tags
    assert len(page.sources) == 10
    assert all(source.startswith("data:image/svg+xml") for source in page.sources)
    text = "".join(page.text)
    assert text.index("<img src=x>.root: no such file") < text.index("alpha =") < text.index(name)
    assert page.tags[page.tags.index("h1") :][:3] == ["h1", "p", "img"]

    Path("again.toml").write_text(text[text.index("# hep-pileup") :], encoding="utf-8")
    assert cli("run", "--config", "again.toml", "-o", "again.root")[0] == 0
    assert_same_tables(hp.read("again.root"), result)

    assert cli("report", "result.root", "-o", "report.pdf")[0] == 0
    assert len(re.findall(rb"/Type /Page\b", Path("report.pdf").read_bytes())) == 11


@pytest.mark.parametrize(
    ("size", "options"), [(1, {}), (25, {"systematics": True}), (None, {"replicas": 0})]
)
@pytest.mark.long
def test_tiny_samples_and_alpha_zero(events, size, options):
    result = hp.run(
        {key: column[:size] for key, column in events.items()}, **PLAIN | options, alpha=0
    )
    result.write("result.root")
    hp.read("result.root").report("report.html")
    page = Page(Path("report.html").read_text())
    assert len(page.sources) == 6 + 2 * ("systematics" in options)
    assert ("n/a" in page.text) == (size is not None)
    assert not re.search(r"\bnan\b", " ".join(page.text))


def test_report_of_a_clean_unfolding(here):
    import exact

    counts = np.random.default_rng(0).poisson(1e5 * exact.paper_model(mu=0.125).sum(axis=1))
    hp.unfold(exact.histogram(counts)).report("report.html")
    page = Page(Path("report.html").read_text())
    assert len(page.sources) == 2
    assert "compatible with 0" in "".join(page.text)

"""Plots that share axes or have captions, and the comparison of results."""

import csv
import re
from pathlib import Path

import exact
import numpy as np
import pytest
from presented import labelled_result
from support import RELEASED, any_classes

import hep_pileup as hp

figures = pytest.importorskip("matplotlib.figure")
pytestmark = any_classes
PLAIN = {"mult": "mult", "order": 2, "replicas": 10, "alpha": 0.05, "centrality": [0, 10, 50]}


def new_axes(size=(6.4, 4.8)):
    return figures.Figure(size).add_subplot()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(container):
    return np.array(container.lines[0].get_ydata(), float)


def assert_legend_is_clear(ax):
    """No marker and no end of an error bar lies under the legend."""
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    places = [line.get_xydata() for line in ax.lines]
    places += [path.vertices for each in ax.collections for path in each.get_paths()]
    places = np.concatenate(places)
    assert box.count_contains(ax.transData.transform(places[np.isfinite(places).all(axis=1)])) == 0


@pytest.fixture
def results(events):
    return [hp.run(events, count=count, **PLAIN) for count in ("nProton", "nAnti")]


def test_results_on_one_axes_differ_and_share_a_legend(results):
    ax = new_axes()
    for result in results:
        hp.plot.by_centrality(result, "C2_over_C1", ax=ax)
    assert legend_of(ax) == ["Measured", "Corrected", "Result 2", "Poisson baseline"]
    assert len({container.lines[0].get_color() for container in ax.containers}) == 3
    assert_legend_is_clear(ax)

    ax = new_axes()
    hp.plot.by_centrality(results[0], "C2", ax=ax, label="_a $x_{$", color="red", ms=9, capsize=2)
    hp.plot.by_centrality(results[1], "C2", ax=ax, label="b", fmt="v-", measured=True)
    assert legend_of(ax)[:3] == [r" _a \$x_{\$", "b, measured", "b"]
    first = ax.containers[0].lines[0]
    assert (first.get_color(), first.get_markersize()) == ("red", 9)
    assert ax.containers[2].lines[0].get_marker() == "v"
    assert_legend_is_clear(ax)
    with pytest.raises(hp.UsageError, match="against must be 'centrality'"):
        hp.plot.by_centrality(results[0], "C2", ax=ax, against="npart")


def test_a_range_of_the_user_stays_and_a_long_legend_moves_out(results):
    ax = new_axes((3, 2))
    ax.set_ylim(0, 3)
    for index in range(9):
        hp.plot.by_centrality(results[0], "C2_over_C1", ax=ax, label=f"a long label, {index}")
    assert ax.get_ylim() == (0, 3)
    assert_legend_is_clear(ax)


def test_plots_show_every_stage_and_name_it(events):
    import matplotlib.style

    result = labelled_result()
    table, scan = result.by_centrality, result.by_scan
    with matplotlib.style.context(pytest.importorskip("mplhep").style.CMS):
        ax = hp.plot.by_centrality(result, "C2_over_total", ax=new_axes((10, 10)))
        assert_legend_is_clear(ax)
    for container, prefix in zip(ax.containers, ("measured_", "", "vfc_"), strict=True):
        np.testing.assert_array_equal(drawn(container), table[f"{prefix}C2_over_total"])
    assert ax.get_ylabel() == r"$C_{2}/\langle p + \bar{p} \rangle$"
    caption = " ".join(ax.get_legend().get_title().get_text().split())
    for phrase in (r"$p - \bar{p}$", "Variation near", "$k$ = 1", "pileup and efficiency"):
        assert phrase in caption
    assert "vz" not in caption
    [boxes] = [each for each in ax.collections if each.get_label() == "Systematic"]
    heights = [np.ptp(path.vertices[:, 1]) for path in boxes.get_paths()]
    assert heights == pytest.approx(2 * table["C2_over_total_sys"])
    [baseline] = [line for line in ax.lines if line.get_label() == "Skellam baseline"]
    assert baseline.get_ydata() == pytest.approx([1, 1, 1])

    ax = hp.plot.by_scan(result, "C2", ax=new_axes(), in_class="_low")
    np.testing.assert_array_equal(drawn(ax.containers[1]), scan["C2"][scan["class_index"] == 2])
    assert "= 1" not in ax.get_legend().get_title().get_text()
    assert_legend_is_clear(ax)
    ax = hp.plot.distribution(result, ax=new_axes())
    assert np.sum(ax.lines[0].get_ydata()) == pytest.approx(1)
    assert_legend_is_clear(ax)


@pytest.mark.long
def test_the_tail_and_the_glauber_fit(here):
    model = {"nuclei": "Ar+Sc", "glauber_events": 3000}
    hp.simulate("events.root", events=1e6, mu=2, count_survival=0.5, per_participant=0.2, **model)
    with pytest.warns(hp.PileupWarning, match="contradict"):
        result = hp.correct("events.root", hist="measured", alpha="auto", order=1, replicas=0)
    ax = hp.plot.tail_check(result, ax=new_axes())
    assert (ax.lines[-1].get_ydata() > 1.1 * drawn(ax.containers[0])).all()
    assert_legend_is_clear(ax)
    assert np.nanmax(result.by_multiplicity["pileup_fraction"]) > 1.4
    ax = hp.plot.pileup_fraction(result, ax=new_axes())
    assert 0 < ax.lines[0].get_ydata().min() < 0.5 < ax.lines[0].get_ydata().max() < 1
    assert_legend_is_clear(ax)

    unfolded = hp.unfold("events.root", hist="measured", alpha=0.05, glauber=True, **model)
    assert "Glauber fit of A = 40 + 45 at 33 mb" in repr(unfolded)
    ax = hp.plot.glauber_fit(unfolded, ax=new_axes())
    assert drawn(ax.containers[0])[20:60] == pytest.approx(ax.lines[-1].get_ydata()[20:60], rel=0.2)
    unfolded.report("report.html")
    assert 'alt="Glauber fit"' in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("labels", "x", "title"),
    [
        (["7.7 GeV", "200 GeV"], [7.7, 200], r"$\sqrt{s_\mathrm{NN}}$ (GeV)"),
        (["vz = 30", "vz = 50"], [30, 50], "vz"),
        (["run12", "run14"], [0, 1], ""),
        (["3 GeV", "5 TeV"], [0, 1], ""),
    ],
)
def test_one_class_across_results(results, labels, x, title):
    ax = hp.plot.across(
        dict(zip(labels, results, strict=True)), "C1", ax=new_axes(), in_class="10-50"
    )
    assert list(ax.containers[1].lines[0].get_xdata()) == x
    assert drawn(ax.containers[1]).tolist() == [each.by_centrality["C1"][1] for each in results]
    assert ax.get_xlabel() == title


@pytest.mark.filterwarnings("default:The compared results are not of one quantity")
def test_compare(results, cli):
    results[0].write("a.root")
    files = ["a.root", RELEASED / "result_v1.root"]
    words = ["compare", *files, "--labels", "=cmd(),<i>$x_{$", "--values", "C2"]
    for name in ("out.csv", "out.html"):
        status, printed, errors = cli(*words, "-o", name)
        assert (status, printed) == (0, f"Wrote {name}.\n")
        assert "not of one quantity" in errors
    with open("out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["label"] for row in rows] == ["'=cmd()"] * 2 + ["<i>$x_{$"] * 2
    expected = [hp.read(path).by_centrality["C2"] for path in files]
    assert [float(row["C2"]) for row in rows] == np.concatenate(expected).tolist()
    assert (rows[0]["C2_sys"], rows[2]["baseline_C2"]) == ("NaN", "NaN")
    assert rows[2]["warnings"].startswith("Too few events")
    page = Path("out.html").read_text()
    assert "<i>" not in page
    assert "Warning for &lt;i&gt;$x_{$: Too few events" in page
    assert page.count("<img") == 2

    with pytest.warns(hp.PileupWarning, match="not of one quantity"):
        hp.compare(results, "out.pdf", values=["C1"], in_class="10-50%", style="alice")
    assert len(re.findall(rb"/Type /Page\b", Path("out.pdf").read_bytes())) == 3
    with pytest.warns(hp.PileupWarning, match="not of one quantity"):
        hp.compare(results, "one.csv", in_class="10-50%")
    assert Path("one.csv").read_text().count("10-50%") == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.root -o x.csv", "two or more results"),
        ("a.root b.root -o x.jpg", "must end in .html, .pdf, .png, .svg or .csv"),
        ("a.root b.root --labels x,y,z -o x.csv", "3 names for 2 results"),
        ("a.root b.root --labels x,x -o x.csv", "needs different names"),
        ("a.root b.root --values C4 -o x.csv", "a.root has no value 'C4'"),
        ("a.root b.root --in-class 0-5% -o x.csv", "has no class '0-5%'. It has: 0-10%, 10-50%"),
        ("a.root b.root --style ALISE -o x.pdf", "Did you mean 'ALICE'"),
        ("a.root events.root -o x.csv", "events.root: is not a result"),
    ],
)
def test_compare_refuses(results, cli, words, message):
    for name, result in zip("ab", results, strict=True):
        result.write(f"{name}.root")
    status, _, errors = cli("compare", *words.split())
    assert status
    assert message in errors
    assert not list(Path().glob("*x.*"))


def test_compare_names_what_differs(here):
    rng, table = np.random.default_rng(0), exact.mix(exact.toy(), [0.95, 0.05])
    m, p = np.unravel_index(rng.choice(table.size, 200_000, p=table.ravel()), table.shape)
    events = {"m": m, "p": p, "seen": rng.binomial(p, 0.5), "vz": rng.normal(size=len(m))}
    options = {"alpha": 0.05, "order": 2, "centrality": [0, 50], "replicas": 2}
    first, cut, other = (
        hp.correct(hp.fill(events, mult="m", **how), **options)
        for how in ({"count": "p"}, {"count": "p", "cut": "vz > 0"}, {"count": "pbar=seen"})
    )
    hp.compare([first, cut], "cut.html", labels="a,b", values="C1")
    page = Path("cut.html").read_text()
    assert "cut: none in a; vz &gt; 0 in b" in page
    assert 'class="good ' in page
    with pytest.warns(hp.PileupWarning, match=r"not of one quantity.*\(N in a; pbar in b\)"):
        hp.compare([first, other], "mixed.html", labels="a,b", values="C1")
    page = Path("mixed.html").read_text()
    assert "not of one quantity" in page
    assert 'class="good ' not in page


def test_version_1_still_reports(here):
    for name, figures in (("result_v1", 7), ("unfolded_v1", 1)):
        hp.read(RELEASED / f"{name}.root").report(f"{name}.html")
        assert Path(f"{name}.html").read_text().count("<img") == figures

"""The same events in every layout that real ROOT writes."""

import boost_histogram as bh
import exact
import numpy as np
import pytest
import uproot
from real_root import pyroot
from support import any_classes, assert_same_tables, cells, counted

import hep_pileup as hp

pytestmark = any_classes
PROTONS = "Sum$(pid==2212 && abs(y)<0.5 && pt>0.4)"
PICO = "Sum$(Track.mPid == 2212 && abs(Track.mY) < 0.5 && Track.mPt > 0.4 && Track.mDca < 1)"
OPTIONS = {"alpha": 0.05, "edges": [2, 10, 25], "replicas": 10}


@pytest.fixture
def rows(by_root, monkeypatch):
    monkeypatch.chdir(by_root)
    return np.load("rows.npy")


@pytest.fixture
def reference(rows):
    return hp.correct(hp.fill({"m": rows[:, 0], "n": rows[:, 1]}, mult="m", count="n"), **OPTIONS)


@pytest.mark.parametrize(
    ("path", "tree", "mult", "count"),
    [
        *[
            (f"{name}.root", None, "mult", PROTONS)
            for name in ("zlib", "lzma", "lz4", "zstd", "none", "rntuple")
        ],
        ("rntuple.root", None, "fixed[0]", "fixed[1]"),
        ("zstd.root", "deep/events", "mult", "up"),
        ("zlib.root", "events", "fixed[0]", "protons"),
        ("zlib.root", None, "mult", PROTONS.replace("pt", "vpt")),
        ("objects.root", "tuple", "mult", "N"),
        ("objects.root", "fDst", "mRefMult3", "head.np[1]"),
        ("objects.root", "PicoDst", "Event.mNeg + Event.mPos", PICO),
        ("objects.root", "PicoDst", "mNeg + Event.mPos[0]", "Event.np[1]"),
    ],
)
def test_trees(rows, reference, path, tree, mult, count):
    sample = hp.fill(path, tree=tree, mult=mult, count=count)
    assert cells(sample) == counted(rows[:, 0], rows[:, 1])
    assert_same_tables(hp.correct(sample, **OPTIONS), reference)


def test_event_fields_of_a_clones_array_cut_events_and_reach_tracks(rows):
    count = PICO.replace("Track.mDca < 1", "Event.mVz < 10")
    sample = hp.fill(
        "objects.root", tree="PicoDst", mult="mNeg + mPos", count=count, cut="abs(Event.mVz) < 30"
    )
    vz = np.arange(5000) % 100 - 50
    assert cells(sample) == counted(
        *np.array([rows[:, 0], rows[:, 1] * (vz < 10)])[:, np.abs(vz) < 30]
    )


def test_rntuple_heeds_the_cut_and_misspelt_fields(rows):
    sample = hp.fill("rntuple.root", mult="mult", count=PROTONS, cut="mult > 9")
    assert cells(sample) == counted(*rows[rows[:, 0] > 9, :2].T)
    with pytest.raises(hp.DataError, match="Did you mean 'mult'"):
        hp.fill("rntuple.root", mult="mlt", count=PROTONS)


def test_rntuple_is_read_by_pages_and_not_by_clusters(rows, monkeypatch):
    monkeypatch.setattr("hep_pileup._formats.events.rntuple.source._BLOCK_NUMBERS", 700)
    monkeypatch.setattr(
        "uproot.models.RNTuple.RField.array", lambda *_, **__: pytest.fail("cluster")
    )
    assert cells(hp.fill("rntuple.root", mult="mult", count=PROTONS)) == counted(*rows[:, :2].T)
    sample = hp.fill("rntuple.root", mult="Sum$(`pairs.1`)", count="Sum$(pid > 0)")
    assert all(first == second for first, second in cells(sample))


def test_several_trees_are_listed(rows):
    with pytest.raises(hp.DataError, match=r"choose a tree with --tree.*PicoDst, fDst, tuple"):
        hp.fill("objects.root", mult="mult", count="N")


def test_unclosed_file(rows):
    assert uproot.open("unclosed.root:events").num_entries == 3000
    with pytest.raises(hp.DataError, match=r"unclosed\.root: was never closed"):
        hp.fill("unclosed.root", mult="mult", count="up")


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        *[(name, None) for name in ("TH2D", "TH2F", "TH2I", "TH2S", "integer_edges", "fine")],
        *[(name, None) for name in ("folder/nested", "nested", "outer/inner/listed")],
        ("swapped", "y,x"),
        ("TH3D", "x,y"),
        ("sparse", "1,2"),
    ],
)
def test_histograms(reference, name, axes):
    assert_same_tables(hp.correct("histograms.root", hist=name, axes=axes, **OPTIONS), reference)


@pytest.mark.parametrize(
    ("name", "axes"), [("weighted", None), ("scaled", None), ("sparse_weighted", [1, 2])]
)
def test_weighted_and_rescaled_histograms(reference, name, axes):
    table = hp.correct("histograms.root", hist=name, axes=axes, **OPTIONS).by_centrality
    for key in ("C4", "C4_err"):
        np.testing.assert_allclose(table[key], reference.by_centrality[key], rtol=1e-9)


@pytest.mark.parametrize(("name", "axes"), [("TH3D", "x,p=y,pbar=z"), ("sparse", "1,p=2,pbar=0")])
def test_two_counts(rows, name, axes):
    sample = hp.Sample.read("histograms.root", hist=name, axes=axes)
    assert sample.meta["counts"] == ["p", "pbar"]
    assert cells(sample) == counted(*rows.T)


def test_objects_from_uproot_and_pyroot(reference, by_root):
    with uproot.open("histograms.root") as file:
        assert_same_tables(hp.correct(file["TH2F"], **OPTIONS), reference)
    script = f"""
        import hep_pileup as hp
        file = ROOT.TFile("histograms.root")
        print(hp.correct(file.Get("TH2F"), **{OPTIONS}).by_centrality["C4"].tolist())
    """
    assert pyroot(script, by_root).stdout.strip() == str(reference.by_centrality["C4"].tolist())


@pytest.mark.filterwarnings("ignore:About .* lie in the multiplicity overflow")
def test_overflow_and_different_ranges(rows, reference, tmp_path):
    short, whole = (hp.Sample.read("histograms.root", hist=name) for name in ("short", "TH2D"))
    result = hp.correct(short, **OPTIONS)
    np.testing.assert_allclose(
        result.by_multiplicity["C2"][:35], reference.by_multiplicity["C2"][:35]
    )
    result.write(tmp_path / "result.root")
    assert_same_tables(hp.correct(tmp_path / "result.root", **OPTIONS), result)
    with pytest.warns(hp.PileupWarning) as caught:
        both = short + whole
    assert "count as overflow too" in str(caught[0].message)
    assert both.meta["events"] == 10_000
    assert cells(both) == {key: 2 * value for key, value in cells(short).items()}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wide", "bins wider than 1"),
        ("offset", "ambiguous edges"),
        ("clipped", "overflow or underflow of the count"),
        ("underflow", "negative multiplicity or lie in its underflow"),
        *[(name, "is saturated") for name in ("TH2C", "stuck", "stuck_merged", "stuck_scaled")],
        ("p1", "is a TProfile"),
        (None, "choose a .* histogram with --hist"),
        ("nestde", "Did you mean"),
    ],
)
def test_refused_histograms(rows, name, message):
    with pytest.raises(hp.DataError, match=r"histograms\.root.*" + message):
        hp.Sample.read("histograms.root", hist=name)


def test_merging_past_the_float_limit_is_no_saturation(rows):
    assert hp.Sample.read("histograms.root", hist="merged").meta["events"] == 18_010_000


def test_profiles(reference, seen_only):
    options = OPTIONS | {"replicas": 500}
    full = hp.correct(reference.sample, **options).by_centrality
    with pytest.warns(hp.PileupWarning, match="Errors above order 4 are NaN"):
        table = hp.correct(
            "histograms.root", profiles=[f"p{r}" for r in range(1, 9)], **options
        ).by_centrality
    np.testing.assert_allclose(exact.columns(table), exact.columns(full), rtol=1e-7)
    np.testing.assert_allclose(*(exact.columns(t, "C{}_err", 4) for t in (table, full)), rtol=0.2)
    assert np.isnan(table["C5_err"]).all()
    with pytest.raises(hp.DataError, match="in that order"):
        hp.correct("histograms.root", profiles="p1,p3,p2", **options)


def test_tefficiency_as_a_map(rows):
    selection = {"mult": "mult", "count": PROTONS}
    mapped = hp.fill(
        "zlib.root", **selection, map="e=histograms.root:efficiency", track_efficiency="e(pt, y)"
    )
    written = hp.fill("zlib.root", **selection, track_efficiency="pt < 1 ? 0.5 : 0.8")
    assert_same_tables(hp.correct(mapped, **OPTIONS), hp.correct(written, **OPTIONS))


def test_inspect_suggests_a_command_that_runs(rows, by_root, cli):
    import shlex

    for name in ("zlib", "rntuple", "objects", "histograms"):
        status, output, _ = cli("inspect", by_root / f"{name}.root")
        words = shlex.split(output.splitlines()[-1].replace("--pileup auto", "--alpha 0"))[1:]
        assert (status, cli(*words, "--replicas", 0, "--force")[0]) == (0, 0)
    assert "wide, 75 bins" in output
    assert "not an input as it stands: the multiplicity axis" in output


def test_boost_rounding_is_noticed(here):
    rng = np.random.default_rng(0)
    mult, count = rng.integers(0, 100, 10_000), rng.poisson(2, 10_000)
    histogram = bh.Histogram(bh.axis.Regular(100, 0, 100), bh.axis.Integer(0, 20)).fill(mult, count)
    assert histogram.axes[0].index(29) == 28
    with uproot.recreate("rounded.root") as file:
        file["h"] = histogram
    for source in (histogram, "rounded.root"):
        with pytest.raises(hp.DataError, match="ambiguous edges"):
            hp.Sample.read(source)
    growing = bh.Histogram(*[bh.axis.Integer(0, 1, growth=True)] * 2).fill(mult, count - 2)
    assert cells(hp.Sample.read(growing)) == counted(mult, count - 2)


def test_continuous_axis_and_swapped_axes():
    rng = np.random.default_rng(0)
    mult = rng.integers(0, 100, 1000)
    impact = bh.Histogram(bh.axis.Regular(200, 0, 20), bh.axis.Integer(0, 100)).fill(
        rng.random(1000), mult
    )
    with pytest.raises(hp.DataError, match="bins that hold no integer"):
        hp.Sample.read(impact)
    swapped = bh.Histogram(bh.axis.Integer(0, 20), bh.axis.Integer(0, 100)).fill(mult // 10, mult)
    with pytest.warns(hp.PileupWarning, match="--axes y,x"):
        hp.Sample.read(swapped)

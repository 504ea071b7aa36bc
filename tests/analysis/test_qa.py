"""The run-by-run QA: its means, its verdicts, its files, and the parts that it cuts out."""

import csv
import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from real_root import pyroot
from run_toys import toy
from support import RELEASED, any_classes, cells, write_tree

import hep_pileup as hp
from hep_pileup._analysis.qa.marking import mark
from hep_pileup._data import columns
from hep_pileup._data.tally import Fill
from hep_pileup._formats.overlap import overlap

FIRST = 22_000_000


def make_runs(sizes, seed=0):
    """The beam moves at the run 20. The run 7 is off in vx. The pileup follows the rate."""
    rng, index = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    rate = (1 + index % 3) * 10.0
    first, second = 60 * rng.random((2, len(index))) ** 2
    size = first + second * (rng.random(len(index)) < rate / 300)
    return {
        "run": (FIRST + 2 * index).astype(np.int32),
        "vx": rng.normal(0.5 * (index >= 20) + 0.5 * (index == 7), 1),
        "mult": rng.poisson(size).astype(np.int32),
        "n": rng.poisson(size / 5).astype(np.int32),
        "zdc": rate,
        "w": rng.uniform(0.5, 2, len(index)),
    }


@pytest.fixture
def runs(here):
    events = make_runs([3000] * 40)
    for name, part in (("a", slice(70_000)), ("b", slice(70_000, None))):
        write_tree(f"{name}.root", {key: column[part] for key, column in events.items()})
    return events


def qa(inputs="[ab].root", **options):
    return hp.qa(inputs, **{"run_number": "run", "variable": "vx"} | options)


@pytest.mark.parametrize("shuffled", [False, True])
def test_means_against_a_loop(monkeypatch, shuffled):
    monkeypatch.setattr(columns, "CHUNK", 700)
    rng, events = np.random.default_rng(1), make_runs([500, 30, 900, 8, 1200, 400])
    lengths = rng.integers(4, size=len(events["run"]))
    events |= {"pt": ak.unflatten(rng.random(lengths.sum()), lengths), "t": 1.7e9 + events["vx"]}
    order = rng.permutation(len(lengths)) if shuffled else np.arange(len(lengths))
    events = {key: column[order] for key, column in events.items()}
    found = qa(
        events, variable=["pt", "time=t"], weight="w", cut="n < 9", mult="mult", tail_start=31
    )
    for row, run in enumerate(np.unique(events["run"])):
        chosen = (events["run"] == run) & (events["n"] < 9)
        assert found.by_run["events"][row] == chosen.sum()
        assert found.by_run["tail"][row] == (events["mult"][chosen] >= 31).mean()
        for name, branch in (("pt", "pt"), ("time", "t")):
            x, w = ak.broadcast_arrays(events[branch][chosen], events["w"][chosen])
            x, w = (ak.ravel(each).to_numpy() for each in (x, w))
            mean = np.average(x, weights=w)
            error = np.sqrt(np.average((x - mean) ** 2, weights=w) * (w @ w)) / w.sum()
            assert found.by_run[name][row] == pytest.approx(mean, rel=1e-14)
            assert found.by_run[f"{name}_err"][row] == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize(("size", "toys"), [(50, 30), (600, 2)])
def test_planted_runs_are_found_and_healthy_ones_are_not(size, toys):
    made = [toy(np.random.default_rng([size, n]), size, 1 + 9 * (n % 2)) for n in range(toys)]
    marked = np.concatenate([mark(sums)["bad"] for sums, _ in made]) > 0
    planted = np.concatenate([each for _, each in made])
    assert marked[planted].mean() >= 0.95
    assert marked[~planted].mean() <= 0.005


def test_short_runs_rare_values_and_constants_condemn_nothing():
    rng = np.random.default_rng(0)
    run = np.repeat(np.arange(400), np.rint(10 ** rng.uniform(0.5, 3, 400)).astype(int))
    events = {
        "run": run,
        "rare": rng.random(len(run)) < 0.01,
        "skew": rng.exponential(size=len(run)),
    }
    found = qa(events, variable=["rare", "skew", "field=0.1", "flip=run >= 200"])
    assert found.by_run["bad"].sum() <= 2
    assert [period["first"] for period in found.meta["periods"]] == [0, 200]


@pytest.mark.parametrize(("length", "periods"), [(9, 1), (12, 3)])
def test_runs_in_a_row_are_bad_until_they_make_a_period(length, periods):
    run = np.repeat(np.arange(80), 100)
    odd = (run >= 30) & (run < 30 + length)
    found = qa({"run": run, "vx": np.random.default_rng(0).normal(3.0 * odd)})
    assert len(found.meta["periods"]) == periods
    assert found.meta["bad_runs"] == list(range(30, 30 + length)) * (periods == 1)


def test_from_the_command_to_a_fill(runs, cli, monkeypatch):
    words = "qa a.root b.root --run-number run --variable vx --mult mult --rate zdc -o qa.root"
    status, printed, errors = cli(*words.split())
    assert (status, errors) == (0, "")
    assert "--cut 'run != 22000014'" in printed
    assert "period 1: --cut 'run >= 22000040'" in printed
    found = hp.QA.read("qa.root")
    assert found.meta["reasons"]["22000014"]["vx"] == pytest.approx(0.5 * 3000**0.5, rel=0.25)
    assert found.by_run["period"].tolist() == [0] * 20 + [1] * 20
    good = runs["run"] != FIRST + 14
    options = {"mult": "mult", "count": "n"}
    assert (
        hp.fill("a.root", **options, bad_runs="qa.root", run_number="run").meta["events"] == 67_000
    )
    in_tail = runs["mult"] >= found.meta["tail_start"]
    for rate, group in zip((10, 20, 30), found.meta["rate_groups"], strict=True):
        chosen = good & (runs["zdc"] == rate)
        assert (group["rate"], group["tail"]) == pytest.approx((rate, in_tail[chosen].mean()))
        plain = hp.fill({key: column[chosen] for key, column in runs.items()}, **options)
        assert cells(hp.fill("[ab].root", **options, cut=group["cut"])) == cells(plain)
    assert cli("export", "qa.root", "-o", "qa.csv")[0] == 0
    with open("qa.csv", newline="") as file:
        assert [float(row["vx"]) for row in csv.DictReader(file)] == found.by_run["vx"].tolist()
    assert cli("export", "qa.root", "-o", "qa.json")[0] == 0
    assert json.loads(Path("qa.json").read_text())["bad_runs"] == [FIRST + 14]
    assert hp.inspect("qa.root")["kind"] == "qa"


def test_no_bad_run_is_no_reason_to_warn(runs):
    qa("b.root").write("qa.root")
    sample = hp.fill("b.root", mult="mult", count="n", bad_runs="qa.root", run_number="run")
    assert sample.meta["events"] == 50_000


def test_the_config_of_an_analysis(runs, cli):
    lines = ['inputs = ["a.root"]', 'mult = "mult"', 'count = "n"', 'run-number = "run"']
    lines += [
        'bad-runs = "qa.root"',
        'output = "result.root"',
        'cut = "w > 1"',
        'variable.x = "vx"',
    ]
    Path("c.toml").write_text("\n".join(lines))
    status, printed, _ = cli("qa", "--config", "c.toml", "--json")
    assert status == 0
    assert sum(json.loads(printed)["by_run"]["events"]) == (runs["w"][:70_000] > 1).sum()
    assert not Path("result.root").exists()


def test_a_checkpoint_holds_the_sums(runs):
    options = {"checkpoint": "saved", "checkpoint_interval": 0, "mult": "mult"}
    first, again = qa(**options), qa(**options, resume=True)
    for key, column in first.by_run.items():
        np.testing.assert_allclose(again.by_run[key], column, rtol=1e-9)
    with pytest.raises(hp.DataError, match="settings have changed"):
        qa(**options, resume=True, variable="w")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"run_number": "vx"}, "entry 0: --run-number 'vx' is .*not a whole number"),
        ({"run_number": "event"}, "over 100000 runs"),
        ({"run_number": "rounded"}, "merges neighbouring runs"),
        ({"run_number": None}, "needs --run-number"),
        ({"variable": None}, "needs --variable"),
        ({"variable": "bad=vx"}, "'bad' is the name of another column"),
        ({"variable": ["vx", "vx_err=w"]}, "another column"),
        ({"variable": "x=TMath::Sqrt(vx)"}, "is nan"),
        ({"profiles": "run*"}, "--variable needs events"),
    ],
)
def test_refusals(options, message):
    events = make_runs([110_000])
    events |= {"event": np.arange(110_000), "rounded": events["run"].astype(np.float32)}
    with pytest.raises(hp.PileupError, match=message):
        qa(events, **options)


def test_too_little_to_judge():
    with pytest.warns(hp.PileupWarning, match="No run was judged by vx"):
        assert not qa(make_runs([50] * 4)).by_run["bad"].any()
    with pytest.warns(hp.PileupWarning, match="1 run.*were not judged"):
        qa(make_runs([50] * 5 + [1]))


def test_report(runs):
    pytest.importorskip("mplhep")
    qa(mult="mult", rate="zdc", run_number="run + 0 * (w < 1)").report("qa.html")
    page = Path("qa.html").read_text()
    assert page.count("<img") == 3
    assert "(w &lt; 1)" in page


def test_version_3():
    found = hp.QA.read(RELEASED / "qa_v3.root")
    again = qa(make_runs([300] * 40), mult="mult", rate="zdc", tail_start=70)
    assert found.meta["bad_runs"] == [FIRST + 14]
    assert found.meta.keys() <= again.meta.keys()
    assert found.by_run.keys() <= again.by_run.keys()
    assert found.by_run["events"].tolist() == [300] * 40


def test_profiles_equal_those_of_root(here):
    script = """
        import json
        rng, total = ROOT.TRandom3(1), {}
        for part in (0, 1):
            file = ROOT.TFile(f"p{part}.root", "RECREATE")
            made = [ROOT.TProfile(f"runvs{name}", "", 30, 100, 130) for name in ("a", "b", "none")]
            for i in range(4000):
                run = 100 + rng.Integer(20) + 12 * part
                made[0].Fill(run, rng.Gaus(5 + 3 * (run == 110), 1))
                made[1].Fill(run, rng.Exp(2), rng.Uniform(1, 3))
            file.Write()
            for each in made[:2]:
                if part:
                    total[each.GetName()].Add(each)
                else:
                    total[each.GetName()] = each.Clone()
                    total[each.GetName()].SetDirectory(0)
        bins = range(1, 31)
        print(json.dumps({
            name: [[*map(p.GetBinContent, bins)], [*map(p.GetBinError, bins)], p.GetBinEntries(31)]
            for name, p in total.items()
        }))
    """
    by_root = json.loads(pyroot(script, here).stdout)
    with pytest.warns(hp.PileupWarning) as caught:
        found = hp.qa("p?.root", profiles="runvs*")
    said = " ".join(str(each.message) for each in caught)
    assert f"{by_root['runvsa'][2]:.0f} entries of runvsa lie in its overflow" in said
    assert "left out: runvsnone" in said
    assert found.meta["bad_runs"] == [110]
    for name, (means, errors, _) in by_root.items():
        np.testing.assert_allclose(found.by_run[name], means, rtol=1e-12)
        np.testing.assert_allclose(found.by_run[f"{name}_err"], errors, rtol=1e-9)
    with pytest.raises(hp.DataError, match="no TProfile matches 'x'"):
        hp.qa("p0.root", profiles="x")
    assert "qa p0.root --profiles 'runvs*'" in hp.inspect("p0.root")["command"]


CUTS = [
    "a < 2", "a >= 2", "2 <= a && b > 0", "!(a < 2)", "!(a >= 2)", "a == 1 || a == 3", "a != 1",
    "0 < a < 3", "not (0 < a < 3)", "a < b", "b <= a", "a % 2 == 0", "a % 2", "a & 1", "a & 2",
    "(a > 1) & (b > 1)", "a < 1 or b < 1", "a < -1", "low", "!low && b",
]  # fmt: skip


def test_cuts_are_called_separate_only_if_no_event_passes_both():
    a, b = np.meshgrid(*[[-2, 0, 1, 1.5, 2, 3, 4, np.nan]] * 2)
    events, define = {"a": a.ravel(), "b": b.ravel()}, {"low": "a < 2"}
    passing = {
        cut: set(
            cells(hp.fill(events, mult="Entry$", count="0", cut=f"({cut}) != 0", define=define))
        )
        for cut in CUTS
    }
    record = {"path": "x.root", "uuid": "1", "entries": 64, "selected": 1}
    fills = {cut: Fill({"cut": cut, "define": define}, [record]) for cut in CUTS}
    apart = [(x, y) for x in CUTS for y in CUTS if overlap(fills[x], fills[y])[0] == "none"]
    assert [(x, y) for x, y in apart if passing[x] & passing[y]] == []
    for pair in [(0, 1), (0, 2), (0, 3), (7, 8), (9, 10), (11, 12), (18, 19), (5, 17)]:
        assert (CUTS[pair[0]], CUTS[pair[1]]) in apart


@any_classes
def test_parts_of_the_same_files(runs):
    options = {"order": 2, "centrality": [0, 50], "replicas": 5}

    def part(cut=None, **more):
        return hp.fill("[ab].root", mult="mult", count="n", cut=cut, **more)

    early, middle, late, most = (
        hp.correct(part(f"{FIRST + low} <= run < {FIRST + high}"), alpha=0.06, **options)
        for low, high in ((0, 30), (30, 50), (50, 99), (20, 99))
    )
    assert hp.combine([hp.combine([early, late]), middle]).meta["events"] == 120_000
    for shared in ([early, most], [hp.combine([early, late]), most]):
        with pytest.raises(hp.DataError, match=r"share the input .*a\.root"):
            hp.combine(shared)
    by_lists = [
        part(bad_runs=np.unique(runs["run"][(runs["zdc"] > 15) == high]), run_number="run")
        for high in (True, False)
    ]
    for samples in ([part("zdc < 15"), part("zdc > 15")], by_lists):
        assert hp.extrapolate(samples, **options).meta["events"] == 120_000
    with pytest.raises(hp.DataError, match="can hold the same events"):
        hp.extrapolate([part("zdc < 25"), part("zdc > 15")], **options)
    with pytest.warns(hp.PileupWarning, match="not seen to exclude each other"):
        hp.extrapolate([part("zdc < 15"), part("zdc / 5 > 5")], **options)

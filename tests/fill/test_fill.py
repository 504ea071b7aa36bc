"""Filling: selections, arrays in memory, variations, and values that are refused."""

import awkward as ak
import numpy as np
import pytest
from support import any_classes, assert_same_tables, cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._formats.events.ttree import source as trees

NET = {"mult": "mult", "count": "nProton - nAnti"}


def expected(events, keep=slice(None)):
    return counted(events["mult"][keep], (events["nProton"].astype(int) - events["nAnti"])[keep])


def test_cut_and_negative_counts(events):
    sample = hp.fill("events.root", **NET, cut="abs(vz) < 30")
    assert cells(sample) == expected(events, np.abs(events["vz"]) < 30)
    assert sample.hist.axes[1].edges[0] < -3
    assert sample.meta["inputs"][0]["entries"] == 20_000
    assert sample.meta["inputs"][0]["selected"] == sample.hist.sum().value


def test_weights(events):
    weights = np.abs(events["vz"].astype(float))
    total = hp.fill("events.root", **NET, weight="abs(vz)").hist.project("mult")
    np.testing.assert_allclose(total.values(), np.bincount(events["mult"], weights))
    np.testing.assert_allclose(total.variances(), np.bincount(events["mult"], weights**2))


@pytest.mark.parametrize(
    "wrap", [dict, ak.Array, lambda c: np.rec.fromarrays(c.values(), names=list(c))]
)
def test_arrays_in_memory(events, wrap):
    assert cells(hp.fill(wrap(events), **NET)) == expected(events)


def test_many_chunks_and_misaligned_baskets(here, monkeypatch):
    monkeypatch.setattr("hep_pileup._data.columns.CHUNK", 70)
    monkeypatch.setattr(trees, "_BLOCK_BYTES", 1500)
    rng = np.random.default_rng(0)
    lengths = rng.poisson(4, 3000) * (np.arange(3000) % 500 > 100)
    columns = {
        "m": rng.poisson(9, 3000).astype(np.int8),
        "x": ak.unflatten(rng.random(lengths.sum()), lengths),
    }
    write_tree("t.root", columns, baskets=17)
    sample = hp.fill("t.root", mult="m", count="Sum$(x > 0.5)")
    assert cells(sample) == counted(columns["m"], ak.sum(columns["x"] > 0.5, axis=1))


def test_only_used_branches_are_read(events, monkeypatch):
    loaded, blocks = set(), trees._Baskets.blocks
    monkeypatch.setattr(
        trees._Baskets, "blocks", lambda self, *span: loaded.add(self._name) or blocks(self, *span)
    )
    hp.fill("events.root", mult="mult", count="p", define=["p=nProton", "unused=vz"])
    assert loaded == {"mult", "nProton"}


def test_bad_runs(events, here):
    (here / "bad.txt").write_text("# bad runs\n22000003, 21000000\n22000007, 5000000\n")
    sample = hp.fill("events.root", **NET, bad_runs="bad.txt", run_number="run", cut="vz > 0")
    assert cells(sample) == expected(
        events, ~np.isin(events["run"], [22000003, 22000007]) & (events["vz"] > 0)
    )


@any_classes
def test_samples_add_and_their_histogram_is_an_input(events):
    halves = [
        {key: column[part] for key, column in events.items()}
        for part in (slice(50), slice(50, None))
    ]
    total = sum(hp.fill(half, **NET) for half in halves)
    assert cells(total) == expected(events)
    assert_same_tables(*(hp.correct(s, alpha=0.05, replicas=5) for s in (total, total.hist)))
    one = hp.fill("events.root", **NET)
    with pytest.warns(hp.PileupWarning, match="count twice"):
        one + one
    with pytest.warns(hp.PileupWarning, match="another cut"):
        one + hp.fill(events, **NET, cut="vz > 0")
    with pytest.raises(hp.DataError, match="differ in their counts"):
        one + hp.fill(events, mult="mult", count="p=nProton")


@any_classes
def test_variations_equal_separate_fills(events):
    base = NET | {"cut": "abs(vz) < limit", "define": {"limit": 30}}
    variations = {
        "tight": {"define": {"limit": 10}},
        "all": {"cut": ""},
        "protons": {"count": "nProton"},
    }
    hp.fill("events.root", **base, variations=variations).write("filled.root")
    options = {"alpha": 0.05, "edges": [5, 30], "replicas": 0}
    separate = {}
    for name, changes in variations.items():
        separate[name] = hp.correct(hp.fill("events.root", **base | changes), **options)
        assert_same_tables(hp.correct("filled.root", variation=name, **options), separate[name])
        assert_same_tables(
            hp.correct("filled.root", hist=f"variations/{name}/counts", **options), separate[name]
        )
    table = hp.correct(
        "filled.root", **options, systematics=True, cut_variations="tight,all"
    ).by_centrality
    shifts = [np.abs(separate[name].by_centrality["C2"] - table["C2"]) for name in ("tight", "all")]
    np.testing.assert_allclose(table["C2_sys_cut_tight_all"], np.maximum(*shifts))
    with pytest.raises(hp.DataError, match="Did you mean 'tight'"):
        hp.correct("filled.root", variation="tigth", **options)
    with pytest.raises(hp.UsageError, match=r"nothing uses\. Did you mean 'limit'"):
        hp.fill("events.root", **base, variations={"typo": {"define": {"limt": 10}}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": "nProtons"}, "no branch 'nProtons'.*Did you mean 'nProton'"),
        ({"tree": "event"}, "no tree 'event'.*Did you mean 'events'"),
        ({"cut": "vz > 1000"}, "no event passes --cut 'vz > 1000', of 20000"),
        ({"mult": "mult * 1.01"}, r"entry \d+.*not a whole number.*round"),
        ({"count": "TMath::Sqrt(vz)"}, "is nan"),
        ({"cut": "TMath::Log(vz)"}, "is nan"),
        ({"mult": "mult - 1"}, "is -1; a multiplicity cannot be negative"),
        ({"weight": "vz"}, "weights cannot be negative"),
    ],
)
def test_wrong_values_name_the_file(events, options, message):
    with pytest.raises(hp.DataError, match=r"events\.root.*" + message):
        hp.fill("events.root", **NET | options)


def test_rounding_is_explicit(events):
    sample = hp.fill("events.root", mult="round(mult * 1.01)", count="nProton")
    assert cells(sample) == counted(np.rint(events["mult"] * 1.01), events["nProton"])


@pytest.mark.parametrize(
    ("branch", "value"),
    [
        ("nProton", 65535),
        ("nProton", -999),
        ("nProton", -99),
        ("nProton", 255),
        ("mult", 9999),
        ("mult", 2**31 - 1),
    ],
)
def test_sentinels(events, branch, value):
    events[branch] = events[branch].astype(np.int32)
    events[branch][123] = value
    write_tree("odd.root", events)
    with pytest.raises(hp.DataError, match=rf"odd\.root.*'{branch}' is {value}\b.*--cut"):
        hp.fill("odd.root", mult="mult", count="nProton")
    assert (
        hp.fill("odd.root", mult="mult", count="nProton", cut=f"{branch} != {value}").meta["events"]
        == 19_999
    )


def test_histogram_size_is_limited():
    rng = np.random.default_rng(0)
    wide = {name: rng.integers(0, 1000, 5000) for name in "mab"}
    sample = hp.fill(wide, mult="m", count=["a=a", "b=b"])
    assert sample.meta["events"] == 5000
    with pytest.raises(hp.DataError, match=r"histogram of all counts would need \d{9,} bins"):
        _ = sample.hist


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"m": np.ma.array([1, 2], mask=[0, 1]), "n": [1, 2]}, "masked or missing"),
        ({"m": ak.Array([1, None]), "n": [1, 2]}, "masked or missing"),
        ({"m": np.array(["a", "b"]), "n": [1, 2]}, "does not hold numbers"),
        ({"m": [1, 2, 3], "n": [1, 2]}, "differ in length"),
        (np.arange(3), "a dict of arrays"),
    ],
)
def test_wrong_arrays(arrays, message):
    with pytest.raises(hp.PileupError, match=message):
        hp.fill(arrays, mult="m", count="n")


@pytest.mark.parametrize("limit", [10, 2000, 10**7])
def test_histogram_grows_and_gives_way_to_sparse_cells(monkeypatch, limit):
    monkeypatch.setattr("hep_pileup._data.columns.CHUNK", 50)
    monkeypatch.setattr("hep_pileup._fill.counting._MAX_BINS", limit)
    rng, reach = np.random.default_rng(0), 1 + np.arange(1000) // 20
    mult, net = 50 + rng.integers(-reach, reach), rng.integers(-reach, reach)
    sample = hp.fill({"m": mult, "n": net}, mult="m", count="n", weight="2")
    assert cells(sample) == {key: 2 * n for key, n in counted(mult, net).items()}
    assert sample.hist.variances().sum() == 4000

"""Each window of a scan equals the fill that has its value for a definition."""

from dataclasses import replace

import awkward as ak
import hist
import numpy as np
import pytest
from real_root import hadd
from support import cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._api.sample import tally_of
from hep_pileup._data.scan import ordinary_variations, window_name
from hep_pileup._data.tally import variation

RNG = np.random.default_rng(2)
LENGTHS = RNG.poisson(6, 400)
FLAT = {
    "pid": RNG.choice([2212, -2212, 211], LENGTHS.sum()).astype(np.int32),
    "y": RNG.uniform(-1, 1, LENGTHS.sum()).astype(np.float32),
    "pt": RNG.uniform(0, 2, LENGTHS.sum()).astype(np.float32),
}
TRACKS = {name: ak.unflatten(values, LENGTHS) for name, values in FLAT.items()}
TRACKS |= {"mult": LENGTHS.astype(np.int32), "vz": RNG.uniform(-1, 1, 400)}
TRACKS |= {"head": ak.unflatten(TRACKS["vz"], 1)}
VALUES = [0.2, 0.9, 0.5]
PROTONS = "Sum$(pid == 2212 && abs(y) < ymax && pt > 0.4)"
DEFINE = {"inside": "abs(y) < ymax", "q": "(pid == 2212) - (pid == -2212)", "least": 0.4}
EFFICIENCY = hist.Hist.new.Reg(4, 0, 2).Double()
EFFICIENCY[...] = [0.5, 0.6, 0.8, 0.9]


def assert_same(first, second):
    assert (first.names, first.signed, first.settings) == (
        second.names, second.signed, second.settings
    )  # fmt: skip
    for field in ("values", "weights", "variances"):
        np.testing.assert_array_equal(getattr(first.cells, field), getattr(second.cells, field))
    assert (first.sums is None) == (second.sums is None)
    if first.sums:
        np.testing.assert_array_equal(first.sums.sums, second.sums.sums)
        np.testing.assert_array_equal(first.sums.products, second.sums.products)
    assert list(first.variations) == list(second.variations)
    for name, varied in first.variations.items():
        assert_same(varied, second.variations[name])


def test_against_a_plain_count():
    sample = hp.fill(TRACKS, mult="mult", count=PROTONS, scan="ymax=0.2,0.9,0.5")
    assert sample.meta["settings"]["scan"] == {"name": "ymax", "values": VALUES}
    assert list(sample.variations) == ["scan_0", "scan_1", "scan_2"]
    for window, ymax in zip([*sample.variations.values(), sample], [*VALUES, 0.5], strict=True):
        chosen = (TRACKS["pid"] == 2212) & (abs(TRACKS["y"]) < ymax) & (TRACKS["pt"] > 0.4)
        assert cells(window) == counted(LENGTHS, ak.sum(chosen, axis=1))


@pytest.mark.parametrize(
    "options",
    [
        {"count": PROTONS, "weight": "1 + vz^2", "cut": "abs(vz) < ymax"},
        {"count": "Sum$(q * inside)", "mult": "Sum$(!inside && pid == 211)"},
        {"count": "Sum$((pid == 2212 && inside) - (pid == -2212 && inside))"},
        {"count": "Sum$(pid == 211 && inside || pt > 1.5)"},
        {"count": "Sum$(inside || pid == 211 && pt < ymax)"},
        {"count": "Sum$(inside ? q : pt > 1)"},
        {"count": "Sum$(vz > 0 && inside) + Sum$(head > 0 && inside)"},
        {"count": "Sum$(pid > 0 && Sum$(inside && pt > 1) > 1 && head < ymax)"},
        {"count": "Sum$(pid > 0 && y < y[0] * ymax)", "cut": "mult > 0"},
        {"count": "Sum$(Length$(y) > 5 && y < y[5] * ymax)"},
        {"count": "Sum$(pid > 1e9 && inside) + int(5 * MaxIf$(pt, inside))"},
        {"count": "int(mult * ymax + rndm())"},
        {"count": "Sum$(q * inside)", "track_efficiency": "eff(pt)", "cut": "vz > -ymax"},
        {"count": "Sum$(pid > 0)", "track_efficiency": "ymax - 0.1 * abs(y)"},
        {
            "count": {"p": PROTONS, "pbar": "Sum$(pid == -2212 && inside && pt > least)"},
            "track_efficiency": {"p": "eff(pt)", "pbar": "inside ? 0.7 : -1"},
            "variations": {
                "near": {"cut": "abs(vz) < 0.5"},
                "hard": {"define": "least=1"},
                "wide": {"define": "inside=y < ymax", "track_efficiency": "p=0.9"},
            },
        },
    ],
    ids=lambda options: str(options["count"])[:40],
)
@pytest.mark.parametrize("own", ["0 * 1 + 0.7", "0.7 + 0 * vz"])
def test_windows_equal_separate_fills(options, own, monkeypatch):
    monkeypatch.setattr("hep_pileup._data.columns.CHUNK", 1000)
    options = {"mult": "mult", "map": {"eff": EFFICIENCY}, "order": 3} | options
    scan = tally_of(
        hp.fill(TRACKS, **options, define=DEFINE | {"ymax": own}, scan={"ymax": VALUES})
    )
    assert scan.settings["scan"] == {"name": "ymax", "values": VALUES}
    varied = ordinary_variations(scan)
    assert varied == list(options.get("variations", ()))
    for index, value in enumerate(VALUES):
        alone = hp.fill(TRACKS, **options, define=DEFINE | {"ymax": value})
        own_variations = {name: scan.variations[window_name(index, name)] for name in varied}
        window = replace(variation(scan, window_name(index)), variations=own_variations)
        assert_same(window, tally_of(alone))
    nominal = tally_of(hp.fill(TRACKS, **options, define=DEFINE | {"ymax": own}))
    assert "scan" not in nominal.settings
    assert list(nominal.variations) == varied
    np.testing.assert_array_equal(scan.cells.values, nominal.cells.values)
    np.testing.assert_array_equal(scan.cells.weights, nominal.cells.weights)


@pytest.mark.parametrize(
    ("count", "message"),
    [
        ("Sum$((pid > 1e9) * (y < ymax * y[20]))", "asks for an element"),
        ("Sum$(pid > 0 && y < ymax * y[20])", "asks for an element"),
        ("Sum$((pid > 1e9) * TMath::Sqrt(y) * (y < ymax))", "is nan"),
        ("Sum$((pid > 1e9) * TMath::Sqrt(y - ymax))", "is nan"),
    ],
)
def test_shortcuts_hide_no_error(count, message):
    for options in ({"define": "ymax=0.5"}, {"scan": "ymax=0.5"}):
        with pytest.raises(hp.DataError, match=message):
            hp.fill(TRACKS, mult="mult", count=count, **options)


def test_filled_files_keep_their_windows(cli, here):
    (here / "a.toml").write_text(
        f'mult = "mult"\ncount = "{PROTONS}"\nscan.ymax = {VALUES}\nvariations.near.cut = "vz > 0"'
    )
    for half in (0, 1):
        write_tree(f"in{half}.root", {name: c[half::2] for name, c in TRACKS.items()})
        assert cli("fill", f"in{half}.root", "--config", "a.toml", "-o", f"out{half}.root")[0] == 0
    found = hp.Sample.read("out?.root").variations
    alone = hp.fill(TRACKS, mult="mult", count=PROTONS, define="ymax=0.9", cut="vz > 0")
    assert cells(found["scan_1.near"]) == cells(alone)
    hadd("merged.root", "out0.root", "out1.root")
    assert cells(hp.Sample.read("merged.root").variations["scan_1.near"]) == cells(alone)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scan": "0.1,0.2"}, "needs NAME="),
        ({"scan": "ymax=0.1;0.2"}, "must be a number"),
        ({"scan": "ymax=0.1,0.10"}, "none of them twice"),
        ({"scan": {"ymax": []}}, "one value or more"),
        ({"scan": ["ymax=1", "least=1"]}, "takes one definition"),
        ({"scan": "ymx=0.1"}, "no expression uses 'ymx'.*Did you mean 'ymax'"),
        ({"scan": "ymax=1", "variations": {"a": {"define": "ymax=2"}}}, "it is scanned"),
        ({"scan": "ymax=1", "variations": {"scan_0": {"cut": "1"}}}, "name of a window"),
    ],
)
def test_wrong_scans(options, message):
    with pytest.raises(hp.UsageError, match=message):
        hp.fill(TRACKS, mult="mult", count=PROTONS, **options)

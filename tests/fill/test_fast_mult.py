"""A fill with a fast multiplicity, against a plain loop, however its events are split up."""

from collections import Counter, defaultdict

import awkward as ak
import numpy as np
import pytest
import uproot
from real_root import hadd
from support import write_tree

import hep_pileup as hp
from hep_pileup._api.sample import tally_of
from hep_pileup._data.plane import ROW_LOWS, ROWS

RNG = np.random.default_rng(0)
SIZE = RNG.exponential(20, 3000)
LENGTHS = RNG.poisson(1 + SIZE / 10)
EVENTS = {
    "m": RNG.poisson(SIZE).astype(np.int32),
    "t": RNG.poisson(5 * SIZE).astype(np.int32),
    "k": RNG.poisson(1, 3000).astype(np.int32),
    "e": ak.unflatten(RNG.uniform(0.5, 1, LENGTHS.sum()), LENGTHS),
}
KINDS = {
    "one count": {"count": "k"},
    "weights": {"count": {"n": "Length$(e)", "k": "k"}, "weight": "1 + k / 2"},
    "tracks": {"count": "Sum$(e > 0)", "track_efficiency": "e", "order": 2},
}


def row(t):
    """As docs/files.md gives it."""
    found, low, width = 0, 0, 1
    while low + width <= t:
        found, low = found + 1, low + width
        width *= 2 if low in (16, 64, 256, 1024, 4096) else 1
    return found


def contents(sample):
    plane = tally_of(sample).plane
    cells = dict(zip(map(tuple, plane.cells.values.T.tolist()), plane.cells.weights, strict=True))
    places = (
        zip(plane.sums.places.tolist(), plane.sums.sums[:, 1], strict=True) if plane.sums else ()
    )
    return cells, {divmod(place, ROWS): first for place, first in places}


def assert_as_a_loop(sample, kind):
    cells, firsts = Counter(), defaultdict(float)
    for m, t, k, e in zip(*(ak.to_list(column) for column in EVENTS.values()), strict=True):
        counts = {"one count": (k,), "weights": (len(e), k), "tracks": (len(e),)}[kind]
        cells[m, row(t), *counts] += 1 + k / 2 * (kind == "weights")
        if kind == "tracks":
            firsts[m, row(t)] += sum(1 / each for each in e)
    assert contents(sample) == (cells, pytest.approx(firsts))


def test_the_rows_are_those_of_the_format():
    assert [row(t) for t in ROW_LOWS[:-1:7].tolist()] == list(range(0, ROWS, 7))
    assert row(ROW_LOWS[-1] - 1) == ROWS - 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dense", [4_000_000, 1000])
def test_in_parts_and_through_files(here, kind, dense, monkeypatch):
    monkeypatch.setattr("hep_pileup._fill.counting._MAX_BINS", dense)
    monkeypatch.setattr("hep_pileup._fill.counting._SORTED_AT_ONCE", 500)
    monkeypatch.setattr("hep_pileup._fill.events._EVENTS_PER_FILL", 200)
    monkeypatch.setattr("hep_pileup._data.columns.CHUNK", 700)
    for name, part in (("a", slice(1000)), ("b", slice(1000, None)), ("empty", slice(0))):
        write_tree(f"{name}.root", {key: column[part] for key, column in EVENTS.items()})
    options = {"mult": "m", "fast_mult": "t", "jobs": 1, **KINDS[kind]}
    files = ["empty.root", "a.root", "b.root"]
    sample = hp.fill(files, checkpoint="saved.root", checkpoint_interval=0, **options)
    assert_as_a_loop(sample, kind)
    assert_as_a_loop(hp.fill(files, checkpoint="saved.root", resume=True, **options), kind)
    sample.write("filled.root")
    assert_as_a_loop(hp.Sample.read("filled.root"), kind)


def test_hadd_and_helper_processes(here):
    for name, part in (("a", slice(1000)), ("b", slice(1000, None))):
        write_tree(f"{name}.root", {key: column[part] for key, column in EVENTS.items()})
    for index, kind in enumerate(("one count", "tracks")):
        options = {"mult": "m", "fast_mult": "t", **KINDS[kind]}
        for name in "ab":
            hp.fill(f"{name}.root", **options).write(f"{name}{index}.root")
        hadd(f"both{index}.root", f"a{index}.root", f"b{index}.root")
        assert_as_a_loop(hp.Sample.read(f"both{index}.root"), kind)
    assert uproot.open("both0.root")["plane/counts"].classname == "TH3D"
    assert_as_a_loop(hp.fill(["a.root", "b.root"], jobs=2, **options), kind)


def test_what_is_refused():
    options = {"mult": "m", "count": "k"}
    with pytest.raises(hp.DataError, match=r"--fast-mult 't - 3' is -\d; a multiplicity cannot"):
        hp.fill(EVENTS, fast_mult="t - 3", **options)
    with pytest.raises(hp.DataError, match="not a whole number"):
        hp.fill(EVENTS, fast_mult="t / 2", **options)
    with pytest.raises(hp.DataError, match="differ in having a fast multiplicity"):
        hp.fill(EVENTS, fast_mult="t", **options) + hp.fill(EVENTS, **options)
    with pytest.raises(hp.UsageError, match="not add or drop it"):
        hp.fill(EVENTS, variations={"v": {"fast_mult": "t"}}, **options)

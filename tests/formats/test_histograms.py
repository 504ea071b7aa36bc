"""Histograms in containers, buffers and labels, and maps, against what ROOT reads from them."""

import json
import shutil
import uuid
from pathlib import Path

import numpy as np
import pytest
import uproot
from real_root import hadd, run_script
from support import CASES, any_classes, cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._formats.histograms.binned import load_map


def sums(sample):
    """The number of events, and the sums of the multiplicity and of the count."""
    return [sum(w * (1, *key)[i] for key, w in cells(sample).items()) for i in range(3)]


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("labelled_axis", "h"),
        ("own_list", "out/h"),
        ("folder", "top/h"),
        ("dense_thn", "h"),
        ("slash_name", "Np/mult"),
        ("buffered", "h"),
    ],
)
def test_stored_cases(name, path):
    file = CASES / f"{name}.root"
    assert (
        sums(hp.Sample.read(file)) == sums(hp.Sample.read(file, hist=path)) == [1000, 19342, 2640]
    )
    assert f"--hist {path} " in hp.inspect(file)["command"]


def test_the_first_of_two_histograms_of_one_name_is_read():
    file = CASES / "duplicate_in_list.root"
    for name in (None, "h", "out/h"):
        with pytest.warns(hp.PileupWarning, match="several objects are called 'out/h'"):
            assert sums(hp.Sample.read(file, hist=name)) == [1000, 19342, 2640]
    assert hp.Sample.read(file, hist="out/h#2").meta["events"] == 100


@pytest.mark.parametrize(
    ("name", "call", "value"),
    [("a0", "f(1.0)", 7), ("eff_bayes", "f(0.5)", 0.75), ("prof2", "f(0.5, 0.5)", 0.8)],
)
def test_stored_maps(name, call, value):
    events = {"m": np.array([1])}
    count, source = f"TMath::Nint(100 * {call})", f"f={CASES / 'maps.root'}:{name}"
    assert cells(hp.fill(events, mult="m", count=count, map=source)) == {(1, 100 * value): 1}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("histograms")
    run_script("histogram_writer.py", folder)
    return folder


@pytest.fixture
def rows(written, monkeypatch):
    monkeypatch.chdir(written)
    return np.load("rows.npy")


def test_every_container(rows):
    paths = [
        *("canvas/canvas_1/on_pad", "canvas/canvas_2/stack/stacked", "folder/sub/in_folder"),
        *("pairs/mapped", "holes/after_holes", "hashed/in_hashed", "ordered/in_ordered"),
        *("own/first/in_own", "own/second/in_deeper", "own/in_array", "derived", "folder2/a/b:c"),
        *("mixed/after_odd", "mixed/twice", "mixed/referred", "mixed/" + "x" * 300),
    ]
    found = hp.inspect("containers.root")
    assert (sorted(found["histograms"]), found["unreadable"]) == (sorted(paths), {})
    for path in paths:
        assert cells(hp.Sample.read("containers.root", hist=path)) == counted(*rows.T[:2]), path


def test_a_canvas_does_not_compete_with_the_histogram_itself(rows):
    for name, events in ((None, 400), ("h", 400), ("picture/h", 10)):
        assert hp.Sample.read("shown.root", hist=name).meta["events"] == events


def test_dense_thn_buffers_and_labels(rows):
    names = ["waiting", "no_range", "emptied", "spilled", "labelled", "shifted", "decorated"]
    for name in names:
        assert cells(hp.Sample.read("states.root", hist=name)) == counted(*rows.T[:2]), name
    for name in ["waiting_3d", *(f"THn{kind}" for kind in "DFLISC")]:
        assert cells(hp.Sample.read("states.root", hist=name)) == counted(*rows.T), name
    for name in ("waiting_weighted", "THnD_weighted"):
        total = hp.Sample.read("states.root", hist=name).hist.sum()
        assert (total.value, total.variance) == (100, 25), name


@any_classes
def test_a_profile_in_its_buffer(rows):
    for name in ("waiting_profile", "plain_profile"):
        table = hp.correct("states.root", profiles=name, alpha=0, replicas=0).by_multiplicity
        means = np.bincount(rows[:, 0], rows[:, 1]) / np.bincount(rows[:, 0])
        np.testing.assert_allclose(table["measured_C1"], means, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("words", "has the label '(odd|even)'"),
        ("misleading", "its bin 2 has none"),
        ("THnD_empty", "no events"),
    ],
)
def test_refused_states(rows, name, message):
    with pytest.raises(hp.DataError, match=message):
        hp.Sample.read("states.root", hist=name)


def test_maps_give_roots_values(rows):
    for name, root in json.loads(Path("maps.json").read_text()).items():
        found = load_map(f"maps.root:{name}", "--map")(*np.transpose(root["points"]))
        # An empty bin of a weighted Bayesian efficiency is NaN in ROOT, and 0 like any other here.
        np.testing.assert_allclose(found, np.nan_to_num(root["values"]), rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("poly.root", "TH2Poly is not supported"),
        ("odd.root", "not supported"),
        ("undescribed.root", "does not describe"),
    ],
)
@pytest.mark.parametrize("name", [None, "h"])
def test_skip_bad_drops_no_healthy_file(rows, cli, written, file, message, name):
    with pytest.raises(hp.DataError, match=message):
        hp.Sample.read([written / "shown.root", written / file], hist=name, skip_bad=True)
    assert message in cli("inspect", written / file)[1]


@pytest.mark.parametrize("name", ["own_list", "folder", "labelled_axis"])
def test_skip_bad_drops_a_damaged_file(here, name):
    data = bytearray((CASES / f"{name}.root").read_bytes())
    with uproot.open(CASES / f"{name}.root") as file:
        key = file.key(file.keys()[0])
    data[key.fSeekKey + key.fNbytes - 40] ^= 0xFF
    Path("damaged.root").write_bytes(data)
    with pytest.warns(hp.PileupWarning, match=r"Skipped 1 .*damaged\.root: is damaged"):
        sample = hp.Sample.read([CASES / "buffered.root", "damaged.root"], skip_bad=True)
    assert sample.meta["events"] == 1000


@pytest.mark.parametrize("number", [0, 7])
def test_files_that_share_a_uuid(here, number):
    for count in (1, 2):
        with uproot.recreate(f"{count}.root", uuid_function=lambda: uuid.UUID(int=number)) as file:
            file["h"] = np.histogram2d([1], [count], [np.arange(4) - 0.5] * 2)
    both = {(1, 1): 1, (1, 2): 1}
    assert cells(hp.Sample.read(["1.root", "2.root"])) == both
    assert cells(hp.Sample.read("1.root") + hp.Sample.read("2.root")) == both
    shutil.copy("1.root", "copy.root")
    with pytest.raises(hp.DataError, match="would count twice"):
        hp.Sample.read(["1.root", "2.root", "copy.root"])


def test_two_fills_of_one_tree_are_copies_however_it_was_named(here):
    write_tree("events.root", {"m": np.arange(9), "n": np.arange(9) % 3}, "deep/events")
    options = {"mult": "m", "count": "n"}
    samples = [hp.fill("events.root", tree=t, **options) for t in (None, "events", "deep/events")]
    for number, sample in enumerate(samples):
        sample.write(f"{number}.root")
    for first, second in ((0, 1), (0, 2), (1, 2)):
        with pytest.raises(hp.DataError, match="would count twice"):
            hp.Sample.read([f"{first}.root", f"{second}.root"])
        with pytest.warns(hp.PileupWarning, match="count twice"):
            samples[first] + samples[second]


def test_two_trees_of_one_file_are_no_copies(here):
    with uproot.recreate("events.root") as file:
        for folder in "ab":
            file.mktree(f"{folder}/t", {"m": "i4"}).extend({"m": np.arange(9) + ord(folder)})
    for folder in "ab":
        hp.fill("events.root", tree=f"{folder}/t", mult="m", count="m").write(f"{folder}.root")
    assert hp.Sample.read(["a.root", "b.root"]).meta["events"] == 18


@any_classes
def test_two_counts_at_a_large_multiplicity(here):
    rng = np.random.default_rng(0)
    mult = np.append(rng.integers(0, 3000, 1500), rng.integers(0, 20, 250)).repeat(2)
    columns = {"m": mult, "p": rng.poisson(mult / 8), "q": rng.poisson(mult / 9)}

    def fill(path, part):
        write_tree(f"events_{path}", {name: column[part] for name, column in columns.items()})
        hp.fill(f"events_{path}", mult="m", count={"p": "p", "q": "q"}).write(path)

    def check(inputs):
        result = hp.correct(inputs, observable="p - q", alpha=0, order=1, replicas=0)
        table = result.by_multiplicity
        np.testing.assert_array_equal(table["events"], np.bincount(mult))
        net = np.nan_to_num(table["measured_C1"]) * table["events"]
        np.testing.assert_allclose(net, np.bincount(mult, columns["p"] - columns["q"]), atol=1e-9)

    fill("wide.root", slice(3000))
    fill("narrow.root", slice(3000, None))
    check(["wide.root", "narrow.root"])
    hadd("merged.root", "narrow.root", "wide.root")
    check("merged.root")

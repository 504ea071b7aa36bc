"""Files of every released format version still open whole. Never rewrite those in released/.

All were filled from EVENTS with the options in `fill`; a checkpoint holds the tally "tracks",
or from version 3 on "plane".
"""

import json

import awkward as ak
import numpy as np
import pytest
import uproot
from support import RELEASED, any_classes, assert_same_tables, cells

import hep_pileup as hp
from hep_pileup._api.sample import tally_of
from hep_pileup._data.ledger import Stamp
from hep_pileup._formats.checkpoint import Checkpoint

pytestmark = any_classes
INDEX = np.arange(400)
LENGTHS = INDEX * 7 % 5 + INDEX % 3
EVENTS = {"m": INDEX**2 % 7, "q": ak.unflatten(np.arange(LENGTHS.sum()) ** 2 % 5 - 1, LENGTHS)}
CORRECT = {"alpha": 0.01, "observable": "p - pbar", "edges": [0, 2]}


def fill(kind):
    counts = {"p": "Sum$(q > 0)", "pbar": "Sum$(q < 0)"}
    if kind == "cells":
        return hp.fill(EVENTS, mult="m", count=counts | {"n": "Length$(q)"}, weight="1 + m")
    if kind == "scan":
        counts = {"p": "Sum$(q > least)", "pbar": "Sum$(q < 0)"}
        return hp.fill(EVENTS, mult="m", count=counts, scan="least=1,0", order=2)
    options = {"track_efficiency": "p=0.8", "order": 2, "variations": {"low": {"cut": "m < 4"}}}
    options |= {"fast_mult": "9 * m + Length$(q)"} if kind in ("plane", "cut") else {}
    options |= {"band_cut": "Length$(q) != 3"} if kind == "cut" else {}
    with pytest.warns(hp.PileupWarning, match="variation 'low' passes fewer events"):
        return hp.fill(EVENTS, mult="m", count=counts, **options)


def plane_of(sample):
    if plane := tally_of(sample).plane:
        arrays = plane.cells.values, plane.cells.weights, plane.sums.places, plane.sums.sums
        return [array.round(9).tolist() for array in arrays]
    return None


@pytest.mark.filterwarnings("ignore:(The cut of the variation 'low'|What a band cut leaves)")
@pytest.mark.parametrize(
    ("kind", "version"), [("tracks", 1), ("cells", 1), ("scan", 2), ("plane", 3), ("cut", 4)]
)
def test_filled(kind, version):
    old, new = hp.Sample.read(RELEASED / f"filled_{kind}_v{version}.root"), fill(kind)
    assert cells(old) == cells(new)
    # Those files lack the events before the cut, which the warning about it needs.
    warnings = [each for each in new.meta["warnings"] if version > 3 or "cut" not in each]
    assert old.meta == new.meta | {"warnings": warnings}
    assert plane_of(old) == plane_of(new)
    assert [cells(v) for v in old.variations.values()] == [
        cells(v) for v in new.variations.values()
    ]
    assert_same_tables(*(hp.correct(s, **CORRECT, replicas=0) for s in (old, new)), rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "version", "further"), [("tracks", 1, ()), ("scan", 2, ("by_scan", "distributions"))]
)
def test_result(kind, version, further):
    old = assert_as_exported(version, further)
    assert cells(old.sample) == cells(fill(kind))
    assert "0.01" in repr(old)


def test_result_with_two_multiplicities():
    """Of 50,000 events from the `Experiment` of the tests."""
    old = assert_as_exported(3, ["distributions"])
    assert tally_of(old.sample).plane.cells.total == 50_000
    assert "late pileup" in repr(old)


def assert_as_exported(version, further):
    old = hp.read(RELEASED / f"result_v{version}.root")
    stored = json.loads((RELEASED / f"result_v{version}.json").read_text())
    assert old.meta["format_version"] == version
    assert old.meta.items() <= stored.items()
    for name in ("by_centrality", "by_multiplicity", *further):
        assert stored[name]
        for key, column in stored[name].items():
            np.testing.assert_array_equal(getattr(old, name)[key], np.array(column, float))
    np.testing.assert_array_equal(old.covariance, stored["covariance"])
    return old


@pytest.mark.filterwarnings("ignore:(The cut of the variation 'low'|Late pileup|What a band)")
def test_version_4_has_the_events_by_their_fast_multiplicity():
    old = hp.Sample.read(RELEASED / "filled_cut_v4.root")
    options = CORRECT | {"classes_from": "fast", "edges": [0, 20], "replicas": 0}
    assert_same_tables(*(hp.correct(each, **options) for each in (old, fill("cut"))), rtol=1e-9)
    assert tally_of(old + old).by_fast.cells.total == 2 * old.meta["events"]
    assert (
        tally_of(fill("plane") + hp.Sample.read(RELEASED / "filled_plane_v3.root")).by_fast is None
    )


def test_result_after_a_cut():
    """Of 100,000 events from the `Chain` of the tests."""
    old = assert_as_exported(4, [])
    assert "passing C2/C1" in repr(old)


def test_unfolded_version_1():
    old = hp.read(RELEASED / "unfolded_v1.root")
    assert old.by_multiplicity["events"].tolist() == np.bincount(EVENTS["m"]).tolist()
    assert old.meta["alpha"] == 0.01


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_checkpoint(version):
    path = str(RELEASED / f"checkpoint_v{version}.root")
    with uproot.open(path) as file:
        state = json.loads(str(file["checkpoint"]))
    stamps = [Stamp(*entry) for entry in state["files"]]
    ledger = Checkpoint(path, state["settings"], stamps, 10).start(resume=True)
    assert list(ledger.records) == [0]
    assert (ledger.partial[1].done, ledger.partial[1].parts) == ({0, 2}, 3)
    for tally in (ledger.total, ledger.partial[1].tally):
        assert cells(hp.Sample(tally)) == cells(fill("tracks"))
        assert plane_of(hp.Sample(tally)) == (plane_of(fill("plane")) if version >= 3 else None)

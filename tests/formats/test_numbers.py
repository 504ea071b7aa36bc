"""Every number type and packing, in every container, is read as ROOT reads it.

number_writer.py has ROOT write the files and read them back. tests/cases holds one outcome.
"""

import gzip
import json
from itertools import chain, pairwise

import pytest
from real_root import run_script
from support import CASES

import hep_pileup as hp
from hep_pileup._data.columns import Jagged, chunks
from hep_pileup._formats.events.describe import describe_events
from hep_pileup._formats.events.rntuple import source as ntuples
from hep_pileup._formats.events.sources import open_events
from hep_pileup._formats.events.ttree import own_parser, uproot_parser
from hep_pileup._formats.events.ttree import source as trees

TREES = {"leaves": 126, "members": 145, "collections": 225, "lists": 19, "rows": 52}
FILES = {
    "numbers_trees.root": TREES,
    "numbers_no_offsets.root": TREES,
    "numbers_split.root": {"fields": 154},
    "numbers_plain.root": {"fields": 154},
}


def entries(source, name, parts):
    """A branch's numbers, as a flat list for each entry."""
    found = []
    for _, _, columns in chain(*(chunks(source, [name], part, parts) for part in range(parts))):
        column = columns[name]
        if isinstance(column, Jagged):
            found += [column.content[a:b].ravel().tolist() for a, b in pairwise(column.offsets)]
        else:
            found += [[number] for number in column.tolist()]
    return found


def compare(folder, files, parts=1):
    by_root = json.loads(gzip.decompress((folder / "numbers.json.gz").read_bytes()))
    for file in files:
        for tree, branches in FILES[file].items():
            assert len(by_root[tree]) == branches
            with open_events(str(folder / file), tree) as (_, (source,)):
                for name, expected in by_root[tree].items():
                    assert entries(source, name, parts) == expected, (file, tree, name)


@pytest.mark.long
def test_as_the_installed_root_reads_them(tmp_path):
    run_script("number_writer.py", tmp_path)
    compare(tmp_path, FILES)


@pytest.mark.parametrize("file", FILES)
def test_stored_files_in_small_blocks(file, monkeypatch):
    monkeypatch.setattr(trees, "_BLOCK_BYTES", 1)
    monkeypatch.setattr(ntuples, "_BLOCK_NUMBERS", 7)
    monkeypatch.setattr(uproot_parser, "tree_header", lambda _: pytest.fail("left to uproot"))
    compare(CASES, [file], parts=3)


@pytest.mark.parametrize("versions", ["_TREE_VERSIONS", "_BRANCH_VERSIONS"])
def test_unknown_versions_are_left_to_uproot(versions, monkeypatch):
    monkeypatch.setattr(own_parser, versions, (1,))
    compare(CASES, ["numbers_trees.root"])


def test_counters_stand_in_for_omitted_offsets(monkeypatch):
    asked, counts = set(), trees._Baskets._counts
    monkeypatch.setattr(trees._Baskets, "_counts", lambda *a: asked.add(a[-1]) or counts(*a))
    hp.fill(CASES / "numbers_no_offsets.root", tree="leaves", mult="n", count="Length$(list_f32)")
    assert asked == {"n"}


@pytest.mark.parametrize(
    ("file", "tree", "expression", "name", "picked"),
    [
        ("trees", "leaves", "grid_f16_steps[1][0]", "grid_f16_steps", slice(3, 4)),
        ("trees", "leaves", "rows_d32_cut[][1]", "rows_d32_cut", slice(1, None, 2)),
        ("trees", "members", "grid_i16[][2]", "event.grid_i16", slice(2, None, 3)),
        ("trees", "collections", "clones.grid_f32[][1][2]", "clones.grid_f32", slice(5, None, 6)),
        ("trees", "rows", "outer.list[][0]", "outer.list", slice(0, None, 2)),
        ("trees", "rows", "other", "renamed.other", slice(None)),
        ("trees", "rows", "renamed", "renamed.other", slice(None)),
        ("split", "fields", "grid_i8[][1]", "grid_i8", slice(1, None, 3)),
        ("split", "fields", "rows_float_half[][1]", "rows_float_half", slice(1, None, 2)),
    ],
)
def test_names_and_indices(file, tree, expression, name, picked):
    by_root = json.loads(gzip.decompress((CASES / "numbers.json.gz").read_bytes()))[tree][name]
    count = f"Sum$({expression} > 0)"
    counts = hp.fill(CASES / f"numbers_{file}.root", tree=tree, mult="Entry$", count=count).hist
    means = counts.values() @ counts.axes[1].centers
    assert means == pytest.approx([sum(x > 0 for x in entry[picked]) for entry in by_root])


def test_types_are_described():
    found = describe_events(str(CASES / "numbers_trees.root"))
    assert found["leaves"]["branches"]["rows_f16_cut"] == "Float16_t[][2]"
    assert found["members"]["branches"]["event.vector_u16"] == "std::vector<uint16_t>"
    assert found["rows"]["unreadable"] == {"worded.text": "it holds text"}

"""Lists of indices and lists within lists, against plain loops, in every container."""

from collections import Counter

import awkward as ak
import pytest
import uproot
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import cells

import hep_pileup as hp
from hep_pileup._api.sample import tally_of
from hep_pileup._data import columns

SMALL = st.integers(0, 5)


@st.composite
def event(draw):
    beta = draw(st.lists(SMALL, max_size=3))
    tracks = draw(st.integers(0, 4))

    def of_tracks(items):
        return draw(st.lists(items, min_size=tracks, max_size=tracks))

    return {
        "beta": beta,
        "i": of_tracks(st.integers(-1, len(beta) - 1)),
        "p": of_tracks(SMALL),
        "hits": of_tracks(st.lists(SMALL, max_size=3)),
        "ids": [draw(st.lists(SMALL, max_size=3))],
    }


def tracks(e):
    return zip(e["i"], e["p"], e["hits"], strict=True)


LOOPS = {
    "Sum$(i >= 0 && beta[i] > 2)": lambda e: sum(i >= 0 and e["beta"][i] > 2 for i in e["i"]),
    "Sum$(beta[i] > 2 && i != -1)": lambda e: sum(i >= 0 and e["beta"][i] > 2 for i in e["i"]),
    "Sum$(i < 0 || !beta[i])": lambda e: sum(i < 0 or not e["beta"][i] for i in e["i"]),
    "Sum$(i >= 0 ? beta[i] * p : 1)": lambda e: sum(
        e["beta"][i] * p if i >= 0 else 1 for i, p, _ in tracks(e)
    ),
    "Sum$(Alt$(beta[i], p))": lambda e: sum(e["beta"][i] if i >= 0 else p for i, p, _ in tracks(e)),
    "Sum$(Alt$(p[beta[i]], 7))": lambda e: sum(
        (e["p"] + [7] * 6)[e["beta"][i]] if i >= 0 else 7 for i in e["i"]
    ),
    "MaxIf$(beta[i], i >= 0)": lambda e: max((e["beta"][i] for i in e["i"] if i >= 0), default=0),
    "Sum$(p < 2 || (i >= 0 && matched > 1))": lambda e: sum(
        p < 2 or (i >= 0 and e["beta"][i] > 1) for i, p, _ in tracks(e)
    ),
    "Sum$(Length$(beta) > 0 && p > beta[0])": lambda e: sum(
        p > first for first in e["beta"][:1] for p in e["p"]
    ),
    "Sum$(hits)": lambda e: sum(map(sum, e["hits"])),
    "Length$(hits)": lambda e: sum(map(len, e["hits"])),
    "Sum$(hits > p)": lambda e: sum(h > p for _, p, hits in tracks(e) for h in hits),
    "Sum$(i >= 0 && hits == beta[i])": lambda e: sum(
        i >= 0 and h == e["beta"][i] for i, _, hits in tracks(e) for h in hits
    ),
    "Sum$(Alt$(hits[][1], 9))": lambda e: sum([*hits, 9, 9][1] for hits in e["hits"]),
    "Sum$(Alt$(hits[][p], 0))": lambda e: sum((hits + [0] * 6)[p] for _, p, hits in tracks(e)),
    "Length$(p) > 1 ? Sum$(hits[1]) : 0": lambda e: sum([*e["hits"], [], []][1]),
    "Alt$(hits[1][0], -1)": lambda e: [*[*e["hits"], [], []][1], -1][0],
    "Sum$(ids == 3)": lambda e: e["ids"][0].count(3),
    "Sum$(ids[0] == 3)": lambda e: e["ids"][0].count(3),
}
FULL = {"beta": [1], "i": [0, -1], "p": [1, 2], "hits": [[1], [2, 3]], "ids": [[3]]}


def check(source, events):
    variations = {f"v{number}": {"count": text} for number, text in enumerate(LOOPS)}
    options = {"mult": "LocalEntry$", "count": "0", "define": "matched=beta[i]"}
    sample = hp.fill(source, **options, variations=variations)
    for (text, loop), found in zip(LOOPS.items(), sample.variations.values(), strict=True):
        assert cells(found) == Counter(enumerate(map(loop, events))), text


@settings(max_examples=20)
@given(st.lists(event(), max_size=8), st.sampled_from([1, 3, 1000]))
@example([{"beta": [], "i": [-1], "p": [0], "hits": [[]], "ids": [[]]}], 1)
@example([{"beta": [], "i": [], "p": [], "hits": [], "ids": [[]]}], 1000)
def test_against_loops(events, chunk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "CHUNK", chunk)
        check(ak.Array([FULL, *events]), [FULL, *events])


@pytest.mark.parametrize("container", ["x.root", "x.parquet"])
def test_in_files(here, container, monkeypatch):
    events = [FULL, FULL | {"i": [], "p": [], "hits": [], "ids": [[]]}, FULL | {"hits": [[], [4]]}]
    monkeypatch.setattr("hep_pileup._formats.events.rntuple.source._BLOCK_NUMBERS", 4)
    if container == "x.parquet":
        ak.to_parquet(ak.Array(3 * events), container, row_group_size=4)
    else:
        with uproot.recreate(container) as file:
            file.mkrntuple("t", ak.Array(3 * events))
    check(container, 3 * events)


@pytest.mark.parametrize(
    ("count", "message"),
    [
        ("Sum$(beta[i] > 0)", "entry 0.*write i >= 0 && before"),
        ("Sum$(i >= -1 && beta[i] > 0)", "does not have"),
        ("Sum$(i >= 0 && beta[i + 1] > 0)", "does not have"),
        ("Sum$(hits * three)", "different lengths"),
        ("hits.size()", "could mean either"),
        ("Sum$(hits[i])", "needs a second index"),
    ],
)
def test_refusals(count, message):
    with pytest.raises(hp.DataError, match=message):
        hp.fill(ak.Array([FULL | {"three": [1, 1, 1]}]), mult="1", count=count)


def test_scans_and_track_efficiencies_see_the_same_tracks():
    events = ak.Array([FULL, FULL | {"i": [-1, 0], "beta": [4]}] * 5)
    plain = ak.with_field(events, [[1, -1], [-1, 4]] * 5, "b")
    found = [
        hp.fill(
            plain, mult="1", count=f"Sum$(i >= 0 && {beta} > least)", scan="least=0,2", order=2,
            track_efficiency=f"0.1 * {beta}",
        )
        for beta in ("beta[i]", "b")
    ]  # fmt: skip
    for mine, theirs in zip(*(tally_of(each).variations.values() for each in found), strict=True):
        assert mine.sums.sums.tolist() == theirs.sums.sums.tolist()
        assert mine.sums.sums[1, 1] > 0

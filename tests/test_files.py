"""Sets of files, damaged files, remote files, and text as people save it."""

import functools
import http.server
import os
import re
import shutil
import threading

import numpy as np
import pytest
import uproot
from support import cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._fill import tasks
from hep_pileup._formats.text import numbers

PLAIN = {"mult": "mult", "count": "nProton"}
NAMES = ["a b.root", "run[1].root", "x.root:y.root", "é#%20::.root"]


@pytest.fixture
def whole(events, here):
    """What the four files in data/ hold together."""
    (here / "data").mkdir()
    for index, name in enumerate(NAMES):
        write_tree(f"data/{name}", {key: column[index::4] for key, column in events.items()})
    return counted(events["mult"], events["nProton"])


def test_globs_paths_and_odd_names(whole, here):
    for inputs in (
        "data/*.root",
        "**/d*/*.root",
        [f"data/{n}" for n in NAMES],
        (here / "data").glob("*"),
    ):
        assert cells(hp.fill(inputs, **PLAIN)) == whole


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_list_files(whole, here, encoding, newline):
    lines = [
        "file name",
        "# good files",
        "",
        f'"{NAMES[0]}"',
        f"data/{NAMES[1]} 5000  # first",
        " x.root:*",
        NAMES[3],
    ]
    (here / "data/files.list").write_bytes(newline.join(lines).encode(encoding))
    assert cells(hp.fill("data/files.list", **PLAIN)) == whole


@pytest.mark.parametrize(
    "content",
    [
        b"48\n38\n25\n4\n", b"\xef\xbb\xbf48\r\n38\r\n25\r\n4", "48\n38\n25\n4".encode("utf-16"),
        b"edges\n48\n\n38 # second\n25\n4\n", b"# caf\xe9\n48, 38, 25, 4,\n", b"48 38\t25;4",
        b"Lower edges for 3 GeV\n48.0\n38\n2.5e1\n'4'\n", b"{48, 38, 25, 4}; // lower edges",
        b"48, 38, 25,\n4\n",
    ],
)  # fmt: skip
def test_number_files(here, content):
    (here / "edges.txt").write_bytes(content)
    assert numbers("edges.txt", "--edges") == [48, 38, 25, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"48\n3B\n", "line 2: '3B' is not a number"),
        (b"4B\n38\n", "line 1: '4B' is not a number"),
        (b"326,5\n282,1\n", "line 1: .* decimal comma"),
        (b"0 48\n1 38\n", "looks like columns"),
        (b"edges 48 38 25\n", "is .* a header"),
        (b"root\0\0\xf0", "not a text file"),
    ],
)
def test_ambiguous_number_files(here, content, message):
    (here / "edges.txt").write_bytes(content)
    with pytest.raises(hp.DataError, match=r"edges\.txt.*" + message):
        numbers("edges.txt", "--edges")


def test_unmatched_glob_and_duplicates(events, here):
    os.symlink("events.root", "link.root")
    shutil.copy("events.root", "copy.root")
    (here / "files.list").write_text("events.root\nnone*.root\n")
    for inputs, message in [
        ("files.list", r"No file matches 'none\*\.root' \(files\.list, line 2\)"),
        (["events.root", "ev*.root"], r"events\.root is given twice"),
        (["events.root", "link.root"], r"link\.root is given twice, also as events\.root"),
        (
            ["events.root", "copy.root"],
            r"copy\.root and .*events\.root are the same file or copies",
        ),
        ([], "No input files"),
    ]:
        with pytest.raises(hp.DataError, match=message):
            hp.fill(inputs, **PLAIN, skip_bad=True)


def damage(kind, events):
    """Write bad.root."""
    write_tree("bad.root", events, baskets=8)
    last = uproot.open("bad.root:events")["nProton"].member("fBasketSeek")[7]
    with open("bad.root", "r+b") as file:
        if kind in ("is truncated", "is empty"):
            file.truncate(60_000 * (kind == "is truncated"))
        elif kind != "no such file":
            file.seek(
                {"is damaged": last + 200, "is not a ROOT file": 0, "was never closed": 16}[kind]
            )
            file.write(bytes(4))
    if kind == "no such file":
        os.remove("bad.root")


@pytest.mark.parametrize(
    "kind",
    [
        "is truncated",
        "is empty",
        "is damaged",
        "is not a ROOT file",
        "was never closed",
        "no such file",
    ],
)
def test_bad_file_stops_the_run_or_is_skipped_whole(events, kind, monkeypatch):
    # In parts, so that the good beginning of the damaged file is counted before its end fails.
    monkeypatch.setattr(tasks, "_PART_BYTES", 20_000)
    monkeypatch.setattr("hep_pileup._formats.events.trees._BLOCK_BYTES", 1000)
    damage(kind, events)
    with pytest.raises(hp.DataError, match=rf"bad\.root: {kind}"):
        hp.fill(["events.root", "bad.root"], **PLAIN, jobs=1)
    with pytest.warns(hp.PileupWarning, match=rf"Skipped 1 file.*bad\.root: {kind}"):
        hp.fill(["bad.root", "events.root"], **PLAIN, skip_bad=True, jobs=1).write("filled.root")
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file"):
        sample = hp.Sample.read("filled.root")
    assert cells(sample) == counted(events["mult"], events["nProton"])
    assert [os.path.basename(record["path"]) for record in sample.meta["skipped"]] == ["bad.root"]
    with pytest.raises(hp.DataError, match="Every input was skipped"):
        hp.fill("bad.root", **PLAIN, skip_bad=True)


def test_empty_trees_are_fine(events):
    write_tree("empty.root", {key: column[:0] for key, column in events.items()})
    assert hp.fill("e*.root", **PLAIN).meta["events"] == 20_000
    with pytest.raises(hp.DataError, match=r"empty\.root: there are no events"):
        hp.fill("empty.root", **PLAIN)


class Ranges(http.server.SimpleHTTPRequestHandler):
    """Serves byte ranges, and fails the requests whose numbers are in `server.failing`."""

    def do_GET(self):
        self.server.requests += 1
        path = self.translate_path(self.path)
        if self.server.requests in self.server.failing or not os.path.isfile(path):
            self.send_error(503 if os.path.isfile(path) else 404)
            return
        with open(path, "rb") as file:
            content = file.read()
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        part = content[int(wanted[1]) : int(wanted[2]) + 1] if wanted else content
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        self.wfile.write(part)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(here, monkeypatch):
    monkeypatch.setattr("hep_pileup._formats.files._RETRY_SECONDS", (0, 0, 0))
    handler = functools.partial(Ranges, directory=here)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        running.requests, running.failing = 0, ()
        running.url = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


@pytest.mark.parametrize("failing", [(), (1,), (2, 3), (4,)])
def test_http_with_failures_in_passing(events, server, failing):
    server.failing = failing
    sample = hp.fill(f"{server.url}/events.root", **PLAIN, jobs=1)
    assert cells(sample) == counted(events["mult"], events["nProton"])
    assert server.requests > max(failing, default=0)


def test_http_histograms_and_lasting_failures(events, server):
    sample = hp.fill(events, **PLAIN)
    sample.write("filled.root")
    server.failing = (1,)
    assert cells(hp.Sample.read(f"{server.url}/filled.root")) == cells(sample)
    with pytest.raises(hp.DataError, match=r"none\.root: no such file"):
        hp.fill(f"{server.url}/none.root", **PLAIN)
    server.failing = range(1000)
    with pytest.raises(hp.DataError, match=r"events\.root: cannot be read: 503"):
        hp.fill(f"{server.url}/events.root", **PLAIN)


def test_histograms_with_different_ranges_add(here):
    rows = np.array([[0, 1, 1, 5, 9], [-2, 0, 0, 7, 1]])
    for name, part, edges in [
        ("a.root", rows[:, :3], [np.arange(4) - 0.5, np.arange(-3, 3) - 0.5]),
        ("b.root", rows[:, 3:], [np.arange(12.0), np.arange(9.0)]),
    ]:
        with uproot.recreate(name) as file:
            file["h"] = np.histogram2d(*part, edges)
    assert cells(hp.Sample.read("?.root")) == counted(*rows)

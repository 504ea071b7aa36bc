"""Sets of files, damaged files, remote files, and text as people save it."""

import contextlib
import functools
import glob
import http.server
import os
import re
import shutil
import stat
import threading
import traceback

import numpy as np
import pytest
import uproot
from support import CASES, cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._fill import tasks
from hep_pileup._formats.globs import expand
from hep_pileup._formats.runs.read import run_numbers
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


@pytest.mark.parametrize(
    "content",
    [
        b"19151029\n19151030\n19151031\n", b"19151029, 19151030,\r\n19151031 // TPC\r\n",
        "bad runs\n19151029 19151030 19151031".encode("utf-16"), b"19151029-19151031\n",
        b"/* 2018,\n 3 GeV */\nconst int bad[3] = {19151029,\n 19151030, 19151031};",
        b"bad = [19151029, 19151030, 19151031]",
        b"19151029 sector 12 off\n19151030 - 19151031: rate",
        b'"19,151,029"\n19\'151\'030\n19.151.031\n', b"19151029.0\n1.9151030e7\n19151031\n",
        b'Bad runs\nevents;Run ID;why\n'
        b'52000;19151029;"two\nlines"\n\n7;19.151.030;\n1;19151031,00;x',
    ],
)  # fmt: skip
def test_run_lists(here, content):
    (here / "bad.txt").write_bytes(content)
    assert run_numbers("bad.txt", "--bad-runs") == [19151029, 19151030, 19151031]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("19151029\n1915103O\n", "line 2: '1915103O' is not a run number"),
        ("19151029\nn/a\n", "line 2: 'n/a' is not a number"),
        ("run 19151029\n", "line 1: 'run' is not a number"),
        ("19151029 to 19151031\n", "line 1: 'to' is not a number"),
        ("2.20E+07\n", "line 1: .* lost its last digits"),
        ("19151029-31\n", "line 1: .* not a range"),
        ("1 19151029\n2 19151030\n", "line 1: .* looks like columns"),
        ("19,151,129\n", "line 1: .* groups of digits"),
        ("run,why\n#N/A,rate\n", "line 2: '#N/A' is not a run number"),
    ],
)
def test_ambiguous_run_lists(here, content, message):
    (here / "bad.txt").write_text(content)
    with pytest.raises(hp.DataError, match=r"bad\.txt, " + message):
        run_numbers("bad.txt", "--bad-runs")


def test_removed_runs_are_shown_and_recorded(events, cli, monkeypatch):
    monkeypatch.setattr(tasks, "_PART_BYTES", 20_000)
    monkeypatch.setattr("hep_pileup._data.columns.CHUNK", 3000)
    write_tree("parts.root", events, baskets=8)
    removed = {str(run): (events["run"] == run).sum() for run in (22_000_003, 22_000_004)}
    flags = ["--mult", "mult", "--count", "nProton", "--run-number", "run", "--jobs", "1"]
    runs = ["--bad-runs", "22000003-22000004,21000000"]
    assert cli("fill", "parts.root", *flags, *runs, "-o", "out.root")[2] == (
        f"hep-pileup: --bad-runs removed {sum(removed.values())} events in 2 of its 3 runs.\n"
    )
    [record] = hp.Sample.read("out.root").meta["inputs"]
    assert (record["bad_runs"], record["selected"]) == (removed, 20_000 - sum(removed.values()))


@pytest.mark.parametrize(
    ("content", "message"),
    [("22000000\n", "22000000 to 22000000"), ("19151029 19151030", "none of its 2"), ("", "empty")],
)
def test_bad_runs_that_remove_nothing(events, here, content, message):
    (here / "bad.txt").write_text(content)
    for inputs in ("events.root", events):
        with pytest.warns(hp.PileupWarning, match=f"removed no event.*{message}"):
            sample = hp.fill(inputs, **PLAIN, bad_runs="bad.txt", run_number="run")
        assert len(sample.meta["warnings"]) == 1
    variations = {"other": {"bad_runs": [5]}, "all": {"bad_runs": []}}
    with pytest.warns(hp.PileupWarning, match="variation 'other' removed no event"):
        hp.fill(events, **PLAIN, bad_runs=[22_000_003], run_number="run", variations=variations)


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
    monkeypatch.setattr("hep_pileup._formats.events.ttree.source._BLOCK_BYTES", 1000)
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


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (NotImplementedError("memberwise"), "does not support: memberwise"),
        (AttributeError("no attribute '_x'"), "cannot read it with uproot .*AttributeError"),
        (TypeError("takes 2 arguments"), "cannot read it with uproot"),
        (ModuleNotFoundError("No module named 'lz4'"), "package that is missing"),
        (OSError(24, "Too many open files"), "this machine cannot"),
    ],
)
def test_a_healthy_file_is_never_skipped(events, monkeypatch, error, message):
    for name in ("first.root", "other.root"):
        hp.fill(events, **PLAIN).write(name)

    def failing(source, real=uproot.open, **options):
        if source.name.endswith("other.root"):
            raise error
        return real(source, **options)

    monkeypatch.setattr(uproot, "open", failing)
    with pytest.raises(hp.DataError, match=r"other\.root: .*" + message):
        hp.Sample.read(["first.root", "other.root"], skip_bad=True)


def test_tree_weight():
    path = CASES / "tree_weight.root"
    for weight, total in [(None, 30), ("0.5", 15)]:
        sample = hp.fill(path, mult="1", count="1", weight=weight)
        assert (sample.hist.sum().value, sample.hist.sum().variance) == (total, total**2 / 10)


def test_empty_trees_are_fine(events):
    write_tree("empty.root", {key: column[:0] for key, column in events.items()})
    assert hp.fill("e*.root", **PLAIN).meta["events"] == 20_000
    with pytest.raises(hp.DataError, match=r"empty\.root: there are no events"):
        hp.fill("empty.root", **PLAIN)


class Ranges(http.server.SimpleHTTPRequestHandler):
    """Serves byte ranges, and fails the requests whose numbers are in `server.failing`.

    With `server.query` it serves only requests that end in just that, and no HEAD.
    """

    def do_HEAD(self):
        return self.send_error(403) if self.server.query else super().do_HEAD()

    def do_GET(self):
        self.server.requests += 1
        if self.path.partition("?")[2] != self.server.query:
            self.send_error(403)
            return
        path = self.translate_path(self.path)
        if self.server.requests in self.server.failing or not os.path.isfile(path):
            self.send_error(503 if os.path.isfile(path) else 404)
            return
        with open(path, "rb") as file:
            content = file.read()
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        wanted = self.server.ranges and wanted
        part = content[int(wanted[1]) : int(wanted[2]) + 1] if wanted else content
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(part)))
        if wanted and self.server.query:
            self.send_header("Content-Range", f"bytes {wanted[1]}-{wanted[2]}/{len(content)}")
        self.end_headers()
        with contextlib.suppress(ConnectionError):
            self.wfile.write(part)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(here, monkeypatch):
    monkeypatch.setattr("hep_pileup._formats.files._RETRY_SECONDS", (0, 0, 0))
    handler = functools.partial(Ranges, directory=here)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        running.requests, running.failing, running.query, running.ranges = 0, (), "", True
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


SIGNED = "authz=Bearer%20s3cr3t%2Fa%7E%3D&se=2030-01-01T00%3A00:00Z&sig=a+s3cr3t/%2b=="


@pytest.mark.parametrize("ranges", [True, False])
def test_signed_urls_work_and_leave_no_trace(events, server, cli, here, ranges):
    server.query, server.ranges = SIGNED, ranges
    base = server.url.replace("://", "://me:s3cr3t@")
    with uproot.recreate("map.root") as file:
        file["h"] = np.array([1.0]), np.array([0.0, 1000])
    options = PLAIN | {"checkpoint": "saved", "checkpoint_interval": 0, "skip_bad": True}
    options |= {"map": f"one={base}/map.root?{SIGNED}:h", "weight": "one(mult)", "jobs": 1}
    inputs = [f"{base}/events.root?{SIGNED}", f"{base}/none.root?{SIGNED}"]
    with pytest.warns(hp.PileupWarning, match=r"none\.root\?authz=\*\*\*&.*no such") as caught:
        sample = hp.fill(inputs, **options)
    assert cells(sample) == counted(events["mult"], events["nProton"])
    sample.write("filled.root")
    status, *said = cli(
        "correct", f"{base}/filled.root?{SIGNED}", "--alpha", "0", "--replicas", "2", "--json",
        "-o", "result.root",
    )  # fmt: skip
    assert status == 0
    with uproot.open("saved") as saved:
        said += [str(saved["checkpoint"]), str(caught[0].message), str(sample.meta)]
    said += [str(hp.read("result.root").meta), *cli("inspect", inputs[0])[1:]]
    said += cli("inspect", inputs[0], "--json")[1:]
    with uproot.recreate("plain.root") as file:
        file["h"] = np.histogram2d([1, 2], [1, 2], [np.arange(4), np.arange(4)])
    said.append(str(hp.Sample.read(f"{base}/plain.root?{SIGNED}").meta))
    assert [text for text in said if "s3cr3t" in text] == []


def test_resume_with_a_renewed_token(events, server):
    options = PLAIN | {"checkpoint": "saved", "checkpoint_interval": 0}
    for server.query in ("token=old", "token=new"):
        server.requests, resume = 0, os.path.exists("saved")
        sample = hp.fill(f"{server.url}/events.root?{server.query}", **options, resume=resume)
    assert (sample.meta["events"], server.requests) == (20_000, 1)


def test_a_refusal_is_not_retried(events, server):
    server.query, url = "token=right", f"{server.url}/events.root?token=s3cr3t"
    with pytest.raises(hp.DataError, match=r"refuses it \(403 Forbidden\)") as caught:
        hp.Sample.read(url)
    assert server.requests == 1
    assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))


def test_messages_about_the_contents_hide_secrets_too(events, server):
    server.query = "token=s3cr3t"
    os.rename("events.root", "a b.root")
    with pytest.raises(hp.DataError, match=r"a b\.root\?token=\*\*\*: --mult 'm': no branch"):
        hp.fill(f"{server.url}/a b.root?{server.query}", mult="m", count="nProton")


def test_outputs_that_cannot_be_used(events, cli):
    os.symlink("loop.root", "loop.root")
    os.symlink("none/out.root", "dangling.root")
    fill = ["fill", "events.root", "--mult", "mult", "--count", "nProton", "-o"]
    for output in [
        "x" * 300, "loop.root", "dangling.root", "events.root/out.root", "new/", "", ".",
        "~no-such-user/out.root", "root://127.0.0.1//out.root",
    ]:  # fmt: skip
        status, _, errors = cli(*fill, output, "--force")
        assert (status, errors.count("\n")) == (2, 1), output
    assert sorted(os.listdir()) == ["dangling.root", "events.root", "loop.root"]


def test_force_keeps_permissions(events, here):
    (here / "out.root").write_text("old")
    (here / "out.root").chmod(0o620)
    hp.fill(events, **PLAIN).write("out.root", force=True)
    assert stat.S_IMODE(os.stat("out.root").st_mode) == 0o620
    assert hp.Sample.read("out.root").meta["events"] == 20_000


def test_histograms_with_different_ranges_add(here):
    rows = np.array([[0, 1, 1, 5, 9], [-2, 0, 0, 7, 1]])
    for name, part, edges in [
        ("a.root", rows[:, :3], [np.arange(4) - 0.5, np.arange(-3, 3) - 0.5]),
        ("b.root", rows[:, 3:], [np.arange(12.0), np.arange(9.0)]),
    ]:
        with uproot.recreate(name) as file:
            file["h"] = np.histogram2d(*part, edges)
    assert cells(hp.Sample.read("?.root")) == counted(*rows)


def test_a_folder_that_cannot_be_listed_is_not_passed_over(events, here, monkeypatch):
    for folder in ("d/a", "d/b", "d/.hidden"):
        os.makedirs(folder)
        write_tree(f"{folder}/x.root", events)
    assert hp.fill("d/**/*.root", **PLAIN).meta["events"] == 40_000
    scandir = os.scandir

    def closed(folder):
        if folder.startswith("d/b"):
            raise PermissionError(13, "Permission denied")
        return scandir(folder)

    # Permissions would not stop a test that runs as root.
    monkeypatch.setattr(os, "scandir", closed)
    for pattern in ("d/*/*.root", "d/**/*.root", "d/**"):
        with pytest.raises(hp.DataError, match="d/b: "):
            hp.fill(pattern, **PLAIN)
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file.*d/b: "):
        assert hp.fill("d/*/*.root", **PLAIN, skip_bad=True).meta["events"] == 20_000
    monkeypatch.setattr(os, "scandir", scandir)
    os.symlink("not_mounted", "d/c")
    with pytest.raises(hp.DataError, match="d/c: is a link to nothing"):
        hp.fill("d/*/x.root", **PLAIN)


def test_a_name_behind_a_colon_gets_a_hint(here):
    (here / "a.root").touch()
    with pytest.raises(hp.DataError, match=r"Give a\.root alone.*--tree or --hist"):
        hp.fill("a.root:events", **PLAIN)
    with pytest.raises(hp.DataError, match=r"b\.root:events: no such file\.$"):
        hp.fill("b.root:events", **PLAIN)


@pytest.mark.parametrize(
    "pattern",
    ["*", "*/*", "**/*.root", "a/**/b*", "?/[bc].root", "*/b.root", ".*/*", "./a//*.root"],
)
def test_globs_match_as_the_standard_library_does(here, pattern):
    for path in ("a/b.root", "a/c/b.root", "a/.d.root", "b/c.root", ".h/b.root", "b.root"):
        (here / path).parent.mkdir(exist_ok=True)
        (here / path).touch()
    for given in (pattern, f"{here}/{pattern}"):
        expected = sorted(map(os.path.normpath, glob.glob(given, recursive=True)))
        assert list(map(os.path.normpath, expand(given))) == expected != []

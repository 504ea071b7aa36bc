"""Servers that these tests start on this machine: slow, silent, changing, and asking for tokens."""

import functools
import http.server
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import CASES

import hep_pileup as hp

PLAIN = {"mult": "mult", "count": "np", "jobs": 1}


def events(inputs, **options):
    return hp.fill(inputs, **PLAIN | options).meta["events"]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("HEP_PILEUP_TIMEOUT", "0.5")
    monkeypatch.setattr("hep_pileup._waiting._said_at", float("-inf"))
    monkeypatch.setattr("hep_pileup._formats.files._RETRY_SECONDS", (0, 0, 0))


class Web(http.server.SimpleHTTPRequestHandler):
    """Wants the token, lists folders but those called closed, and pauses within each file."""

    def do_GET(self):
        if self.path.partition("?")[2] != "authz=s3cr3t" or "closed" in self.path:
            self.send_error(403)
        else:
            super().do_GET()

    def copyfile(self, source, target):
        with suppress(ConnectionError):
            while block := source.read(1000):
                target.write(block)
                time.sleep(self.server.pause)

    def log_message(self, *_):
        pass


@pytest.fixture
def web(here):
    for folder, name in (("a b", "runs"), ("c", "tof_index")):
        (here / folder).mkdir()
        shutil.copy(CASES / f"{name}.root", here / folder)
    handler = functools.partial(Web, directory=here)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.pause, server.url = 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_glob_with_a_token(web, here):
    pattern = f"{web.url}/*/*.root?authz=s3cr3t"
    assert events(pattern) == events(f"{web.url}/**/*.root?authz=s3cr3t") == 1500
    (here / "closed").mkdir()
    with pytest.raises(hp.DataError, match=r"closed\?authz=\*\*\*: the server refuses it"):
        events(pattern)
    with pytest.warns(hp.PileupWarning, match="Skipped 1 file.*closed"):
        assert events(pattern, skip_bad=True) == 1500


def test_only_silence_ends_a_transfer(web, impatient, caplog):
    url, web.pause = f"{web.url}/a b/runs.root?authz=s3cr3t", 0.1
    assert events(url) == 1000
    assert "waiting for http" in caplog.text
    assert "s3cr3t" not in caplog.text
    web.pause = 1
    with pytest.raises(hp.DataError, match=r"has not answered for 0\.5 s.*HEP_PILEUP_TIMEOUT"):
        events(url)


@pytest.mark.parametrize("scheme", ["http", "root"])
def test_a_silent_server_is_given_up_once_for_all_its_files(impatient, caplog, scheme):
    if scheme == "root":
        pytest.importorskip("XRootD")
    with socket.create_server(("127.0.0.1", 0), backlog=100) as silent:
        urls = [f"{scheme}://127.0.0.1:{silent.getsockname()[1]}//{n}.root" for n in range(40)]
        with pytest.warns(hp.PileupWarning, match="Skipped 40 file.*has not answered"):
            sample = hp.fill([*urls, CASES / "runs.root"], **PLAIN, skip_bad=True)
    assert sum("was not tried" in each["reason"] for each in sample.meta["skipped"]) >= 20
    assert "giving up after 0.5 s" in caplog.text


def test_a_cluster_without_workers(impatient, caplog, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("HEP_PILEUP_TIMEOUT", "0.2")
    with (
        distributed.LocalCluster(n_workers=0, processes=False, dashboard_address=None) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        pytest.raises(hp.DataError, match="has had no worker for 1 s"),
    ):
        events(CASES / "runs.root", scheduler=client)
    assert "waiting for a worker to join" in caplog.text


def test_a_wrong_time_limit(monkeypatch):
    monkeypatch.setenv("HEP_PILEUP_TIMEOUT", "soon")
    with pytest.raises(hp.UsageError, match="HEP_PILEUP_TIMEOUT must be a number"):
        events("http://127.0.0.1:1/a.root")


@contextmanager
def xrootd(top, *settings):
    """Serve the folder ``top/data``. The server refuses to run as root."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    lines = [f"xrd.port {port}", "all.export /", f"oss.localroot {top}/data", *settings]
    (top / "config").write_text("\n".join([*lines, f"all.adminpath {top}/admin{port}", ""]))
    command = ["xrootd", "-I", "v4", "-c", top / "config", "-l", top / "log", "-s", top / "pid"]
    user = {} if os.geteuid() else {"user": 65534, "group": 65534, "extra_groups": []}
    if user:
        for path in (top, *top.glob("*.key")):
            os.chown(path, 65534, 65534)
    with subprocess.Popen(command, cwd=top, **user) as server:
        try:
            for _ in range(200):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield f"localhost:{port}", server
        finally:
            server.kill()


@pytest.fixture
def top():
    if not (shutil.which("xrootd") and importlib.util.find_spec("XRootD")):
        pytest.skip("needs the xrootd extra, and an XRootD server to start")
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "data/a").mkdir(parents=True)
        shutil.copy(CASES / "runs.root", Path(name) / "data/a")
        yield Path(name)


def test_xrootd_is_seen_as_it_is_now(top, monkeypatch):
    monkeypatch.setattr("hep_pileup._formats.files._RETRY_SECONDS", (0, 0, 0))
    data = top / "data"
    with xrootd(top) as (host, _):
        pattern = f"xroot://{host}//*/*.root?authz=s3cr3t"
        assert events(pattern) == 1000
        shutil.copy(CASES / "tof_index.root", data / "a")
        assert events(pattern) == 1500
        shutil.copy(CASES / "good.root", data / "new")
        (data / "new").replace(data / "a/runs.root")
        assert events(pattern) == 540
        assert hp.inspect(pattern)["files"] == 2
        for name in ("friend", "friend_counts", "old_zlib_hist"):
            shutil.copy(CASES / f"{name}.root", data)
        assert events(f"root://{host}//friend.root", count="nProton") == 500
        assert hp.Sample.read(f"root://{host}//old_zlib_hist.root").meta["events"] == 5000
        with pytest.raises(hp.DataError, match=r"none\.root: no such file"):
            events(f"root://{host}//none.root")
        (data / "closed").mkdir(mode=0)
        with pytest.raises(hp.DataError, match="closed") as caught:
            events(pattern)
        assert "s3cr3t" not in str(caught.value)
    with pytest.raises(hp.DataError, match="cannot be read"):
        events(pattern)


def test_xrootd_with_tls(top):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out cert.pem -subj /CN=localhost"
    for words in (f"{request} -addext subjectAltName=DNS:localhost", "rehash ."):
        subprocess.run(["openssl", *words.split()], cwd=top, check=True, capture_output=True)
    settings = f"xrd.tls {top}/cert.pem {top}/tls.key", "xrd.tlsca noverify", "xrootd.tls all"
    with xrootd(top, *settings) as (host, _):
        # The client reads its authorities once, so it needs a process of its own.
        words = f"fill roots://{host}//a/*.root --mult mult --count np -o {top}/out.root".split()
        done = subprocess.run(
            [sys.executable, "-m", "hep_pileup", *words],
            env=os.environ | {"X509_CERT_DIR": str(top)}, capture_output=True, text=True,
        )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert hp.Sample.read(top / "out.root").meta["events"] == 1000

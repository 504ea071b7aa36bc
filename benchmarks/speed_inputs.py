"""The inputs of `speed.py`: simulated events that ROOT writes, and a slow server for them."""

import functools
import http.server
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from speed_macros import EVENT_LOOP, WRITERS

from hep_pileup._math.centrality.glauber import glauber

ZLIB, LZMA, LZ4, ZSTD = 101, 207, 404, 505
LATENCY_SECONDS = 0.02
# The calls that write each input, which run in the folder of the inputs.
RECIPES = {
    "flat_zlib.root": f"ROOT.write_flat('flat_zlib.root', 50_000_000, {ZLIB}, 1)",
    "flat_zstd.root": f"ROOT.write_flat('flat_zstd.root', 50_000_000, {ZSTD}, 1)",
    "flat_lz4.root": f"ROOT.write_flat('flat_lz4.root', 50_000_000, {LZ4}, 1)",
    "flat_lzma.root": f"ROOT.write_flat('flat_lzma.root', 10_000_000, {LZMA}, 1)",
    "flat_large.root": "ROOT.write_repeated('flat_large.root', 'flat_zlib.root', 10)",
    "flat_rntuple.root": "ROOT.write_rntuple('flat_rntuple.root', 'flat_zstd.root')",
    "tracks.root": f"ROOT.write_tracks('tracks.root', 1_000_000, {ZLIB})",
    "small_*.root": (
        f"for i in range(1000): ROOT.write_flat(f'small_{{i:03}}.root', 10_000, {ZLIB}, i + 1)"
    ),
    "wide_*.root": "for i in range(100): ROOT.write_wide(f'wide_{i:02}.root', i + 1)",
    "pico_*.root": "for i in range(10): ROOT.write_pico(f'pico_{i}.root', 8000, 1 + i)",
}


def prepare(folder):
    """Write the inputs that are missing, and compile the event loop if it has changed."""
    for pattern, recipe in RECIPES.items():
        # Written last, so that an interrupted run leaves no input half done.
        stamp = folder / f"{pattern.replace('*', 'all')}.recipe"
        if not stamp.exists() or stamp.read_text() != recipe:
            script = f"import ROOT; ROOT.gInterpreter.Declare({WRITERS!r})\n{recipe}"
            subprocess.run([sys.executable, "-W", "ignore", "-c", script], cwd=folder, check=True)
            stamp.write_text(recipe)
    source, program = folder / "loop.cxx", folder / "loop"
    if program.exists() and source.read_text() == EVENT_LOOP:
        return
    program.unlink(missing_ok=True)
    source.write_text(EVENT_LOOP)
    root = Path(importlib.util.find_spec("ROOT").origin).parent
    paths = [root / "lib", root.parent / "root.libs", sysconfig.get_config_var("LIBDIR")]
    flags = [f"-I{root / 'include'}", f"-L{root / 'lib'}", *(f"-Wl,-rpath,{p}" for p in paths)]
    libraries = ["-lCore", "-lRIO", "-lTree", "-lHist"]
    command = ["g++", "-O2", "-std=c++17", source, "-o", program, *flags, *libraries]
    subprocess.run(command, check=True)


def wide_counts(folder, bins):
    """A table over (multiplicity, N) of 1e7 events of the paper's model, with 5% pileup.

    The multiplicity of each source is chosen so that the events fill `bins`.
    """
    path = folder / f"counts_in_{bins}_bins.npy"
    if not path.exists():
        rng, events = np.random.default_rng(bins), 10**7
        npart, ncoll = glauber(30_000, 197, 6.38, 0.535, 33.0)
        first, second = rng.integers(len(npart), size=(2, events))
        piled = rng.random(events) < 0.05
        sources, participants = (
            each[first] + piled * each[second]
            for each in (np.rint(0.9 * npart + 0.1 * ncoll), npart)
        )
        # A negative binomial is a Poisson distribution whose mean follows a gamma distribution.
        means = rng.gamma(sources)
        mult, count = rng.poisson(means * bins / means.max()), rng.poisson(0.05 * participants)
        mult[mult.argmax()] = bins - 1
        table = np.zeros((bins, count.max() + 1))
        np.add.at(table, (np.minimum(mult, bins - 1), count), 1)
        np.save(path, table)
    return np.load(path)


class _SlowRanges(http.server.SimpleHTTPRequestHandler):
    """Serves a range of bytes for each request, after the latency of a distant server."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_HEAD(self):
        self._answer(body=False)

    def do_GET(self):
        self._answer(body=True)

    def _answer(self, body):
        time.sleep(LATENCY_SECONDS)
        with open(self.translate_path(self.path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            start, stop = (int(wanted[1]), min(int(wanted[2]) + 1, size)) if wanted else (0, size)
            self.send_response(206 if wanted else 200)
            self.send_header("Accept-Ranges", "bytes")
            self.send_header("Content-Length", str(stop - start))
            if wanted:
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
            self.end_headers()
            if body:
                self.connection.sendfile(file, start, stop - start)

    def log_message(self, *_):
        pass


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 256  # Readers open many connections at once.

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # A reader may hang up at any time.
            super().handle_error(request, client_address)


@contextmanager
def serving(folder):
    """Serve `folder` on the loopback interface, and yield its URL."""
    handler = functools.partial(_SlowRanges, directory=folder)
    with _Server(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()

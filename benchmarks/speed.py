"""Time whole processes: `fill` beside its rivals, its scaling, `correct`, and `simulate`.

Needs ROOT (``pip install --pre root``) and a C++ compiler. The input files are written by ROOT into
the folder given, about 3 GB in all, and are kept for the next run.
"""

import argparse
import importlib.util
import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import uproot
from common import HEP_PILEUP, exact, markdown, measure
from speed_macros import EVENT_LOOP, WRITERS

import hep_pileup as hp

ZLIB, ZSTD = 101, 505
PROTONS = "Sum$(pid == 2212 && abs(y) < 0.5 && pt > 0.4 && pt < 2)"
FILES = {
    "flat_zlib.root": f"write_flat(path, 50_000_000, {ZLIB}, 1)",
    "flat_zstd.root": f"write_flat(path, 50_000_000, {ZSTD}, 1)",
    "flat_large.root": f"write_flat(path, 500_000_000, {ZLIB}, 2)",
    "flat_rntuple.root": (
        "options = ROOT.RDF.RSnapshotOptions()\n"
        "options.fOutputFormat = ROOT.RDF.ESnapshotOutputFormat.kRNTuple\n"
        "source = ROOT.RDataFrame('events', path.replace('_rntuple.root', '_zstd.root'))\n"
        "source.Snapshot('events', path, ['mult', 'N'], options)"
    ),
    "tracks.root": f"write_tracks(path, 1_000_000, {ZLIB})",
    "small_999.root": (
        "for i in range(1000): write_flat(path[:-8] + f'{i:03}.root', 10_000, 101, i + 1)"
    ),
}


def prepare(folder):
    """Write the missing files, and compile the event loop."""
    for name, call in FILES.items():
        if not (folder / name).exists():
            script = (
                f"import ROOT; ROOT.gInterpreter.Declare({WRITERS!r}); path = "
                f"{str(folder / name)!r}\nwrite_flat, write_tracks = ROOT.write_flat, "
                f"ROOT.write_tracks\n{call}"
            )
            subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)
    root = Path(importlib.util.find_spec("ROOT").origin).parent
    (folder / "loop.cxx").write_text(EVENT_LOOP)
    paths = [root / "lib", root.parent / "root.libs", sysconfig.get_config_var("LIBDIR")]
    flags = [
        f"-I{root / 'include'}",
        f"-L{root / 'lib'}",
        *(f"-Wl,-rpath,{path}" for path in paths),
    ]
    libraries = ["-lCore", "-lRIO", "-lTree", "-lHist"]
    command = ["g++", "-O2", "-std=c++17", folder / "loop.cxx", "-o", folder / "loop"]
    subprocess.run([*command, *flags, *libraries], check=True)


def fill(folder, pattern, *options, repeats=3):
    count = [] if "--count" in options else ["--count", PROTONS if "tracks" in pattern else "N"]
    output = ["-o", folder / "out.root", "--force"]
    return measure(
        [*HEP_PILEUP, "fill", folder / pattern, "--mult", "mult", *count, *options, *output],
        repeats,
    )


def rivals(folder):
    script = [sys.executable, Path(__file__).with_name("speed_rivals.py")]
    for label, pattern in {
        "5e7 flat events, zlib": "flat_zlib.root",
        "5e7 flat events, zstd": "flat_zstd.root",
        "1e6 events with 6e7 tracks, zlib": "tracks.root",
        "1000 files of 1e4 events, zlib": "small_*.root",
    }.items():
        ours = fill(folder, pattern, repeats=5)[0]
        counts = hp.Sample.read(folder / "out.root").hist.project("N")
        total = counts.values() @ counts.axes[0].centers
        row = [label, f"{ours:.2f} s", f"{fill(folder, pattern, '--jobs', '1')[0]:.2f} s"]
        for command in ([*script, "rdataframe"], [folder / "loop"], [*script, "uproot"]):
            seconds, _, output = measure([*command, folder / pattern], repeats=5)
            if abs(float(output) - total) > 0.5:
                raise SystemExit(f"{command} counts {output}, but fill counts {total}")
            row.append(f"{seconds:.2f} s ({seconds / ours:.1f}x)")
        yield [*row, f"{float(measure([*script, 'floor', folder / pattern], 1)[2]):.2f} s"]


def scaling(folder):
    with uproot.recreate(folder / "map.root") as file:
        edges = np.linspace(0, 2, 21), np.linspace(-1, 1, 11)
        file["efficiency"] = np.linspace(0.5, 0.9, 200).reshape(20, 10), *edges
    efficiency = ["--map", f"e={folder / 'map.root'}"]
    both = ["--count", f"p={PROTONS}", "--count", f"pbar={PROTONS.replace('2212', '-2212')}"]
    each = [word for name in ("p", "pbar") for word in ("--track-efficiency", f"{name}=e(pt, y)")]
    for label, arguments in {
        "5e7 flat events": ["flat_zlib.root"],
        "5e8 flat events": ["flat_large.root"],
        "5e7 flat events in an RNTuple": ["flat_rntuple.root"],
        "100 small files": ["small_0*.root"],
        "1000 small files": ["small_*.root"],
        "one small file": ["small_000.root"],
        "one small file, `--jobs 1`": ["small_000.root", "--jobs", "1"],
        "tracks, one count": ["tracks.root"],
        "the same with an efficiency map, order 6": [
            "tracks.root",
            *efficiency,
            "--track-efficiency",
            "e(pt, y)",
        ],
        "tracks, two counts": ["tracks.root", *both],
        "the same with efficiency maps, order 6": ["tracks.root", *both, *efficiency, *each],
    }.items():
        seconds, memory, _ = fill(folder, *arguments)
        yield [label, f"{seconds:.2f} s", f"{memory:.0f} MB"]


def commands(folder):
    output = ["-o", folder / "out.root", "--force"]
    rng = np.random.default_rng(0)
    for power in (6, 10):
        # The spectrum is scaled so that it fills about 600 bins.
        measured = exact.paper_measured(0.05, mu={6: 0.66, 10: 0.55}[power])
        path = folder / f"counts_{power}.root"
        sample = hp.Sample.read(exact.histogram(rng.poisson(10.0**power * measured)))
        sample.write(path, force=True)
        bins = len(sample.hist.axes[0])
        for options in (["--alpha", "0.05"], ["--alpha", "auto", "--systematics"]):
            seconds, memory, text = measure(
                [*HEP_PILEUP, "correct", path, *options, *output, "--json"]
            )
            assert json.loads(text)["settings"]["replicas"] == 500
            label = f"`correct {' '.join(options)}`, 1e{power} events in {bins} bins"
            yield [label, f"{seconds:.2f} s", f"{memory:.0f} MB"]
    for words in (["simulate", "--events", "1e7", *output], ["--help"]):
        seconds, memory, _ = measure([*HEP_PILEUP, *words])
        yield [f"`{' '.join(words[:3])}`", f"{seconds:.2f} s", f"{memory:.0f} MB"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["prepare", "rivals", "scaling", "commands"])
    options = parser.parse_args()
    folder = options.folder.resolve()
    folder.mkdir(exist_ok=True)
    if options.only != "commands":
        prepare(folder)
    if options.only in (None, "rivals"):
        ours = ["input", "`fill`", "`fill --jobs 1`"]
        others = ["RDataFrame, 2 threads", "compiled C++ loop", "plain uproot", "inflating, 1 core"]
        markdown(ours + others, rivals(folder))
    if options.only in (None, "scaling"):
        markdown(["`fill` of", "time", "memory of the largest process"], scaling(folder))
    if options.only in (None, "commands"):
        markdown(["command", "time", "memory"], commands(folder))


if __name__ == "__main__":
    main()

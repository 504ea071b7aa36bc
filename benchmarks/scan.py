"""The CPU time of a fill with ten rapidity windows, against that of one window.

The simulated tracks are written into the folder given, about 200 MB, and kept for the next run.
The times are those of `fill` in one process, without Python's start.
"""

import argparse
import time
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import uproot
from common import markdown

import hep_pileup as hp

EVENTS, EVENTS_PER_BASKET, MEAN_TRACKS = 400_000, 4000, 60
SPECIES = {211: 0.35, -211: 0.35, 321: 0.05, -321: 0.03, 2212: 0.2, -2212: 0.02}
WINDOWS = [n / 10 for n in range(1, 11)]
ACCEPTED = "abs(y) < ymax && pt > 0.4 && pt < 2"
PROTONS, ANTIPROTONS = (f"Sum$(pid == {pid} && {ACCEPTED})" for pid in (2212, -2212))


def write_tracks(path):
    rng = np.random.default_rng(1)
    with uproot.recreate(path, compression=uproot.ZLIB(1)) as file:
        for _ in range(EVENTS // EVENTS_PER_BASKET):
            mult = rng.poisson(3 * MEAN_TRACKS * rng.random(EVENTS_PER_BASKET) ** 2)
            tracks = {
                "pid": rng.choice(list(SPECIES), mult.sum(), p=list(SPECIES.values())).astype("i4"),
                "y": rng.normal(0, 0.8, mult.sum()).astype("f4"),
                "pt": rng.gamma(2, 0.3, mult.sum()).astype("f4"),
            }
            columns = {"mult": mult.astype("i4"), "t": ak.unflatten(ak.zip(tracks), mult)}
            if "events" not in file:
                types = {"mult": "int32", "t": columns["t"].type.content}
                tree = file.mktree("events", types, field_name=lambda _, member: member)
            tree.extend(columns)


def cpu_seconds(path, repeats, **options):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        hp.fill(path, mult="mult", jobs=1, **options)
        times.append(time.process_time() - began)
    return min(times)


def rows(path, repeats):
    efficiency = hist.Hist.new.Reg(20, 0, 2).Reg(20, -1, 1).Double()
    efficiency[...] = np.linspace(0.6, 0.9, 400).reshape(20, 20)
    corrected = {"track_efficiency": "eff(pt, y)", "map": {"eff": efficiency}}
    for label, options in {
        "protons": {"count": PROTONS},
        "protons and antiprotons": {"count": {"p": PROTONS, "pbar": ANTIPROTONS}},
        "protons with an efficiency map": {"count": PROTONS, **corrected},
    }.items():
        one = cpu_seconds(path, repeats, **options, define="ymax=1")
        ten = cpu_seconds(path, repeats, **options, scan={"ymax": WINDOWS})
        yield label, f"{one:.2f} s", f"{ten:.2f} s", f"{ten / one:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    tracks = arguments.folder / "scan_tracks.root"
    if not tracks.exists():
        write_tracks(tracks)
    markdown(["count", "one window", "ten windows", "ratio"], rows(tracks, arguments.repeats))

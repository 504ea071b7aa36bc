"""The cost of a fast multiplicity: in `fill`, and in `correct` for few and for many events."""

import argparse
from pathlib import Path

from common import HEP_PILEUP, markdown, measure

import hep_pileup as hp

PILEUP = {"alpha": 0.004, "late": 0.01}
TWO = ["--count", "p=N", "--count", "pbar=Nbar"]
TRACKS = ["--count", "p=Sum$(Track_charge > 0)", "--count", "pbar=Sum$(Track_charge < 0)"]
EFFICIENCY = [f"--track-efficiency={name}=0.5 + Track_pt / 5" for name in ("p", "pbar")]
# Each input's settings, its counts, and its observable.
INPUTS = {
    "short spectrum, one count": ({"mu": 0.125}, ["--count", "N"], "N"),
    "collider, two counts": (
        {"mu": 1.35, "anti_ratio": 0.7, "per_participant": 0.03},
        TWO,
        "p - pbar",
    ),
    "collider, tracks with efficiencies": (
        {"mu": 1.35, "anti_ratio": 0.7, "per_participant": 0.03, "tracks": True},
        TRACKS + EFFICIENCY,
        "p - pbar",
    ),
}


def rows(folder, sizes, repeats):
    for index, (name, (settings, counts, observable)) in enumerate(INPUTS.items()):
        for size in sizes[:1] if "tracks" in settings else sizes:
            events, filled = folder / f"events_{index}_{size:.0e}.root", folder / "filled.root"
            if not events.exists():
                hp.simulate(events, events=size, **PILEUP, **settings)
            fill = [*HEP_PILEUP, "fill", events, "--mult", "mult", *counts, "-o", filled, "--force"]
            plain, fast = (
                measure(fill + more, repeats)[0] for more in ([], ["--fast-mult", "fast_mult"])
            )
            correct = [
                *HEP_PILEUP,
                "correct",
                filled,
                "--observable",
                observable,
                "--pileup",
                "auto",
            ]
            seconds, memory, _ = measure([*correct, "-o", folder / "result.root", "--force"], 1)
            yield [
                name,
                f"{size:.0e}".replace("e+0", "e"),
                f"{plain:.1f} s",
                f"{fast:.1f} s ({fast / plain:.2f}x)",
                f"{seconds:.1f} s, {memory:.0f} MB",
            ]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the simulated events are kept")
parser.add_argument("--events", type=float, nargs="+", default=[1e7, 2e8])
parser.add_argument("--repeats", type=int, default=2)
arguments = parser.parse_args()
arguments.folder.mkdir(exist_ok=True)
header = ["input", "events", "`fill`", "with `--fast-mult`", "`correct`"]
markdown(header, rows(arguments.folder, arguments.events, arguments.repeats))

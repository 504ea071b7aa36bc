"""What derived values, baselines, responses and references add to the time of `correct`."""

import argparse
import os
from pathlib import Path

import hist
import numpy as np
import uproot
from common import HEP_PILEUP, exact, markdown, measure

import hep_pileup as hp

EVENTS, ALPHA = 4_000_000, 0.02
BARYONS = "400,350,300,250,200,150,100,80,50"
# Each row has its counts, the options that it starts from, and the ones that it adds.
ROWS = [
    ("p", "", f"--derived x=C4/C2 --baryons {BARYONS}"),
    ("p", "", "--response embedding.root:TH2"),
    ("p", "", "--response embedding.root:TH3"),
    ("p pi", "--observable p", "--volume-from pi"),
    ("p pbar pi", "--observable p-pbar", "--volume-from pi"),
    ("p pbar pi", "--observable p --observable pbar", "--observable pi"),
]


def prepare():
    rng = np.random.default_rng(0)
    npart, ncoll = exact.glauber(30_000, 197, 6.38, 0.535, 33.0)
    chosen = rng.integers(len(npart), size=(2, EVENTS))
    overlap = np.array([np.ones(EVENTS), rng.random(EVENTS) < ALPHA])
    sources = (np.rint(0.9 * npart + 0.1 * ncoll)[chosen] * overlap).sum(axis=0)
    volume = (npart[chosen] * overlap).sum(axis=0)
    events = {
        name: rng.poisson(x * volume) for name, x in {"p": 0.04, "pbar": 0.004, "pi": 0.1}.items()
    }
    events["mult"] = rng.negative_binomial(sources.clip(1), 0.5)
    for counts in {row[0] for row in ROWS}:
        sample = hp.fill(events, mult="mult", count={name: name for name in counts.split()})
        sample.write(f"{counts}.root", force=True)
    true, mult = rng.integers(0, 90, 2_000_000), rng.integers(0, 1200, 2_000_000)
    table = hist.new.Reg(12, 0, 1200).Int(0, 90).Int(0, 90).Double()
    table.fill(mult, true, rng.binomial(true, 0.7))
    with uproot.recreate("embedding.root") as file:
        file["TH2"], file["TH3"] = table.project(1, 2), table


def rows():
    for counts, plain, more in ROWS:
        command = [*HEP_PILEUP, "correct", f"{counts}.root", "--pileup", "auto", *plain.split()]
        command += ["-o", "result.root", "--force"]
        before, after = (measure(command + words, 2)[0] for words in ([], more.split()))
        shown = more.replace(BARYONS, "...").replace("embedding.root:", "")
        yield [
            f"`{plain}`" * bool(plain),
            f"`{shown}`",
            f"{before:.1f} s",
            f"{after:.1f} s ({after / before:.2f}x)",
        ]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where the simulated input is written")
folder = parser.parse_args().folder
folder.mkdir(exist_ok=True)
os.chdir(folder)
prepare()
markdown(["options", "added", "without", "with"], rows())

"""Write 40 simulated runs of a fixed-target experiment into four files, for the tutorial.

The interaction rate, and with it the pileup, falls during each fill of the accelerator. The beam
moves after 20 runs, and two runs are bad. Each baryon is counted as a proton with the same chance,
so the true cumulants are a binomial's. They go into model.csv.
"""

from pathlib import Path

import numpy as np
import uproot

FIRST_RUN, RUNS, RUNS_IN_FILE = 22_001_001, 40, 10
BARYONS_PER_TRACK, CHANCE = 6, 0.05
rng = np.random.default_rng(0)


def collisions(happen):
    """The tracks and the protons of a collision in each event in which one happens."""
    found = np.zeros((2, len(happen)), np.int64)
    tracks = rng.poisson(60 * rng.random(happen.sum()) ** 2)
    found[:, happen] = tracks, rng.binomial(BARYONS_PER_TRACK * tracks, CHANCE)
    return found


def make_run(index):
    events, rate = rng.integers(50_000, 200_000), 30 * 0.8 ** (index % 5) * rng.uniform(0.9, 1.1)
    chance = rng.random((2, events))
    in_time = collisions(np.ones(events, bool)) + collisions(chance[0] < rate / 4000)
    # A late collision keeps part of its tracks, fewer of its protons, and nothing in the TOF.
    kept = rng.uniform(0.3, 1, events) * [[1], [0.4]]
    late = rng.binomial(collisions(chance[1] < rate / 1000), kept)
    if index == 7:  # A sector of the detector is off.
        in_time, late = rng.binomial([in_time, late], 0.85)
    vx = 0.1 * (index >= 20) + 0.3 * (index == 31)  # In that run the beam hits the pipe.
    mult, protons = (in_time + late).astype(np.int16)
    return {
        "run": np.full(events, FIRST_RUN + index, np.int32),
        "mult": mult,
        "nTofMatch": rng.binomial(in_time[0], 0.6).astype(np.int16),
        "nProton": protons,
        "vx": rng.normal(vx + rng.normal(0, 0.005), 0.2, events).astype(np.float32),
        "zdcRate": np.full(events, rate, np.float32),
    }


for start in range(0, RUNS, RUNS_IN_FILE):
    with uproot.recreate(f"runs_{start // RUNS_IN_FILE}.root") as file:
        runs = [make_run(index) for index in range(start, start + RUNS_IN_FILE)]
        tree = file.mktree("events", {name: column.dtype for name, column in runs[0].items()})
        for run in runs:
            tree.extend(run)

ratios = f"{1 - CHANCE},{1 - 2 * CHANCE},{1 - 6 * CHANCE * (1 - CHANCE):.3f}"
rows = [f"{each}%,{ratios}" for each in ("0-5", "5-10", "10-20", "20-30", "30-40", "40-60")]
Path("model.csv").write_text("\n".join(["class,C2/C1,C3/C2,C4/C2", *rows, ""]))

"""Write 40 simulated runs into four files, with all that a QA is there to find.

The interaction rate, and with it the pileup, falls during each fill of the collider. The beam moves
after 20 runs, and two runs are bad.
"""

import numpy as np
import uproot

FIRST_RUN, RUNS, RUNS_IN_FILE = 22_001_001, 40, 10
rng = np.random.default_rng(0)


def make_run(index):
    events, rate = int(rng.uniform(5_000, 40_000)), 30 * 0.75 ** (index % 5) * rng.uniform(0.9, 1.1)
    first, second = 60 * rng.random((2, events)) ** 2
    size = first + second * (rng.random(events) < rate / 500)
    # In one run a sector of the detector is off, and in another the beam hits the pipe.
    efficiency, vx = 0.85 if index == 7 else 1, 0.1 * (index >= 20) + 0.3 * (index == 31)
    return {
        "run": np.full(events, FIRST_RUN + index, np.int32),
        "mult": rng.poisson(efficiency * size).astype(np.int32),
        "nProton": rng.poisson(efficiency * size / 5).astype(np.int32),
        "vx": rng.normal(vx + rng.normal(0, 0.005), 0.2, events).astype(np.float32),
        "zdcRate": np.full(events, rate, np.float32),
    }


for start in range(0, RUNS, RUNS_IN_FILE):
    with uproot.recreate(f"runs_{start // RUNS_IN_FILE}.root") as file:
        runs = [make_run(index) for index in range(start, start + RUNS_IN_FILE)]
        tree = file.mktree("events", {name: column.dtype for name, column in runs[0].items()})
        for run in runs:
            tree.extend(run)

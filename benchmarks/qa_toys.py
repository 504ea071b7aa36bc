"""How many of the planted bad runs `qa` finds, and how many healthy ones it marks.

Each toy has five simulated variables, with steps and slow drifts, in runs of very unequal size.
"""

import argparse

import numpy as np
from common import markdown
from run_toys import toy

from hep_pileup._analysis.qa.marking import mark


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30_000, help="of each row, in all its toys")
    total = parser.parse_args().runs
    rows = []
    for size in (50, 100, 300, 1000, 3000):
        for spread in (0, 1, 10):
            toys = [
                toy(np.random.default_rng([size, spread, n]), size, spread)
                for n in range(max(total // size, 1))
            ]
            marked = np.concatenate([mark(sums)["bad"] for sums, _ in toys]) > 0
            planted = np.concatenate([planted for _, planted in toys])
            shares = f"{marked[planted].mean():.1%}", f"{marked[~planted].mean():.2%}"
            rows.append([size, spread, len(toys), *shares])
    markdown(["runs", "spread / typical error", "toys", "planted, found", "healthy, marked"], rows)


if __name__ == "__main__":
    main()

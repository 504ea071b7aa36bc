"""Whether the errors of C2/C1, C4/C2 and C6/C2 cover, for rare and badly detected counts too.

Each toy is one class of simulated events in eight bins of multiplicity, without pileup.
"""

import argparse
import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import exact, markdown
from scipy import stats

import hep_pileup as hp

BINS, COUNTS = 8, np.arange(400)
SHAPES = {
    "Poisson": lambda mean: stats.poisson.pmf(COUNTS, mean),
    "binomial": lambda mean: stats.binom.pmf(COUNTS, int(3 * mean) + 4, mean / (int(3 * mean) + 4)),
    "negative binomial": lambda mean: stats.nbinom.pmf(
        COUNTS, 2 + mean, (2 + mean) / (2 + 2 * mean)
    ),
    # One event in a hundred has a mean that is higher by two standard deviations, or threefold.
    "two components": lambda mean: (
        0.99 * stats.poisson.pmf(COUNTS, mean)
        + 0.01 * stats.poisson.pmf(COUNTS, mean + 2 * min(mean, mean**0.5))
    ),
}
MEANS, EFFICIENCIES, POWERS = (0.005, 0.05, 0.5, 5, 30), (0.05, 0.3, 1), (4, 5, 6, 7)
RATIOS = {"C2_over_C1": (1, 0), "C4_over_C2": (3, 1), "C6_over_C2": (5, 1)}


def study(toys, case):
    """The shares of toys that cover, that warn about C6, and the median errors over the spreads."""
    warnings.simplefilter("ignore", hp.PileupWarning)
    shape, mean, efficiency, power = case
    true = np.array([SHAPES[shape](mean * each) for each in np.linspace(0.95, 1.05, BINS)])
    detected = exact.thin(true, [1, efficiency]) * 10**power / BINS
    cumulants = exact.cumulants(true).mean(axis=0)
    truth = np.array([cumulants[a] / cumulants[b] for a, b in RATIOS.values()])
    rng = np.random.default_rng(
        [list(SHAPES).index(shape), int(1e3 * mean), int(100 * efficiency), power]
    )
    options = {"alpha": 0, "edges": [0], "max_mult": BINS - 1, "efficiency": efficiency}
    values, errors, warned = [], [], []
    for toy in range(toys):
        histogram = exact.histogram(rng.poisson(detected))
        result = hp.correct(histogram, replicas=100, seed=toy, **options)
        values.append([result.by_centrality[name][0] for name in RATIOS])
        errors.append([result.by_centrality[f"{name}_err"][0] for name in RATIOS])
        warned.append(any("order 5 and above" in note for note in result.meta["warnings"]))
    values, errors, warned = np.array(values), np.array(errors), np.array(warned)
    covers = (np.abs(values - truth) <= 2 * errors) | np.isnan(values)
    with warnings.catch_warnings(action="ignore"):
        ratio = np.nanmedian(errors, axis=0) / np.nanstd(values, axis=0)
    return np.array([*covers.mean(axis=0), warned.mean(), *ratio])


def summary(label, rows):
    covers = [f"{100 * column.mean():.0f}, {100 * column.min():.0f}" for column in rows[:, :3].T]
    return [label, *covers, f"{100 * rows[:, 3].mean():.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    cases = list(itertools.product(SHAPES, MEANS, EFFICIENCIES, POWERS))
    with ProcessPoolExecutor(options.jobs) as pool:
        found = np.array(list(pool.map(functools.partial(study, options.toys), cases)))
    header = ["counts", "mean", "efficiency", "events", "covered, %", "warned, %", "error / spread"]
    rows = [
        [*case[:3], f"1e{case[3]}", " ".join(f"{100 * share:.0f}" for share in row[:3]),
         f"{100 * row[3]:.0f}", " ".join(f"{ratio:.2f}" for ratio in row[4:])]
        for case, row in zip(cases, found, strict=True)
    ]  # fmt: skip
    markdown(header, rows)
    shapes = np.array([case[0] for case in cases])
    header = ["counts", "C2/C1: mean, worst", "C4/C2", "C6/C2", "warned"]
    markdown(header, [summary(shape, found[shapes == shape]) for shape in SHAPES])


if __name__ == "__main__":
    main()

"""Samples after a cut against pileup, and classes from a fast multiplicity, over simulated toys.

The first table has a row for each `Chain`, and a column for each kind of input. The second has
events of a `Collider`. Coverages are the lowest of C1 to C4 in the top class, and then the mean of
all of them in all classes. They count the toys that warn too.
"""

import argparse
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import exact, markdown
from cut_events import Chain, filled, inputs
from forward import Collider

import hep_pileup as hp

OPTIONS = {"order": 4, "centrality": [0, 5, 20, 50], "replicas": 200}
LID = 105
CHAINS = {
    "open, 2%, mixed": (Chain(), 0),
    "open, 2%, TPC": (Chain(tof=0), 0),
    "open, 2%, TOF": (Chain(tof=1), 0),
    "open, 0.5%, mixed": (Chain(pileup=0.005), 0),
    "lid, 2%, mixed": (Chain(lid=LID), 0),
    "lid, 0.5%, TPC": (Chain(pileup=0.005, tof=0, lid=LID), 0),
    "lid, 0.5%, TOF": (Chain(pileup=0.005, tof=1, lid=LID), 0),
    "other multiplicity, 2%, mixed": (Chain(other=True), 0),
    "other multiplicity, 2%, TPC": (Chain(other=True, tof=0), 0),
    "open, 2%, TOF, bimodal": (Chain(tof=1, bimodal=0.02), 0),
    "open, 2%, mixed, a tenth as many other events": (Chain(), 0.1),
}
INPUTS = {
    "t and counts": {},
    "counts": {"fast": False},
    "t": {"counted": 0},
    "neither": {"fast": False, "counted": 0},
}
COLLIDERS = {
    "2% late": Collider(),
    "2% late, 0.5% in time": Collider(in_time=0.005),
    "5% late": Collider(late=0.05),
}
# Warnings that say nothing about the model, or that go with a kind of input.
OTHER = ("Whole multiplicities", "Too few events", "No uncut input", "The values are those")
# The errors of a sample without the cut, or without pileup, hardly vary.
REFERENCES = 6


def judged(result, truth):
    """The pulls by class and order, the errors of C4/C2, and whether it was warned of."""
    table = result.by_centrality
    off = exact.columns(table, order=4) - exact.class_truth(truth, table, order=4)
    warned = any(not note.startswith(OTHER) for note in result.meta["warnings"])
    return off / exact.columns(table, "C{}_err", 4), table["C4_over_C2_err"], warned


def cut_toy(chain, others, size, seed):
    warnings.simplefilter("ignore", hp.PileupWarning)
    rng, found = np.random.default_rng(seed), []
    values, passed, failed = cells = chain.cells(size, rng)
    for how in INPUTS.values():
        sample, uncut = inputs(chain, cells, rng, independent=others * size, **how)
        truth = chain.single if how.get("fast", True) else chain.passing
        found.append(judged(hp.correct(sample, **uncut, **OPTIONS), truth))
    if seed < REFERENCES:
        uncut = hp.correct(filled(values, passed + failed), pileup="auto", **OPTIONS)
        found.append(judged(uncut, chain.single))
    return found


def collider_toy(collider, size, seed):
    warnings.simplefilter("ignore", hp.PileupWarning)
    columns = collider.events(size, np.random.default_rng(seed))
    fast = {"mult": "m", "fast_mult": "t", "classes_from": "fast", "pileup": "auto"}
    results = [hp.run(columns, count="N", **fast, **OPTIONS)]
    if seed < REFERENCES:
        clean = Collider(late=0).events(size, np.random.default_rng(seed))
        results.append(hp.run(clean, mult="t", count="N", alpha=0, **OPTIONS))
    return [judged(each, collider.single) for each in results]


def summed_up(toys, column):
    """The coverages, the warnings, and the errors of C4/C2 over those of the reference."""
    pulls, errors, warned = (
        np.array(each) for each in zip(*(toy[column] for toy in toys), strict=True)
    )
    covered = np.abs(pulls) < 2
    ratios = errors.mean(axis=0) / np.mean([toy[-1][1] for toy in toys[:REFERENCES]], axis=0)
    coverage = f"{100 * covered[:, 0].mean(axis=0).min():.0f}, {100 * covered.mean():.0f}"
    return coverage, warned.sum(), ratios


def after_cut(pool, options):
    for name in filter(re.compile(options.rows).search, CHAINS):
        toy = partial(cut_toy, *CHAINS[name], options.events)
        toys = list(pool.map(toy, range(options.toys)))
        each = (summed_up(toys, column) for column in range(len(INPUTS)))
        yield [
            name,
            *(f"{coverage} / {warned} / {ratios[0]:.2f}" for coverage, warned, ratios in each),
        ]


def by_fast(pool, options):
    for name in filter(re.compile(options.rows).search, COLLIDERS):
        toy = partial(collider_toy, COLLIDERS[name], options.collider_events)
        coverage, warned, ratios = summed_up(list(pool.map(toy, range(options.toys))), 0)
        yield [name, coverage, warned, " ".join(f"{ratio:.2f}" for ratio in ratios)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=40)
    parser.add_argument("--events", type=float, default=1e8)
    parser.add_argument("--collider-events", type=float, default=3e6)
    parser.add_argument("--rows", default="", help="a pattern for their names")
    options = parser.parse_args()
    print("Each cell: coverages in % / toys that warn / error of C4/C2 over that without the cut\n")
    with ProcessPoolExecutor() as pool:
        markdown(["cut, pileup, protons", *INPUTS], after_cut(pool, options))
        header = ["pileup", "coverages in %", "warned", "errors of C4/C2 over those without pileup"]
        markdown(header, by_fast(pool, options))


if __name__ == "__main__":
    main()

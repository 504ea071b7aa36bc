"""Bias and error of `extrapolate` in the top class, on pileup that is both cut and thinned.

A further collision of multiplicity j passes a cut with the chance exp(-j / knee), and keeps 90% of
its tracks and half of its particles. The samples differ in size by a factor of three.
"""

import argparse
import functools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import exact, markdown
from realistic import SPECTRA, draw, overlap, single

import hep_pileup as hp

# The spectrum, the events at each rate, and whether the rates are given.
CASES = [
    ("short", {1: 1e8, 3: 3e8}, False),
    ("short", {1: 1e7, 3: 3e7}, True),
    ("short", {1: 3e8, 2: 1e8, 4: 2e8}, False),
    ("long", {1: 3e7, 3: 1e7}, False),
]


def study(toys, with_errors, case):
    warnings.simplefilter("ignore", hp.PileupWarning)
    spectrum, sizes, given = case
    table, (mu, _, alpha) = single(spectrum), SPECTRA[spectrum]
    passed = table * np.exp(-np.arange(len(table)) / (480 * mu))[:, None]
    further = exact.thin(passed / passed.sum(), [0.9, 0.5])
    tables = {rate: overlap(table, further, [1 - rate * alpha, rate * alpha]) for rate in sizes}
    deviations, errors, warned = [], [], 0
    for toy in range(toys):
        rng = np.random.default_rng([CASES.index(case), toy])
        result = hp.extrapolate(
            [draw(tables[rate], events, rng) for rate, events in sizes.items()],
            rates=list(sizes) if given else None,
            order=4,
            centrality=[0, 5],
            replicas=100 * (toy < with_errors),
            seed=toy,
        )
        found, warned = result.by_centrality, warned + bool(result.meta["warnings"])
        truth = exact.class_truth(table, found, order=4)
        deviations.append((exact.columns(found, order=4) - truth)[0])
        errors.append(exact.columns(found, "C{}_err", 4)[0])
    spread = np.std(deviations, axis=0)
    error = np.sqrt(np.mean(np.square(errors[:with_errors]), axis=0))
    return [
        spectrum,
        " : ".join(map(str, sizes)) + (", given" if given else ""),
        ", ".join(f"{events:.0e}".replace("+0", "") for events in sizes.values()),
        " ".join(f"{x:+.2f}" for x in np.mean(deviations, axis=0) / spread),
        " ".join(f"{x:.2f}" for x in error / spread),
        warned,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=400)
    parser.add_argument("--with-errors", type=int, default=40, help="toys that get errors too")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    header = ["spectrum", "rates", "events", "C1 to C4: bias", "error / spread", "warned"]
    with ProcessPoolExecutor(options.jobs) as pool:
        markdown(
            header, pool.map(functools.partial(study, options.toys, options.with_errors), CASES)
        )


if __name__ == "__main__":
    main()

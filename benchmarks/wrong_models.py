"""The top class's C1 to C4 under realistic pileup, with `--pileup auto` and with `--alpha auto`.

Toys are Poisson draws from the exact tables of realistic.py.
"""

import argparse
import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import exact, markdown
from realistic import KINDS, SPECTRA, draw, measured, truth

import hep_pileup as hp

HEADER = [
    "spectrum",
    "pileup",
    "events",
    "`--pileup auto`: C1 to C4 within 2 errors",
    "warned",
    "over 4 errors off, silently",
    "error ratio: median, mean",
    "`--alpha auto`: over 4 errors off",
    "of those, warned",
    "warned",
]
FAR = 4


def attempt(histogram, single, seed, **options):
    """The pulls and errors of C1 to C4, and whether there was a warning. NaN if it was refused."""
    try:
        result = hp.correct(
            histogram, order=4, centrality=[0, 5], replicas=100, seed=seed, **options
        )
    except hp.DataError:
        return np.append(np.full(8, np.nan), True)
    table = result.by_centrality
    true = exact.class_truth(single, table, order=4)[0]
    values, errors = (exact.columns(table, pattern, 4)[0] for pattern in ("C{}", "C{}_err"))
    return np.array([*(values - true) / errors, *errors, bool(result.meta["warnings"])])


def study(toys, case):
    warnings.simplefilter("ignore", hp.PileupWarning)
    spectrum, kind, power = case
    found = []
    for toy in range(toys):
        rng = np.random.default_rng([len(spectrum), list(KINDS).index(kind), power, toy])
        histogram = draw(measured(spectrum, kind), 10**power, rng)
        ways = ({"pileup": "auto"}, {"alpha": "auto"})
        found.append([attempt(histogram, truth(spectrum, kind), toy, **way) for way in ways])
    auto, plain = np.array(found).swapaxes(0, 1)
    within = " ".join(f"{100 * share:.0f}" for share in (np.abs(auto[:, :4]) < 2).mean(axis=0))
    missed, off = ((np.abs(way[:, :4]) > FAR).any(axis=1) for way in (auto, plain))
    ratio = auto[:, 4:8] / plain[:, 4:8] if kind == "ideal" else np.ones((1, 1))
    ratios = [average(ratio, axis=0).max() for average in (np.nanmedian, np.nanmean)]
    return [
        spectrum,
        kind,
        f"1e{power}",
        f"{within} %",
        f"{auto[:, 8].sum():.0f}",
        f"{(1 - auto[missed, 8]).sum():.0f}",
        "{:.2f}, {:.2f}".format(*ratios) if kind == "ideal" else "",
        f"{off.sum()}",
        f"{plain[off, 8].sum():.0f}",
        f"{plain[:, 8].sum():.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=100)
    parser.add_argument("--spectra", nargs="+", default=list(SPECTRA))
    parser.add_argument("--kinds", nargs="+", default=list(KINDS))
    parser.add_argument("--powers", nargs="+", type=int, default=[6, 7, 8])
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    cases = itertools.product(options.spectra, options.kinds, options.powers)
    with ProcessPoolExecutor(options.jobs) as pool:
        markdown(HEADER, pool.map(functools.partial(study, options.toys), cases))


if __name__ == "__main__":
    main()

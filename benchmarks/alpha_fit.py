"""Bias and error of the fitted alpha, and the coverage of the top class's C4 that follows from it.

Toys are Poisson draws from the paper's realistic model. The mean multiplicity of a source is set
so that the single collisions end near 80, 200 and 550.
"""

import argparse
import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import exact, markdown
from realistic import draw, overlap

import hep_pileup as hp

SPECTRA = {80: 0.125, 200: 0.35, 550: 1.0}


def fitted_alpha(toys, case):
    warnings.simplefilter("ignore", hp.PileupWarning)
    end, alpha, power = case
    rng = np.random.default_rng([end, int(1000 * alpha), power])
    spectrum = exact.mix(exact.paper_model(mu=SPECTRA[end]).sum(axis=1), [1 - alpha, alpha])
    draws = (exact.histogram(rng.poisson(10**power * spectrum)) for _ in range(toys))
    fits = [hp.unfold(histogram).meta for histogram in draws]
    alphas, errors = np.array([[fit["alpha"], fit["alpha_err"]] for fit in fits]).T
    return [
        end,
        alpha,
        f"1e{power}",
        f"{100 * alphas.std() / alpha:.2g}%",
        f"{(alphas.mean() - alpha) / alphas.std():+.2f}",
        f"{np.sqrt(np.mean(errors**2)) / alphas.std():.2f}",
        sum(bool(fit["warnings"]) for fit in fits),
    ]


def top_class(toys, case):
    """C4 from 1e6 events, where its error depends most on a few rare events."""
    warnings.simplefilter("ignore", hp.PileupWarning)
    end, alpha = case
    rng, single = (
        np.random.default_rng([end, int(1000 * alpha)]),
        exact.paper_model(mu=SPECTRA[end]),
    )
    measured, found = overlap(single, single, [1 - alpha, alpha]), []
    for toy in range(toys):
        options = {"order": 4, "centrality": [0, 5], "replicas": 50, "seed": toy}
        result = hp.correct(draw(measured, 1e6, rng), alpha="auto", **options)
        table, warned = result.by_centrality, bool(result.meta["warnings"])
        deviation = table["C4"][0] - exact.class_truth(single, table, order=4)[0, 3]
        found.append([deviation, table["C4_err"][0], warned])
    deviations, errors, warned = np.array(found).T
    return [
        end,
        alpha,
        f"{deviations.mean() / deviations.std():+.2f}",
        f"{np.mean(deviations / errors):+.2f}",
        f"{np.corrcoef(deviations, errors)[0, 1]:.2f}",
        f"{100 * np.mean(np.abs(deviations) < errors):.0f}%",
        f"{warned.sum():.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--with-errors", type=int, default=400, help="toys for the table of C4")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    first = ["spectrum ends near", "alpha"]
    with ProcessPoolExecutor(options.jobs) as pool:
        cases = itertools.product(SPECTRA, (0.002, 0.02))
        rows = pool.map(functools.partial(top_class, options.with_errors), cases)
        columns = ["bias", "mean pull", "correlation of value and error", "within 1 error"]
        markdown([*first, *columns, "warned"], rows)
        cases = itertools.product(SPECTRA, (0.002, 0.02, 0.1), (6, 7, 8))
        rows = pool.map(functools.partial(fitted_alpha, options.toys), cases)
        markdown([*first, "events", "spread", "bias", "error / spread", "warned"], rows)


if __name__ == "__main__":
    main()

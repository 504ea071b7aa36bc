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

import hep_pileup as hp

SPECTRA = {80: 0.125, 200: 0.35, 550: 1.0}


def study(toys, with_errors, case):
    warnings.simplefilter("ignore", hp.PileupWarning)
    end, alpha, power = case
    mu, events, rng = (
        SPECTRA[end],
        10**power,
        np.random.default_rng([end, int(1000 * alpha), power]),
    )
    single, measured = exact.paper_model(mu=mu), exact.paper_measured(alpha, mu=mu)
    spectrum = measured.sum(axis=1)
    fits = [hp.unfold(exact.histogram(rng.poisson(events * spectrum))).meta for _ in range(toys)]
    alphas, errors = np.array([[fit["alpha"], fit["alpha_err"]] for fit in fits]).T
    pulls = []
    for toy in range(with_errors):
        counts = exact.histogram(rng.poisson(events * measured))
        options = {"order": 4, "centrality": [0, 5], "replicas": 50, "seed": toy}
        table = hp.correct(counts, alpha="auto", **options).by_centrality
        pulls.append((table["C4"][0] - exact.class_truth(single, table)[0, 3]) / table["C4_err"][0])
    return [
        end,
        alpha,
        f"1e{power}",
        f"{100 * alphas.std() / alpha:.2g}%",
        f"{(alphas.mean() - alpha) / alphas.std():+.2f}",
        f"{np.sqrt(np.mean(errors**2)) / alphas.std():.2f}",
        f"{np.mean(pulls):+.2f}",
        f"{100 * np.mean(np.abs(pulls) < 1):.0f}%",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--with-errors", type=int, default=80, help="toys that are corrected too")
    options = parser.parse_args()
    cases = itertools.product(SPECTRA, (0.002, 0.02, 0.1), (6, 7, 8))
    header = ["spectrum ends near", "alpha", "events", "spread", "bias", "error / spread"]
    with ProcessPoolExecutor() as pool:
        rows = pool.map(functools.partial(study, options.toys, options.with_errors), cases)
        markdown([*header, "C4: mean pull", "C4: within 1 error"], rows)


if __name__ == "__main__":
    main()

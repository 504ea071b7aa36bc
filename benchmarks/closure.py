"""Bias and error of C1..C6 in every class, over toy samples of the paper's realistic model.

Each toy is a Poisson draw from the exact (multiplicity, N) distribution with 5% pileup. It chooses
its own classes, and is compared with the exact single-collision cumulants of just those classes.
"""

import argparse
import warnings

import numpy as np
from common import exact, markdown

import hep_pileup as hp

ALPHA = 0.05


def study(events, toys):
    """The deviations of both estimators from the truth, and the reported errors."""
    single, measured = exact.paper_model(), exact.paper_measured(ALPHA)
    rng = np.random.default_rng(int(np.log10(events)))
    deviations, errors = {"pooled": [], "per-bin": []}, []
    for toy in range(toys):
        sample = hp.Sample.read(exact.histogram(rng.poisson(events * measured)))
        for cbwc, found in deviations.items():
            replicas = 20 if cbwc == "pooled" else 0
            table = hp.correct(
                sample, alpha=ALPHA, cbwc=cbwc, replicas=replicas, seed=toy
            ).by_centrality
            found.append(exact.columns(table) - exact.class_truth(single, table))
            if replicas:
                errors.append(exact.columns(table, "C{}_err"))
    return np.array(deviations["pooled"]), np.array(deviations["per-bin"]), np.array(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=800)
    parser.add_argument("--events", type=float, nargs="+", default=[1e5, 1e6, 1e7, 1e8])
    parser.add_argument("--every-class", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hp.PileupWarning)
    rows = []
    for events in options.events:
        pooled, per_bin, errors = study(events, options.toys)
        bias, textbook = (d.mean(axis=0) / pooled.std(axis=0) for d in (pooled, per_bin))
        ratio = np.sqrt((errors**2).mean(axis=0)) / pooled.std(axis=0)
        typical = np.median(errors, axis=0) / pooled.std(axis=0)
        if options.every_class:
            with np.printoptions(precision=2, suppress=True):
                print(
                    f"{events:.0e} events; bias, then error / spread, by class and "
                    f"order\n{bias}\n{ratio}"
                )
        for r in range(6):
            worst = [column[np.abs(column[:, r]).argmax(), r] for column in (bias, textbook)]
            rows.append(
                [
                    f"{events:.0e}".replace("e+0", "e"),
                    f"C{r + 1}",
                    f"{bias[0, r]:+.2f}",
                    f"{worst[0]:+.2f}",
                    f"{ratio[:, r].min():.2f} to {ratio[:, r].max():.2f}",
                    f"{typical[:, r].min():.2f}",
                    f"{worst[1]:+.3g}" if abs(worst[1]) > 10 else f"{worst[1]:+.2f}",
                    f"{(per_bin.std(axis=0) / pooled.std(axis=0))[0, r]:.3g}",
                ]
            )
    header = ["events", "order", "bias, 0-5%", "bias, worst class", "RMS error / spread"]
    markdown(
        [
            *header,
            "median error / spread, lowest",
            "per-bin: bias, worst class",
            "per-bin: spread, 0-5%",
        ],
        rows,
    )


if __name__ == "__main__":
    main()

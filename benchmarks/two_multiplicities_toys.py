"""`--pileup auto` with a fast multiplicity, over simulated samples with both kinds of pileup.

Pileup events are made one by one; see `Experiment`. The first table has each mixture of the two
kinds, and then each effect of a detector. It also corrects the same events from one multiplicity,
with and without a cut on the band. The second table breaks the model.
"""

import argparse
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from common import exact, markdown
from two_multiplicities import Experiment, sample

import hep_pileup as hp

SPECTRA = {"short": 0.125, "long": 1.0}
MIXES = [(0, 0.012), (0.004, 0.008), (0.001, 0.03), (0.005, 0), (0, 0)]
EFFECTS = {
    "1% accidental matches": {"late_matched": 0.01},
    "10% accidental matches": {"late_matched": 0.1},
    "0.2% weakly matched": {"weak": 0.002, "matched_protons": True},
    "10% lost in time, 4% in t": {"kept": 0.9, "fast_kept": 0.96},
    "1% crowding": {"crowding": 0.01},
    "5% crowding": {"crowding": 0.05},
}
ROWS = {
    **{f"{a:.1%} + {b:.1%}": {"in_time": a, "late": b} for a, b in MIXES},
    **EFFECTS,
    # Of each effect, the stronger one.
    "all together": {key: value for each in EFFECTS.values() for key, value in each.items()},
}
FAULTS = {
    "late collisions keep 0 to 100% of their tracks": {"least_kept": 0},
    "2% dead, 2 noise hits, 0.3% strays": {"dead": 0.02, "noise": 2, "strays": 0.003},
    "half of the runs match 10% less": {"changed": 0.5, "change": 0.1},
    "a tenth of the runs match 30% less": {"changed": 0.1, "change": 0.3},
    "2 values in a bin": {"width": 2},
    "5 values in a bin": {"width": 5},
    "10 values in a bin": {"width": 10},
    "10 values in a bin, long spectrum": {"width": 10, "mu": 1.0},
}
# Warnings that say nothing about the pileup model.
OTHER = ("Whole multiplicities", "Too few events")
# The rivals are far off, which few samples show.
RIVALS = 4


def top_class(experiment, events):
    """The pulls of C1 to C4, the deviation and error of C4/C2, and whether it was warned of."""
    try:
        result = hp.correct(events, pileup="auto", order=4, centrality=[0, 5, 50], replicas=200)
    except hp.DataError:
        return [np.nan] * 6 + [1]
    table = result.by_centrality
    truth = exact.class_truth(experiment.single, table, order=4)[0]
    pulls = (exact.columns(table, order=4)[0] - truth) / exact.columns(table, "C{}_err", 4)[0]
    warned = any(not note.startswith(OTHER) for note in result.meta["warnings"])
    return [
        *pulls,
        table["C4_over_C2"][0] - truth[3] / truth[1],
        table["C4_over_C2_err"][0],
        warned,
    ]


def toy(experiment, size, width, rivals, seed):
    warnings.simplefilter("ignore", hp.PileupWarning)
    (m, t, n), events = experiment.cells(size, np.random.default_rng([int(size), seed]))
    found = [top_class(experiment, sample((m, t // width * width + width - 1, n), events))]
    if seed < rivals:
        middle = m * np.average(t, weights=events) / np.average(m, weights=events)
        for kept in (m >= 0, t >= middle - 4 * np.sqrt(middle / 2 + 1)):
            found.append(
                top_class(experiment, sample((m[kept], t[kept], n[kept]), events[kept]).hist)
            )
    return found


def study(pool, experiment, size, toys, width=1, rivals=0):
    found = list(pool.map(partial(toy, experiment, size, width, rivals), range(toys)))
    return np.array([each[0] for each in found]), np.array([each[1:] for each in found[:rivals]])


def rival(found):
    known = found[np.isfinite(found[:, 4])]
    if not known.size:
        return "refused"
    return f"{np.median(known[:, 4]):+.2f}, {np.median(np.abs(known[:, :4]).max(axis=1)):.0f}"


def healthy(pool, options):
    for name in options.spectra:
        for size in options.events:
            for row in filter(re.compile(options.rows).search, ROWS):
                experiment = Experiment(mu=SPECTRA[name], **ROWS[row])
                toys = options.toys // (2 if name == "long" else 1)
                ours, others = study(pool, experiment, size, toys, rivals=RIVALS)
                covered = (np.abs(ours[:, :4]) < 2).mean(axis=0)
                yield [
                    f"{name}, {size:.0e}".replace("e+0", "e"),
                    row,
                    " ".join(f"{100 * share:.0f}" for share in covered),
                    f"{np.isnan(ours[:, 0]).sum()} / {ours[:, 6].sum():.0f} of {toys}",
                    f"{np.nanmean(ours[:, 4]):+.3f}",
                    f"{np.nanstd(ours[:, 4]):.3f} / {np.nanmean(ours[:, 5]):.3f}",
                    *map(rival, others.swapaxes(0, 1)),
                ]


def broken(pool, options):
    for name, fault in FAULTS.items():
        changes, row = {key: value for key, value in fault.items() if key != "width"}, [name]
        for size in options.events:
            experiment = replace(Experiment(), **changes)
            ours, _ = study(pool, experiment, size, options.faulty_toys, fault.get("width", 1))
            refused, warned = np.isnan(ours[:, 0]), ours[:, 6] > 0
            worst = np.abs(ours[~warned, :4]).max(initial=0)
            silent = f"{(~warned).sum()} ({worst:.1f})" if worst else "0"
            row.append(f"{refused.sum()} / {(warned & ~refused).sum()} / {silent}")
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=60, help="halved for the long spectrum")
    parser.add_argument("--faulty-toys", type=int, default=6)
    parser.add_argument("--events", type=float, nargs="+", default=[1e7, 2e8])
    parser.add_argument("--spectra", nargs="*", default=list(SPECTRA))
    parser.add_argument("--rows", default="", help="a pattern for those of the first table")
    options = parser.parse_args()
    header = ["sample", "in time + late", "C1 to C4 within 2 errors, %", "refused / warned"]
    header += ["bias of C4/C2", "its spread / error", "one multiplicity", "band cut"]
    with ProcessPoolExecutor() as pool:
        markdown(header, healthy(pool, options))
        if options.faulty_toys:
            markdown(["data", *(f"{size:.0e}" for size in options.events)], broken(pool, options))


if __name__ == "__main__":
    main()

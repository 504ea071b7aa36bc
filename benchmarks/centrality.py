"""The Glauber fit on simulated spectra, and scaled multiplicity.

Usage: centrality.py [fit] [lost] [star] [scaled]. Without a name it runs them all.
"""

import sys
import time
import warnings
from itertools import pairwise

import numpy as np
from common import exact, markdown
from scipy import stats

import hep_pileup as hp
from hep_pileup._math.centrality.glauber import glauber

ALPHA, SAMPLES = 0.05, 6
PERCENT = [0, 5, 10, 20, 30, 40, 50, 60, 70, 80]
# The knee of this spectrum lies near 65, like that of STAR at 3 GeV.
SHORT_MU = 0.16


def cumulants_off(table, single):
    return (exact.columns(table, order=4) - exact.class_truth(single, table, order=4))[0]


def fit():
    """The paper's model behind a trigger that loses a third of the events."""
    single, measured = exact.paper_model(), exact.paper_measured(ALPHA)
    recorded = measured * -np.expm1(-(np.arange(len(measured))[:, None] + 1) / 38)
    above = 100 * np.cumsum(single.sum(axis=1)[::-1])[::-1]
    edges = np.array([np.abs(above - percent).argmin() for percent in PERCENT[1:]])
    npart, ncoll = glauber(30_000, 197, 6.38, 0.535, 33.0)
    model = stats.nbinom(np.rint(0.9 * npart + 0.1 * ncoll), 0.5)
    inside = np.diff(-model.cdf(np.append(10_000, edges)[:, None] - 1), axis=0)
    true_npart = inside @ npart / inside.sum(axis=1)
    print(f"recorded: {recorded.sum():.3f}; true edges {edges}")
    rows, seconds = [], []
    for events in (1e6, 1e7):
        tables, pulls = [], []
        for seed in range(SAMPLES):
            drawn = exact.histogram(np.random.default_rng(seed).poisson(events * recorded))
            began = time.process_time()
            table = hp.correct(
                drawn, alpha="auto", glauber=True, order=4, replicas=50
            ).by_centrality
            seconds.append(time.process_time() - began)
            tables.append(table)
            pulls.append(cumulants_off(table, single) / exact.columns(table, "C{}_err", 4)[0])
        off = np.abs([table["mult_min"] - edges for table in tables])
        npart_off = np.abs([table["npart"] / true_npart - 1 for table in tables])
        good = (off <= np.maximum(0.02 * edges, 1)).all(axis=1)
        rows.append([
            f"{events:.0e}", f"{good.sum()} of {SAMPLES}", off.max(),
            f"{npart_off[:, :6].max():.1%}", f"{npart_off.max():.1%}",
            f"{np.sqrt(np.mean(np.square(pulls))):.1f}",
        ])  # fmt: skip
    header = ["events", "all edges within 2% or a bin", "worst edge", "worst Npart to 50%"]
    markdown([*header, "to 80%", "rms pull of C1 to C4 in 0-5%"], rows)
    print(f"CPU seconds: {seconds[0]:.1f} at first, then {np.median(seconds):.1f}\n")


def lost():
    """Nothing is recorded below a twelfth of the knee. The input is exact."""
    single, measured = exact.paper_model(), exact.paper_measured(ALPHA)
    cut = exact.histogram(1e8 * measured * (np.arange(len(measured)) >= 35)[:, None])
    rows = []
    for name, fitted in (("plain", False), ("`--glauber`", True)):
        result = hp.correct(cut, alpha="auto", glauber=fitted, edges=[363], order=4, replicas=100)
        table = result.by_centrality
        pulls = cumulants_off(table, single) / exact.columns(table, "C{}_err", 4)[0]
        rows.append([name, f"{result.meta['alpha']:.4f}", *(f"{pull:.1f}" for pull in pulls)])
    markdown(["bias in errors of 1e8 events", "alpha", "C1", "C2", "C3", "C4"], rows)


def star():
    """Au+Au at 28 mb, with a simulated spectrum that ends near 80."""
    npart, ncoll = glauber(30_000, 197, 6.38, 0.535, 28.0)
    sources, repeats = np.unique(np.rint(0.9 * npart + 0.1 * ncoll), return_counts=True)
    mult = np.arange(130)
    single = stats.nbinom.pmf(mult[:, None], sources, 1 / 1.135) @ repeats / len(npart)
    measured = exact.mix(single, [0.995, 0.005]) * -np.expm1(-np.arange(1, 260) / 3)
    drawn = np.random.default_rng(0).poisson(1e7 * measured)
    result = hp.unfold(exact.histogram(drawn), glauber=True, cross_section=28)
    table = {name: column[:7] for name, column in result.by_centrality.items()}
    print(f"the single collisions end at {result.meta['max_mult']}")
    npart = [f"{n:.0f} +- {e:.0f}" for n, e in zip(table["npart"], table["npart_err"], strict=True)]
    markdown(
        ["", *(f"{low}-{high}%" for low, high in pairwise(PERCENT[:8]))],
        [["lowest multiplicity", *table["mult_min"]], ["Npart", *npart]],
    )


def scale(table, factor, *, random):
    """The distribution of ``int((m + rndm()) * factor)``, or of ``round(m * factor)``."""
    new, old = np.arange(round(1.12 * len(table)))[:, None], np.arange(len(table))
    if not random:
        return (new == np.floor(old * factor + 0.5)) @ table
    overlap = np.minimum((new + 1) / factor, old + 1) - np.maximum(new / factor, old)
    return overlap.clip(0) @ table


def scaled():
    """Exact input. A vertex is one of five, and both collisions of an event share its factor."""
    cases = {
        "no scaling": ([1], True, False),
        "0.9": ([0.9], True, False),
        "1.1": ([1.1], True, False),
        "1 to 1.1, undoing a loss of tracks": (np.linspace(1, 1.1, 5), True, True),
        "0.9 to 1.1, with no loss to undo": (np.linspace(0.9, 1.1, 5), True, False),
        "`round(mult * 1.05)`": ([1.05], False, False),
    }
    for mu, alpha in ((SHORT_MU, 0.005), (1.0, ALPHA)):
        tables, rows = (exact.paper_model(mu=mu), exact.paper_measured(alpha, mu=mu)), []
        for name, (factors, random, lossy) in cases.items():
            single, measured = (
                sum(
                    scale(exact.thin(t, [1 / f]) if lossy else t, f, random=random) for f in factors
                )
                for t in tables
            )
            events = exact.histogram(1e8 * measured / len(factors))
            result = hp.correct(events, alpha="auto", order=4, replicas=100, centrality=[0, 5])
            table = result.by_centrality
            pulls = cumulants_off(table, single) / exact.columns(table, "C{}_err", 4)[0]
            shift = f"{result.meta['alpha'] / alpha - 1:+.1%}"
            warned = "; ".join(note[:30] for note in result.meta["warnings"]) or "none"
            rows.append([name, shift, *(f"{pull:.2f}" for pull in pulls), warned])
        markdown([f"factor (mu = {mu})", "alpha", "C1", "C2", "C3", "C4", "warning"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hp.PileupWarning)
    for part in (fit, lost, star, scaled):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

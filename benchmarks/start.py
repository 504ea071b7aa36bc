"""How fast `--start 20` converges above its start, on exact input of the paper's realistic model.

With the trigger, the events below multiplicity 20 are recorded with the chance (m + 1) / 21.
"""

import warnings

import numpy as np
from common import exact, markdown

import hep_pileup as hp

MULT = [20, 25, 40, 100, 200, 400, 480]

warnings.simplefilter("ignore", hp.PileupWarning)
single, measured = exact.paper_model(), exact.paper_measured(0.05)
trigger = ((np.arange(len(measured)) + 1) / 21).clip(max=1)
truth = exact.cumulants(single)[MULT, 3]


def row(label, counts, column="C4", **options):
    result = hp.correct(exact.histogram(1e12 * counts), replicas=0, order=4, **options)
    return [label, *(f"{x:.0e}" for x in np.abs(result.by_multiplicity[column][MULT] / truth - 1))]


triggered, spectrum = measured * trigger[:, None], single.sum(axis=1)
model = {"model_singles": 0.95 * spectrum, "model_pairs": 0.05 * np.outer(spectrum, spectrum)}
rows = [
    row("not corrected", measured, "measured_C4", alpha=0),
    row("no trigger, `--alpha 0.05 --start 20`", measured, alpha=0.05, start=20),
    row("trigger, `--model ... --start 20`", triggered, start=20, **model),
    row("trigger, `--alpha auto --start 20`", triggered, alpha="auto", start=20),
    row("trigger, `--alpha 0.05 --start 20`", triggered, alpha=0.05, start=20),
    row(
        "trigger, `--alpha 0.05 --trigger-efficiency`",
        triggered,
        alpha=0.05,
        trigger_efficiency=trigger,
    ),
]
markdown(["relative deviation of C4 at m =", *MULT], rows)

"""What a model of the single collisions' edge would add to the fit of alpha.

The fit uses only events beyond the single collisions. Describing their edge by a polynomial in the
logarithm would let it start lower. This prints the expected error and bias of alpha, from the
Fisher information of exact spectra with 1e8 events.
"""

import numpy as np
from common import exact, markdown
from realistic import SPECTRA, single

import hep_pileup as hp

EVENTS = 1e8


def expected(singles, pileup, first, degree):
    """The relative error of alpha from multiplicity `first` on, and its bias in errors."""
    used = (np.arange(len(pileup)) >= first) & (pileup * EVENTS > 1e-6)
    singles, pileup = singles[used], pileup[used]
    weight = np.sqrt(EVENTS / (singles + pileup))
    slopes, described = [pileup], 0
    if degree:
        design = np.vander(np.linspace(0, 1, used.sum()), degree + 1)
        logs, scale = np.log(singles.clip(1e-300)), singles * weight
        coefficients = np.linalg.lstsq(design * scale[:, None], logs * scale)[0]
        described = np.exp(np.minimum.accumulate(design @ coefficients))
        slopes += list(design.T * described)
    inverse = np.linalg.pinv(np.column_stack(slopes) * weight[:, None], rcond=1e-14)[0]
    error = np.linalg.norm(inverse)
    return error, inverse @ ((singles - described) * weight) / error


rows = []
for name, (_, _, alpha) in SPECTRA.items():
    spectrum = single(name).sum(axis=1)
    pileup = alpha * np.convolve(spectrum, spectrum)
    singles = (1 - alpha) * exact.pad(spectrum, pileup.shape)
    tail = hp.unfold(exact.histogram(EVENTS * (singles + pileup))).meta["fit"]["tail_start"]
    above = np.cumsum(singles[::-1])[::-1]
    fits = [("none", tail, 0)] + [
        (f"degree {degree}", int(np.argmax(above < share)), degree)
        for share in (1e-3, 1e-2, 5e-2)
        for degree in (2, 3)
    ]
    for label, first, degree in fits:
        error, bias = expected(singles, pileup, first, degree)
        rows.append([name, label, first, f"{100 * error:.2f}%", f"{bias:+.2f}"])
markdown(["spectrum", "edge model", "fit from", "error of alpha", "bias / error"], rows)

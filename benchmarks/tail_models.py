"""Compare descriptions of a real pileup tail: ``tail_models.py FILE HIST TAIL_START``.

Each model is fitted by Poisson likelihood to the effective counts from TAIL_START on, by code that
shares nothing with the package.
"""

import sys

import numpy as np
import uproot
from common import markdown
from scipy import optimize, special, stats


def thin(spectrum, chance):
    m = np.arange(len(spectrum))
    return stats.binom.pmf(m[:, None], m, np.clip(chance, 0, 1)) @ spectrum


def varying(spectrum, mean, spread):
    """Each event has its own survival, from a beta distribution."""
    m, size = np.arange(len(spectrum)), mean * (1 - mean) / spread**2 - 1
    return stats.betabinom.pmf(m[:, None], m, mean * size, (1 - mean) * size) @ spectrum


def crowded(single, loss):
    """Tracks of both collisions are lost in proportion to the other one's multiplicity."""
    i, j = np.indices((len(single),) * 2)
    mean = (i + j - 2 * loss * i * j / 100).clip(0).ravel()
    weight, low = np.outer(single, single).ravel(), mean.astype(int)
    upper = weight * (mean - low)
    size = 2 * len(single)
    return np.bincount(low, weight - upper, size) + np.bincount(low + 1, upper, size)


def with_triples(single, survival, share):
    further = thin(single, survival)
    pairs = np.convolve(single, further)
    return (1 - share) * np.pad(pairs, (0, len(single) - 1)) + share * np.convolve(pairs, further)


# For each model: the distribution of pileup events, and its parameters with their start values.
MODELS = {
    "two whole collisions": (lambda t: np.convolve(t, t), {}),
    "survival": (lambda t, p: np.convolve(t, thin(t, p)), {"survival": 0.88}),
    "survival and triples": (with_triples, {"survival": 0.88, "triples": 0.003}),
    "survival that varies by event": (
        lambda t, p, s: np.convolve(t, varying(t, p, s)),
        {"mean": 0.8, "spread": 0.1},
    ),
    "whole, or else thinned": (
        lambda t, f, p: np.convolve(t, f * t + (1 - f) * thin(t, p)),
        {"whole": 0.2, "survival": 0.7},
    ),
    "losses from crowding": (crowded, {"loss per 100 tracks": 0.04}),
}


def fit(counts, start, shape, parameters):
    total = counts.sum()
    # The last bin takes the last 20 events or so, and everything beyond.
    lows = start + np.flatnonzero(np.cumsum(counts[::-1])[::-1][start:] >= 20)
    observed = np.add.reduceat(counts, lows)

    def deviance(x):
        alpha, single = x[0], counts[:start] / total
        for _ in range(3):
            pileup = alpha * shape(single, *x[1:])
            single = (counts[:start] / total - pileup[:start]) / (1 - alpha)
        value = 2 * special.kl_div(observed, total * np.add.reduceat(pileup, lows)).sum()
        return value if np.isfinite(value) else 1e30

    begin = np.array([0.005, *parameters.values()])
    best = optimize.minimize(
        lambda y: deviance(y * begin), np.ones(len(begin)), method="Nelder-Mead",
        options={"xatol": 1e-3, "fatol": 1e-2},
    )  # fmt: skip
    alpha, *others = best.x * begin
    listing = ", ".join(
        f"{name} {value:.3f}" for name, value in zip(parameters, others, strict=True)
    )
    return [f"{100 * alpha:.2f}%", listing, f"{best.fun:.0f} / {len(lows) - len(begin)}"]


def main(path, name, start):
    with uproot.open(path) as file:
        values, variances = file[name].values().astype(float), file[name].variances()
    counts = values * values.sum() / variances.sum()
    rows = ([label, *fit(counts, int(start), *model)] for label, model in MODELS.items())
    markdown(["model", "alpha", "other parameters", "deviance / degrees of freedom"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])

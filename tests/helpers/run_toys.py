"""Simulated means of variables against the run, with bad runs planted in them."""

import numpy as np

from hep_pileup._data.by_run import RunSums

TYPICAL_EVENTS, VARIABLES = 3000, 5


def toy(rng, size, spread):
    """The sums, and which runs lie 8 standard deviations off in one variable.

    Runs have 10 to a million events. Healthy ones differ by `spread` times a typical error.
    """
    events = np.rint(10 ** rng.uniform(1, 6, (size, 1))) * np.ones(VARIABLES)
    typical = np.sqrt((1 + spread**2) / TYPICAL_EVENTS)
    sigma = np.sqrt(1 / events + spread**2 / TYPICAL_EVENTS)
    means, at = 100 + rng.normal(0, sigma), np.arange(size)[:, None]
    places = np.arange(12, size - 11, 12)
    for step in rng.choice(places, rng.integers(1, 3 + size // 200), replace=False):
        means += (
            (at >= step) * typical * rng.normal(0, 10, VARIABLES) * (rng.random(VARIABLES) < 0.6)
        )
    means[:, 0] += typical * rng.uniform(-10, 10) * at[:, 0] / size
    means[:, 1] += 3 * typical * np.sin(at[:, 0] / size * rng.uniform(1, 4) + rng.uniform(0, 6))
    planted = rng.random(size) < 0.04
    column = rng.integers(VARIABLES, size=size)[planted]
    means[planted, column] += 8 * sigma[planted, column] * rng.choice([-1, 1], planted.sum())
    names, runs = tuple("abcde"), 19_000_000 + 3 * at[:, 0]
    scatter, spectra = rng.chisquare(events - 1), np.zeros((size, 0))
    return RunSums(names, runs, events[:, 0], events, events, means, scatter, spectra), planted

"""The parts of the restoration after a cut, against closed forms and numerical integrals."""

import numpy as np
from scipy import stats

from hep_pileup._data.band import Edge
from hep_pileup._math.moments.series import basis
from hep_pileup._math.pileup.cut.geometry import Geometry
from hep_pileup._math.pileup.cut.trend import Trend
from hep_pileup._math.pileup.fit.band import Band

SERIES = basis(1, 4)
U = np.tile(np.linspace(-2, 2, 9), (3, 1))


def geometry(chance, bounds, sharp):
    """Three multiplicities, whose t is Gaussian with the mean 40 and the standard deviation 5."""
    events = np.tile(1e6 * np.diff(stats.norm.cdf(bounds - 0.5, 40, 5)), (3, 1))
    band = Band(events, events, bounds, Edge(9, 0, 0, 0), Edge(99, 0, 0, 0), np.ones(3), False)
    return Geometry(band, np.tile(chance, (3, 1)), sharp)


def test_a_trend_is_found_exactly():
    coefficients = np.array([[0, 1, 0.3, 0.1, 0.02], [0, 0.1, 0.05, 0.01, 0], [0, -0.02, 0, 0, 0]])
    middle = np.outer([1, 2, 3], [0, 4, 2, 1, 0.3])[:, None]
    logs = middle + U[..., None] ** np.arange(1, 4) @ coefficients
    sums = 1e12 * stats.norm.pdf(U)[..., None] * SERIES.exp(logs)
    trend = Trend.fitted(SERIES, U, sums, np.ones((3, 1)))
    np.testing.assert_allclose(trend.coefficients, [coefficients] * 3, atol=1e-7)
    np.testing.assert_allclose(trend.factors(U), SERIES.exp(logs - middle), atol=1e-6)


def test_the_noise_of_a_trend_is_the_spread_of_its_fits():
    rng, series = np.random.default_rng(0), basis(1, 2)

    def fitted():
        counts = rng.normal(0, 2, (*U.shape, 500))
        sums = np.stack([(counts**r).sum(axis=-1) / [1, 1, 2][r] for r in range(3)], axis=-1)
        return Trend.fitted(series, U, sums, np.full((3, 1), 4))

    spread = np.std([fitted().coefficients[0, :2, 1:] for _ in range(400)], axis=0)
    noise = fitted().noise(rng, 2000)[:, 0, :2, 1:].std(axis=0)
    np.testing.assert_allclose(noise, spread, rtol=0.12)


def test_a_cut_through_a_row_parts_its_values():
    bounds, fast = np.arange(0, 81, 2), np.arange(80)
    events, passes = stats.norm.pdf(fast, 40, 5), (fast >= 29) & (fast <= 52)
    chance = (events * passes).reshape(-1, 2).sum(axis=1) / events.reshape(-1, 2).sum(axis=1)
    found = geometry(chance, bounds, sharp=True)
    np.testing.assert_allclose(found.passing.fast[0, [14, 26]], [29, 52], atol=0.03)
    np.testing.assert_allclose(found.failing.fast[0, [14, 26]], [28, 53], atol=0.03)
    assert not found.softness.any()


def test_the_selection_by_a_further_variable_is_the_integral_over_it():
    """That variable is Gaussian, and adds 0.7 to the count for each standard deviation."""
    bounds = np.arange(81)
    found = geometry(np.full(80, 0.8), bounds, sharp=False)
    gained = found.selection(np.full((3, 1), 0.7), SERIES)[0] + 0.8 * (SERIES.degrees == 0)
    x = np.linspace(-9, 9, 200_001)
    terms = stats.norm.pdf(x)[:, None] * SERIES.exp(SERIES.linear(0.7 * x[:, None]))
    for row, side in ((30, 1), (50, -1)):
        passing = terms[side * x < stats.norm.ppf(0.8)].sum(axis=0)
        expected = SERIES.multiply(passing, SERIES.reciprocal(terms.sum(axis=0)))
        np.testing.assert_allclose(gained[row], expected, atol=1e-4)

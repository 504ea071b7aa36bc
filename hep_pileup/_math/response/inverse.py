"""Find the polynomials in the detected count whose means are the powers of the true count.

They are exact if the fitted moment of order r has the degree r. Otherwise they are the best ones
near the data's counts, which is why each group of multiplicities gets its own.
"""

import numpy as np

from hep_pileup._math.moments.series import basis
from hep_pileup._math.response.fit import columns, least_squares, reference
from hep_pileup._types import Floats

# So many true counts are matched, out to this many standard deviations.
_POINTS, _REACH = 40, 5.2


def estimators(
    fitted: Floats, changes: Floats, centre: Floats, width: Floats, size: int, order: int
) -> Floats:
    """By change, group and n below `size`: the logarithm of the series that estimates ``exp(N x)``.

    ``fitted[group]`` are the coefficients of `Polynomials`, and ``changes[change, group]`` is added
    to them. A group's true counts lie around `centre`, `width` times as widely as Poisson's.
    """
    # The root of a Poisson count has the standard deviation 1/2.
    root, spread = np.sqrt(centre.clip(1))[:, None], width[:, None] / 2
    low, high = (root - _REACH * spread).clip(0) ** 2, (root + _REACH * spread) ** 2
    true = np.rint(low + (high - low).clip(fitted.shape[-2] + 4) * np.linspace(0, 1, _POINTS))
    weights = np.exp(-(((np.sqrt(true) - root) / spread) ** 2) / 2)

    seen, wanted = basis(1, fitted.shape[-2]), basis(1, order)
    origin = reference(fitted, centre[:, None]) * centre[:, None]
    targets = wanted.exp(wanted.linear((true - centre[:, None])[..., None]))
    solved = least_squares(_moments(fitted + changes, true, origin), weights) @ targets
    series = seen.exp(seen.linear((np.arange(size) - origin)[..., None])) @ solved
    series[..., 0] = 1
    return np.asarray(wanted.log(series) + wanted.linear(centre[:, None, None]))


def _moments(fitted: Floats, true: Floats, origin: Floats) -> Floats:
    """The mean of ``exp((n - origin) x)``, by change, group, N and term.

    With ``u = exp(x) - 1``, that of ``exp(n x)`` is ``(1 + e u)^N`` times the sum over
    ``k_r (u / (1 + e u))^r``.
    """
    series, efficiency = basis(1, fitted.shape[-2]), reference(fitted, true)
    means = np.einsum("gnrc,vgrc->vgnr", columns(true, series.order), fitted)
    means[..., 0] -= efficiency * true
    x, one = series.linear(np.ones(1)), series.degrees == 0
    u = series.exp(x) - one
    t = series.multiply(u, series.reciprocal(one + efficiency[..., None] * u))
    binomial = series.exp(true[..., None] * series.bernoulli(x, efficiency) - origin[..., None] * x)
    terms = series.multiply(series.substitution(t[..., None, :], series), binomial[..., None, :])
    return np.asarray(terms[..., 0, :] + np.einsum("vgnr,vgnrt->vgnt", means, terms[..., 1:, :]))

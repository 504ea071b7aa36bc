"""Remove the fluctuations of the number of sources from cumulants.

If V sources emit independently, the cumulant generating functions obey ``K_N(t) = K_V(k(t))``,
where k is that of one source (arXiv:1205.4756). This is linear in the cumulants of V, so it also
holds between averages over the bins of a class.
"""

import numpy as np

from hep_pileup._math.centrality.cbwc import Averager
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._types import Floats


def volume_cumulants(
    joint: Floats, weights: Floats, events: Floats, classes: Classes, order: int
) -> Floats:
    """The cumulants of V in each class, by order, from a model's ``joint[m, V]``.

    The bins are averaged with the data's `weights`. `events` is the number of the model's events
    in each, so that few of them are pooled as the data's are.
    """
    series, norm = basis(1, order), joint.sum(axis=1)
    chances = joint / np.where(norm > 0, norm, 1)[:, None]
    volumes = np.arange(joint.shape[1])
    centre = (chances @ volumes)[:, None]
    weights = np.where(norm > 0, weights, 0)
    moments, term = [], chances
    for _ in range(order + 1):
        moments.append(term.sum(axis=1))
        term = term * (volumes - centre)
    sums = weights[:, None] * np.column_stack(moments) / series.factorials
    with np.errstate(all="ignore"):
        return np.asarray(Averager(classes, weights, events)(series, centre, sums[None])[0])


def at_fixed_volume(series: Basis, cumulants: Floats, volume: Floats) -> Floats:
    """``cumulants[replica, class, term]`` as they would be if V always had its mean.

    ``volume[class, r]`` is the cumulant of V of order r. It may have the replicas too.
    """
    given, mean = cumulants / series.factorials, volume[..., 1:2]
    coefficients = volume / basis(1, series.order).factorials
    source = given / mean
    # Each turn settles one more order, because the higher powers hold only lower ones.
    for _ in range(series.order - 1):
        power, higher = source, np.zeros_like(source)
        for order in range(2, series.order + 1):
            power = series.multiply(power, source)
            higher += coefficients[..., order, None] * power
        source = (given - higher) / mean
    return np.asarray(mean * source * series.factorials)

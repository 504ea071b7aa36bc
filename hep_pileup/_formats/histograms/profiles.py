"""From TProfiles against the multiplicity to a tally."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hep_pileup._data.integers import axis_integers
from hep_pileup._data.tally import PowerSums, Tally
from hep_pileup._errors import DataError
from hep_pileup._formats.histograms.counts import histogram_tally
from hep_pileup._formats.histograms.root_classes import Profile
from hep_pileup._math.moments.series import basis
from hep_pileup._options.values import MAX_ORDER
from hep_pileup._types import Floats


def profile_tally(profiles: Sequence[Profile]) -> Tally:
    """`profiles` are those of N, N^2, ..."""
    first = profiles[0]
    check_same_events(profiles)
    for power in range(1, len(profiles) // 2 + 1):
        root, square = profiles[power - 1], profiles[2 * power - 1]
        if not is_square(square, root):
            raise DataError(
                f"{square.axes.label}: is not the profile of the square of {root.axes.label}. "
                "--profiles needs N, N^2, N^3, ... in that order."
            )
    if has_fractions(first):
        raise DataError(
            f"{first.axes.label}: was not filled with whole numbers, so it is no number of "
            "particles. Powers of a sum of 1/efficiency are not the moments of N; such profiles "
            "need the other q-terms, and --q-terms."
        )
    sums = [first.events, *(profile.sums for profile in profiles)]
    if len(profiles) % 2:
        sums.append(profiles[len(profiles) // 2].squares)

    order = min(len(sums) - 1, MAX_ORDER)
    # The covariance of the powers r and s needs the power r + s, summed with squared weights.
    weight = common_weight(first)
    error_order = min((len(sums) - 1) // 2, order) if weight else 0
    table, known = np.column_stack(sums), np.arange(error_order + 1)
    factorials = basis(1, order).factorials
    products = table[:, known[:, None] + known] / np.outer(factorials[known], factorials[known])
    products = products * weight if weight else first.variances[:, None, None]
    tally = series_tally(first, table[:, : order + 1] / factorials, products, corrected=False)
    return replace(tally, signed=frozenset({"N"} if (table[:-1] < 0).any() else ()))


def series_tally(events: Profile, sums: Floats, products: Floats, *, corrected: bool) -> Tally:
    """A tally of one count, from the arrays of `PowerSums` by the bins of `events`."""
    spectrum = events.axes.holding(events.events, events.variances)
    tally = histogram_tally(spectrum, None, counts=False)
    filled = np.flatnonzero(events.events[:-1])
    mult = axis_integers(spectrum, 0, "multiplicity")[filled]

    def by_multiplicity(by_bin: Floats) -> Floats:
        table = np.zeros((mult.max(initial=-1) + 1, *by_bin.shape[1:]))
        np.add.at(table, mult, by_bin[filled])
        return table

    order, error_order = sums.shape[1] - 1, products.shape[1] - 1
    powers = PowerSums(
        1, order, error_order, by_multiplicity(sums), by_multiplicity(products), corrected
    )
    return replace(tally, names=("N",), sums=powers)


def check_same_events(profiles: Sequence[Profile]) -> None:
    first = profiles[0]
    for other in profiles[1:]:
        if not same_bins(first, other) or not np.allclose(other.events, first.events, 1e-9, 0):
            raise DataError(
                f"{other.axes.label}: does not hold the same events in the same bins as "
                f"{first.axes.label}."
            )


def same_bins(first: Profile, second: Profile) -> bool:
    same_labels = first.axes.bin_labels == second.axes.bin_labels
    return same_labels and np.array_equal(first.axes.edges[0], second.axes.edges[0])


def is_square(square: Profile, root: Profile) -> bool:
    """Each profile also keeps the sum of its quantity's square, which shows a wrong name."""
    return bool(np.allclose(root.squares, square.sums, rtol=1e-5))


def common_weight(profile: Profile) -> float | None:
    """The weight that all events share, or None if they differ."""
    filled = profile.events != 0
    weights = profile.variances[filled] / profile.events[filled]
    if not weights.size:
        return 1.0
    return float(weights[0]) if np.allclose(weights, weights[0], rtol=1e-9, atol=0) else None


def has_fractions(profile: Profile) -> bool:
    """Whether the profile shows that it was filled with other than whole numbers."""
    weight = common_weight(profile)
    if not weight or not _whole(profile.events / weight):
        return False
    return not _whole(profile.sums / weight)


def _whole(sums: Floats) -> bool:
    # Means that were once kept in single precision still pass.
    return bool(np.allclose(sums, np.rint(sums), rtol=1e-6, atol=1e-6))

"""From a histogram of (multiplicity, counts) to a tally."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hep_pileup._data.binned import Binned
from hep_pileup._data.cells import Cells, Overflow
from hep_pileup._data.integers import axis_integers
from hep_pileup._data.limits import MAX_VALUE, check_cells
from hep_pileup._data.plane import Plane, row_of, without_rows
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._data.tally import NORMALISED_BELOW, Tally
from hep_pileup._errors import DataError, Note, UsageError
from hep_pileup._types import Bools, Floats, Ints

Axes = Sequence[str] | None
UNDERFLOW = "the events in its underflow"
# So many events, and this share of all, may overflow the axis of a fast multiplicity.
_FEW_EVENTS, _NOISY_SHARE = 10, 0.01


def histogram_tally(
    binned: Binned, axes: Axes, fast_axis: str | None = None, *, counts: bool | None = True
) -> Tally:
    """Choose the axes and sum over the others.

    With `counts` False only the multiplicity is kept, and with None a count is optional.
    """
    fast = None if fast_axis is None else _axis(binned, fast_axis, "--fast-axis")
    mult, chosen = _choose_axes(binned, axes, fast)
    if counts is False:
        chosen = {}
    elif counts and not chosen:
        raise DataError(
            f"{binned.label}: has no axis for a count. `unfold` takes a multiplicity distribution."
        )
    values = binned.values
    if not values.size:
        nothing = Cells(np.zeros((2 + len(chosen), 0), np.int64), values, values)
        plane = None if fast is None else Plane.of(nothing)
        empty = Tally(tuple(chosen), without_rows(nothing))
        return replace(empty, plane=plane, by_fast=empty if plane else None)
    if not (np.isfinite(values) & (values > 0)).all():
        raise DataError(f"{binned.label}: has negative or NaN contents, which are no event counts.")
    variances = _variances(binned)

    integers = axis_integers(binned, mult, "multiplicity")
    bins = binned.bins[mult]
    inside = bins < len(integers) - 1
    rows = [integers[bins[inside]]]
    if (unknown := (integers[bins] < 0) | ((bins == 0) & (integers[0] != 0))).any():
        lost = values[unknown].sum()
        raise DataError(
            f"{binned.label}: {lost:.10g} events have a negative multiplicity or lie in its "
            "underflow. The recursion needs every event from multiplicity 0 on. If the axes are "
            "swapped, pass --axes y,x."
        )
    rows += [_count_values(binned, axis, name, inside) for name, axis in chosen.items()]

    spread, by_fast = values if variances is None else variances, None
    if fast is not None:
        highest = _fast_values(binned, fast, mult, inside)
        events = Cells.merge([highest, *rows[1:]], values[inside], spread[inside])
        by_fast = _by_fast(tuple(chosen), events, binned.edges[fast])
        rows.insert(1, row_of(highest))
    merged = Cells.merge(rows, values[inside], spread[inside])
    overflow = None
    if not inside.all():
        start = int(integers[-1])
        overflow = Overflow(start, float(values[~inside].sum()), float(spread[~inside].sum()))
    cells = Cells(merged.values, merged.weights, merged.variances, overflow, variances is not None)
    cells, plane = (cells, None) if fast is None else (without_rows(cells), Plane.of(cells))
    check_cells(cells, ["the multiplicity", *chosen], binned.label)
    roles = {"the multiplicity": mult} | {f"the count {name}": i for name, i in chosen.items()}
    notes = list(_assumed_zeros(binned, roles))
    if chosen and cells.weights.size:
        means = [np.average(np.abs(row), weights=cells.weights) for row in cells.values[:2]]
        if axes is None and means[1] > 2 * means[0] and cells.values[1].max() > 2 * rows[0].max():
            note = Note(
                f"{binned.label}: the count (mean {means[1]:.3g}) far exceeds the multiplicity "
                f"(mean {means[0]:.3g}). If the axes are swapped, pass --axes y,x."
            )
            notes.append(note)
    return Tally(tuple(chosen), cells, warnings=tuple(notes), plane=plane, by_fast=by_fast)


def _by_fast(names: tuple[str, ...], cells: Cells, edges: Floats) -> Tally | None:
    """There is none if the bins of the fast multiplicity hold several values."""
    if (np.diff(_ends(edges)) > 1).any():
        return None
    end = min(int(_ends(edges)[-1]), MAX_VALUE)
    if (cells.values[0] >= end).any():
        cells = cells.ending_at(end)
    return Tally(names, cells)


def _ends(edges: Floats) -> Ints:
    """The first integer above each bin, the underflow included."""
    return np.ceil(edges - 1e-6).astype(np.int64)


def _assumed_zeros(binned: Binned, axes: dict[str, int]) -> Iterator[Note]:
    """Any underflow that was not refused belongs to an axis that begins with 1."""
    for role, axis in axes.items():
        if (binned.bins[axis] == 0).any():
            yield Note(
                f"{binned.label}: the axis of {role} begins at 1, so the events in its underflow "
                "were taken to have the value 0. That is wrong if it can be negative."
            )


def _count_values(binned: Binned, axis: int, name: str, inside: np.ndarray) -> Ints:
    integers = axis_integers(binned, axis, f"count {name}")
    bins = binned.bins[axis][inside]
    outside = ((bins == 0) & (integers[0] != 0)) | (bins == len(integers) - 1)
    if outside.any():
        raise DataError(
            f"{binned.label}: {binned.values[inside][outside].sum():.10g} events lie in the "
            f"overflow or underflow of the count {name}, beyond {integers[0] + 1} to "
            f"{integers[-1] - 1}. "
            "High cumulants rest on just those events, so fill it again with a wider axis."
        )
    return np.asarray(integers[bins])


def _fast_values(binned: Binned, axis: int, mult_axis: int, inside: np.ndarray) -> Ints:
    """A bin may hold several values, and counts as its highest."""
    ends = _ends(binned.edges[axis])
    bins = binned.bins[axis][inside]
    highest = np.append(ends - 1, MAX_VALUE)[bins]
    values, beyond = binned.values[inside], (bins == len(ends)) | (highest > MAX_VALUE)
    if (lost := ((bins == 0) & (ends[0] != 1)) | (highest < 0) | beyond).any():
        mult = binned.bins[mult_axis][inside]
        if (lost & ~beyond).any() or _cuts_band(mult, values, beyond):
            raise DataError(
                f"{binned.label}: {values[lost].sum():.10g} events lie in the overflow or "
                f"underflow of the fast multiplicity, or outside 0 to {MAX_VALUE}. Check "
                "--fast-axis, or fill it again with a wider axis."
            )
    # Noise that overflows the axis goes to the last row, which is far off any band.
    return np.asarray(highest.clip(max=MAX_VALUE))


def _cuts_band(mult: Ints, values: Floats, beyond: Bools) -> bool:
    """Whether the events `beyond` the axis are more than a few of those from some `mult` on.

    Noise comes at any multiplicity, while the band itself leaves the axis at the highest ones.
    """
    by_mult = (np.bincount(mult, each).astype(float) for each in (values * beyond, values))
    lost, all_events = map(tail_sums, by_mult)
    few = _FEW_EVENTS * values.min()
    return bool((lost > few + _NOISY_SHARE * all_events).any())


def _variances(binned: Binned) -> Floats | None:
    """The stored variances, or those of event counts times one factor, or None."""
    values = binned.values
    # Some writers store the contents again where they have no variances.
    repeated = values.sum() < NORMALISED_BELOW and (values == binned.variances).all()
    if binned.variances is not None and (binned.variances > 0).all() and not repeated:
        return binned.variances
    factor = values.sum() / binned.entries if binned.entries else 1.0
    counts = values / factor
    if abs(factor - 1) > 1e-5 and np.allclose(counts, np.rint(counts), rtol=1e-6, atol=0):
        # A histogram set bin by bin counts one entry for each, which says nothing of its events.
        return values * factor if counts.max() > 1 else values
    return values if (values == np.rint(values)).all() else None


def _choose_axes(binned: Binned, axes: Axes, fast: int | None) -> tuple[int, dict[str, int]]:
    """The multiplicity's axis, and the axis of each named count."""
    size = len(binned.edges)
    letters = list("xyz"[:size])
    words = [axis for axis in range(size) if axis != fast] if axes is None else axes
    chosen: list[tuple[str, int]] = []
    for word in words:
        name, _, which = (part.strip() for part in str(word).rpartition("="))
        chosen.append((name, _axis(binned, which, "--axes")))
    if not chosen or len({axis for _, axis in chosen}) < len(chosen):
        raise UsageError(
            f"--axes {','.join(axes or ())!r} must name the multiplicity's axis first, "
            "and each once."
        )

    if fast in {axis for _, axis in chosen}:
        raise UsageError("--fast-axis must be none of the axes that --axes names.")

    def default(axis: int) -> str:
        if len(chosen) == 2:
            return "N"
        own = binned.names[axis]
        return own if own.isidentifier() else letters[axis] if size <= 3 else f"N{axis}"

    counts = {name or default(axis): axis for name, axis in chosen[1:]}
    if len(counts) < len(chosen) - 1:
        raise UsageError(f"--axes {','.join(axes or ())!r} gives two counts the same name.")
    return chosen[0][1], counts


def _axis(binned: Binned, word: str, flag: str) -> int:
    size = len(binned.edges)
    for known in (binned.names, list("xyz"[:size]), [str(number) for number in range(size)]):
        if word and word in known:
            return known.index(word)
    raise UsageError(
        f"{flag}: {binned.label} has no axis {word!r}. Use x, y, z, a number from 0 to "
        f"{size - 1}, or an axis's name."
    )

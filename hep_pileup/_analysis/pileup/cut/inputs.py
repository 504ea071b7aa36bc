"""Give a sample, and each of its variations, what is known of its events before the cut."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.pileup.model.multiplicity import FILL_UNCUT
from hep_pileup._data.cells import Cells, Overflow
from hep_pileup._data.plane import ROWS, PlacedSums, Plane
from hep_pileup._data.scan import failed_name, has_failed
from hep_pileup._data.tally import Tally, Uncut, variation
from hep_pileup._errors import DataError, UsageError
from hep_pileup._expression.evaluate import Scope
from hep_pileup._expression.functions import truth
from hep_pileup._expression.parse import parse
from hep_pileup._expression.resolve import Names, check_functions
from hep_pileup._options.fill import Formula
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Bools, Ints

_FEWEST_COUNTED = 1000


def with_uncut(
    parent: Tally, inputs: Sequence[Tally], band_cut: Formula | None, options: PileupOptions
) -> Tally:
    """A fill that has met events which fail its band cut is its own uncut input."""
    failed = parent.variations.get(failed_name("")) if "band_cut" in parent.settings else None
    if not inputs and options.pileup and failed and failed.plane and failed.cells.weights.size:
        inputs = [parent]
    if not inputs:
        if band_cut is not None or (failed and options.fits):
            raise DataError(
                f"{parent.label}: what the cut against pileup has removed is what tells the pileup "
                f"that is left. {FILL_UNCUT}"
            )
        return parent
    if options.survival != 1 or options.start:
        raise UsageError(
            "After a cut the plane tells the losses. Leave out --survival and --start."
        )
    for each in inputs:
        if not each.plane:
            raise DataError(f"--uncut {each.label}: has no fast multiplicity. {FILL_UNCUT}")

    def attached(name: str) -> Tally:
        sample = variation(parent, name) if name else parent
        return _attached(sample, [_parts(each, name) for each in inputs], band_cut)

    names = [name for name in parent.variations if not has_failed(parent, name)]
    return replace(attached(""), variations={name: attached(name) for name in names})


def _parts(uncut: Tally, name: str) -> list[Tally]:
    """Its events for the variation `name`: all of them, or those that pass and those that fail."""
    if name and not uncut.names and name not in uncut.variations:
        name = ""  # Most variations change only the counts.
    names = [name, *[failed_name(name)] * ("band_cut" in uncut.settings)]
    try:
        parts = [variation(uncut, each) if each else uncut for each in names]
    except (DataError, UsageError):
        raise DataError(
            f"--uncut {uncut.label}: lacks the variation or window {name!r}. Fill its counts with "
            "the same options as the sample's."
        ) from None
    return [replace(each, variations={}, by_fast=None, warnings=()) for each in parts]


def _attached(sample: Tally, inputs: list[list[Tally]], band_cut: Formula | None) -> Tally:
    """The inputs without counts make the plane. Those with counts are mostly a part of them."""
    counted = [parts for parts in inputs if parts[0].names]
    planes = [parts for parts in inputs if not parts[0].names] or counted
    plane = _total(planes)
    highest = max(each.cells.values[0].max() for each in (sample, plane, *map(_sum, counted)))
    bins = plane.cells.overflow.start if plane.cells.overflow else int(highest) + 1
    if not plane.cells.overflow:
        plane = replace(plane, cells=plane.cells.ending_at(bins))

    def with_counts(chosen: list[list[Tally]]) -> Tally | None:
        return _in_bins(_like(_total(chosen), sample), bins) if chosen else None

    failed = [parts[1:] for parts in counted] if all(len(parts) > 1 for parts in counted) else []
    cut, end = _cut(sample, planes, counted, band_cut), sample.cells.overflow
    uncut = Uncut(plane, with_counts(counted), cut, end.start if end else None, with_counts(failed))
    if uncut.counted and uncut.counted.cells.effective < _FEWEST_COUNTED:
        raise DataError(
            f"--uncut {uncut.counted.label}: under {_FEWEST_COUNTED} events with counts say too "
            "little about the pileup's particles. Fill more of them, or leave this input out."
        )
    return replace(_in_bins(sample, bins), uncut=uncut)


def _cut(
    sample: Tally, planes: list[list[Tally]], counted: list[list[Tally]], band_cut: Formula | None
) -> Callable[[Ints, Ints], Bools] | Cells:
    """The most precise of the ways in which it is known."""
    if cells := _as_filled(planes):
        return cells
    try:
        return _as_formula(sample, band_cut)
    except DataError:
        if cells := _as_filled(counted):
            return cells
        raise


def _sum(parts: Sequence[Tally]) -> Tally:
    return sum(parts[1:], parts[0])


def _total(inputs: list[list[Tally]]) -> Tally:
    return _sum([replace(_sum(parts), inputs=parts[0].inputs) for parts in inputs])


def _like(counted: Tally, sample: Tally) -> Tally:
    if counted.names != sample.names and not len(counted.names) == len(sample.names) == 1:
        raise DataError(
            f"--uncut {counted.label}: has the counts {', '.join(counted.names)}, and the sample "
            f"has {', '.join(sample.names)}. They must be the same, in the same order. "
            "--uncut-axes names those of a histogram."
        )
    if counted.names == sample.names:
        return counted
    signed = frozenset(sample.names if counted.signed else ())
    return replace(counted, names=sample.names, signed=signed, settings={})


def _in_bins(tally: Tally, bins: int) -> Tally:
    """With just these multiplicities. What lies beyond is far out in the tail."""
    cells, plane = tally.cells.where(tally.cells.values[0] < bins), tally.plane
    if plane and cells.weights.size < tally.cells.weights.size:
        placed = plane.sums
        if placed:
            inside = placed.places < bins * ROWS
            placed = PlacedSums(placed.places[inside], placed.sums[inside])
        plane = Plane.of(plane.cells.where(plane.cells.values[0] < bins), placed)
    return replace(tally, cells=replace(cells, overflow=Overflow(bins, 0, 0)), plane=plane)


def _as_filled(inputs: list[list[Tally]]) -> Cells | None:
    """The events by multiplicity, row and whether they pass, if a fill has kept them apart."""
    if not inputs or any(len(parts) < 2 for parts in inputs):
        return None
    if not any(failed.cells.weights.size for _, failed in inputs):
        raise DataError(
            f"--uncut {inputs[0][0].label}: none of its events fails the band cut, so they were "
            f"stored after it. {FILL_UNCUT}"
        )
    found = []
    for parts in inputs:
        for passes, part in zip((1, 0), parts, strict=True):
            assert part.plane is not None
            cells = part.plane.cells.onto([0, 1])
            found.append(replace(cells, values=np.insert(cells.values, 2, passes, axis=0)))
    return Cells.join(found)


def _as_formula(sample: Tally, band_cut: Formula | None) -> Callable[[Ints, Ints], Bools]:
    """The cut may also use the names of the branches that the sample's multiplicities came from."""
    settings = sample.settings
    if (text := settings.get("band_cut") if band_cut is None else band_cut) is None:
        raise DataError(
            "--uncut needs the cut that the sample has passed. Give it as --band-cut, in the names "
            "mult and fast_mult, or fill the uncut input with --band-cut."
        )
    node = parse(str(text), "--band-cut")
    check_functions(node, {}, "--band-cut")
    axes = {
        str(settings.get("mult")): 0,
        str(settings.get("fast_mult")): 1,
        "mult": 0,
        "fast_mult": 1,
    }
    defined = {
        name: parse(str(formula), f"--define {name}")
        for name, formula in settings.get("define", {}).items()
        if name not in axes
    }
    names = Names(defined, axes, {})
    try:
        names.add([node])
        known = not names.counters
    except DataError:
        known = False
    if not known:
        raise DataError(
            f"--band-cut {text!r} rests on more than the two multiplicities, which are called mult "
            "and fast_mult here. For any other cut, fill the uncut input with --band-cut."
        )

    def passes(*values: Ints) -> Bools:
        columns = {name: values[axis] for name, axis in axes.items()}
        return truth(Scope(columns, len(values[0]), names.definitions, {}).per_event(node).data)

    return passes

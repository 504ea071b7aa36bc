"""What is kept of the events: additive sums, and where they came from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hep_pileup._data.by_run import RunSums
from hep_pileup._data.cells import Cells
from hep_pileup._data.plane import Plane
from hep_pileup._errors import DataError, Note, UsageError, suggest
from hep_pileup._types import Bools, Floats, Ints, Json

# Fractional contents without variances that add up to less are probabilities, not events.
NORMALISED_BELOW = 1000


@dataclass(frozen=True)
class PowerSums:
    """Sums for each multiplicity (from 0) of a per-event series ``t``, where cells cannot hold it.

    ``t`` estimates ``exp(N_1 x + N_2 y + ...)`` in ``basis(variables, order)``. ``sums[m]`` is the
    sum of ``weight * t``, and ``products[m]`` the sum of ``weight**2 * outer(t, t)`` over the terms
    up to `error_order`. `corrected` says that ``t`` includes a track-by-track efficiency.
    """

    variables: int
    order: int
    error_order: int
    sums: Floats
    products: Floats
    corrected: bool

    def __add__(self, other: "PowerSums") -> "PowerSums":
        order = min(self.order, other.order)
        error_order = min(self.error_order, other.error_order)
        terms = math.comb(self.variables + order, order)
        known = math.comb(self.variables + error_order, error_order)
        bins = max(len(self.sums), len(other.sums))
        sums, products = np.zeros((bins, terms)), np.zeros((bins, known, known))
        for part in (self, other):
            sums[: len(part.sums)] += part.sums[:, :terms]
            products[: len(part.sums)] += part.products[:, :known, :known]
        corrected = self.corrected or other.corrected
        return PowerSums(self.variables, order, error_order, sums, products, corrected)


class Fill(NamedTuple):
    """How a tally was filled, and from what. See `Tally`."""

    settings: Json
    inputs: Sequence[Json]


@dataclass(frozen=True)
class Tally:
    """Everything that a fill or a histogram gives. Tallies of the same kind add.

    Attributes
    ----------
    names
        The counts: ``("N",)`` for an unnamed one, ``()`` for a bare multiplicity distribution.
    cells
        One axis for the multiplicity and one for each name. Profiles give the first axis alone.
    sums
        Takes the place of `cells` in the correction, for profiles, q-terms and track
        efficiencies.
    signed
        The counts that are not plain numbers of tracks, such as a difference or a sum of charges.
    settings
        The fill's options as JSON values, by keyword. Empty for a histogram made elsewhere.
    inputs
        A JSON object for each file: ``path``, ``uuid`` and ``identity``, a digest of its contents;
        for trees also ``tree``, ``entries`` and ``selected``.
    skipped
        A JSON object for each file left out: ``path`` and ``reason``.
    sources
        The files that were read to make it, which no output may replace.
    variations
        Tallies of the same events under other settings. They list no inputs of their own.
    plane
        The same events by a fast multiplicity too, if there is one.
    by_fast
        The same events by the fast multiplicity in place of the other, with a bin for each value.
    before_cut
        After a fill with a cut: unweighted events by multiplicity, and by whether they passed.
    by_run
        The sums of a QA, which has no counts.
    uncut, by_slow
        An analysis may attach what it knows of the events before a cut against pileup. Or it may go
        by the fast multiplicity, and keep the tally that it came from. Files hold neither.
    """

    names: tuple[str, ...]
    cells: Cells
    sums: PowerSums | None = None
    signed: frozenset[str] = frozenset()
    settings: Json = field(default_factory=dict)
    inputs: tuple[Json, ...] = ()
    skipped: tuple[Json, ...] = ()
    warnings: tuple[Note, ...] = ()
    sources: tuple[str, ...] = ()
    variations: dict[str, "Tally"] = field(default_factory=dict)
    plane: Plane | None = None
    before_cut: Cells | None = None
    by_run: RunSums | None = None
    by_fast: "Tally | None" = None
    uncut: "Uncut | None" = None
    by_slow: "Tally | None" = None

    def __add__(self, other: "Tally") -> "Tally":
        self._check_alike(other)
        cells = self.cells + other.cells
        notes = [*self.warnings, *other.warnings]
        if cells.overflow and any(
            (part.cells.values[0] >= cells.overflow.start).any() for part in (self, other)
        ):
            note = Note(
                f"One input has overflow from multiplicity {cells.overflow.start} on, so the "
                "others' events from there on count as overflow too."
            )
            notes.append(note)
        differing = differing_settings(self.fill, other.fill)
        if self.settings and other.settings and differing:
            note = Note(
                f"{other.label} was filled with another {' and '.join(differing)} than the inputs "
                "before it, and added to them all the same."
            )
            notes.append(note)
        with_cut = [part.before_cut for part in (self, other) if part.before_cut]
        return Tally(
            names=self.names,
            cells=cells,
            sums=self.sums + other.sums if self.sums and other.sums else None,
            signed=self.signed | other.signed,
            settings=self.settings or other.settings,
            inputs=self.inputs + other.inputs,
            skipped=self.skipped + other.skipped,
            warnings=tuple(dict.fromkeys(notes)),
            sources=self.sources + other.sources,
            variations={name: v + other.variations[name] for name, v in self.variations.items()},
            plane=self.plane and other.plane and self.plane + other.plane,
            before_cut=Cells.join(with_cut) if with_cut else None,
            by_run=self.by_run and other.by_run and RunSums.join([self.by_run, other.by_run]),
            by_fast=self.by_fast and other.by_fast and self.by_fast + other.by_fast,
        )

    def _check_alike(self, other: "Tally") -> None:
        mine, theirs = self._kind(), other._kind()
        # q-terms without any track do not show whether they were corrected.
        if (
            self.sums
            and other.sums
            and not all(t.sums[:, 1:].any() for t in (self.sums, other.sums))
        ):
            del mine["their kind"]
        for key in mine:
            if mine[key] != theirs[key]:
                raise DataError(
                    f"Cannot add {other.label} to {self.label}: they differ in {key} "
                    f"({theirs[key]!r} against {mine[key]!r})."
                )

    def _kind(self) -> Json:
        kind = "profiles" if self.sums else "a histogram"
        return {
            "their counts": list(self.names),
            "their kind": "track efficiency sums" if self.sums and self.sums.corrected else kind,
            "having a fast multiplicity": self.plane is not None,
            "their variables": self.by_run and list(self.by_run.names),
            "their scan": self.settings.get("scan"),
            "their variations": sorted(self.variations),
        }

    @property
    def fill(self) -> Fill:
        return Fill(self.settings, self.inputs)

    @property
    def label(self) -> str:
        """How a message names this tally."""
        if not self.inputs:
            return "the sample"
        more = f" (and {len(self.inputs) - 1} more)" if len(self.inputs) > 1 else ""
        return f"{self.inputs[0]['path']}{more}"


class Uncut(NamedTuple):
    """The events before a cut against pileup: their `plane`, and those that were `counted` too.

    The `cut` is a condition on the two multiplicities. Or it is known from cells over the two,
    with a third axis that is 1 for the events that pass. The sample's own multiplicity may `end`
    in an overflow. Of the counted events, those that `failed` the cut may be known.
    """

    plane: Tally
    counted: Tally | None
    cut: Callable[[Ints, Ints], Bools] | Cells
    end: int | None
    failed: Tally | None


def differing_settings(first: Fill, second: Fill) -> list[str]:
    """The settings in which two fills differ.

    One tree can be named in several ways, or not at all, so the trees that were read count.
    """
    keys = first.settings.keys() | second.settings.keys()
    differing = {key for key in keys if first.settings.get(key) != second.settings.get(key)}
    if "tree" in differing:
        mine, theirs = _tree_names(first), _tree_names(second)
        if mine == theirs or not mine or not theirs:
            differing.remove("tree")
    return sorted(differing)


def _tree_names(fill: Fill) -> set[str]:
    """The names of a fill's trees, without their folders, as far as they are known."""
    paths = [path for record in fill.inputs for path in trees_read(record)]
    return {path.rpartition("/")[2] for path in paths or trees_read(fill.settings)}


def trees_read(record: Json) -> set[str]:
    """The paths of the trees that an input's record names. Those in older files name none."""
    paths = record.get("tree") or ()
    return {paths} if isinstance(paths, str) else set(paths)


def variation(tally: Tally, name: str | None) -> Tally:
    """The variation `name`, with the provenance of the tally that holds it. None is that tally."""
    if name is None:
        return tally
    if name not in tally.variations:
        known = ", ".join(tally.variations) or "none"
        error = DataError if tally.inputs else UsageError
        raise error(
            f"{tally.label}: no variation {name!r}.{suggest(name, tally.variations)} It has: "
            f"{known}."
        )
    return replace(
        tally.variations[name],
        inputs=tally.inputs,
        skipped=tally.skipped,
        warnings=tally.warnings,
        sources=tally.sources,
    )


def describe(tally: Tally) -> Json:
    return {
        "counts": list(tally.names),
        "events": tally.cells.total,
        "settings": tally.settings,
        "variations": {name: varied.settings for name, varied in tally.variations.items()},
        "inputs": list(tally.inputs),
        "skipped": list(tally.skipped),
        "warnings": list(tally.warnings),
    }


def files_behind(tally: Tally) -> list[str]:
    """The files that no output made from `tally` may replace."""
    return [*tally.sources, *(record["path"] for record in tally.inputs)]

"""Results side by side: what is compared, as tables and as CSV."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hep_pileup._data.labelled import Labelled
from hep_pileup._data.labels import class_labels
from hep_pileup._errors import DataError, Note
from hep_pileup._formats.published.points import Published
from hep_pileup._formats.results import csv_file, names
from hep_pileup._formats.results.layout import Rows
from hep_pileup._formats.results.selection import FROM_FILL, analysed, aspect, each_own
from hep_pileup._formats.results.table import cells
from hep_pileup._types import Floats

_CLASS_COLUMNS = ("percent_low", "percent_high", "mult_min", "mult_max", "npart", "npart_err")
_PREFIXES = ("", names.MEASURED, names.VOLUME, names.BASELINE, names.CONSERVED)
_QUANTITY = ("observable", "counts", "derived_values")


@dataclass(frozen=True)
class Comparison:
    """`followed` is each result's row of the class that is followed across them.

    `in_class` is the label of that class, if the user chose one.
    """

    results: list[Labelled]
    values: list[str]
    followed: list[int]
    in_class: str | None
    published: list[Published]

    @cached_property
    def pairs(self) -> list[tuple[Labelled, Published]]:
        """What is compared with what. Of several sets in a file, a result gets that of its name."""
        named = [
            (ours, theirs)
            for ours in self.results
            for theirs in self.published
            if bare(theirs.series) == bare(ours.label)
        ]
        files = {theirs.path for _, theirs in named}
        return named + [
            (ours, theirs)
            for ours in self.results
            for theirs in self.published
            if theirs.path not in files
        ]

    def notes(self) -> Iterator[Note]:
        if self.mixed:
            yield self.mixed
        ours = {label for each in self.results for label in _labels(each)}
        for path in dict.fromkeys(each.path for each in self.published):
            if not any(ours & {*each.classes} for each in self.published if each.path == path):
                yield Note(f"{path} has none of the results' classes, so there are no pulls.")

    @property
    def followed_label(self) -> str:
        rows = zip(self.results, self.followed, strict=True)
        return " or ".join(dict.fromkeys(_labels(each)[row] for each, row in rows))

    @cached_property
    def differences(self) -> dict[str, str]:
        """For each aspect of the analysis in which the results differ, what each has."""
        said = {each.label: analysed(each.result.meta) for each in self.results}
        # A histogram made elsewhere does not say how it was filled.
        filled = {each.label for each in self.results if each.result.meta["fill"]}
        found = {}
        for key in dict.fromkeys(key for texts in said.values() for key in texts):
            known = said.keys() & filled if key in FROM_FILL else said.keys()
            texts = {label: said[label].get(key, "") for label in said if label in known}
            if len({text.replace(" ", "") for text in texts.values()}) > 1:
                found[key] = each_own(texts)
        for name in self.values:
            formulas = {
                e.label: e.result.meta.get("derived", {}).get(name, "") for e in self.results
            }
            if len({"".join(text.split()) for text in formulas.values()}) > 1:
                found["derived_values"] = f"{name} is {each_own(formulas)}"
        return found

    @property
    def mixed(self) -> Note | None:
        """The warning that the results are not of one quantity."""
        differences = self.differences
        named = [f"{aspect(key)} ({differences[key]})" for key in _QUANTITY if key in differences]
        if not named:
            return None
        return Note(
            f"The compared results are not of one quantity, although they share their axes. They "
            f"differ in their {' and '.join(named)}."
        )

    def rows(self, name: str, prefix: str = "") -> Rows:
        """One value, with a row for each class that any result has."""
        columns = []
        middles: dict[str, float] = {}
        for each in self.results:
            table, labels = each.result.by_centrality, _labels(each)
            texts = cells(table, prefix + name) if prefix + name in table else []
            columns.append(dict(zip(labels, texts, strict=False)))
            middles |= dict(zip(labels, table["percent_low"] + table["percent_high"], strict=True))
        others = [each for each in self.published if not prefix and name in each.table]
        for points in others:
            columns.append(dict(zip(points.classes, cells(points.table, name), strict=True)))
            sums = points.table["percent_low"] + points.table["percent_high"]
            middles |= dict(zip(points.classes, sums, strict=True))
        header = ["class", *(each.label for each in self.results), *(each.label for each in others)]
        for ours, theirs in self.pairs:
            if not prefix and name in theirs.table:
                found = zip(theirs.classes, pulls(ours, theirs, name), strict=True)
                columns.append(
                    {label: f"{pull:+.1f}" for label, pull in found if math.isfinite(pull)}
                )
                header.append("pull" + f", {ours.label} - {theirs.label}" * (len(self.pairs) > 1))
        classes = sorted(middles, key=lambda label: middles[label])
        return [header, *([c, *(column.get(c, "") for column in columns)] for c in classes)]


def pulls(ours: Labelled, theirs: Published, name: str) -> Floats:
    """For each published class: ours less theirs, over all the errors of both in quadrature."""
    table, labels = ours.result.by_centrality, _labels(ours)
    rows = np.array([labels.index(each) if each in labels else -1 for each in theirs.classes])
    errors = [
        np.nan_to_num(source[key][chosen])
        for source, chosen in ((table, rows), (theirs.table, np.arange(len(rows))))
        for key in (f"{name}_err", f"{name}_sys")
        if key in source
    ]
    error = np.linalg.norm(errors, axis=0)
    known = (rows >= 0) & (error > 0) & np.isfinite(table[f"{name}_err"][rows])
    return np.asarray((table[name][rows] - theirs.table[name]) / np.where(known, error, np.nan))


def bare(label: str) -> str:
    """``7 GeV`` and ``7.0GeV`` are one label."""
    return re.sub(r"\.0+\b|\s", "", label)


def make_comparison(
    results: list[Labelled],
    published: list[Published],
    values: Sequence[str] | None,
    in_class: str | None,
) -> Comparison:
    metas = [each.result.meta for each in results]
    for each in results:
        for name in values or ():
            names.check_value(name, each.result.meta, each.path or each.label)
    shared = [name for name in metas[0]["values"] if all(name in m["values"] for m in metas)]
    pattern, derived = r"C\d|C.*_over_.*|C(1_1|1_1_0|1_0_1|0_1_1)", metas[0].get("derived", ())
    usual = [name for name in shared if re.fullmatch(pattern, name) or name in derived]
    theirs = [name for name in shared if any(name in each.table for each in published)]
    followed = [_row(each, in_class) for each in results]
    return Comparison(results, list(values or theirs or usual), followed, in_class, published)


def write_csv(comparison: Comparison, path: Path) -> None:
    """A row for each result and class. What a result lacks is NaN."""
    tables = [each.result.by_centrality for each in comparison.results]
    wanted = [*_CLASS_COLUMNS, "events", "singles", *_value_columns(comparison.values)]
    every = tables + [each.table for each in comparison.published]
    keys = [key for key in wanted if any(key in table for table in every)]
    remarks = [csv_file.remarks(each.result.meta) for each in comparison.results]
    rows: list[list[str | float]] = [["label", "class", *keys, *remarks[0]]]
    for each, table, said, followed in zip(
        comparison.results, tables, remarks, comparison.followed, strict=True
    ):
        for row, label in enumerate(_labels(each)):
            if row == followed or not comparison.in_class:
                numbers = (table[key][row].item() if key in table else math.nan for key in keys)
                rows.append([each.label, label, *numbers, *said.values()])
    if comparison.published:
        rows = _with_published(comparison, rows, keys)
    csv_file.write_rows(rows, path)


def _with_published(
    comparison: Comparison, rows: list[list[str | float]], keys: list[str]
) -> list[list[str | float]]:
    """Add their rows, with the pulls of the first result that each is compared with at the end."""
    header, *ours = rows
    values, blank = comparison.values, [""] * (len(header) - len(keys) - 2)
    rows = [
        [*header, *(f"{name}_pull" for name in values)],
        *([*row, *[math.nan] * len(values)] for row in ours),
    ]
    for each in comparison.published:
        partner = next((ours for ours, theirs in comparison.pairs if theirs is each), None)
        unknown = np.full(len(each.classes), np.nan)
        numbers = np.column_stack([each.table.get(key, unknown) for key in keys])
        found = np.column_stack(
            [pulls(partner, each, n) if partner and n in each.table else unknown for n in values]
        )
        for row, label in enumerate(each.classes):
            if not comparison.in_class or names.find_class([label], comparison.in_class) == 0:
                rows.append(
                    [each.label, label, *numbers[row].tolist(), *blank, *found[row].tolist()]
                )
    return rows


def _value_columns(values: list[str]) -> Iterator[str]:
    for name in values:
        for prefix in _PREFIXES:
            yield from (prefix + name + suffix for suffix in ("", "_err", "_sys"))


def _row(each: Labelled, wanted: str | None) -> int:
    row = names.find_class(_labels(each), wanted) if wanted else 0
    if row is None:
        known = ", ".join(_labels(each))
        raise DataError(f"{each.path or each.label}: has no class {wanted!r}. It has: {known}.")
    return row


def _labels(each: Labelled) -> list[str]:
    return class_labels(each.result.by_centrality, each.result.meta)

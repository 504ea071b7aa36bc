"""Add up the inputs of `correct` and `unfold`: samples, histograms, and files of either."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

from hep_pileup._data.tally import Tally, variation
from hep_pileup._errors import BadFileError, DataError, UsageError, warn
from hep_pileup._formats.events.trees import tree_names
from hep_pileup._formats.files import (
    absolute,
    all_skipped,
    check_distinct,
    open_root,
    skip_note,
    with_retries,
)
from hep_pileup._formats.histograms.binned import Catalogue, to_binned
from hep_pileup._formats.histograms.counts import Axes, histogram_tally
from hep_pileup._formats.histograms.profiles import profile_tally
from hep_pileup._formats.paths import are_paths, find_files, listed
from hep_pileup._formats.sample_file import holds_tally, read_tally
from hep_pileup._options.inputs import InputOptions
from hep_pileup._types import Json


def load_tally(inputs: object, options: InputOptions, *, counts: bool = True) -> Tally:
    """Read and add the inputs. Without `counts`, a multiplicity distribution will do."""
    if not are_paths(inputs := listed(inputs)):
        if options.hist or options.profiles:
            raise UsageError(
                "hist and profiles name objects in a file, but the input is not a file."
            )
        items = inputs if isinstance(inputs, list | tuple) else [inputs]
        if not items:
            raise DataError("No inputs.")
        tallies = [_from_object(item, options.axes, counts) for item in items]
        said = {note for i in items if isinstance(i, Tally) for note in i.warnings}
        return _checked(sum(tallies[1:], tallies[0]), said)

    paths, lists = find_files(inputs)
    total, skipped = None, []
    by_settings: dict[str, list[Json]] = {}

    def read(path: str) -> Tally:
        with open_root(path) as directory:
            return _from_file(directory, path, options, counts)

    for path in paths:
        try:
            tally = with_retries(partial(read, path))
        except BadFileError as error:
            if not options.skip_bad:
                raise
            skipped.append({"path": absolute(path), "reason": str(error)})
            continue
        by_settings.setdefault(json.dumps(tally.settings, sort_keys=True), []).extend(tally.inputs)
        try:
            total = total + tally if total else tally
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
    if total is None:
        raise all_skipped(skipped)
    for records in by_settings.values():
        check_distinct(records)
    total = replace(
        total,
        skipped=total.skipped + tuple(skipped),
        warnings=total.warnings + skip_note(skipped),
        sources=tuple(map(absolute, paths + lists)),
    )
    return _checked(total, set())


def _from_object(item: object, axes: Axes, counts: bool) -> Tally:
    if not isinstance(item, Tally):
        return histogram_tally(to_binned(item, "The input"), axes, counts=counts)
    if axes is not None:
        raise UsageError("axes applies to histograms. A sample's counts are chosen by observable.")
    return item


def _from_file(directory: Any, path: str, options: InputOptions, counts: bool) -> Tally:
    hist, axes, profiles = options.hist, options.axes, options.profiles
    # A histogram of a filled file is read with all that belongs to it, such as efficiency sums.
    if holds_tally(directory) and not profiles:
        tally = read_tally(directory, path)
        name = (hist or "counts").removeprefix("variations/").removesuffix("/counts")
        if name in tally.variations or name == "counts":
            tally = variation(tally, name) if name in tally.variations else tally
            if axes is None:
                return tally
            if tally.sums:
                raise UsageError(f"{path}: --axes would lose its sums. Use --observable.")
            hist = "counts" if name == "counts" else f"variations/{name}/counts"

    catalogue = Catalogue(directory, path)
    if not catalogue.classes and tree_names(directory):
        raise BadFileError(
            f"{path}: holds event trees and no histogram. Use `fill` or `run` on it."
        )
    if profiles:
        tally = profile_tally([catalogue.get(p, "TProfile", "TProfile", "") for p in profiles])
    else:
        if counts and "TProfile" in {catalogue.classes.get(hist or "")}:
            raise DataError(
                f"{path}: {hist!r} is a TProfile. Name one for each power in --profiles."
            )
        kinds, kind = ("TH[23n]", "(multiplicity, N) histogram") if counts else ("TH", "histogram")
        label, found = catalogue.get(hist, kinds, kind, "--hist")
        tally = histogram_tally(to_binned(found, label), axes, counts=counts)
    return replace(tally, inputs=({"path": absolute(path), "uuid": str(directory.file.uuid)},))


def _checked(tally: Tally, said: set[str]) -> Tally:
    if not tally.cells.weights.size:
        raise DataError(f"{tally.label}: the histogram has no events within its range.")
    for note in tally.warnings:
        if note not in said:
            warn(note)
    return tally

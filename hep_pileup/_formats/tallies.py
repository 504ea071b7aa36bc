"""Add up the inputs of `correct` and `unfold`: samples, histograms, and files of either."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from hep_pileup._analysis.input_checks import with_checks
from hep_pileup._data.binned import Binned
from hep_pileup._data.tally import Tally, variation
from hep_pileup._errors import BadFileError, DataError, Note, UsageError, warn
from hep_pileup._formats.duplicates import by_selection, check_distinct
from hep_pileup._formats.events.kinds import is_event_table
from hep_pileup._formats.events.root_file.finding import all_trees
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.files import absolute, all_skipped, open_root, skip_note, with_retries
from hep_pileup._formats.histograms import qterms
from hep_pileup._formats.histograms.binned import to_binned
from hep_pileup._formats.histograms.catalogue import Catalogue
from hep_pileup._formats.histograms.counts import histogram_tally
from hep_pileup._formats.histograms.profiles import profile_tally
from hep_pileup._formats.histograms.root_classes import read_profile
from hep_pileup._formats.paths import Inputs, are_paths, find_files, listed
from hep_pileup._formats.sample_file import holds_tally, read_tally
from hep_pileup._options.inputs import InputOptions

_NOMINAL_NOTE = "but this is its nominal sample"


def load_tally(inputs: object, options: InputOptions, *, counts: bool = True) -> Tally:
    """Read and add the inputs. Without `counts`, a multiplicity distribution will do."""
    if not are_paths(inputs := listed(inputs)):
        if options.hist or options.profiles or options.q_terms:
            raise UsageError(
                "hist, profiles and q_terms name objects in a file, but the input is not a file."
            )
        items = inputs if isinstance(inputs, list | tuple) else [inputs]
        if not items:
            raise DataError("No inputs.")
        tallies = [_from_object(item, options, counts) for item in items]
        said = {note for i in items if isinstance(i, Tally) for note in i.warnings}
        return _checked(sum(tallies[1:], tallies[0]), said, options)

    of_file = partial(_from_file, options=options, counts=counts)
    return _checked(read_files(inputs, of_file, options.skip_bad), set(), options)


def read_files(inputs: Inputs, of_file: Callable[[Any, str], Tally], skip_bad: bool) -> Tally:
    """Add up what `of_file` makes of each open file and its path."""
    paths, lists = find_files(inputs)
    total, skipped, fills = None, [], []

    def read(path: str) -> Tally:
        if is_event_table(path):
            raise DataError(f"{path}: is a table of events. Use `fill` or `run` on it.")
        with open_root(path) as directory:
            return of_file(directory, path)

    for path in paths:
        try:
            tally = with_retries(partial(read, path))
        except BadFileError as error:
            if not skip_bad:
                raise
            skipped.append({"path": absolute(path), "reason": str(error)})
            continue
        fills.append(tally.fill)
        try:
            total = total + tally if total else tally
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
    if total is None:
        raise all_skipped(skipped)
    for records in by_selection(fills):
        check_distinct(records)
    return replace(
        total,
        skipped=total.skipped + tuple(skipped),
        warnings=total.warnings + skip_note(skipped),
        sources=tuple(map(absolute, paths + lists)),
    )


def _from_object(item: object, options: InputOptions, counts: bool) -> Tally:
    if not isinstance(item, Tally):
        return _from_binned(to_binned(item, "The input"), options, counts)
    if (options.axes is not None or options.fast_axis is not None) and not options.as_plane:
        raise UsageError(
            "axes applies to histograms, as does fast_axis. A sample's counts are chosen by "
            "observable."
        )
    return item


def _from_binned(binned: Binned, options: InputOptions, counts: bool) -> Tally:
    if not options.as_plane:
        return histogram_tally(binned, options.axes, options.fast_axis, counts=counts)
    if (size := len(binned.edges)) < 2:
        raise DataError(f"{binned.label}: needs an axis for each of the two multiplicities.")
    mult, fast, *others = (options.axes or list(map(str, range(size))))[:size]
    return histogram_tally(binned, [mult, *others], fast, counts=None)


def _from_file(directory: Any, path: str, options: InputOptions, counts: bool) -> Tally:
    notes: list[Note] = []
    # A histogram of a filled file is read with all that belongs to it, such as efficiency sums.
    if holds_tally(directory) and not (options.profiles or options.q_terms):
        tally = read_tally(directory, path)
        name = (options.hist or "counts").removeprefix("variations/").removesuffix("/counts")
        if name in tally.variations or name == "counts":
            if name in tally.variations:
                tally = variation(tally, name)
            elif not options.wants_variation:
                notes += _nominal_notes(directory, path, "--variation" if counts else "--hist")
            if options.fast_axis is not None:
                raise UsageError(
                    f"{path}: is a filled file, which knows its fast multiplicity if it has one. "
                    "Leave out --fast-axis."
                )
            if options.axes is None or options.as_plane:
                earlier = [note for note in tally.warnings if _NOMINAL_NOTE not in note]
                return replace(tally, warnings=(*earlier, *notes))
            if tally.sums:
                raise UsageError(f"{path}: --axes would lose its sums. Use --observable.")
            hist = "counts" if name == "counts" else f"variations/{name}/counts"
            options = options.replace(hist=hist)

    catalogue = Catalogue(directory, path)
    if not catalogue.classes and not catalogue.unreadable and all_trees(Store(path, directory)):
        raise BadFileError(
            f"{path}: holds event trees and no histogram. Use `fill` or `run` on it."
        )
    tally = _from_histograms(catalogue, options, counts)
    record = {"path": absolute(path), "uuid": str(directory.file.uuid), "identity": _digest(tally)}
    notes += dict.fromkeys(catalogue.notes)
    return replace(tally, inputs=(record,), warnings=(*tally.warnings, *notes))


def _from_histograms(catalogue: Catalogue, options: InputOptions, counts: bool) -> Tally:
    if options.q_terms:
        family = qterms.find_family(catalogue, options.q_terms)
        return qterms.qterm_tally(catalogue, family, options.wanted_order)
    if options.profiles:
        names = [catalogue.find(p, "TProfile$", "TProfile", "its folder") for p in options.profiles]
        qterms.refuse_weighted_powers(catalogue, names)
        return profile_tally([catalogue.read(name, read_profile) for name in names])

    kinds, kind = ("TH[23n]", "(multiplicity, N) histogram") if counts else ("TH", "histogram")
    if counts and catalogue.classes.get(options.hist or "") == "TProfile":
        advice = qterms.advice(catalogue) or "Name one for each power in --profiles."
        raise DataError(f"{catalogue.path}: {options.hist!r} is a TProfile. {advice}")
    try:
        flag = "--uncut FILE:NAME" if options.as_plane else "--hist"
        name = catalogue.find(options.hist, kinds, kind, flag)
    except DataError:
        if counts and not options.hist and (advice := qterms.advice(catalogue)):
            raise DataError(f"{catalogue.path}: has no single {kind}. {advice}") from None
        raise
    return _from_binned(catalogue.read(name, to_binned), options, counts)


def _nominal_notes(directory: Any, path: str, flag: str) -> list[Note]:
    """A result holds its whole input, not just the variation that it shows."""
    if "meta" not in directory or "by_multiplicity" not in directory:
        return []
    name = json.loads(str(directory["meta"]))["settings"].get("variation")
    advice = f"Pass {flag} {name} to get that."
    note = Note(f"{path} shows the variation {name!r}, {_NOMINAL_NOTE}. {advice}")
    return [note] if name else []


def _digest(tally: Tally) -> str | None:
    """What tells the histograms of two files with one UUID apart, unless they are empty."""
    arrays = [tally.cells.values, tally.cells.weights, *([tally.sums.sums] if tally.sums else [])]
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays))
    return digest.hexdigest()[:16] if tally.cells.weights.size else None


def _checked(tally: Tally, said: set[Note], options: InputOptions) -> Tally:
    if not tally.cells.weights.size:
        raise DataError(f"{tally.label}: the histogram has no events within its range.")
    tally = with_checks(tally, options.switched_on)
    warn(*(note for note in tally.warnings if note not in said))
    return tally

"""The TProfiles against the run that an analysis chain has stored."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from hep_pileup._data.by_run import RunSums
from hep_pileup._data.cells import Cells
from hep_pileup._data.integers import axis_integers
from hep_pileup._data.tally import Tally
from hep_pileup._errors import BadFileError, DataError, Note
from hep_pileup._formats.files import absolute
from hep_pileup._formats.histograms.catalogue import Catalogue
from hep_pileup._formats.histograms.root_classes import Profile, read_profile
from hep_pileup._types import Floats


def profiles_tally(directory: Any, path: str, patterns: Sequence[str]) -> Tally:
    """A tally that holds nothing but their sums by run, and in its record what they leave out."""
    catalogue = Catalogue(directory, path)
    chosen = dict.fromkeys(name for each in patterns for name in _matching(catalogue, each))
    own = [re.sub(r"\W", "_", name.rpartition("/")[2], flags=re.ASCII) for name in chosen]
    if len(set(own)) < len(own):
        own = [re.sub(r"\W", "_", name, flags=re.ASCII) for name in chosen]
    profiles = {
        new: catalogue.read(name, read_profile) for new, name in zip(own, chosen, strict=True)
    }
    names = tuple(sorted(profiles))
    sums = RunSums.join([_sums(profiles[name], names, name) for name in names])
    flow = {name: each.events[[0, -1]].tolist() for name, each in profiles.items()}
    record = {
        "path": absolute(path),
        "uuid": str(directory.file.uuid),
        "entries": sums.weights.sum(),
    }
    record["outside"] = {name: entries for name, entries in flow.items() if any(entries)}
    nothing = Cells.merge(np.zeros((1, 0), np.int64))
    return Tally((), nothing, inputs=(record,), warnings=tuple(catalogue.notes), by_run=sums)


def finished(tally: Tally) -> Tally:
    """The sum of all files without its empty profiles, with its events and its warnings."""
    sums = tally.by_run
    assert sums is not None
    if not (filled := sums.weights.any(axis=0)).any():
        raise DataError(f"{tally.label}: the profiles have no entries within their range.")
    arrays = {k: getattr(sums, k)[:, filled] for k in ("weights", "squares", "means", "scatter")}
    names = np.array(sums.names)
    events = np.array([_commonest(row) for row in arrays["weights"]])
    kept = replace(sums, names=tuple(names[filled].tolist()), events=events, **arrays)
    notes = [*tally.warnings, *_notes(tally, names[~filled].tolist())]
    return replace(tally, by_run=kept, warnings=tuple(notes))


def _matching(catalogue: Catalogue, pattern: str) -> list[str]:
    profiles = [name for name, kind in catalogue.classes.items() if kind == "TProfile"]
    found = [n for n in profiles if fnmatchcase(n, pattern) or fnmatchcase(n, f"*/{pattern}")]
    found = [name for name in found if not catalogue.entries[name].drawn] or found
    if not found:
        catalogue.check_readable(pattern)
        listing = ", ".join(profiles[:30]) + ", ..." * (len(profiles) > 30) or "none"
        raise BadFileError(f"{catalogue.path}: no TProfile matches {pattern!r}. It has: {listing}.")
    return found


def _sums(profile: Profile, names: tuple[str, ...], name: str) -> RunSums:
    """Those of one of the `names`."""
    bins = 1 + np.flatnonzero(profile.events[1:-1] > 0)
    inside = np.where(np.isin(np.arange(len(profile.events)), bins), profile.events, 0)
    runs = axis_integers(profile.axes.holding(inside), 0, "run")[bins]
    total, first = profile.events[bins], profile.sums[bins]
    columns = [
        total,
        profile.variances[bins],
        first / total,
        profile.squares[bins] - first**2 / total,
    ]
    if not np.isfinite(columns).all():
        broken = runs[~np.isfinite(columns).all(axis=0)][0]
        raise DataError(
            f"{profile.axes.label}: is not a number for the run {broken}. Leave it out."
        )
    weights, squares, means, scatter = np.multiply.outer(columns, np.array(names) == name)
    spectra = np.zeros((len(runs), 0))
    return RunSums(names, runs, 0 * total, weights, squares, means, np.abs(scatter), spectra)


def _commonest(entries: Floats) -> float:
    """Most profiles have an entry for each event, and the others one for each track."""
    values, uses = np.unique(entries[entries > 0], return_counts=True)
    return float(values[uses.argmax()])


def _notes(tally: Tally, empty: list[str]) -> Iterator[Note]:
    if empty:
        yield Note(f"These profiles are empty, and were left out: {', '.join(empty)}.")
    for side, word in enumerate(("underflow", "overflow")):
        lost: dict[str, float] = {}
        for record in tally.inputs:
            for name, entries in record["outside"].items():
                lost[name] = lost.get(name, 0) + entries[side]
        if names := [name for name, entries in lost.items() if entries]:
            others = f", and {len(names) - 1} more profiles have some" * (len(names) > 1)
            yield Note(
                f"{lost[names[0]]:.10g} entries of {names[0]} lie in its {word}{others}. Their "
                "runs are outside the axis, and were not checked. Fill it again with a wider one."
            )

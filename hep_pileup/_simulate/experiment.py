"""Run the simulated experiment, and write its events with the truth beside them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._data.tables import plain
from hep_pileup._errors import DataError, UsageError
from hep_pileup._formats.objects import histogram
from hep_pileup._formats.sample_file import FORMAT_VERSION, dense
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._options.by_count import by_count
from hep_pileup._options.simulate import BeamOptions, ParticleOptions
from hep_pileup._progress import progress_bar
from hep_pileup._simulate.collisions import Generator
from hep_pileup._simulate.detector import (
    Events,
    add_late,
    crowd,
    cut_pileup,
    fast_multiplicity,
    lose,
    make_tracks,
    overlap,
    track_efficiency,
)
from hep_pileup._types import Floats, Ints
from hep_pileup._version import __version__

# Events in one basket. The random numbers of a seed depend on it.
_CHUNK = 250_000
_MAX_TRUTH_BINS = 1e8


def write_events(
    file: Any,
    generator: Generator,
    beam: BeamOptions,
    particles: ParticleOptions,
    *,
    progress: bool | None,
) -> None:
    """Write the tree of events and the histograms of the truth into an open ROOT file."""
    if particles.tracks and len(generator.names) > 2:
        raise UsageError("--tracks makes one species or two: particles and antiparticles.")
    if beam.fast_efficiency and (clash := {"fast_mult", "late"} & set(generator.names)):
        raise UsageError(f"The tree has a branch {clash.pop()!r} already. Rename that count.")
    track_map = track_efficiency(particles.detected) if particles.tracks else None
    given = by_count(beam.count_survival, "--count-survival", generator.names)
    chances = tuple(given.get(name, beam.survival) for name in generator.names)
    pileup = Collisions(beam.alpha, beam.collisions, beam.survival, count_survival=chances)
    rng, tree = np.random.default_rng(beam.seed), None
    totals: dict[str, Cells] = {}
    knee = _knee(generator) if beam.crowding else 0
    with progress_bar("Simulating", beam.events, "events", show=progress) as advance:
        for done in range(0, beam.events, _CHUNK):
            size = min(_CHUNK, beam.events - done)
            made = overlap(generator, pileup, rng, size)
            if beam.late:
                made = add_late(made, generator, beam.late, rng)
            if beam.crowding:
                made = crowd(made, beam.crowding / knee, rng)
            if beam.pileup_cut:
                made = cut_pileup(made, beam.pileup_cut, rng)
            chance = _trigger(beam, made.in_time.max(initial=0) + 1)[made.in_time]
            passed = np.flatnonzero(rng.random(len(chance)) < chance)
            recorded, tracks = made.values[:, passed], {}
            if track_map:
                recorded[1:], flat = make_tracks(lose(recorded[1:], 1, rng), track_map, rng)
                tracks["Track"] = ak.unflatten(ak.zip(flat), recorded[1:].sum(axis=0))
            elif particles.detected < 1:
                recorded[1:] = lose(recorded[1:], particles.detected, rng)

            columns = _columns(generator.names, made, passed, recorded)
            if beam.fast_efficiency:
                columns["fast_mult"] = fast_multiplicity(made, passed, beam, rng)
                columns["late"] = made.late[passed]
            branches = {name: row.astype(np.int32) for name, row in columns.items()} | tracks
            if tree is None:
                types = {name: getattr(c, "type", None) or c.dtype for name, c in branches.items()}
                tree = file.mktree("events", types, title="Simulated events")
            if passed.size:
                tree.extend(branches)
            for name, rows in _truth(made, recorded).items():
                cells = Cells.merge(rows)
                totals[name] = totals[name] + cells if name in totals else cells
            advance(size)
    if not totals["measured"].weights.size:
        raise DataError("No simulated event passes the trigger.")
    _write_truth(file, totals, generator.names, beam)
    if track_map:
        file["efficiency"] = track_map.padded[1:-1, 1:-1], *track_map.edges


def write_settings(file: Any, settings: Mapping[str, object]) -> None:
    record = {"format_version": FORMAT_VERSION, "version": __version__, "settings": settings}
    file["simulation"] = json.dumps(plain(record))


def _knee(generator: Generator) -> float:
    """The multiplicity above which 1% of the collisions lie. It is the same for every seed."""
    return max(float(np.quantile(generator.draw(np.random.default_rng(0), _CHUNK)[0][0], 0.99)), 1)


def _columns(counts: Sequence[str], made: Events, passed: Ints, recorded: Ints) -> dict[str, Ints]:
    names = ["mult", *counts]
    columns = dict(zip(names, recorded, strict=True))
    columns |= {f"true_{name}": row[passed] for name, row in zip(names, made.first, strict=True)}
    columns["collisions"] = made.collisions[passed]
    if made.npart.any():
        columns["npart"] = made.npart[passed]
    return columns


def _truth(made: Events, recorded: Ints) -> dict[str, Ints]:
    """The entries of each histogram of the truth."""
    single, double = made.collisions == 1, made.collisions == 2
    first = made.first[0, double]
    return {
        "measured": recorded,
        "truth": made.values[:, single],
        "model_singles": made.values[:1, single],
        "model_pairs": np.array([first, made.values[0, double] - first]),
    }


def _trigger(beam: BeamOptions, bins: int) -> Floats:
    if beam.trigger_efficiency is not None:
        return beam.trigger_efficiency.at(np.zeros(bins), plateau=True)
    if beam.trigger_turn_on is None:
        return np.ones(bins)
    return np.asarray(-np.expm1(-(np.arange(bins) + 1) / beam.trigger_turn_on))


def _write_truth(
    file: Any, totals: dict[str, Cells], names: Sequence[str], beam: BeamOptions
) -> None:
    titles = {
        "measured": ("Recorded events", ["multiplicity", *names]),
        "truth": ("Single collisions, before trigger and losses", ["multiplicity", *names]),
    }
    # Only whole pairs of collisions are a model in the paper's sense.
    whole = {beam.survival, *(q for _, q in beam.count_survival)} == {1}
    if beam.collisions == (1.0,) and whole and not (beam.late or beam.crowding):
        titles["model_singles"] = ("Single collisions", ["multiplicity"])
        titles["model_pairs"] = ("Pileup events", ["first multiplicity", "second multiplicity"])
    for name, (title, axes) in titles.items():
        if len(axes) <= 3:
            lows, weights, _ = dense(totals[name], _MAX_TRUTH_BINS)
            labelled = list(zip(axes, lows, strict=True))
            file[name] = histogram(f"{title} (simulated)", labelled, weights)
    if beam.trigger_turn_on is not None or beam.trigger_efficiency is not None:
        curve = np.pad(_trigger(beam, totals["measured"].values[0].max() + 1), 1)
        file["trigger_efficiency"] = histogram(
            "Trigger efficiency", [("multiplicity", 0)], curve, 0 * curve
        )

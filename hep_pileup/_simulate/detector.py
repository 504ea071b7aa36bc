"""What the experiment does to collisions: overlap, trigger and losses."""

from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._data.maps import Map
from hep_pileup._errors import DataError
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._options.simulate import BeamOptions
from hep_pileup._simulate.collisions import Generator
from hep_pileup._types import Floats, Ints

PT_EDGES, Y_EDGES = np.linspace(0.25, 2.25, 17), np.linspace(-0.5, 0.5, 5)
# A late collision keeps a share of its tracks that is even between these, and the last number times
# that share of its particles, most of which a fast detector identifies.
_LATE_TRACKS, _LATE_PARTICLES = (0.3, 1), 0.4


@dataclass(frozen=True)
class Events:
    """The multiplicity and counts of all collisions (`values`), and of the `first` alone.

    Of the `collisions`, `late` ones came too late to be among the tracks `in_time`.
    """

    values: Ints
    first: Ints
    collisions: Ints
    npart: Ints
    late: Ints
    in_time: Ints


def overlap(
    generator: Generator, pileup: Collisions, rng: np.random.Generator, size: int
) -> Events:
    first, npart = generator.draw(rng, size)
    shares = pileup.shares
    chances = np.array([pileup.survival, *pileup.chances(len(generator.names))])
    collisions = 1 + np.searchsorted(np.cumsum(shares)[:-1], rng.random(size), side="right")
    values = first.copy()
    for number in range(2, collisions.max() + 1):
        hit = np.flatnonzero(collisions >= number)
        further = generator.draw(rng, len(hit))[0]
        thinned = (chances > 0) & (chances < 1)
        further[thinned] = lose(further[thinned], chances[thinned, None], rng)
        values[:, hit] += further * (chances > 0)[:, None]
    return Events(values, first, collisions, npart, 0 * collisions, values[0].copy())


def add_late(
    events: Events, generator: Generator, share: float, rng: np.random.Generator
) -> Events:
    """Let late collisions arrive at random, so that `share` of the events have one or more."""
    late = rng.poisson(-np.log1p(-share), len(events.late))
    owners = np.repeat(np.arange(len(late)), late)
    further, kept = generator.draw(rng, len(owners))[0], rng.uniform(*_LATE_TRACKS, len(owners))
    chances = np.outer([1, *[_LATE_PARTICLES] * len(generator.names)], kept)
    values = events.values.copy()
    np.add.at(values.T, owners, lose(further, chances, rng).T)
    return replace(events, values=values, collisions=events.collisions + late, late=late)


def crowd(events: Events, per_track: float, rng: np.random.Generator) -> Events:
    """Lose each track and particle with the chance `per_track` times the event's tracks.

    The first collision of a pileup event becomes what it would have been alone.
    """
    kept, alone = ((1 - per_track * each[0]).clip(0) for each in (events.values, events.first))
    values, in_time = lose(events.values, kept, rng), rng.binomial(events.in_time, kept)
    values[0] = in_time + rng.binomial(events.values[0] - events.in_time, kept)
    first = np.where(events.collisions > 1, lose(events.first, alone, rng), values)
    return replace(events, values=values, first=first, in_time=in_time)


def fast_multiplicity(
    events: Events, passed: Ints, beam: BeamOptions, rng: np.random.Generator
) -> Ints:
    """The matches of the events that have `passed`."""
    assert beam.fast_efficiency is not None
    tracks, late = events.in_time[passed], (events.values[0] - events.in_time)[passed]
    if beam.fast_survival is not None:
        overlapped = (events.collisions - events.late > 1)[passed]
        further = (tracks - events.first[0, passed]) * overlapped
        # What the slow detector has kept stands for 1 / survival times as many tracks.
        more = further * (beam.fast_survival / beam.survival - 1)
        tracks = (tracks + np.floor(more + rng.random(len(more))).astype(np.int64)).clip(0)
    matches = rng.binomial(tracks, beam.fast_efficiency)
    if beam.accidental_match:
        matches += rng.binomial(late, beam.accidental_match)
    if beam.weakly_matched:
        weak = rng.random(len(matches)) < beam.weakly_matched
        matches[weak] = rng.binomial(matches[weak], rng.random(weak.sum()))
    return np.asarray(matches)


def cut_pileup(events: Events, scale: float, rng: np.random.Generator) -> Events:
    """Keep an event with the chance ``exp(-j / scale)``, where further collisions add j tracks."""
    added = events.values[0] - events.first[0]
    kept = np.flatnonzero(rng.random(len(added)) < np.exp(-added / scale))
    return Events(*(array[..., kept] for array in vars(events).values()))


def lose(counts: Ints, kept: Floats | float, rng: np.random.Generator) -> Ints:
    if counts.min(initial=0) < 0:
        raise DataError("Particles cannot be lost from a net number. Give each species as a count.")
    return np.asarray(rng.binomial(counts, kept))


def track_efficiency(plateau: float) -> Map:
    """An efficiency that rises with pT towards `plateau`, and drops a little towards large |y|."""
    pt, y = ((edges[1:] + edges[:-1]) / 2 for edges in (PT_EDGES, Y_EDGES))
    values = plateau * (1 - 0.9 * np.exp(-pt[:, None] / 0.5)) * (1 - 0.4 * y**2)
    return Map([PT_EDGES, Y_EDGES], np.pad(values, 1, constant_values=np.nan))


def make_tracks(
    counts: Ints, efficiency: Map, rng: np.random.Generator
) -> tuple[Ints, dict[str, np.ndarray]]:
    """Give the particles (first row) and antiparticles momenta, and lose some.

    Return the detected counts, and the detected tracks in the order of their events.
    """
    species, size = counts.shape
    owner = np.repeat(np.arange(size * species), counts.T.ravel())
    # An exponential spectrum, cut off inside the map, and flat in rapidity.
    pt = (0.25 - 0.6 * np.log1p(-0.96 * rng.random(len(owner)))).astype(np.float32)
    y = rng.random(len(owner), dtype=np.float32) - np.float32(0.5)
    seen = rng.random(len(owner)) < efficiency(pt, y)
    owner = owner[seen]
    detected = np.bincount(owner, minlength=size * species).reshape(size, species).T
    return detected, {
        "pt": pt[seen],
        "y": y[seen],
        "charge": (1 - 2 * (owner % species)).astype(np.int8),
    }

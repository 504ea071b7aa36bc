"""`simulate`: an event tree with pileup, and the truth beside it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from hep_pileup._errors import DataError, UsageError
from hep_pileup._fill.fill import fill
from hep_pileup._fill.sample import files_behind, tally_of
from hep_pileup._fill.tally import Cells
from hep_pileup._options import Named, number, whole
from hep_pileup._pileup.collisions import Collisions
from hep_pileup._progress import progress_bar
from hep_pileup._read.files import option_files
from hep_pileup._read.histograms import Axes
from hep_pileup._read.tallies import load_tally
from hep_pileup._result.meta import plain
from hep_pileup._result.pileup_options import arrival, efficiency_curve
from hep_pileup._simulate.collisions import Generator, Resampled, TwoComponent
from hep_pileup._simulate.detector import lose, make_tracks, overlap, track_efficiency
from hep_pileup._simulate.glauber import glauber
from hep_pileup._types import Floats, PathLike
from hep_pileup._version import __version__
from hep_pileup._write.atomic import atomic_root, check_output
from hep_pileup._write.objects import histogram
from hep_pileup._write.sample_file import FORMAT_VERSION, dense

_CHUNK = 250_000


def simulate(
    output: PathLike,
    *,
    events: int = 1_000_000,
    alpha: float = 0.05,
    seed: int = 0,
    collisions: int | str | Sequence[float] = 2,
    survival: float = 1,
    trigger_turn_on: float | None = None,
    trigger_efficiency: Any = None,
    mean: float | None = None,
    per_participant: float = 0.05,
    anti_ratio: float = 0,
    pair_ratio: float = 0,
    efficiency: float | None = None,
    tracks: bool = False,
    mass_number: int = 197,
    radius: float = 6.38,
    diffuseness: float = 0.535,
    cross_section: float = 33,
    hard_fraction: float = 0.1,
    mu: float = 1,
    k: float = 1,
    glauber_events: int = 30_000,
    overlay: Any = None,
    hist: str | None = None,
    axes: Axes = None,
    tree: str | None = None,
    mult: str | None = None,
    count: Named | None = None,
    cut: str | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> None:
    """Write simulated events with pileup to a ROOT file. The defaults are the paper's.

    Parameters
    ----------
    output, force
        The file to write, and whether to replace an existing one.
    events, seed
        Events to generate, before the trigger, and the random seed.
    alpha, collisions, survival
        The pileup, as in `correct`.
    trigger_turn_on, trigger_efficiency
        A trigger efficiency of ``1 - exp(-(m + 1) / trigger_turn_on)``, or one as in `correct`.
    mean, per_participant
        N is Poisson, with a fixed `mean` if one is given, and otherwise in proportion to Npart.
    anti_ratio, pair_ratio
        A second species, relative to that mean: lone antiparticles, and correlating pairs.
    efficiency, tracks
        The chance to detect a particle. With `tracks` it depends on pT and y, and this is its
        plateau (default 0.9).
    mass_number, radius, diffuseness, cross_section, glauber_events
        The nuclei (Woods-Saxon, fm), the nucleon cross section (mb), and how many Glauber
        collisions to draw the events from.
    hard_fraction, mu, k
        ``(1 - x) Npart + x Ncoll`` sources each add a negative binomial to the multiplicity.
    overlay, hist, axes, tree, mult, count, cut
        Pileup-free events to draw from in place of the model: anything that `correct` takes, or
        with `mult` and `count` anything that `fill` takes.
    """
    given = dict(locals())
    check_output(output, force=force)
    events, rng = whole(events, "--events", 1), np.random.default_rng(whole(seed, "--seed"))
    pileup = Collisions(
        number(alpha, "--alpha", 0, 1),
        arrival(collisions),
        number(survival, "--survival", 0, 1, "(]"),
    )
    kept = number(
        efficiency if efficiency is not None else 0.9 if tracks else 1, "--efficiency", 0, 1, "(]"
    )
    if trigger_turn_on is not None and trigger_efficiency is not None:
        raise UsageError("Give --trigger-turn-on or --trigger-efficiency, not both.")
    generator, inputs = _generator(given)
    if tracks and len(generator.names) > 2:
        raise UsageError("--tracks makes one species or two: particles and antiparticles.")
    track_map = track_efficiency(kept) if tracks else None

    totals: dict[str, Cells] = {}
    with (
        atomic_root(output, force=force, inputs=inputs + option_files(given)) as file,
        progress_bar("Simulating", events, "events", show=progress) as advance,
    ):
        written = None
        for done in range(0, events, _CHUNK):
            size = min(_CHUNK, events - done)
            made = overlap(generator, pileup, rng, size)
            single, double = made.collisions == 1, made.collisions == 2
            chance = _trigger(given, made.values[0].max() + 1)[made.values[0]]
            passed = np.flatnonzero(rng.random(size) < chance)
            values, extra = made.values[:, passed], {}
            if track_map:
                import awkward as ak

                values[1:], flat = make_tracks(lose(values[1:], 1, rng), track_map, rng)
                extra["Track"] = ak.unflatten(ak.zip(flat), values[1:].sum(axis=0))
            elif kept < 1:
                values[1:] = lose(values[1:], kept, rng)

            names = ["mult", *generator.names]
            columns = dict(zip(names, values, strict=True))
            columns |= {f"true_{n}": row[passed] for n, row in zip(names, made.first, strict=True)}
            columns |= {"collisions": made.collisions[passed]}
            columns |= {"npart": made.npart[passed]} if overlay is None else {}
            branches = {name: row.astype(np.int32) for name, row in columns.items()} | extra
            if written is None:
                types = {name: getattr(c, "type", None) or c.dtype for name, c in branches.items()}
                written = file.mktree("events", types, title="Simulated events")
            if passed.size:
                written.extend(branches)

            first = made.first[0, double]
            for name, rows in {
                "measured": values,
                "truth": made.values[:, single],
                "model_singles": made.values[:1, single],
                "model_pairs": np.array([first, made.values[0, double] - first]),
            }.items():
                cells = Cells.merge(rows)
                totals[name] = totals[name] + cells if name in totals else cells
            advance(size)
        if not totals["measured"].weights.size:
            raise DataError("No simulated event passes the trigger.")
        _write_truth(file, totals, generator.names, given, pileup)
        if track_map:
            file["efficiency"] = track_map.padded[1:-1, 1:-1], *track_map.edges


def _generator(given: dict[str, Any]) -> tuple[Generator, list[str]]:
    """The source of single collisions, and the files that it was read from."""
    from_tree = {k: given[k] for k in ("tree", "mult", "count", "cut") if given[k] is not None}
    from_histogram = {key: given[key] for key in ("hist", "axes") if given[key] is not None}
    if given["overlay"] is not None:
        if from_tree and (from_histogram or not {"mult", "count"} <= from_tree.keys()):
            raise UsageError("--overlay reads a tree with --mult and --count, or else a histogram.")
        if from_tree:
            tally = tally_of(fill(given["overlay"], **from_tree))
        else:
            tally = load_tally(given["overlay"], **from_histogram)
        if clash := {"mult", "collisions"} & set(tally.names):
            raise UsageError(f"The tree has a branch {clash.pop()!r} already. Rename that count.")
        return Resampled(tally), files_behind(tally)
    if from_tree or from_histogram:
        raise UsageError(f"--{next(iter(from_tree | from_histogram))} belongs to --overlay.")

    def checked(key: str, high: float, ends: str = "(]") -> float:
        return number(given[key], "--" + key.replace("_", "-"), 0, high, ends)

    shape = checked("mu", 100), checked("k", 1e9)
    ratios = checked("anti_ratio", 100, "[]"), checked("pair_ratio", 100, "[]")
    hard, slope = checked("hard_fraction", 1, "[]"), checked("per_participant", 10, "[]")
    mean = None if given["mean"] is None else checked("mean", 1000, "[]")
    npart, ncoll = glauber(
        whole(given["glauber_events"], "--glauber-events", 100, 1e8),
        whole(given["mass_number"], "--mass-number", 1, 300),
        checked("radius", 15),
        checked("diffuseness", 2),
        number(given["cross_section"], "--cross-section", 1, 200, "[]"),
    )
    means = np.asarray(slope * npart if mean is None else np.full(len(npart), mean), dtype=float)
    sources = np.rint((1 - hard) * npart + hard * ncoll)
    return TwoComponent(npart, sources, means, *shape, *ratios), []


def _trigger(given: dict[str, Any], bins: int) -> Floats:
    if given["trigger_efficiency"] is not None:
        option = "--trigger-efficiency"
        return efficiency_curve(given["trigger_efficiency"], option, np.zeros(bins), plateau=True)
    if given["trigger_turn_on"] is None:
        return np.ones(bins)
    scale = number(given["trigger_turn_on"], "--trigger-turn-on", ends="()")
    return np.asarray(-np.expm1(-(np.arange(bins) + 1) / scale))


def _write_truth(
    file: Any,
    totals: dict[str, Cells],
    names: Sequence[str],
    given: dict[str, Any],
    pileup: Collisions,
) -> None:
    titles = {
        "measured": ("Recorded events", ["multiplicity", *names]),
        "truth": ("Single collisions, before trigger and losses", ["multiplicity", *names]),
    }
    # Only whole pairs of collisions are a model in the paper's sense.
    if pileup == Collisions(pileup.alpha):
        titles["model_singles"] = ("Single collisions", ["multiplicity"])
        titles["model_pairs"] = ("Pileup events", ["first multiplicity", "second multiplicity"])
    for name, (title, axes) in titles.items():
        if len(axes) <= 3:
            lows, weights, _ = dense(totals[name], 1e8)
            labelled = list(zip(axes, lows, strict=True))
            file[name] = histogram(f"{title} (simulated)", labelled, weights)
    if given["trigger_turn_on"] is not None or given["trigger_efficiency"] is not None:
        curve = np.pad(_trigger(given, totals["measured"].values[0].max() + 1), 1)
        file["trigger_efficiency"] = histogram(
            "Trigger efficiency", [("multiplicity", 0)], curve, 0 * curve
        )
    settings = {k: v for k, v in given.items() if k not in ("output", "force", "progress")}
    record = {"format_version": FORMAT_VERSION, "version": __version__, "settings": settings}
    file["simulation"] = json.dumps(plain(record))

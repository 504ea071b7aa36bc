"""Time whole processes: `fill` beside its rivals, its scaling, `correct`, and `simulate`.

Needs ROOT (``pip install --pre root``) and a C++ compiler. The input files are written by ROOT into
the folder given, about 3 GB in all, and are kept for the next run.
"""

import argparse
import compileall
import functools
import json
import re
import resource
import subprocess
import sys
import timeit
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import uproot
from common import HEP_PILEUP, exact, markdown, measure
from speed_inputs import LATENCY_SECONDS, prepare, serving, wide_counts
from speed_rivals import PICO_COUNT, PICO_CUT, PICO_DEFINITIONS, PICO_MULT, RECIPE_BAD_RUN

import hep_pileup as hp

PROTONS = "Sum$(pid == 2212 && abs(y) < 0.5 && pt > 0.4 && pt < 2)"
INPUTS = {
    "5e7 flat events, zlib": "flat_zlib.root",
    "5e7 flat events, zstd": "flat_zstd.root",
    "5e7 flat events, LZ4": "flat_lz4.root",
    "1e7 flat events, LZMA": "flat_lzma.root",
    "1e6 events with 6e7 tracks, zlib": "tracks.root",
    "picoDst: 8e4 events with 2e7 tracks, 17 of 200 branches": "pico_*.root",
    "100 wide files of 1e4 events, 2 of 253 branches": "wide_*.root",
    "1000 files of 1e4 events, zlib": "small_*.root",
}
BINS = (612, 1653, 5307)


class Timing(NamedTuple):
    seconds: float
    memory: float
    output: str

    @property
    def cells(self):
        return [f"{self.seconds:.2f} s", f"{self.memory:.0f} MB"]


class Bench:
    """Runs commands on the inputs in a folder, as the command line asks."""

    def __init__(self, options):
        self.folder, self._options = options.folder.resolve(), options
        self.output = ["-o", self.folder / "out.root", "--force"]

    def rows(self, table):
        return [row for row in table.items() if re.search(self._options.rows, row[0])]

    def time(self, command, *, rival=False):
        """The best of the repeats."""
        runs = []
        for _ in range((rival and self._options.rival_repeats) or self._options.repeats):
            before = _processor_seconds()
            wall, memory, output = measure(command, repeats=1)
            seconds = _processor_seconds() - before if self._options.cpu else wall
            runs.append(Timing(seconds, memory, output))
        return min(runs)._replace(memory=max(run.memory for run in runs))

    def fill(self, source, *options):
        words = ["--mult", "mult"]
        if "pico" in Path(source).name:
            words = ["--mult", PICO_MULT, "--count", PICO_COUNT, "--cut", PICO_CUT]
            words += [f"--define={name}={text}" for name, text in PICO_DEFINITIONS.items()]
        elif "--count" not in options:
            words += ["--count", PROTONS if "tracks" in Path(source).name else "N"]
        return self.time([*HEP_PILEUP, "fill", source, *words, *options, *self.output])

    def beside_rivals(self, source, ways):
        """The times of `fill` on all cores and on one, and the rivals' with their ratios."""
        ours, alone = self.fill(source).seconds, self.fill(source, "--jobs", "1").seconds
        counts = hp.Sample.read(self.folder / "out.root").hist.project("N")
        total = counts.values() @ counts.axes[0].centers
        row = [f"{ours:.2f} s", f"{alone:.2f} s"]
        for way in ways:
            command = [self.folder / "loop"] if way == "loop" else _rival(way)
            seconds, _, output = self.time([*command, source], rival=True)
            if abs(float(output) - total) > 0.5:
                raise SystemExit(f"{command} counts {output}, but fill counts {total}")
            row.append(f"{seconds:.2f} s ({seconds / ours:.1f}x)")
        return row


def _processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _rival(way):
    return [sys.executable, Path(__file__).with_name("speed_rivals.py"), way]


def rivals(bench):
    others = ["RDataFrame, 2 threads", "compiled C++ loop", "plain uproot", "unpacking, 1 core"]
    yield ["input", "`fill`", "`fill --jobs 1`", *others]
    for label, pattern in bench.rows(INPUTS):
        row = bench.beside_rivals(bench.folder / pattern, ["rdataframe", "loop", "uproot"])
        floor = float(measure([*_rival("floor"), bench.folder / pattern], repeats=1)[2])
        yield [label, *row, f"{floor:.2f} s"]


def recipe(bench):
    yield ["input", "`fill`", "`fill --jobs 1`", "RDataFrame, 2 threads"]
    config, files = (
        Path(__file__).parents[1] / "examples/picodst.toml",
        bench.folder / "pico_*.root",
    )
    command = [*HEP_PILEUP, "fill", files, "--config", config, "--bad-runs", str(RECIPE_BAD_RUN)]
    ours, alone = (
        bench.time([*command, *more, *bench.output]).seconds for more in ([], ["--jobs", "1"])
    )
    measure([*command, "--cut", PICO_CUT, *bench.output], repeats=1)  # Without the trigger too.
    counts = hp.Sample.read(bench.folder / "out.root").hist
    total = sum(h.values() @ h.axes[0].centers for h in map(counts.project, ("tpc", "tof")))
    seconds, _, output = bench.time([*_rival("recipe"), files], rival=True)
    if abs(float(output) - total) > 0.5:
        raise SystemExit(f"RDataFrame counts {output}, but fill counts {total}")
    times = [f"{ours:.2f} s", f"{alone:.2f} s", f"{seconds:.2f} s ({seconds / ours:.1f}x)"]
    yield ["the picoDst with the whole recipe", *times]


def qa(bench):
    """Each `fill` reads the same branches as the `qa` beside it."""
    yield ["input", "`fill`", "`qa` of five variables", "memory of `qa`"]
    flat = ["mult", "N", "mult * N", "N^2", "N > 3"]
    pico = [f"Event.mPrimaryVertex{axis}" for axis in "XYZ"] + [
        "Event.mNBTOFMatch",
        "Track.mNHitsDedx",
    ]
    cases = {
        "5e7 flat events in 1000 runs": ("flat_zlib.root", "Entry$ // 50000", flat, "N"),
        "5e8 flat events in 1000 runs": ("flat_large.root", "Entry$ // 500000", flat, "N"),
        "picoDst": ("pico_*.root", "Event.mRunId", pico, "Sum$(Track.mNHitsDedx > 5)"),
    }
    for label, (pattern, run, variables, count) in bench.rows(cases):
        words = [bench.folder / pattern, "--run-number", run, *bench.output]
        counting = ["--mult", "Event.mNBTOFMatch", "--cut", " + ".join(pico[:3]) + " < 999"]
        counting = ["--count", count, *(counting if label == "picoDst" else ["--mult", "mult"])]
        fill = bench.time([*HEP_PILEUP, "fill", *words, "--bad-runs", "1", *counting]).seconds
        named = [f"--variable=v{number}={text}" for number, text in enumerate(variables)]
        seconds, memory, _ = bench.time([*HEP_PILEUP, "qa", *words, *named])
        yield [
            label,
            f"{fill:.2f} s",
            f"{seconds:.2f} s ({seconds / fill:.2f}x)",
            f"{memory:.0f} MB",
        ]


def remote(bench):
    latency = f"over http, {1000 * LATENCY_SECONDS:.0f} ms for each request"
    yield [latency, "`fill`", "`fill --jobs 1`", "plain uproot"]
    files = {"5e7 flat events, zlib": "flat_zlib.root", "one picoDst of 8e3 events": "pico_0.root"}
    with serving(bench.folder) as url:
        for label, name in bench.rows(files):
            yield [label, *bench.beside_rivals(f"{url}/{name}", ["uproot"])]


def scaling(bench):
    yield ["`fill` of", "time", "memory of the largest process"]
    with uproot.recreate(bench.folder / "map.root") as file:
        edges = np.linspace(0, 2, 21), np.linspace(-1, 1, 11)
        file["efficiency"] = np.linspace(0.5, 0.9, 200).reshape(20, 10), *edges
    efficiency = ["--map", f"e={bench.folder / 'map.root'}"]
    one = [*efficiency, "--track-efficiency", "e(pt, y)"]
    both = ["--count", f"p={PROTONS}", "--count", f"pbar={PROTONS.replace('2212', '-2212')}"]
    each = [word for name in ("p", "pbar") for word in ("--track-efficiency", f"{name}=e(pt, y)")]
    fills = {
        "5e7 flat events": ["flat_zlib.root"],
        "5e8 flat events": ["flat_large.root"],
        "5e7 flat events in an RNTuple": ["flat_rntuple.root"],
        "100 small files": ["small_0*.root"],
        "1000 small files": ["small_*.root"],
        "one small file": ["small_000.root"],
        "one small file, `--jobs 1`": ["small_000.root", "--jobs", "1"],
        "tracks, one count": ["tracks.root"],
        "the same with an efficiency map, order 6": ["tracks.root", *one],
        "tracks, two counts": ["tracks.root", *both],
        "the same with efficiency maps, order 6": ["tracks.root", *both, *efficiency, *each],
    }
    for label, (pattern, *options) in bench.rows(fills):
        yield [label, *bench.fill(bench.folder / pattern, *options).cells]


def _correct(bench, counts, *options):
    """Time `correct` on a histogram. Return the number of its bins too."""
    sample, path = hp.Sample.read(exact.histogram(counts)), bench.folder / "counts.root"
    sample.write(path, force=True)
    timing = bench.time([*HEP_PILEUP, "correct", path, *options, *bench.output, "--json"])
    assert json.loads(timing.output)["settings"]["replicas"] == 500
    return len(sample.hist.axes[0]), timing


def commands(bench):
    yield ["command", "time", "memory"]
    rng = np.random.default_rng(0)
    for power in (6, 10):
        # The spectrum is scaled so that it fills about 600 bins.
        measured = exact.paper_measured(0.05, mu={6: 0.66, 10: 0.55}[power])
        counts = rng.poisson(10.0**power * measured)
        labels = ["correct --alpha 0.05", "correct --alpha auto --systematics"]
        labels += ["correct --pileup auto --systematics"]
        for label, words in bench.rows({label: label.split()[1:] for label in labels}):
            bins, timing = _correct(bench, counts, *words)
            yield [f"`{label}`, 1e{power} events in {bins} bins", *timing.cells]
    result = bench.folder / "reported.root"
    hp.correct(exact.histogram(counts), pileup="auto").write(result, force=True)
    for label, suffix in bench.rows({f"report -o NAME.{s}": s for s in ("html", "pdf", "png")}):
        words = ["report", result, "-o", result.with_suffix(f".{suffix}"), "--force"]
        yield [f"`{label}`", *bench.time([*HEP_PILEUP, *words]).cells]
    others = {"simulate --events 1e7": bench.output, "--help": []}
    for label, words in bench.rows(others):
        yield [f"`{label}`", *bench.time([*HEP_PILEUP, *label.split(), *words]).cells]


def bins(bench):
    yield ["`correct` of 1e7 events", "bins", "time", "memory"]
    known = {f"`--alpha 0.05`, {wanted} bins": wanted for wanted in BINS}
    for label, wanted in bench.rows(known | {"`--alpha auto --survival auto`": min(BINS)}):
        options = label.split("`")[1]
        found, timing = _correct(bench, wide_counts(bench.folder, wanted), *options.split())
        yield [f"`{options}`", found, *timing.cells]


def analyses(bench):
    yield ["`correct` of", "time", "memory"]
    config = Path(__file__).parents[1] / "examples" / "net_proton.toml"
    folder = bench.folder.resolve() / "example"
    names = ("net_proton_tracks", "filled", "example")
    tracks, filled, example = (folder / f"{name}.root" for name in names)
    if not example.exists():
        folder.mkdir(exist_ok=True)
        for words in (["simulate"], ["fill", "-o", example]):
            command = [*HEP_PILEUP, *words, "--config", config, "--force"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
    options = ["--observable", "p - pbar", "--order", "4", "--systematics"]
    options += ["--alpha", "auto", "--survival", "auto", "--collisions", "poisson"]
    thinned = {"net_proton.toml with a fitted survival, Poisson arrival and systematics": options}
    for label, words in bench.rows(thinned):
        yield [label, *bench.time([*HEP_PILEUP, "correct", example, *words, *bench.output]).cells]
    counting = {"mult": "mult", "count": "Sum$(abs(Track_y) < y_max && Track_charge > 0)"}
    windows = {
        "one window": {"define": "y_max=0.5"},
        "ten windows": {"scan": {"y_max": np.arange(1, 11) / 20}},
    }
    for label, chosen in bench.rows(windows):
        hp.fill(tracks, tree="events", **counting, **chosen).write(filled, force=True)
        command = [*HEP_PILEUP, "correct", filled, "--pileup", "auto", *bench.output]
        yield [f"{label}, `--pileup auto`", *bench.time(command).cells]


def check(bench):
    """In this process, so without Python's start and without files."""
    yield ["`hp.correct` of 612 bins", "with the check", "without"]
    sample = hp.Sample.read(exact.histogram(wide_counts(bench.folder, min(BINS))))
    for label, alpha in bench.rows({"`alpha=0.05`": 0.05, '`alpha="auto"`': "auto"}):
        call = functools.partial(hp.correct, sample, alpha=alpha)
        whole = min(timeit.repeat(call, number=1, repeat=7))
        with mock.patch(
            "hep_pileup._analysis.pileup.model.multiplicity.SolvedModel.tail_start", None
        ):
            bare = min(timeit.repeat(call, number=1, repeat=7))
        yield [label, f"{whole:.2f} s", f"{bare:.2f} s"]


SECTIONS = {
    section.__name__: section
    for section in (rivals, recipe, qa, remote, scaling, commands, bins, analyses, check)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=["prepare", *SECTIONS], default=list(SECTIONS))
    parser.add_argument("--rows", default="", help="only the rows that match this expression")
    parser.add_argument("--repeats", type=int, default=3, help="each time is the best of so many")
    parser.add_argument("--rival-repeats", type=int, help="the same for the rivals, if it differs")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    options = parser.parse_args()
    bench = Bench(options)
    bench.folder.mkdir(exist_ok=True)
    # An installed package starts from bytecode, whatever PYTHONDONTWRITEBYTECODE says.
    compileall.compile_dir(Path(hp.__file__).parent, quiet=1)
    if set(options.only) - {"commands", "bins"}:
        prepare(bench.folder)
    for name in filter(SECTIONS.get, options.only):
        rows = SECTIONS[name](bench)
        markdown(next(rows), rows)


if __name__ == "__main__":
    main()

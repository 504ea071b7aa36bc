"""`fill`: events in, a sample out."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from hep_pileup._errors import DataError, UsageError, warn
from hep_pileup._fill.cluster import run_on_cluster
from hep_pileup._fill.events import tally_source
from hep_pileup._fill.limits import check_cells
from hep_pileup._fill.plan import NOMINAL, Selection, make_plan
from hep_pileup._fill.processes import available_cores, run_locally
from hep_pileup._fill.sample import Sample
from hep_pileup._fill.tally import Tally
from hep_pileup._fill.tasks import Job, Ledger, make_tasks, stamp_files
from hep_pileup._options import Named, number, whole
from hep_pileup._progress import progress_bar
from hep_pileup._read.arrays import Arrays
from hep_pileup._read.files import (
    absolute,
    all_skipped,
    are_paths,
    check_distinct,
    find_files,
    listed,
    skip_note,
)
from hep_pileup._read.text import Numbers
from hep_pileup._types import PathLike
from hep_pileup._write.checkpoint import Checkpoint


def fill(
    inputs: Any,
    *,
    mult: str,
    count: Named,
    tree: str | None = None,
    cut: str | None = None,
    weight: str | None = None,
    define: Named | None = None,
    bad_runs: Numbers | None = None,
    run_number: str | None = None,
    track_efficiency: Named | None = None,
    map: Named | None = None,
    order: int = 6,
    variations: Mapping[str, Mapping[str, Any]] | None = None,
    skip_bad: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    checkpoint_interval: float = 10,
    resume: bool = False,
    progress: bool | None = None,
) -> Sample:
    """Count events by multiplicity and particle number.

    Parameters
    ----------
    inputs
        Files, globs, URLs or list files. Or events in memory: a dict of arrays, a structured NumPy
        array, awkward records or a data frame.
    mult, count
        Expressions for the multiplicity and the particle number. Several counts have names:
        ``{"p": "nProton", "pbar": "nAntiproton"}``.
    tree
        The TTree or RNTuple, if a file has several.
    cut, weight
        Expressions that select and weight events.
    define
        Named expressions that the others can use.
    bad_runs, run_number
        Runs to leave out, and the expression for an event's run.
    track_efficiency, map, order
        For each count, the efficiency of a track; histograms that it can call as functions; and the
        highest cumulant to prepare for.
    variations
        Further samples to fill in the same pass: for each name, the options that differ.
    skip_bad
        Leave out missing and damaged files whole, and record that.
    jobs, scheduler
        Processes to use (default: all cores), or a Dask client or scheduler address.
    checkpoint, checkpoint_interval, resume
        A file in which to save the progress every so many seconds, and whether to go on from it.
    progress
        Show a progress bar. By default only a terminal gets one.
    """
    options = {"mult": mult, "count": count, "cut": cut, "weight": weight, "define": define}
    options |= {"run_number": run_number, "track_efficiency": track_efficiency, "map": map}
    plan = make_plan({**options, "bad_runs": bad_runs}, variations, order)
    jobs = available_cores() if jobs is None else whole(jobs, "--jobs", 1)
    interval = number(checkpoint_interval, "--checkpoint-interval")
    if resume and checkpoint is None:
        raise UsageError("resume needs the checkpoint to go on from.")
    if not are_paths(inputs := listed(inputs)):
        if isinstance(inputs, list | tuple) and not inputs:
            raise DataError("No input files.")
        source = Arrays(inputs)
        return _finish(tally_source(plan, source, "the arrays")[0], plan, source.entries)

    paths, lists = find_files(inputs)
    stamps = stamp_files(paths)
    settings = {"tree": tree} | {name: selection.settings for name, selection in plan.items()}
    saved = Checkpoint(os.fspath(checkpoint), settings, stamps, interval) if checkpoint else None
    ledger = saved.start(resume=resume) if saved else Ledger()
    tasks = [task for task in make_tasks(stamps) if not ledger.has(task)]
    # Files that cannot be found go first, so that they stop the run at once.
    tasks.sort(key=lambda task: stamps[task.file].size > 0)

    job = Job(plan, tree, skip_bad)
    work = (
        run_locally(job, tasks, jobs)
        if scheduler is None
        else run_on_cluster(job, tasks, scheduler)
    )
    total = sum(task.size for task in tasks)
    with closing(work), progress_bar("Filling", total, "B", show=progress) as advance:
        for finished, size in work:
            ledger.merge(finished)
            advance(size)
            if saved:
                saved.offer(ledger)
    if saved:
        saved.finish(ledger)

    skipped = tuple(ledger.skipped[file] for file in sorted(ledger.skipped))
    if ledger.total is None:
        raise all_skipped(skipped)
    records = tuple(ledger.records[file] for file in sorted(ledger.records))
    check_distinct(records)
    tally = replace(
        ledger.total,
        inputs=records,
        skipped=skipped,
        warnings=skip_note(skipped),
        sources=tuple(absolute(path) for path in paths + lists),
    )
    if tree is not None:
        plan[NOMINAL].settings["tree"] = tree
    return _finish(tally, plan, sum(record["entries"] for record in records))


def _finish(tally: Tally, plan: Mapping[str, Selection], entries: int) -> Sample:
    """Check each tally as a whole, and attach its settings."""
    for name, selection in plan.items():
        cells = tally.variations.get(name, tally).cells
        where = tally.label + (f", variation {name!r}" if name else "")
        if not entries:
            raise DataError(f"{where}: there are no events.")
        if not cells.weights.size:
            filters = [selection.cut, selection.run_number, selection.weight]
            roles = " and ".join(expression.role for expression in filters if expression)
            raise DataError(f"{where}: no event passes {roles}, of {entries}.")
        check_cells(cells, selection.roles, where)
    for note in tally.warnings:
        warn(note)
    varied = {n: replace(v, settings=plan[n].settings) for n, v in tally.variations.items()}
    sources = tally.sources + tuple(s for selection in plan.values() for s in selection.sources)
    return Sample(
        replace(tally, settings=plan[NOMINAL].settings, variations=varied, sources=sources)
    )

"""Run a job over its inputs, and check what comes of it."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace

from hep_pileup._analysis.input_checks import with_checks
from hep_pileup._cores import available_cores
from hep_pileup._data.ledger import Ledger, Stamp
from hep_pileup._data.limits import check_cells
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, Note, warn, without_secrets
from hep_pileup._expression.entries import ENTRY
from hep_pileup._expression.nodes import Name
from hep_pileup._expression.resolve import reached
from hep_pileup._fill.events import tally_source
from hep_pileup._fill.inputs import look_at
from hep_pileup._fill.plan import NOMINAL, Selection
from hep_pileup._fill.processes import run_locally
from hep_pileup._fill.removed import report_removal
from hep_pileup._fill.tasks import Job, make_tasks
from hep_pileup._formats.checkpoint import Checkpoint
from hep_pileup._formats.duplicates import check_distinct
from hep_pileup._formats.events.tables.arrays import Arrays
from hep_pileup._formats.files import absolute, all_skipped, skip_note
from hep_pileup._formats.paths import are_paths, find_files, listed
from hep_pileup._options.fill import ScaleOptions
from hep_pileup._progress import progress_bar
from hep_pileup._types import Json


def count_events(inputs: object, job: Job, scale: ScaleOptions, *, progress: bool | None) -> Tally:
    """Fill the job's selections from files, or from events in memory."""
    plan = job.plan
    if not are_paths(inputs := listed(inputs)):
        if isinstance(inputs, list | tuple) and not inputs:
            raise DataError("No input files.")
        source = Arrays(inputs)
        tally, _ = tally_source(plan, source, "the arrays")
        notes = report_removal(plan, tally.inputs)
        return _finish(replace(tally, inputs=()), job, source.entries, notes)

    paths, lists = find_files(inputs)
    files, chains = look_at(paths, job.tree)
    problems = {number: each.problem for number, each in enumerate(files) if each.problem}
    if problems and not job.skip_bad:
        raise problems[min(problems)]
    saved = _checkpoint(job, [each.stamp for each in files], scale)
    ledger = saved.start(resume=scale.resume) if saved else Ledger()
    ledger.skipped |= {n: {"path": files[n].path, "reason": str(e)} for n, e in problems.items()}
    tasks = [task for task in make_tasks(files) if not ledger.has(task)]

    if scale.scheduler is None:
        work = run_locally(job, tasks, scale.jobs or available_cores())
    else:
        from hep_pileup._fill.cluster import run_on_cluster  # A local fill starts faster without.

        work = run_on_cluster(job, tasks, scale.scheduler)
    total = sum(task.size for task in tasks)
    with closing(work), progress_bar("Filling", total, "B", show=progress) as advance:
        for finished, size in work:
            ledger.merge(finished)
            advance(size)
            if saved:
                saved.offer(ledger)
    if saved:
        saved.finish(ledger)

    skipped = _in_order(ledger.skipped)
    if ledger.total is None:
        raise all_skipped(skipped)
    records = _in_order(ledger.records)
    check_distinct(records)
    friends = [path for record in records for path in record.get("friends", ())]
    read = [*(each.path for each in files), *chains, *lists, *friends]
    tally = replace(
        ledger.total,
        inputs=records,
        skipped=skipped,
        sources=tuple(map(absolute, read)),
    )
    notes = [*skip_note(skipped), *report_removal(plan, records)]
    if len(files) > 1 and any(map(_uses_entry, plan.values())):
        note = Note(
            f"{ENTRY} starts at 0 in each file, while ROOT counts on through a chain. Write "
            "LocalEntry$ if you mean that."
        )
        notes.append(note)
    return _finish(tally, job, sum(record["entries"] for record in records), notes)


def _uses_entry(selection: Selection) -> bool:
    return Name(ENTRY) in reached((e.node for e in selection.expressions), selection.definitions)


def _in_order(records: Mapping[int, Json]) -> tuple[Json, ...]:
    return tuple(
        records[file] | {"path": absolute(records[file]["path"])} for file in sorted(records)
    )


def _checkpoint(job: Job, stamps: Sequence[Stamp], scale: ScaleOptions) -> Checkpoint | None:
    if not scale.checkpoint:
        return None
    # A checkpoint keeps the tree beside the selections' settings, not among them.
    selections = {
        name: {key: value for key, value in selection.settings.items() if key != "tree"}
        for name, selection in job.plan.items()
    }
    settings = {"tree": job.tree} | selections
    return Checkpoint(scale.checkpoint, settings, stamps, scale.checkpoint_interval)


def _finish(tally: Tally, job: Job, entries: int, notes: Sequence[Note]) -> Tally:
    """Check each tally as a whole, and attach its settings and all warnings."""
    plan = job.plan
    doubts = [doubt for selection in plan.values() for doubt in selection.doubts]
    notes = without_secrets([*doubts, *sorted(tally.warnings), *notes])
    tally = with_checks(replace(tally, warnings=tuple(notes)), job.switched_on)
    # First, because a doubt can be the reason why no event passes.
    warn(*tally.warnings)
    for name, selection in plan.items():
        cells = tally.variations.get(name, tally).cells
        where = tally.label + (f", variation {name!r}" if name else "")
        if not entries:
            raise DataError(f"{where}: there are no events.")
        if not (cells.weights.size or selection.failing):
            filters = [selection.cut, selection.band_cut, selection.run_number, selection.weight]
            roles = " and ".join(expression.role for expression in filters if expression)
            raise DataError(f"{where}: no event passes {roles}, of {entries}.")
        check_cells(cells, selection.roles, where)
    varied = {n: replace(v, settings=plan[n].settings) for n, v in tally.variations.items()}
    return replace(tally, settings=plan[NOMINAL].settings, variations=varied)

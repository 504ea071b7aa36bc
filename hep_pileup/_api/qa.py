"""`qa`: events or profiles in, bad runs and periods out."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

from hep_pileup._analysis.qa.assess import assess
from hep_pileup._api.fill import SelectionReaders
from hep_pileup._api.keywords import takes
from hep_pileup._data.tables import plain
from hep_pileup._data.tally import Tally, files_behind
from hep_pileup._errors import UsageError, warn
from hep_pileup._fill.driver import count_events
from hep_pileup._fill.plan import make_qa_plan
from hep_pileup._fill.tasks import Job
from hep_pileup._formats.files import option_files
from hep_pileup._formats.paths import are_paths, listed
from hep_pileup._formats.qa.file import export_qa, read_qa, write_qa
from hep_pileup._formats.qa.profiles import finished, profiles_tally
from hep_pileup._formats.qa.text import qa_as_text
from hep_pileup._formats.readers import READERS
from hep_pileup._formats.sample_file import FORMAT_VERSION
from hep_pileup._formats.tallies import read_files
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.fill import FillOptions, ScaleOptions, SelectionOptions
from hep_pileup._options.output import ProgressOptions
from hep_pileup._options.presentation import FigureKeywords, FigureOptions
from hep_pileup._options.qa import QAKeywords, QAOptions, check_names
from hep_pileup._types import Json, PathLike, Table
from hep_pileup._version import __version__

_FOR_EVENTS = (
    "variable",
    "mult",
    "rate",
    "tail_start",
    "cut",
    "weight",
    "define",
    "bad_runs",
    "map",
)


@dataclass(frozen=True, eq=False, repr=False)
class QA:
    """The means of variables in each run, and which runs are bad.

    Attributes
    ----------
    by_run
        A table, as column name to NumPy array: ``run``, ``events``, ``period``, ``bad``, and each
        variable with its ``_err``.
    meta
        The ``bad_runs`` with their ``reasons``, the ``periods`` and ``rate_groups`` with their
        cuts, and the settings, inputs and warnings, as JSON values.
    """

    by_run: Table
    meta: Json

    @classmethod
    def read(cls, path: PathLike) -> "QA":
        """Read a file that `write` wrote."""
        return cls(*read_qa(os.path.expanduser(os.fspath(path))))

    def write(self, path: PathLike, *, force: bool = False) -> None:
        """Write a ROOT file, which `bad_runs` takes. An input is never replaced."""
        write_qa(self, path, force=force)

    @takes(each for each in FigureOptions.declared() if each.key in ("values", "caption", "style"))
    def report(
        self, path: PathLike, *, force: bool = False, **keywords: Unpack[FigureKeywords]
    ) -> None:
        """Draw each variable, or each of `values`, against the run.

        The name ends in ``.html``, ``.pdf``, ``.png`` or ``.svg``.
        """
        from hep_pileup._plot.qa import write_qa_report  # Needs the plot extra.

        write_qa_report(self, path, FigureOptions.parse(keywords, READERS), force)

    def export(self, path: PathLike, *, force: bool = False) -> None:
        """Write `by_run` as ``.csv``, or with `meta` as ``.json``."""
        export_qa(self, path, force=force)

    def __repr__(self) -> str:
        return qa_as_text(self)


@takes(COMMANDS["qa"].keywords.values())
def qa(inputs: object, **keywords: Unpack[QAKeywords]) -> QA:
    """Average variables in each run, split the runs into periods, and mark the outliers.

    Parameters
    ----------
    inputs
        Events, as for `fill`. With `profiles`, files that hold TProfiles against the run.
    """
    options = QAOptions.parse(keywords, SelectionReaders())
    tally = (_of_profiles if options.profiles else _of_events)(inputs, options, keywords)
    table, found, notes = assess(tally, options)
    warn(*notes)
    meta = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": "qa",
        "runs": len(table["run"]),
        **found,
        "fill": tally.settings,
        "inputs": tally.inputs,
        "skipped": tally.skipped,
        "files_read": list(dict.fromkeys([*files_behind(tally), *option_files(keywords)])),
        "warnings": [*tally.warnings, *notes],
    }
    return QA(table, plain(meta))


def _of_events(inputs: object, options: QAOptions, given: Mapping[str, object]) -> Tally:
    read = SelectionReaders()
    selection = SelectionOptions.parse({"count": None, **given}, read)
    if selection.run_number in (None, ""):
        raise UsageError(
            "`qa` needs --run-number, or --profiles. `hep-pileup inspect` suggests one."
        )
    if selection.mult is None and (options.tail_start or not options.variables):
        needs = "--tail-start needs --mult" if options.tail_start else "`qa` needs --variable"
        raise UsageError(f"{needs}.")
    fill, scale = FillOptions.parse(given, read), ScaleOptions.parse(given, read)
    job = Job(make_qa_plan(selection, options, fill.tree), fill.tree, fill.skip_bad)
    return count_events(inputs, job, scale, progress=ProgressOptions.parse(given, read).progress)


def _of_profiles(inputs: object, options: QAOptions, given: Mapping[str, object]) -> Tally:
    for key in filter(given.get, _FOR_EVENTS):
        raise UsageError(f"--{key.replace('_', '-')} needs events, but --profiles reads none.")
    if not are_paths(inputs := listed(inputs)):
        raise UsageError("profiles names objects in a file, but the input is not a file.")
    of_file = partial(profiles_tally, patterns=options.profiles)
    tally = finished(read_files(inputs, of_file, bool(given["skip_bad"])))
    assert tally.by_run is not None
    check_names(dict.fromkeys(tally.by_run.names), "--profiles")
    warn(*tally.warnings)
    settings = {"profiles": list(options.profiles), "run_number": given["run_number"] or "run"}
    return replace(tally, settings=settings)

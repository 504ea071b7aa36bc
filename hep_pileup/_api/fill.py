"""`fill`: events in, a sample out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

from hep_pileup._api.keywords import takes
from hep_pileup._api.sample import Sample
from hep_pileup._data.tally import Tally
from hep_pileup._fill.driver import count_events
from hep_pileup._fill.plan import make_plan
from hep_pileup._fill.tasks import Job
from hep_pileup._formats.files import option_files
from hep_pileup._formats.readers import FileReaders
from hep_pileup._formats.runs.read import run_numbers
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.fill import EventKeywords, FillOptions, ScaleOptions, SelectionOptions
from hep_pileup._options.inputs import switched_on
from hep_pileup._options.output import ProgressKeywords, ProgressOptions


class SelectionReaders(FileReaders):
    """The only whole numbers that a selection reads are runs."""

    whole_numbers = staticmethod(run_numbers)  # type: ignore[assignment]


class FillKeywords(EventKeywords, ProgressKeywords, total=False):
    order: int


@takes(COMMANDS["fill"].keywords.values())
def fill(inputs: object, **keywords: Unpack[FillKeywords]) -> Sample:
    """Count events by multiplicity and particle number.

    `mult` and `count` are expressions. Several counts have names:
    ``count={"p": "nProton", "pbar": "nAntiproton"}``.

    Parameters
    ----------
    inputs
        Files, globs, URLs or list files. Or events in memory: a dict of arrays, a structured NumPy
        array, awkward records or a data frame.
    """
    if keywords.get("count") is None and keywords.get("fast_mult") is None:
        raise TypeError("fill() needs count, unless fast_mult asks for the plane alone")
    return Sample(fill_tally(inputs, keywords))


def fill_tally(inputs: object, given: Mapping[str, object]) -> Tally:
    """Check the keywords of `fill` among those `given`, and count the events."""
    read = SelectionReaders()
    options, scale = FillOptions.parse(given, read), ScaleOptions.parse(given, read)
    plan = make_plan(SelectionOptions.parse(given, read), options)
    progress = ProgressOptions.parse(given, read).progress
    job = Job(plan, options.tree, options.skip_bad, switched_on(given))
    tally = count_events(inputs, job, scale, progress=progress)
    return replace(tally, sources=(*tally.sources, *option_files(given)))

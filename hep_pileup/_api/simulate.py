"""`simulate`: an event tree with pileup, and the truth beside it."""

from collections.abc import Mapping
from typing import Unpack

from hep_pileup._api.fill import fill_tally
from hep_pileup._api.keywords import takes
from hep_pileup._api.sample import read_inputs
from hep_pileup._data.tally import Tally, files_behind
from hep_pileup._errors import UsageError
from hep_pileup._formats.atomic import atomic_root, check_output
from hep_pileup._formats.files import option_files
from hep_pileup._formats.readers import READERS
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.glauber import (
    NucleusKeywords,
    NucleusOptions,
    SourceKeywords,
    SourceOptions,
)
from hep_pileup._options.inputs import HISTOGRAM_KEYS, HistogramKeywords, InputOptions
from hep_pileup._options.output import ProgressKeywords, ProgressOptions
from hep_pileup._options.simulate import (
    OVERLAY_TREE_KEYS,
    BeamOptions,
    ParticleOptions,
    SimulationKeywords,
)
from hep_pileup._simulate.collisions import Generator, Resampled, two_component
from hep_pileup._simulate.experiment import write_events, write_settings
from hep_pileup._types import PathLike

_COMMAND = COMMANDS["simulate"]


class SimulateKeywords(
    SimulationKeywords, NucleusKeywords, SourceKeywords, HistogramKeywords, ProgressKeywords
):
    pass


@takes([*_COMMAND.keywords.values(), _COMMAND.options["force"]])
def simulate(output: PathLike, **keywords: Unpack[SimulateKeywords]) -> None:
    """Write simulated events with pileup to a ROOT file. The defaults are the paper's.

    An `overlay` is anything that `correct` takes, or with `mult` and `count` anything that `fill`
    takes.

    Parameters
    ----------
    output
        The file to write.
    """
    force = keywords["force"]
    check_output(output, force=force)
    beam, particles = BeamOptions.parse(keywords, READERS), ParticleOptions.parse(keywords, READERS)
    progress = ProgressOptions.parse(keywords, READERS).progress
    protected = option_files(keywords)
    generator: Generator
    if overlay := _overlay(keywords):
        generator, protected = Resampled(overlay), protected + files_behind(overlay)
    else:
        nuclei = NucleusOptions.parse(keywords, READERS)
        generator = two_component(nuclei, SourceOptions.parse(keywords, READERS), particles)
    with atomic_root(output, force=force, inputs=protected) as file:
        write_events(file, generator, beam, particles, progress=progress)
        write_settings(file, {k: v for k, v in keywords.items() if k not in ("force", "progress")})


def _overlay(given: Mapping[str, object]) -> Tally | None:
    """The user's own single collisions, if there are any."""
    from_tree = {key: given[key] for key in OVERLAY_TREE_KEYS if given[key] is not None}
    from_histogram = {key: given[key] for key in HISTOGRAM_KEYS if given[key] is not None}
    if given["overlay"] is None:
        for key in from_tree | from_histogram:
            raise UsageError(f"--{key} belongs to --overlay.")
        return None
    if not from_tree:
        return read_inputs(given["overlay"], InputOptions.parse(from_histogram, READERS))
    if from_histogram or not {"mult", "count"} <= from_tree.keys():
        raise UsageError("--overlay reads a tree with --mult and --count, or else a histogram.")
    return fill_tally(given["overlay"], from_tree)

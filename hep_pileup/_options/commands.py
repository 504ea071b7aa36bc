"""Which options each command takes, in the groups that its help shows."""

from typing import NamedTuple

from hep_pileup._options.centrality import ClassOptions
from hep_pileup._options.cut import CutOptions
from hep_pileup._options.errors import ErrorOptions
from hep_pileup._options.fill import FillOptions, ScaleOptions, SelectionOptions
from hep_pileup._options.glauber import FIT_GROUPS, NucleusOptions, SourceOptions
from hep_pileup._options.inputs import HISTOGRAM_KEYS, InputOptions
from hep_pileup._options.output import OutputOptions, ProgressOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._options.presentation import (
    ComparisonOptions,
    FigureOptions,
    LabelOptions,
    SubmissionOptions,
)
from hep_pileup._options.qa import QAOptions
from hep_pileup._options.rates import RateOptions
from hep_pileup._options.record import Option
from hep_pileup._options.simulate import (
    OVERLAY_TREE_KEYS,
    BeamOptions,
    OverlayOptions,
    ParticleOptions,
)
from hep_pileup._options.values import ValueOptions


class Command(NamedTuple):
    """`inputs` is argparse's number of positional arguments, or None if there are none."""

    help: str
    inputs: str | None
    groups: dict[str, list[Option]]

    @property
    def config_keys(self) -> dict[str, Option]:
        """All its options."""
        return {option.key: option for group in self.groups.values() for option in group}

    @property
    def options(self) -> dict[str, Option]:
        """Those that have a flag."""
        return {key: option for key, option in self.config_keys.items() if option.on_command_line}

    @property
    def keywords(self) -> dict[str, Option]:
        """Those that the Python function takes."""
        output = {option.key for option in OutputOptions.declared()}
        return {key: option for key, option in self.config_keys.items() if key not in output}


def _only(options: list[Option], *keys: str) -> list[Option]:
    return [option for option in options if option.key in keys]


def _without(options: list[Option], *keys: str) -> list[Option]:
    return [option for option in options if option.key not in keys]


_FILE = _only(OutputOptions.declared(), "output", "force", "config")
_JSON = _only(OutputOptions.declared(), "json")
_PROGRESS = ProgressOptions.declared()
_EVENTS = SelectionOptions.declared() + FillOptions.declared()
_OF_COUNTS = ("count", "fast_mult", "band_cut", "track_efficiency", "order", "variations", "scan")
_CORRECTION = {
    "pileup": PileupOptions.declared(),
    "values": ValueOptions.declared(),
    "centrality": ClassOptions.declared(),
    **FIT_GROUPS,
    "errors": ErrorOptions.declared(),
}
_OVERLAY = [
    *OverlayOptions.declared(),
    *_only(InputOptions.declared(), *HISTOGRAM_KEYS),
    *(option._replace(default=None) for option in _only(_EVENTS, *OVERLAY_TREE_KEYS)),
]

COMMANDS = {
    "run": Command(
        "fill and correct in one step",
        "*",
        {
            "output": _FILE + _JSON + _PROGRESS,
            "events": _without(_EVENTS, "order"),
            **_CORRECTION,
            "after a cut against pileup": _without(CutOptions.declared(), "band_cut"),
            "scale": ScaleOptions.declared(),
        },
    ),
    "fill": Command(
        "count events by multiplicity and particle number",
        "*",
        {"output": _FILE + _JSON + _PROGRESS, "events": _EVENTS, "scale": ScaleOptions.declared()},
    ),
    "qa": Command(
        "find bad runs and periods, and see the pileup against the rate",
        "*",
        {
            "output": _FILE + _JSON + _PROGRESS,
            "runs": QAOptions.declared(),
            "events": [
                option._replace(default=None) if option.key == "mult" else option
                for option in _without(_EVENTS, *_OF_COUNTS)
            ],
            "scale": ScaleOptions.declared(),
        },
    ),
    "correct": Command(
        "remove pileup from filled files or histograms",
        "*",
        {
            "output": _FILE + _JSON + _PROGRESS,
            "input": InputOptions.declared(),
            **_CORRECTION,
            "after a cut against pileup": CutOptions.declared(),
        },
    ),
    "unfold": Command(
        "split a multiplicity distribution, and fit alpha unless it is given",
        "*",
        {
            "output": _FILE + _JSON,
            "input": _only(InputOptions.declared(), *HISTOGRAM_KEYS, "fast_axis", "skip_bad"),
            "pileup": _without(PileupOptions.declared(), "count_survival"),
            "centrality": _only(ClassOptions.declared(), "centrality", "max_mult", "descending"),
            **FIT_GROUPS,
        },
    ),
    "extrapolate": Command(
        "remove pileup without a model, from samples at two or more interaction rates",
        "*",
        {
            "output": _FILE + _JSON + _PROGRESS,
            "input": InputOptions.declared(),
            **_CORRECTION,
            "pileup": RateOptions.declared(),
        },
    ),
    "simulate": Command(
        "write simulated events with pileup",
        None,
        {
            "output": _FILE + _PROGRESS,
            "simulated events": BeamOptions.declared(),
            "simulated particles": ParticleOptions.declared(),
            "nuclei": NucleusOptions.declared(),
            "simulated sources": SourceOptions.declared(),
            "your own collisions": _OVERLAY,
        },
    ),
    "combine": Command(
        "combine the results of separate run periods into one",
        "*",
        {"output": _FILE + _JSON, "several results": LabelOptions.declared()},
    ),
    "compare": Command(
        "show results and published points side by side, as .html, .pdf, .png, .svg or .csv",
        "*",
        {
            "output": _FILE,
            "figures": _without(FigureOptions.declared(), "scan_label"),
            "several results": LabelOptions.declared() + ComparisonOptions.declared(),
        },
    ),
    "report": Command(
        "plot a result, a filled file or a QA, as .html, .pdf, .png or .svg",
        "?",
        {"output": _FILE, "figures": FigureOptions.declared()},
    ),
    "export": Command(
        "write a result or a QA as .csv, .json or a HEPData .tar.gz",
        "?",
        {"output": _FILE + _only(OutputOptions.declared(), "table") + SubmissionOptions.declared()},
    ),
    "inspect": Command("list what a file holds, and suggest a command", "*", {"output": _JSON}),
}

"""The options that say where an outcome goes, and what is shown on the way."""

from typing import TypedDict

from hep_pileup._options.checks import optional, switch, text
from hep_pileup._options.record import Options, option


class OutputOptions(Options):
    """These belong to the command line. In Python an outcome has methods that write it."""

    output: str | None = option("FILE", "the file to write", optional(text))
    force: bool = option(None, "replace the output if it exists", switch, default=False)
    config: str | None = option(
        "FILE", "a TOML file that holds any option; flags win", optional(text)
    )
    json: bool = option(None, "print JSON in place of the table", switch, default=False)
    table: str | None = option(
        "NAME", "for CSV: by_centrality, by_multiplicity, by_scan or distributions", optional(text)
    )


class ProgressOptions(Options):
    progress: bool | None = option(
        None, "show a progress bar (default: on a terminal)", optional(switch)
    )


class ProgressKeywords(TypedDict, total=False):
    progress: bool | None

"""The options that say what to read from files of events that are already counted."""

from collections.abc import Sequence
from typing import TypeAlias, TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import comma_separated, optional, switch, text
from hep_pileup._options.record import Context, Options, option

Axes: TypeAlias = str | Sequence[str | int] | None


def _names(given: object, context: Context) -> tuple[str, ...]:
    return comma_separated(given)


class InputOptions(Options):
    hist: str | None = option("NAME", "the histogram, if a file has several", optional(text))
    axes: tuple[str, ...] | None = option(
        "AXIS,[NAME=]AXIS",
        "the multiplicity's axis, then the counts', such as y,x",
        optional(_names),
    )
    profiles: tuple[str, ...] | None = option(
        "P1,P2,...", "TProfiles of N, N^2, ... against multiplicity", optional(_names)
    )
    skip_bad: bool = option(
        None, "leave out missing or damaged files, and record that", switch, default=False
    )

    def check_together(self) -> None:
        if self.profiles and (self.hist or self.axes):
            raise UsageError("--profiles takes the place of --hist and --axes.")


# A bare multiplicity distribution or an overlay can come from these alone.
HISTOGRAM_KEYS = ("hist", "axes")


class HistogramKeywords(TypedDict, total=False):
    hist: str | None
    axes: Axes


class InputKeywords(HistogramKeywords, total=False):
    profiles: str | list[str] | None
    skip_bad: bool

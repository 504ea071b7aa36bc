"""The options that say what to read from files of events that are already counted."""

from collections.abc import Mapping, Sequence
from typing import Self, TypeAlias, TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import comma_separated, optional, switch, text, whole
from hep_pileup._options.record import Context, Options, Readers, option
from hep_pileup._options.values import MAX_ORDER

Axes: TypeAlias = str | Sequence[str | int] | None


def _names(given: object, context: Context) -> tuple[str, ...]:
    return comma_separated(given)


def _axis(given: object, context: Context) -> str:
    return str(given).strip()


def _pattern(given: object, context: Context) -> str:
    pattern = text(given, context)
    if pattern.count("{}") != 1 or pattern.count("*") > 1:
        raise UsageError(
            f"--q-terms {pattern!r} needs one {{}} for the product, and may have one * for the "
            "number of a bootstrap copy: 'Netp_{}' or 'Profile_{}_*'."
        )
    return pattern


def switched_on(given: Mapping[str, object]) -> tuple[str, ...]:
    """The keywords that have a value, and are no switch that is off."""
    return tuple(key for key, value in given.items() if value is not None and value is not False)


class InputOptions(Options):
    hist: str | None = option("NAME", "the histogram, if a file has several", optional(text))
    axes: tuple[str, ...] | None = option(
        "AXIS,[NAME=]AXIS",
        "the multiplicity's axis, then the counts', such as y,x",
        optional(_names),
    )
    fast_axis: str | None = option(
        "AXIS", "the axis of a fast multiplicity, as in --axes x,z --fast-axis y", optional(_axis)
    )
    profiles: tuple[str, ...] | None = option(
        "P1,P2,...", "TProfiles of N, N^2, ... against multiplicity", optional(_names)
    )
    q_terms: str | None = option(
        "PATTERN",
        "TProfiles of products of q-terms, such as 'Netp_{}', or 'Profile_{}_*' for bootstrap "
        "copies",
        optional(_pattern),
    )
    skip_bad: bool = option(
        None, "leave out missing or damaged files, and record that", switch, default=False
    )

    # What the analysis will ask for, so that reading a file can say what it lacks.
    wanted_order: int | None = None
    wants_variation: bool = False
    switched_on: tuple[str, ...] = ()
    # A histogram then has a fast multiplicity on its second axis, and need not have counts.
    as_plane: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, object], read: Readers) -> Self:
        order = optional(whole(1, MAX_ORDER))(given.get("order"), Context("--order", read, given))
        varied, used = given.get("variation") is not None, switched_on(given)
        parsed = super().parse(given, read)
        return parsed.replace(wanted_order=order, wants_variation=varied, switched_on=used)

    def check_together(self) -> None:
        if self.fast_axis is not None and (self.q_terms or self.profiles):
            raise UsageError("--fast-axis belongs to a histogram. Profiles have no such axis.")
        if self.q_terms and (self.hist or self.axes or self.profiles):
            raise UsageError("--q-terms takes the place of --hist, --axes and --profiles.")
        if self.profiles and (self.hist or self.axes):
            raise UsageError("--profiles takes the place of --hist and --axes.")


# A bare multiplicity distribution or an overlay can come from these alone.
HISTOGRAM_KEYS = ("hist", "axes")


class HistogramKeywords(TypedDict, total=False):
    hist: str | None
    axes: Axes


class InputKeywords(HistogramKeywords, total=False):
    fast_axis: str | int | None
    profiles: str | list[str] | None
    q_terms: str | None
    skip_bad: bool

"""The options of reports, exports and comparisons."""

from collections.abc import Sequence
from typing import TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import comma_separated, number, optional, text
from hep_pileup._options.record import Context, Options, option

PAGES, PICTURES = (".html", ".htm", ".pdf"), (".png", ".svg")


def _names(given: object, context: Context) -> tuple[str, ...]:
    names = comma_separated(given)
    if not names or not all(names) or len(set(names)) < len(names):
        raise UsageError(f"{context.flag} needs different names, none empty, not {given!r}.")
    return names


class FigureOptions(Options):
    values: tuple[str, ...] | None = option(
        "NAME,...", "the values to show (default: cumulants and their ratios)", optional(_names)
    )
    caption: str | None = option(
        "TEXT", "a text in the figure, such as 'Au+Au 3 GeV, preliminary'", optional(text)
    )
    observable_label: str | None = option(
        "TEXT", "the observable's name in figures, such as 'Net protons'", optional(text)
    )
    scan_label: str | None = option("TEXT", "the title of a scan's axis", optional(text))
    style: str | None = option(
        "NAME", "an experiment's style in mplhep, such as ALICE or CMS", optional(text)
    )


class SubmissionOptions(Options):
    reaction: str | None = option(
        "TEXT", "for HEPData: the reaction, such as 'AU AU --> P X'", optional(text)
    )
    energy: float | None = option(
        "GEV", "for HEPData: the collision energy of a nucleon pair", optional(number(ends="()"))
    )


class LabelOptions(Options):
    labels: tuple[str, ...] | None = option(
        "A,B,...", "a name for each result (default: that of its file)", optional(_names)
    )


class ComparisonOptions(Options):
    in_class: str | None = option(
        "LABEL",
        "the class to follow across the results (default: the most central)",
        optional(text),
    )


class LabelKeywords(TypedDict, total=False):
    labels: str | Sequence[str] | None


class FigureKeywords(TypedDict, total=False):
    values: str | Sequence[str] | None
    caption: str | None
    observable_label: str | None
    scan_label: str | None
    style: str | None


class ComparisonKeywords(LabelKeywords, FigureKeywords, total=False):
    in_class: str | None

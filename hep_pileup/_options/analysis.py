"""All that an analysis needs to know beside the pileup."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from hep_pileup._options.centrality import ClassKeywords, ClassOptions
from hep_pileup._options.errors import ErrorKeywords, ErrorOptions
from hep_pileup._options.output import ProgressKeywords, ProgressOptions
from hep_pileup._options.record import Readers
from hep_pileup._options.values import ValueKeywords, ValueOptions


class AnalysisOptions(NamedTuple):
    values: ValueOptions
    classes: ClassOptions
    errors: ErrorOptions
    progress: bool | None

    @classmethod
    def parse(cls, given: Mapping[str, object], read: Readers) -> Self:
        return cls(
            ValueOptions.parse(given, read),
            ClassOptions.parse(given, read),
            ErrorOptions.parse(given, read),
            ProgressOptions.parse(given, read).progress,
        )


class AnalysisKeywords(ValueKeywords, ClassKeywords, ErrorKeywords, ProgressKeywords):
    pass

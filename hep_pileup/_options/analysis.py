"""All that an analysis needs to know beside the pileup."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from hep_pileup._data.class_table import ClassTable
from hep_pileup._errors import UsageError
from hep_pileup._options.centrality import ClassKeywords, ClassOptions
from hep_pileup._options.errors import ErrorKeywords, ErrorOptions
from hep_pileup._options.glauber import GlauberKeywords, GlauberOptions, NucleusOptions
from hep_pileup._options.output import ProgressKeywords, ProgressOptions
from hep_pileup._options.record import Readers
from hep_pileup._options.values import ValueKeywords, ValueOptions


class AnalysisOptions(NamedTuple):
    values: ValueOptions
    classes: ClassOptions
    errors: ErrorOptions
    progress: bool | None
    glauber: GlauberOptions
    nuclei: NucleusOptions

    @classmethod
    def parse(cls, given: Mapping[str, object], read: Readers) -> Self:
        values, classes = ValueOptions.parse(given, read), ClassOptions.parse(given, read)
        if classes.descending and given.get("glauber"):
            raise UsageError(
                "--glauber needs an estimator that grows with the collision, so it cannot be "
                "combined with --descending."
            )
        return cls(
            _with_efficiencies(values, classes.classes, read) if classes.classes else values,
            classes,
            ErrorOptions.parse(given, read),
            ProgressOptions.parse(given, read).progress,
            GlauberOptions.parse(given, read),
            NucleusOptions.parse(given, read),
        )


def _with_efficiencies(values: ValueOptions, table: ClassTable, read: Readers) -> ValueOptions:
    """Add the efficiencies of the classes, as if --efficiency had given them."""
    curves = [
        (name, read.curve(table.by_multiplicity(column), table.source))
        for name, column in table.efficiencies.items()
    ]
    return values.replace(efficiency=(*values.efficiency, *curves))


class AnalysisKeywords(
    ValueKeywords, ClassKeywords, GlauberKeywords, ErrorKeywords, ProgressKeywords
):
    pass

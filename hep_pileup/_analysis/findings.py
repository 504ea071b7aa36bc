"""What an analysis hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hep_pileup._errors import Note
from hep_pileup._types import Floats, Table


@dataclass(frozen=True)
class Findings:
    """The tables of a result, with its part of `meta` and its warnings.

    `resolved` holds the options whose values the analysis or a file settled. They are recorded in
    place of what was given, because a file can change.
    """

    by_multiplicity: Table
    by_centrality: Table
    covariance: Floats
    meta: Mapping[str, object]
    notes: list[Note]
    resolved: Mapping[str, object] = field(default_factory=dict)
    by_scan: Table = field(default_factory=dict)
    distributions: Table = field(default_factory=dict)

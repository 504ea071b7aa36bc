"""What an analysis hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hep_pileup._data.tables import Outcome, plain
from hep_pileup._errors import Note, without_secrets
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

    def outcome(self, meta: Mapping[str, object]) -> Outcome:
        """The tables with the complete `meta`."""
        tables = self.by_multiplicity, self.by_centrality, self.covariance
        return Outcome(*tables, without_secrets(plain(meta)), self.by_scan, self.distributions)

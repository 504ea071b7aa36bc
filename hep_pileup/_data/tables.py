"""What an analysis gives, as the writers and plots see it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hep_pileup._data.meta import Meta
from hep_pileup._types import Floats, Table


class Tables(Protocol):
    """The contents of a result. docs/files.md describes the columns and `meta`."""

    @property
    def by_multiplicity(self) -> Table: ...

    @property
    def by_centrality(self) -> Table: ...

    @property
    def covariance(self) -> Floats: ...

    @property
    def meta(self) -> Meta: ...

    @property
    def by_scan(self) -> Table: ...

    @property
    def distributions(self) -> Table: ...


@dataclass(frozen=True)
class Outcome:
    """`Tables` as a plain record."""

    by_multiplicity: Table
    by_centrality: Table
    covariance: Floats
    meta: Meta
    by_scan: Table = field(default_factory=dict)
    distributions: Table = field(default_factory=dict)


def plain(value: object) -> Any:
    """`value` as strict JSON values, in which NaN is null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else "(in memory)"

"""A chunk of events in memory, as the readers hand it to the expressions."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import NDArray

from hep_pileup._types import Ints


@dataclass(frozen=True)
class Jagged:
    """A list for each event: event ``i`` holds ``content[offsets[i]:offsets[i + 1]]``.

    `offsets` runs from 0 to ``len(content)``. `content` has further axes for a branch such as
    ``x[n][3]``. A fixed-size array such as ``x[27]`` is a `Jagged` of equal lengths.
    """

    offsets: Ints
    content: NDArray[Any]


# Numbers keep the type and byte order in which they were stored; expressions widen them.
Column: TypeAlias = NDArray[Any] | Jagged

"""Centrality classes as an analyser's table gives them."""

from typing import NamedTuple

from hep_pileup._errors import Note

# Beyond any multiplicity that a sample may have.
_REACH = 20_000


class ClassTable(NamedTuple):
    """The columns of the table, most central class first. One that it lacks is empty.

    Attributes
    ----------
    percent
        The boundaries that the labels name, one more than there are classes.
    top
        The highest multiplicity of the first class, if it is given.
    efficiencies
        By the name of the count, which is None if the header gives none.
    lines
        The table as a result records it, and as it can be read again.
    """

    source: str
    labels: tuple[str, ...]
    percent: tuple[float, ...]
    lowest: tuple[int, ...]
    top: int | None
    npart: tuple[float, ...]
    npart_err: tuple[float, ...]
    efficiencies: dict[str | None, tuple[float, ...]]
    lines: tuple[str, ...]
    notes: tuple[Note, ...]

    def by_multiplicity(self, column: tuple[float, ...]) -> list[float]:
        """The value of each multiplicity's class, or of the nearest class if it is in none."""
        values = [column[-1]] * _REACH
        for low, value in zip(reversed(self.lowest), reversed(column), strict=True):
            values[low:] = [value] * (_REACH - low)
        return values

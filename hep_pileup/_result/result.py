"""The outcome of `correct` or `unfold`."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from hep_pileup._fill.sample import Sample
from hep_pileup._types import Floats, PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Measured and corrected values, by multiplicity and by centrality.

    Attributes
    ----------
    by_multiplicity, by_centrality
        Tables, as column name to NumPy array. The most central class comes first.
        `unfold` leaves `by_centrality` empty.
    covariance
        Statistical covariance of the corrected cumulants, indexed by class, cumulant and cumulant,
        in the order of ``meta["cumulants"]``.
    meta
        The pileup parameters, settings, inputs and warnings, as JSON values.
    sample
        The input, which can be corrected again. None after `unfold`.
    """

    by_multiplicity: dict[str, NDArray[Any]]
    by_centrality: dict[str, NDArray[Any]]
    covariance: Floats
    meta: dict[str, Any]
    sample: Sample | None

    def write(self, path: PathLike, *, force: bool = False) -> None:
        """Write a ROOT file. An existing file is replaced only with `force`, an input never."""
        from hep_pileup._write.result_file import write_result

        write_result(self, path, force=force)

    def report(self, path: PathLike, *, force: bool = False) -> None:
        """Write plots, tables, warnings and settings to one ``.html`` or ``.pdf`` file."""
        from hep_pileup._plot.report import write_report

        write_report(self, path, force=force)

    def export(self, path: PathLike, *, table: str | None = None, force: bool = False) -> None:
        """Write ``.json``, a HEPData submission (``.tar.gz``), or one `table` as ``.csv``."""
        from hep_pileup._write.export import export

        export(self, path, table=table, force=force)

    def __repr__(self) -> str:
        from hep_pileup._write.table import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from hep_pileup._write.table import as_html

        return as_html(self)


def read(path: PathLike) -> Result:
    """Read a file that `Result.write` wrote."""
    from hep_pileup._write.result_file import read_result

    return read_result(path)

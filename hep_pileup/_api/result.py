"""The outcome of `correct`, `extrapolate`, `combine` or `unfold`."""

from dataclasses import dataclass, field
from typing import Unpack

from hep_pileup._api.keywords import takes
from hep_pileup._api.sample import Sample, tally_of
from hep_pileup._data.meta import Meta
from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally
from hep_pileup._formats.readers import READERS
from hep_pileup._formats.results.result_file import read_result, write_result
from hep_pileup._formats.results.table import as_html, as_text
from hep_pileup._options.presentation import FigureKeywords, FigureOptions, SubmissionOptions
from hep_pileup._types import Floats, PathLike, Table


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Measured and corrected values, by multiplicity and by centrality.

    Attributes
    ----------
    by_multiplicity, by_centrality
        Tables, as column name to NumPy array. The most central class comes first.
        `unfold` leaves `by_centrality` empty.
    covariance
        Covariance of the corrected cumulants that belongs to their ``_err``, indexed by class,
        cumulant and cumulant, in the order of ``meta["cumulants"]``.
    meta
        The pileup parameters, settings, inputs and warnings, as JSON values.
    sample
        The input, which can be corrected again. None after `unfold` and `combine`.
    by_scan
        After a fill with `scan`: the rows of `by_centrality` for each ``scan_value``.
    distributions
        P(N) in each class, measured and corrected, where the input is a histogram.
    """

    by_multiplicity: Table
    by_centrality: Table
    covariance: Floats
    meta: Meta
    sample: Sample | None
    by_scan: Table = field(default_factory=dict)
    distributions: Table = field(default_factory=dict)

    def write(self, path: PathLike, *, force: bool = False) -> None:
        """Write a ROOT file. An existing file is replaced only with `force`, an input never."""
        write_result(self, self._tally, path, force=force)

    @takes(FigureOptions.declared())
    def report(
        self, path: PathLike, *, force: bool = False, **keywords: Unpack[FigureKeywords]
    ) -> None:
        """Write plots, tables, warnings and settings to one ``.html`` or ``.pdf`` file.

        A ``.png`` or ``.svg`` file holds the main figure alone, or a panel for each of `values`.
        """
        from hep_pileup._plot.report import write_report  # Needs the plot extra.

        write_report(self, self._tally, path, FigureOptions.parse(keywords, READERS), force)

    def export(
        self,
        path: PathLike,
        *,
        table: str | None = None,
        reaction: str | None = None,
        energy: float | None = None,
        force: bool = False,
    ) -> None:
        """Write ``.json``, a HEPData submission (``.tar.gz``), or one `table` as ``.csv``.

        A submission names the `reaction`, such as ``"AU AU --> P X"``, and the collision `energy`
        of a nucleon pair in GeV.
        """
        from hep_pileup._formats.results.export import export  # Few runs need it.

        beams = SubmissionOptions.parse({"reaction": reaction, "energy": energy}, READERS)
        export(self, path, table=table, beams=beams, force=force)

    @property
    def _tally(self) -> Tally | None:
        return tally_of(self.sample) if self.sample else None

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def read(path: PathLike) -> Result:
    """Read a file that `Result.write` wrote."""
    return make_result(*read_result(path))


def make_result(tables: Tables, tally: Tally | None) -> Result:
    sample = Sample(tally, tables.meta["settings"].get("variation")) if tally else None
    # No option says whether q-terms hold an efficiency correction. Only their sums do.
    in_q_terms = tally and tally.sums and tally.sums.corrected and not tally.settings
    return Result(
        tables.by_multiplicity,
        tables.by_centrality,
        tables.covariance,
        tables.meta | ({"q_terms_corrected": True} if in_q_terms else {}),
        sample,
        tables.by_scan,
        tables.distributions,
    )

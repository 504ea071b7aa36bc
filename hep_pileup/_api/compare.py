"""`compare`: results side by side."""

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from hep_pileup._api.keywords import takes
from hep_pileup._api.result import Result
from hep_pileup._api.several import read_several
from hep_pileup._data.labelled import protected_files
from hep_pileup._errors import UsageError, warn
from hep_pileup._formats.atomic import atomic
from hep_pileup._formats.readers import READERS
from hep_pileup._formats.results.comparison import make_comparison, write_csv
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.presentation import ComparisonKeywords, ComparisonOptions, StyleOptions
from hep_pileup._types import PathLike


@takes(COMMANDS["compare"].keywords.values())
def compare(
    inputs: Iterable[Result | PathLike] | PathLike,
    output: PathLike,
    *,
    force: bool = False,
    **keywords: Unpack[ComparisonKeywords],
) -> None:
    """Write results side by side: by centrality, by Npart, and one class across them.

    Labels that are numbers with one unit, such as ``7.7 GeV``, become the axis of that class.

    Parameters
    ----------
    inputs
        Two or more results of `correct`, `extrapolate` or `combine`, or their files.
    output
        A name that ends in ``.html``, ``.pdf`` or ``.csv``.
    force
        Replace `output` if it exists.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (".html", ".htm", ".pdf", ".csv"):
        raise UsageError(f"{output}: the name of a comparison must end in .html, .pdf or .csv.")
    options = ComparisonOptions.parse(keywords, READERS)
    style = StyleOptions.parse(keywords, READERS).style
    results = read_several(inputs, "compare", keywords)
    comparison = make_comparison(results, options)
    if comparison.mixed:
        warn(comparison.mixed)
    with atomic(output, force=force, inputs=protected_files(results)) as temporary:
        if suffix == ".csv":
            write_csv(comparison, temporary)
        else:
            from hep_pileup._plot.comparison import write_comparison  # Needs the plot extra.

            write_comparison(comparison, temporary, as_pdf=suffix == ".pdf", style=style)

"""`compare`: results side by side."""

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from hep_pileup._api.keywords import takes
from hep_pileup._api.result import Result
from hep_pileup._api.several import labelled, read_one
from hep_pileup._data.labelled import protected_files
from hep_pileup._errors import UsageError, warn
from hep_pileup._formats.atomic import atomic
from hep_pileup._formats.published.read import holds_points, read_published
from hep_pileup._formats.readers import READERS
from hep_pileup._formats.results.comparison import make_comparison, write_csv
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.presentation import (
    PAGES,
    PICTURES,
    ComparisonKeywords,
    ComparisonOptions,
    FigureOptions,
)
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
        Results of `correct`, `extrapolate` or `combine`, or their files; and files of published
        points, as CSV or in HEPData's YAML.
    output
        A name that ends in ``.html``, ``.pdf``, ``.png``, ``.svg`` or ``.csv``.
    force
        Replace `output` if it exists.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (*PAGES, *PICTURES, ".csv"):
        raise UsageError(
            f"{output}: the name of a comparison must end in .html, .pdf, .png, .svg or .csv."
        )
    figures, items = FigureOptions.parse(keywords, READERS), labelled(inputs, "compare", keywords)
    tables = {k: item for k, item in items.items() if isinstance(item, str) and holds_points(item)}
    results = [read_one(label, item) for label, item in items.items() if label not in tables]
    if not results:
        raise UsageError("`compare` needs a result beside the published points.")
    published = [
        each for label, path in tables.items() for each in read_published(path, label, results)
    ]
    in_class = ComparisonOptions.parse(keywords, READERS).in_class
    comparison = make_comparison(results, published, figures.values, in_class)
    warn(*comparison.notes())
    protected = [*protected_files(results), *tables.values()]
    if suffix == ".csv":
        with atomic(output, force=force, inputs=protected) as temporary:
            write_csv(comparison, temporary)
    else:
        from hep_pileup._plot.comparison import write_comparison  # Needs the plot extra.

        write_comparison(comparison, output, figures, force, protected)

"""Write a document as a page or a PDF, or its main figure as a picture."""

from collections.abc import Iterable
from pathlib import Path

from hep_pileup._errors import UsageError
from hep_pileup._formats.atomic import atomic
from hep_pileup._options.presentation import PAGES, PICTURES, FigureOptions
from hep_pileup._plot import panel
from hep_pileup._plot.document import Block, Chart, new_axes, write_html
from hep_pileup._plot.pdf import write_pdf
from hep_pileup._plot.style import for_pages
from hep_pileup._types import PathLike

# In inches: a picture of one panel, and the width of each among several.
_ALONE, _AMONG_OTHERS = 7.5, 5.2
_DOTS_PER_INCH = 150


def write_document(
    title: str,
    main: Chart,
    blocks: Iterable[Block],
    path: PathLike,
    options: FigureOptions,
    force: bool,
    inputs: list[str],
) -> None:
    """`blocks` are only made if they are written. No file among the `inputs` is replaced."""
    suffix = Path(path).suffix.lower()
    if suffix not in PAGES + PICTURES:
        raise UsageError(f"{path}: the name of a report must end in .html, .pdf, .png or .svg.")
    with (
        for_pages(options.style, on_a_slide=suffix in PICTURES),
        atomic(path, force=force, inputs=inputs) as temporary,
    ):
        if suffix in PICTURES:
            _write_picture(main, temporary, suffix[1:])
        else:
            (write_pdf if suffix == ".pdf" else write_html)(title, list(blocks), temporary)


def _write_picture(chart: Chart, path: Path, kind: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    figure = Figure((max(_ALONE, _AMONG_OTHERS * chart.columns), 1.1 * chart.height))
    # Near their final size, the axes get legends and ticks that suit them.
    figure.subplots_adjust(left=0.14 / chart.columns, right=0.99, top=0.98, wspace=0.2)
    chart.draw(new_axes(chart, figure))
    ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06).execute(figure)
    for ax in figure.axes:
        panel.make_room(ax)
    metadata = {"Date": None} if kind == "svg" else {"Software": None}
    figure.savefig(path, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)

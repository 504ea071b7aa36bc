"""The report: which plots and texts it holds, as one HTML page or a PDF."""

import base64
import html
import io
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally
from hep_pileup._errors import UsageError
from hep_pileup._formats.atomic import atomic
from hep_pileup._formats.results import table
from hep_pileup._formats.results.config import as_config
from hep_pileup._plot import spectra, values
from hep_pileup._types import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE = "Pileup correction report"
_A4_LANDSCAPE = (11.69, 8.27)
_CSS = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem;
  color: #222; background: white }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
img { width: 100%; height: auto }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums;
  display: block; overflow-x: auto }
th, td { padding: .15rem .8rem; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #222 }
tbody tr:nth-child(even) { background: #f4f4f4 }
pre { background: #f4f4f4; padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere }
.warning { background: #fff1dc; border-left: 4px solid #d55e00; padding: .5rem 1rem;
  overflow-wrap: anywhere }
"""


def write_report(result: Tables, tally: Tally | None, path: PathLike, *, force: bool) -> None:
    import matplotlib.style

    suffix = Path(path).suffix.lower()
    if suffix not in (".html", ".htm", ".pdf"):
        raise UsageError(f"{path}: the name of a report must end in .html or .pdf.")
    ticks = {
        "xtick.direction": "in",
        "ytick.direction": "in",
        "xtick.top": True,
        "ytick.right": True,
    }
    with (
        atomic(path, force=force, inputs=result.meta["files_read"]) as temporary,
        matplotlib.style.context(["default", ticks | {"font.size": 11, "pdf.fonttype": 42}]),
    ):
        (_write_pdf if suffix == ".pdf" else _write_html)(
            result, as_config(result, tally), temporary
        )


def _figures(result: Tables) -> Iterator[tuple[str, "Figure"]]:
    from matplotlib.figure import Figure

    def grid(draw: Callable[..., object], names: list[str]) -> Figure:
        columns = 2 if len(names) in (1, 2, 4) else 3
        rows = -(-len(names) // columns)
        figure = Figure((11, 0.4 + 3.2 * rows), layout="constrained")
        for index, name in enumerate(names, 1):
            draw(result, name, ax=figure.add_subplot(rows, columns, index))
        return figure

    figure = Figure((11, 4.2), layout="constrained")
    spectra.multiplicity(result, ax=figure.add_subplot(1, 2, 1))
    spectra.pileup_fraction(result, ax=figure.add_subplot(1, 2, 2))
    yield "Single collisions and pileup", figure
    if result.meta["fit"]:
        figure = Figure((11, 5.5), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2.5, 1))
        spectra.tail_fit(result, ax=top).set_xlabel("")
        spectra.tail_residuals(result, ax=bottom)
        yield "Fit of the tail", figure

    known = result.meta["values"]
    groups = {
        "Cumulants": [name for name in known if name[0] == "C" and "_" not in name],
        "Ratios": [name for name in known if name[0] == "C" and "_over_" in name],
        "Mixed cumulants": [n for n in result.meta["cumulants"] if "_" in n and "0" not in n][:6],
    }
    views: list[tuple[str, Callable[..., object]]] = [
        ("by centrality", values.by_centrality),
        ("by multiplicity", values.by_multiplicity),
    ]
    views += [("systematic errors by source", values.systematics)] * bool(
        result.meta["systematics"]
    )
    for view, draw in views:
        for group, names in groups.items():
            if names:
                yield f"{group}: {view}", grid(draw, names)


def _write_html(result: Tables, config: str, path: Path) -> None:
    parts = [f"<h1>{_TITLE}</h1>", table.as_html(result)]
    for title, figure in _figures(result):
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        parts.append(f'<h2>{title}</h2>\n<img alt="{title}" src="{source}">')
    parts.append(f"<h2>Settings</h2>\n<pre>{html.escape(config)}</pre>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_TITLE}</title><style>{_CSS}</style>"
    )
    body = "\n".join(parts)
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _write_pdf(result: Tables, config: str, path: Path) -> None:
    from matplotlib.backends.backend_pdf import PdfPages

    warnings = [f"WARNING: {note}" for note in result.meta["warnings"]]
    with PdfPages(path, metadata={"Title": _TITLE}) as pdf:
        for page in _text_pages(_TITLE, [*warnings, *table.as_text(result).split("\n\n")]):
            pdf.savefig(page)
        for title, figure in _figures(result):
            figure.suptitle(title, fontweight="bold")
            pdf.savefig(figure)
        for page in _text_pages("Settings", [config]):
            pdf.savefig(page)


def _text_pages(title: str, blocks: list[str]) -> Iterator["Figure"]:
    """Pages of plain text. A block is split only if it is longer than a page."""
    from matplotlib import font_manager
    from matplotlib.figure import Figure

    font, per_page = "DejaVu Sans Mono", 44
    glyphs = font_manager.get_font(font_manager.findfont(font)).get_charmap()
    pages: list[list[str]] = [[]]
    for block in blocks:
        text = "".join(c if c == "\n" or ord(c) in glyphs else ascii(c)[1:-1] for c in block)
        lines = [part for line in text.split("\n") for part in textwrap.wrap(line, 135) or [""]]
        for start in range(0, len(lines), per_page):
            part = lines[start : start + per_page]
            if len(pages[-1]) + len(part) > per_page:
                pages.append([])
            pages[-1] += [*part, ""]
    for lines in pages:
        figure = Figure(_A4_LANDSCAPE)
        figure.text(0.05, 0.95, title, fontsize=14, fontweight="bold", va="top")
        figure.text(
            0.05, 0.9, "\n".join(lines), family=font, fontsize=9, va="top", parse_math=False
        )
        yield figure

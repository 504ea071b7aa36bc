"""What a figure calls the observable, the scanned number and the analysis."""

import re
from dataclasses import dataclass

from hep_pileup._data.meta import Meta
from hep_pileup._data.tables import Outcome, Tables
from hep_pileup._formats.results import names
from hep_pileup._formats.results.selection import analysed, definitions, has_efficiency
from hep_pileup._formats.results.summary import verdict
from hep_pileup._options.presentation import FigureOptions
from hep_pileup._plot import style

# Where the texts that the user gave for the figures travel with a result.
_OWN = "figure_texts"
_NUMBER = re.compile(r"-?\d+\.?\d*(e-?\d+)?")


@dataclass(frozen=True)
class Typeset:
    """A line that is ready for matplotlib, and so is neither escaped nor wrapped."""

    text: str


def with_texts(result: Tables, options: FigureOptions) -> Tables:
    """`result` for drawing, with the user's caption and labels."""
    meta: Meta = {**result.meta, "settings": result.meta["settings"] | {_OWN: vars(options)}}
    tables = result.by_multiplicity, result.by_centrality, result.covariance
    return Outcome(*tables, meta, result.by_scan, result.distributions)


def observable(meta: Meta, *, first_only: bool = False) -> str:
    """Such as ``$p - \\bar{p}$``."""
    if own := _own(meta, "observable_label"):
        return style.literal(own)
    return ", ".join(map(formula, meta["observables"][: 1 if first_only else None]))


def of_bins(meta: Meta) -> str:
    """The label of the axis that `by_multiplicity` goes by."""
    return "Fast multiplicity $t$" if names.by_fast(meta) else style.MULTIPLICITY


def scan_axis(meta: Meta) -> str:
    own = _own(meta, "scan_label")
    return style.literal(own) if own else formula(names.scanned(meta))


def formula(text: str) -> str:
    """A name, or a sum of names. Anything else stays as it is."""
    return f"${latex}$" if (latex := names.sum_as_latex(text)) else style.literal(text)


def describe(meta: Meta) -> list[str | Typeset]:
    """A figure's caption. The user's own replaces all but the observable and a failure."""
    failed = ["The pileup correction failed its check"] * (verdict(meta)[0] == "bad")
    name = _own(meta, "observable_label") or Typeset(f"Cumulants of {observable(meta)}")
    if caption := _own(meta, "caption"):
        return [*caption.split("\n"), name, *failed]
    used = definitions(meta["fill"], list(meta["fill"].get("count", {}).values()))
    numbers = [f"{formula(k)} = {v}" for k, v in used.items() if _NUMBER.fullmatch(str(v))]
    lines = [name, *[Typeset(", ".join(numbers))] * bool(numbers)]
    if variation := analysed(meta).get("variation"):
        lines.append(f"Variation {variation}")
    corrections = ["pileup"] * bool(meta["alpha"] or meta["fit"] or meta.get("extrapolation"))
    corrections += ["efficiency"] * has_efficiency(meta)
    lines.append(f"Corrected for {' and '.join(corrections)}" if corrections else "Not corrected")
    if (cut := meta.get("band_cut")) and not cut["restored"]:
        lines.append("Within the cut against pileup")
    volume = ["The volume correction assumes independent sources"] * bool(meta.get("volume"))
    return [*lines, *volume, *failed]


def _own(meta: Meta, key: str) -> str:
    return str(meta["settings"].get(_OWN, {}).get(key) or "")

"""What tables, graphs and plots call a value, and which value they show first."""

import re

from hep_pileup._data.labels import latex_label, plain_label
from hep_pileup._data.meta import Meta
from hep_pileup._errors import UsageError, suggest

# The prefixes of the columns that stand beside a corrected value.
MEASURED, VOLUME, BASELINE = "measured_", "vfc_", "baseline_"
_HEADLINES = ("C1_1_over_C2_0", "C4_over_C2", "C3_over_C2", "C2_over_C1", "C1")


def headline(values: list[str]) -> str:
    """The value that a reader looks for first."""
    return next((name for name in _HEADLINES if name in values), values[0])


def check_value(name: str, meta: Meta, owner: str = "The result") -> None:
    if name not in meta["values"]:
        raise UsageError(f"{owner} has no value {name!r}.{suggest(name, meta['values'])}")


def find_class(labels: list[str], wanted: str) -> int | None:
    """The row of a class. ``0-5`` finds ``0-5%``."""

    def bare(label: str) -> str:
        return re.sub(r"[\s%]", "", label).replace("\N{EN DASH}", "-")

    return next((row for row, label in enumerate(labels) if bare(label) == bare(wanted)), None)


def as_plain(name: str, meta: Meta) -> str:
    """Such as ``C4/C2`` or ``C2/<p + pbar>``."""
    return plain_label(name).replace("total", f"<{_total(meta)}>")


def as_latex(name: str, meta: Meta) -> str:
    """With its dollars, for matplotlib and HEPData."""
    total = _total(meta).replace("_", r"\_")
    return "$" + latex_label(name).replace("total", rf"\langle \mathrm{{{total}}} \rangle") + "$"


def as_tlatex(name: str, meta: Meta) -> str:
    return latex_label(name).replace("total", f"#LT{_total(meta)}#GT")


def baseline_name(meta: Meta) -> str:
    """The difference of two Poisson numbers has Skellam's distribution."""
    return "Skellam baseline" if "-" in meta["observables"][0] else "Poisson baseline"


def scanned(meta: Meta) -> str:
    """The name of the definition that was scanned, if any was."""
    return scan["name"] if (scan := meta.get("scan")) else ""


def _total(meta: Meta) -> str:
    return re.sub(r"[^\w+*() -]", "", meta.get("total") or "total")

"""What tables, graphs and plots call a value, and which value they show first."""

import re

from hep_pileup._data.labels import latex_label, plain_label
from hep_pileup._data.meta import Meta
from hep_pileup._errors import UsageError, suggest

# The prefixes of the columns that stand beside a corrected value.
MEASURED, VOLUME, BASELINE, CONSERVED = "measured_", "vfc_", "baseline_", "conserved_"
PASSING = "passing_"
CONSERVED_NAME = "Conserved baryon number"
_HEADLINES = (
    "C1_1_0_over_C2_0_0",
    "C1_1_over_C2_0",
    "C4_over_C2",
    "C3_over_C2",
    "C2_over_C1",
    "C1",
)

_MOST_MIXED = 6
_RATIO = re.compile(r"[CK]\d(_\d)*_over_[CK]\d(_\d)*")
# The letters that matplotlib, HEPData and ROOT all know by name.
_GREEK = re.compile(
    "alpha|beta|[Gg]amma|[Dd]elta|eta|kappa|[Ll]ambda|mu|nu|pi|rho|[Ss]igma|tau|[Pp]hi|chi|[Oo]mega"
)


def headline(values: list[str]) -> str:
    """The value that a reader looks for first."""
    return next((name for name in _HEADLINES if name in values), values[0])


def groups(meta: Meta) -> dict[str, list[str]]:
    """The values that are shown unless others are asked for, under their headings."""
    derived = list(meta.get("derived", ()))
    usual = [name for name in meta["values"] if name[0] == "C" and name not in derived]
    cumulants = [name for name in usual if "_over_" not in name]
    mixed = [name for name in cumulants if len(re.findall("[1-9]", name)) > 1]
    return {
        "Cumulants": [name for name in cumulants if "_" not in name],
        "Ratios": [name for name in usual if "_over_" in name],
        "Mixed cumulants": mixed[:_MOST_MIXED],
        "Derived values": derived,
    }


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
    if _is_free(name, meta):
        return name
    return plain_label(name).replace("total", f"<{_total(meta)}>")


def as_latex(name: str, meta: Meta) -> str:
    """With its dollars, for matplotlib and HEPData."""
    if _is_free(name, meta):
        return f"${_symbol(name)}$"
    total = sum_as_latex(_total(meta)) or "total"
    return "$" + latex_label(name).replace("total", rf"\langle {total} \rangle") + "$"


def sum_as_latex(text: str) -> str | None:
    """Such as ``p - \\bar{p}`` for ``p - pbar``. None if `text` is more than a sum of names."""
    if not re.fullmatch(r"[\w+*() -]+", text, re.ASCII):
        return None
    return re.sub(r"[A-Za-z_]\w*", lambda name: _symbol(name[0]), text).replace("*", r"\,")


def _symbol(name: str) -> str:
    """What follows an underscore is an index."""
    head, *indices = [part for part in name.split("_") if part] or [r"\_"]
    if head.lower() == "pt":
        head, indices = "p", ["T", *indices]
    base = head.removesuffix("bar")
    barred = base != head and (len(base) == 1 or bool(_GREEK.fullmatch(base)))
    head = base if barred else head
    if _GREEK.fullmatch(head):
        head = f"\\{head}"
    elif len(head) > 1:
        head = rf"\mathrm{{{head}}}"
    head = rf"\bar{{{head}}}" if barred else head
    return head + rf"_{{\mathrm{{{','.join(indices)}}}}}" * bool(indices)


def as_tlatex(name: str, meta: Meta) -> str:
    if _is_free(name, meta):
        head, _, index = name.partition("_")
        return "#" * bool(_GREEK.fullmatch(head)) + head + f"_{{{index}}}" * bool(index)
    return latex_label(name).replace("total", f"#LT{_total(meta)}#GT")


def baseline_name(meta: Meta) -> str:
    """The difference of two Poisson numbers has Skellam's distribution."""
    return "Skellam baseline" if "-" in meta["observables"][0] else "Poisson baseline"


def scanned(meta: Meta) -> str:
    """The name of the definition that was scanned, if any was."""
    return scan["name"] if (scan := meta.get("scan")) else ""


def by_fast(meta: Meta) -> bool:
    """Whether the classes and the bins are those of the fast multiplicity."""
    return bool(meta["settings"].get("classes_from") == "fast")


def _is_free(name: str, meta: Meta) -> bool:
    """Whether it is the user's name of a derived value, and not one like those of the others."""
    return name in meta.get("derived", ()) and not _RATIO.fullmatch(name)


def _total(meta: Meta) -> str:
    return re.sub(r"[^\w+*() -]", "", meta.get("total") or "total")

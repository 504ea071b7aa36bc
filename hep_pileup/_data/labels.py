"""Names of values and classes, as people read them."""

import re
from collections.abc import Mapping
from typing import Any

from hep_pileup._types import Array, Table


def class_labels(table: Table, meta: Mapping[str, Any] | None = None) -> list[str]:
    """Such as ``0-5%``, for each row of ``by_centrality``. `meta` may hold the user's own."""
    if meta and meta.get("class_labels"):
        return list(meta["class_labels"])
    bounds = zip(table["percent_low"], table["percent_high"], strict=True)
    return [f"{low:.3g}-{high:.3g}%" for low, high in bounds]


def plain_label(name: str) -> str:
    """``C4_over_C2`` as ``C4/C2``."""
    return name.replace("_over_", "/")


def latex_label(name: str) -> str:
    """``C4_over_C2`` as ``C_{4}/C_{2}``, for ROOT, and between dollars for matplotlib."""
    return re.sub(
        r"([CK])(\d(?:_\d)*)", lambda m: f"{m[1]}_{{{m[2].replace('_', ',')}}}", plain_label(name)
    )


def centrality_axis(table: Table) -> tuple[Array, bool]:
    """Where each class goes on a graph, and whether that is its Npart, not its mid-percentage."""
    if "npart" in table:
        return table["npart"], True
    return (table["percent_low"] + table["percent_high"]) / 2, False

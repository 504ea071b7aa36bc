"""What uproot cannot write by itself: a TGraphErrors, and a histogram without a statistics box.

It builds such a graph, but does not serialise the error arrays.
"""

from typing import Any

import numpy as np
import uproot
from uproot.models.TGraph import Model_TGraphErrors_v3

from hep_pileup._types import Floats

_AUTOMATIC_RANGE = -1111
# TH1::kNoStats, among the bits of a TObject.
_NO_STATISTICS = 1 << 9


def _serialize(self: Any, out: list[bytes], header: bool, name: str, tobject_flags: Any) -> None:
    start = len(out)
    for base in self._bases:
        base._serialize(out, True, name, tobject_flags)
    for member in ("fEX", "fEY"):
        out += [b"\x01", np.asarray(self._members[member], dtype=">f8").tobytes()]
    if header:
        size = sum(len(part) for part in out[start:])
        out.insert(start, uproot.serialization.numbytes_version(size, 3))


# uproot derives the ROOT class from the Python name, so the subclass keeps it.
_Writable = type(
    Model_TGraphErrors_v3.__name__, (Model_TGraphErrors_v3,), {"_serialize": _serialize}
)


def graph_errors(
    titles: tuple[str, str, str],
    x: Floats,
    y: Floats,
    errors: Floats,
    *,
    half_width: float = 0,
    fill: tuple[int, int] | None = None,
    **style: Any,
) -> Any:
    """A graph of one point or more. `titles` are its own and those of the two axes.

    `half_width` is every error in x, and `fill` the colour and the style of the error boxes.
    """
    points = {"x": x, "y": y, "x_errors": np.full(len(x), float(half_width)), "y_errors": errors}
    graph = uproot.as_TGraph(points, *titles, _AUTOMATIC_RANGE, _AUTOMATIC_RANGE, **style)
    graph.__class__ = _Writable
    if fill:
        [attributes] = graph.base(uproot.models.TAtt.Model_TAttFill_v2)
        attributes._members["fFillColor"], attributes._members["fFillStyle"] = fill
    return graph


def without_statistics(histogram: Any) -> Any:
    """`histogram`, which ROOT then draws without the box that would cover its last points."""
    [named] = histogram.base(uproot.models.TNamed.Model_TNamed)
    serialize = named._serialize

    def with_flag(out: list[bytes], header: bool, name: str, tobject_flags: Any) -> None:
        serialize(out, header, name, tobject_flags | _NO_STATISTICS)

    named._serialize = with_flag
    return histogram

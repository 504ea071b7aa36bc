"""A TGraphErrors that uproot can write. It builds one, but does not serialise the error arrays."""

from typing import Any

import numpy as np
import uproot
from uproot.models.TGraph import Model_TGraphErrors_v3

from hep_pileup._types import Floats

_AUTOMATIC_RANGE = -1111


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
    titles: tuple[str, str, str], x: Floats, y: Floats, errors: Floats, **style: Any
) -> Any:
    """A graph of one point or more. `titles` are its own and those of the two axes."""
    points = {"x": x, "y": y, "x_errors": np.zeros(len(x)), "y_errors": errors}
    graph = uproot.as_TGraph(points, *titles, _AUTOMATIC_RANGE, _AUTOMATIC_RANGE, **style)
    graph.__class__ = _Writable
    return graph

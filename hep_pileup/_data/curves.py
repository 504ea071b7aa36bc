"""An efficiency against multiplicity."""

from dataclasses import dataclass

import numpy as np

from hep_pileup._errors import DataError
from hep_pileup._types import Floats

# A trigger curve that ends this close to 1 has reached its plateau.
_PLATEAU = 0.99


@dataclass(frozen=True)
class Curve:
    """One number, or one for each multiplicity from 0. `label` names it in messages."""

    label: str
    values: Floats | float

    def at(self, events: Floats, *, plateau: bool) -> Floats:
        """The efficiency at each multiplicity of `events`.

        Only the bins that hold events need a usable value. With `plateau`, a curve that has reached
        one goes on at its last value.
        """
        curve = self.values
        if not isinstance(curve, np.ndarray):
            return np.full(len(events), curve)
        beyond = curve[-1] if plateau and curve.size and curve[-1] >= _PLATEAU else np.nan
        curve = np.pad(curve, (0, len(events)), constant_values=beyond)[: len(events)]
        bad = np.flatnonzero((events > 0) & ~((curve > 0) & (curve <= 1)))
        if bad.size:
            mult = bad[0]
            problem = "has no value" if np.isnan(curve[mult]) else f"is {curve[mult]:g}"
            raise DataError(
                f"{self.label}: the efficiency {problem} at multiplicity {mult}, where the data "
                f"have {events[mult]:.6g} events. It must lie in (0, 1] wherever there are events: "
                "extend or correct it, or remove those events with --cut."
            )
        return np.where((curve >= 0) & (curve <= 1), curve, 1.0)

"""An embedding: simulated events by their true and their detected count."""

from dataclasses import dataclass

from hep_pileup._types import Floats, Ints


@dataclass(frozen=True)
class Embedding:
    """Its filled cells. `label` names it in messages.

    Each cell is in a slice of the multiplicity, which reaches from ``edges[slice]`` to just below
    the next edge.
    """

    label: str
    edges: Floats
    slices: Ints
    true: Ints
    detected: Ints
    weights: Floats
    variances: Floats

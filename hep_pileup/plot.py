"""Plots of a result. Each draws on `ax`, or on the current axes, and returns it.

They need the ``plot`` extra::

    from hep_pileup import plot

    plot.by_centrality(result, "C4_over_C2")
"""

from hep_pileup._plot.spectra import multiplicity, pileup_fraction, tail_fit, tail_residuals
from hep_pileup._plot.values import by_centrality, by_multiplicity, systematics

__all__ = [
    "by_centrality",
    "by_multiplicity",
    "multiplicity",
    "pileup_fraction",
    "systematics",
    "tail_fit",
    "tail_residuals",
]

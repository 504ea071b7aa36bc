"""Plots of a result. Each draws on `ax`, or on the current axes, and returns it.

They follow matplotlib's current style, such as one of mplhep's, and need the ``plot`` extra::

    from hep_pileup import plot

    plot.by_centrality(result, "C4_over_C2")
"""

from hep_pileup._plot.counts import distribution, tail_check
from hep_pileup._plot.spectra import (
    glauber_fit,
    multiplicity,
    pileup_fraction,
    tail_fit,
    tail_residuals,
)
from hep_pileup._plot.values import across, by_centrality, by_multiplicity, by_scan, systematics

__all__ = [
    "across",
    "by_centrality",
    "by_multiplicity",
    "by_scan",
    "distribution",
    "glauber_fit",
    "multiplicity",
    "pileup_fraction",
    "systematics",
    "tail_check",
    "tail_fit",
    "tail_residuals",
]

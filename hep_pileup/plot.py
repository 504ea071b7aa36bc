"""Plots of a result. Each draws on `ax`, or on the current axes, and returns it.

They follow matplotlib's current style, such as one of mplhep's, and need the ``plot`` extra::

    from hep_pileup import plot

    plot.by_centrality(result, "C4_over_C2")
"""

import functools
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

from hep_pileup._errors import UsageError
from hep_pileup._plot import counts, spectra, values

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

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _of_results(plot: Callable[_P, _R], *, or_samples: bool = False) -> Callable[_P, _R]:
    """`plot`, with a clear refusal of anything but results."""

    @functools.wraps(plot)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        given = arguments[0] if arguments else keywords.get("result", keywords.get("results"))
        for each in given.values() if isinstance(given, Mapping) else [given]:
            if not (hasattr(each, "by_multiplicity") or (or_samples and hasattr(each, "_tally"))):
                raise UsageError(
                    f"plot.{plot.__name__} needs a result of `correct`, or one that `read` has "
                    f"read, not {type(each).__name__}."
                )
        return plot(*arguments, **keywords)

    checked.__module__ = __name__
    return checked


across = _of_results(values.across)
by_centrality = _of_results(values.by_centrality)
by_multiplicity = _of_results(values.by_multiplicity)
by_scan = _of_results(values.by_scan)
systematics = _of_results(values.systematics)
distribution = _of_results(counts.distribution)
tail_check = _of_results(counts.tail_check)
glauber_fit = _of_results(spectra.glauber_fit)
multiplicity = _of_results(spectra.multiplicity, or_samples=True)
pileup_fraction = _of_results(spectra.pileup_fraction)
tail_fit = _of_results(spectra.tail_fit)
tail_residuals = _of_results(spectra.tail_residuals)

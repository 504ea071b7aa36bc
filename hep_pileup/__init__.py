"""Pileup correction of higher-order cumulants (arXiv:2006.15809).

Example::

    import hep_pileup as hp

    sample = hp.fill("data/*.root", mult="refMult3", count="nProton - nAntiproton")
    result = hp.correct(sample, pileup="auto")
    print(result.by_centrality["C4_over_C2"])
    result.write("result.root")
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from hep_pileup._errors import DataError, PileupError, PileupWarning, UsageError
from hep_pileup._version import __version__

__all__ = [
    "QA",
    "DataError",
    "PileupError",
    "PileupWarning",
    "Result",
    "Sample",
    "UsageError",
    "__version__",
    "combine",
    "compare",
    "correct",
    "extrapolate",
    "fill",
    "inspect",
    "qa",
    "read",
    "run",
    "simulate",
    "unfold",
]

# Imported on first use, so that `hep-pileup --help` does not wait for NumPy and uproot.
_HOMES = {
    "QA": "_api.qa",
    "Result": "_api.result",
    "Sample": "_api.sample",
    "combine": "_api.combine",
    "compare": "_api.compare",
    "correct": "_api.correct",
    "extrapolate": "_api.extrapolate",
    "fill": "_api.fill",
    "inspect": "_api.inspect",
    "qa": "_api.qa",
    "read": "_api.result",
    "run": "_api.run",
    "simulate": "_api.simulate",
    "unfold": "_api.unfold",
}

if _TYPE_CHECKING:
    from hep_pileup._api.combine import combine
    from hep_pileup._api.compare import compare
    from hep_pileup._api.correct import correct
    from hep_pileup._api.extrapolate import extrapolate
    from hep_pileup._api.fill import fill
    from hep_pileup._api.inspect import inspect
    from hep_pileup._api.qa import QA, qa
    from hep_pileup._api.result import Result, read
    from hep_pileup._api.run import run
    from hep_pileup._api.sample import Sample
    from hep_pileup._api.simulate import simulate
    from hep_pileup._api.unfold import unfold
else:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _import_module(f"{__name__}.plot")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)

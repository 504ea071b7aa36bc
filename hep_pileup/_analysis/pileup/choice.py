"""Choose the method for one sample. Several rates have a command of their own."""

from typing import Protocol

from hep_pileup._analysis.pileup.method import Description, Method
from hep_pileup._analysis.pileup.model.method import subtract
from hep_pileup._analysis.pileup.model.multiplicity import solve_model
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._analysis.sums.recorded import measure
from hep_pileup._data.tally import Tally
from hep_pileup._options.pileup import PileupOptions


class Solved(Protocol):
    """What a method finds from the multiplicities alone."""

    @property
    def singles(self) -> Singles: ...

    def describe(self) -> Description: ...


def find_singles(tally: Tally, options: PileupOptions) -> Solved:
    if tally.plane and options.pileup:
        from hep_pileup._analysis.pileup.band.multiplicity import solve_band  # It needs SciPy.

        return solve_band(tally, options)
    return solve_model(measure(tally, options.trigger_efficiency), options)


def remove_pileup(tally: Tally, observables: Observables, options: PileupOptions) -> Method:
    if tally.plane and options.pileup:
        from hep_pileup._analysis.pileup.band.method import remove_by_band

        return remove_by_band(tally, observables, options)
    return subtract(tally, observables, options)

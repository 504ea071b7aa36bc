"""The method that a sample and the options call for."""

from hep_pileup._analysis.pileup.cut.method import after_cut
from hep_pileup._analysis.pileup.fast import by_fast_model
from hep_pileup._analysis.pileup.method import Method
from hep_pileup._analysis.pileup.model.method import by_model
from hep_pileup._analysis.sums.observables import Observables
from hep_pileup._data.tally import Tally
from hep_pileup._options.pileup import PileupOptions


def remove_pileup(tally: Tally, observables: Observables, options: PileupOptions) -> Method:
    if tally.uncut:
        return after_cut(tally, observables, options)
    if tally.by_slow and options.pileup:
        return by_fast_model(tally, observables, options)
    return by_model(tally, observables, options)

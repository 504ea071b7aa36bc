"""`correct`: a sample in, pileup-corrected cumulants out."""

from collections.abc import Mapping
from typing import Unpack

from hep_pileup._analysis.analyse import analyse
from hep_pileup._api.keywords import takes
from hep_pileup._api.meta import with_provenance
from hep_pileup._api.result import Result, make_result
from hep_pileup._api.sample import read_inputs, warn_if_nominal
from hep_pileup._data.tally import Tally, variation
from hep_pileup._formats.readers import READERS
from hep_pileup._options.analysis import AnalysisKeywords, AnalysisOptions
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.inputs import InputKeywords, InputOptions
from hep_pileup._options.pileup import CountKeywords, PileupOptions


class CorrectKeywords(InputKeywords, CountKeywords, AnalysisKeywords):
    pass


@takes(COMMANDS["correct"].keywords.values())
def correct(inputs: object, **keywords: Unpack[CorrectKeywords]) -> Result:
    """Remove pileup from the cumulants of a sample.

    A histogram that an option names may be ``"FILE:HIST"`` or an object, and a curve against
    multiplicity also an array. A simulation's weights may be given as ``model=(alpha_m, w_ij)``.

    Parameters
    ----------
    inputs
        A `Sample` or a `Result`; a histogram from hist, boost-histogram, uproot or PyROOT; a list
        of those; or files, globs, URLs and list files. They are added up.
    """
    pileup = PileupOptions.parse(keywords, READERS)
    options = AnalysisOptions.parse(keywords, READERS)
    parent = read_inputs(inputs, InputOptions.parse(keywords, READERS))
    warn_if_nominal(inputs, options.values.variation)
    return correct_tally(parent, pileup, options, keywords)


def correct_tally(
    parent: Tally, pileup: PileupOptions, options: AnalysisOptions, given: Mapping[str, object]
) -> Result:
    """Analyse `parent`, or one of its variations. `given` are the keywords to record."""
    name = options.values.variation
    tally = parent if name is None else variation(parent, name)
    findings = analyse(tally, parent, pileup, options)
    return make_result(with_provenance(findings, "correct", tally, given), parent)

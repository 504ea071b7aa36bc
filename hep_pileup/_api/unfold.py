"""`unfold`: the multiplicity distribution split into single collisions and pileup."""

from typing import Unpack

from hep_pileup._analysis.analyse import analyse_spectrum
from hep_pileup._api.keywords import takes
from hep_pileup._api.meta import with_provenance
from hep_pileup._api.result import Result, make_result
from hep_pileup._api.sample import read_inputs
from hep_pileup._data.scan import before_band_cut
from hep_pileup._errors import UsageError
from hep_pileup._formats.readers import READERS
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.checks import Numbers
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.glauber import GlauberKeywords
from hep_pileup._options.inputs import HistogramKeywords, InputOptions
from hep_pileup._options.pileup import PileupKeywords, PileupOptions


class UnfoldKeywords(HistogramKeywords, PileupKeywords, GlauberKeywords, total=False):
    fast_axis: str | int | None
    skip_bad: bool
    centrality: Numbers | None
    max_mult: int | None
    descending: bool


@takes(COMMANDS["unfold"].keywords.values())
def unfold(inputs: object, **keywords: Unpack[UnfoldKeywords]) -> Result:
    """Split a multiplicity distribution into single collisions and pileup.

    Without `alpha` or a model, alpha is fitted. The result has no values, and classes only with
    `glauber`.

    Parameters
    ----------
    inputs
        What `correct` takes, or a histogram of the multiplicity alone.
    """
    if all(
        keywords.get(key) is None
        for key in ("pileup", "alpha", "model", "model_singles", "model_pairs")
    ):
        keywords["alpha"] = "auto"
    pileup = PileupOptions.parse(keywords, READERS)
    options = AnalysisOptions.parse(keywords, READERS)
    of_classes = keywords.get("centrality") is not None or options.classes.max_mult is not None
    if of_classes and not options.glauber.glauber:
        raise UsageError("`unfold` has classes only with --glauber.")
    tally = before_band_cut(
        read_inputs(inputs, InputOptions.parse(keywords, READERS), counts=False)
    )
    findings = analyse_spectrum(tally, pileup, options)
    return make_result(with_provenance(findings, "unfold", tally, keywords), None)

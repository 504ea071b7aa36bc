"""The further corrections that an analysis can make."""

from hep_pileup._analysis.centrality.glauber import GlauberCentrality
from hep_pileup._analysis.corrections.protocol import Correction
from hep_pileup._analysis.corrections.reference import reference_correction
from hep_pileup._analysis.corrections.volume import volume_correction
from hep_pileup._options.analysis import AnalysisOptions

# Each gives a `Correction`, or None if the options do not ask for it.
_CORRECTIONS = (volume_correction, reference_correction)


def choose_corrections(
    options: AnalysisOptions, glauber: GlauberCentrality | None
) -> list[Correction]:
    return [chosen for choose in _CORRECTIONS if (chosen := choose(options, glauber))]

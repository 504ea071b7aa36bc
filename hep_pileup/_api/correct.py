"""`correct`: a sample in, pileup-corrected cumulants out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

from hep_pileup._analysis.analyse import analyse
from hep_pileup._analysis.pileup.cut.inputs import with_uncut
from hep_pileup._api.keywords import takes
from hep_pileup._api.meta import with_provenance
from hep_pileup._api.result import Result, make_result
from hep_pileup._api.sample import read_inputs, warn_if_nominal
from hep_pileup._data.tally import Tally, files_behind, variation
from hep_pileup._errors import Note
from hep_pileup._formats.duplicates import by_selection, check_distinct
from hep_pileup._formats.files import split_reference
from hep_pileup._formats.readers import READERS
from hep_pileup._options.analysis import AnalysisKeywords, AnalysisOptions
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.cut import CutOptions, UncutKeywords
from hep_pileup._options.inputs import InputKeywords, InputOptions
from hep_pileup._options.pileup import CountKeywords, PileupOptions


class CorrectKeywords(InputKeywords, CountKeywords, AnalysisKeywords, UncutKeywords, total=False):
    band_cut: str | None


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
    uncut = read_uncut(keywords)
    parent = read_inputs(inputs, InputOptions.parse(keywords, READERS))
    warn_if_nominal(inputs, options.values.variation)
    return correct_tally(parent, uncut, pileup, options, keywords)


def read_uncut(given: Mapping[str, object]) -> list[Tally]:
    """The inputs from before a cut against pileup."""
    options, found = CutOptions.parse(given, READERS), []
    for each in options.uncut:
        name = None
        if isinstance(each, str | os.PathLike):
            each, name = split_reference(each, "--uncut")
        reading = InputOptions.parse({"hist": name, "axes": options.uncut_axes}, READERS)
        found.append(read_inputs(each, reading.replace(as_plane=True), counts=False))
    for counted in (False, True):
        fills = [each.fill for each in found if bool(each.names) == counted]
        for records in by_selection(fills):
            check_distinct(records)
    return found


def correct_tally(
    parent: Tally,
    uncut: Sequence[Tally],
    pileup: PileupOptions,
    options: AnalysisOptions,
    given: Mapping[str, object],
) -> Result:
    """Analyse `parent`, or one of its variations. `given` are the keywords to record."""
    band_cut = CutOptions.parse(given, READERS).band_cut
    tally = variation(parent, options.values.variation)
    # One config serves both commands, and the fill has then applied the cut.
    band_cut = None if band_cut == parent.settings.get("band_cut") else band_cut
    findings = analyse(with_uncut(parent, uncut, band_cut, pileup), pileup, options)
    notes = (Note(f"--uncut {each.label}: {note}") for each in uncut for note in each.warnings)
    sources = tuple(path for each in uncut for path in files_behind(each))
    tally = replace(tally, warnings=(*tally.warnings, *notes), sources=tally.sources + sources)
    return make_result(with_provenance(findings, "correct", tally, given), parent)

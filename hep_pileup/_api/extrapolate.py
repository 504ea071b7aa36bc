"""`extrapolate`: samples at several interaction rates in, cumulants without pileup out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Unpack

from hep_pileup._analysis.analyse import summarise
from hep_pileup._analysis.pileup.fast import by_fast
from hep_pileup._analysis.pileup.rates.method import RateMethod, add_samples
from hep_pileup._analysis.setup import prepare
from hep_pileup._analysis.sums.observables import choose_observables
from hep_pileup._api.keywords import takes
from hep_pileup._api.meta import with_provenance
from hep_pileup._api.result import Result, make_result
from hep_pileup._api.sample import read_inputs
from hep_pileup._data.tally import Tally, variation
from hep_pileup._errors import DataError, Note, UsageError, warn
from hep_pileup._formats.overlap import described, overlap
from hep_pileup._formats.paths import listed
from hep_pileup._formats.readers import READERS
from hep_pileup._options.analysis import AnalysisKeywords, AnalysisOptions
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.inputs import InputKeywords, InputOptions
from hep_pileup._options.rates import RateKeywords, RateOptions


class ExtrapolateKeywords(InputKeywords, RateKeywords, AnalysisKeywords):
    pass


@takes(COMMANDS["extrapolate"].keywords.values())
def extrapolate(inputs: Iterable[object], **keywords: Unpack[ExtrapolateKeywords]) -> Result:
    """Remove pileup without a model of it, from samples at two or more interaction rates.

    The samples must share their single collisions and their kind of pileup, and differ only in how
    much of it they hold.

    Parameters
    ----------
    inputs
        A list with an entry for each rate. Each entry is anything that `correct` takes.
    """
    rates = RateOptions.parse(keywords, READERS).rates
    options = AnalysisOptions.parse(keywords, READERS)
    reading = InputOptions.parse(keywords, READERS)
    if options.errors.start_variation is not None:
        raise UsageError("--start-variation belongs to --start, which `extrapolate` does not need.")
    each = listed(inputs)
    if not isinstance(each, list | tuple) or len(each) < 2:
        raise UsageError(
            "`extrapolate` needs two or more inputs, one for each rate. A glob or a list file "
            "counts as one."
        )
    if rates and len(rates) != len(each):
        raise UsageError(f"--rates gives {len(rates)} rates for {len(each)} inputs.")

    parents = [read_inputs(item, reading) for item in each]
    parent, name = add_samples(parents), options.values.variation
    warn(*(note for note in parent.warnings if not any(note in p.warnings for p in parents)))
    doubts = tuple(_check_separate([variation(sample, name) for sample in parents]))
    warn(*doubts)
    parent = replace(parent, warnings=parent.warnings + doubts)
    analysed = parent
    if options.classes.classes_from == "fast":
        analysed, *parents = (by_fast(sample, None) for sample in (parent, *parents))
    tally, *tallies = (variation(sample, name) for sample in (analysed, *parents))
    observables = choose_observables(tally, options.values)
    calibrated = options.glauber.glauber or bool(options.classes.edges)
    method = RateMethod(tallies, parents, observables, rates, calibrated)
    findings = summarise(prepare(tally, analysed, observables, method, options))
    return make_result(with_provenance(findings, "extrapolate", tally, keywords), parent)


def _check_separate(tallies: Sequence[Tally]) -> Iterator[Note]:
    fills = [described(each.settings, each.inputs, each.warnings) for each in tallies]
    for (one, first), (other, second) in combinations(enumerate(fills, 1), 2):
        verdict, path = overlap(first, second)
        if verdict == "likely":
            raise DataError(
                f"The samples {one} and {other} can hold the same events, since both read {path}. "
                "Give each rate's events once: in its own files, or with cuts that exclude each "
                "other, as `qa --rate` prints them."
            )
        if verdict == "unknown":
            yield Note(
                f"The samples {one} and {other} both read {path}, and their cuts are not seen to "
                "exclude each other. If they share events, the errors are wrong."
            )

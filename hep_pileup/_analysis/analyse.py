"""The analysis, as its sequence of steps."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hep_pileup._analysis.bootstrap import bootstrap
from hep_pileup._analysis.centrality import choose_classes, class_table
from hep_pileup._analysis.class_notes import class_notes
from hep_pileup._analysis.evaluation import evaluators
from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.observables import Observables, choose_observables
from hep_pileup._analysis.pileup_notes import pileup_notes
from hep_pileup._analysis.recorded import measure
from hep_pileup._analysis.separation import Separation
from hep_pileup._analysis.subtraction import subtract
from hep_pileup._analysis.systematics import Nominal, Systematics, systematics
from hep_pileup._analysis.unfolding import unfold
from hep_pileup._data.tally import Tally
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.pileup import PileupOptions
from hep_pileup._types import Floats, Table


def analyse(
    tally: Tally, parent: Tally, pileup: PileupOptions, options: AnalysisOptions
) -> Findings:
    """Correct `tally` with a pileup model. `parent` holds its variations."""
    observables = choose_observables(tally, options.values)
    separation = subtract(tally, observables, pileup)
    return summarise(tally, parent, observables, separation, options)


def summarise(
    tally: Tally,
    parent: Tally,
    observables: Observables,
    separation: Separation,
    options: AnalysisOptions,
) -> Findings:
    """From the sums of the single collisions to classes, values, errors and warnings."""
    split = separation.split
    classes = choose_classes(split, options.classes)
    evaluate = evaluators(separation, classes, per_bin=options.classes.per_bin)
    estimates = bootstrap(separation, evaluate, options.errors, progress=options.progress)
    varied = Systematics({}, {})
    if options.errors.systematics:
        varied = systematics(
            Nominal(tally, parent, observables, separation, classes, evaluate.corrected, options)
        )

    values = evaluate.corrected.values
    patterns = {
        "{}": estimates.corrected.values,
        "{}_err": estimates.corrected.errors,
        **{f"{{}}_{suffix}": column for suffix, column in varied.columns.items()},
        "measured_{}": estimates.measured.values,
        "measured_{}_err": estimates.measured.errors,
    }
    in_bins, in_classes = slice(split.recorded.bins), slice(split.recorded.bins, None)
    by_multiplicity = separation.table() | _columns(values.names, patterns, in_bins)
    by_centrality = class_table(classes, split, options.classes)
    by_centrality |= _columns(values.names, patterns, in_classes)

    error_order = separation.moments.sums.error_order if options.errors.replicas else 0
    notes = [*separation.notes(), *class_notes(classes, split, options.classes, error_order)]
    notes += _error_notes(error_order, observables.order) if options.errors.replicas else []
    meta = {
        **separation.meta(),
        "max_mult": classes.high[0],
        "observables": observables.texts,
        "values": values.names,
        "cumulants": values.cumulants,
        "systematics": varied.tried,
    }
    lists = {"edges": options.classes.edges, "npart": options.classes.npart}
    resolved = {"order": observables.order, **{key: v for key, v in lists.items() if v}}
    covariance = estimates.corrected.covariance
    return Findings(by_multiplicity, by_centrality, covariance, meta, notes, resolved)


def analyse_spectrum(tally: Tally, pileup: PileupOptions) -> Findings:
    """Split the multiplicity distribution, and leave the counts aside."""
    unfolding = unfold(measure(tally, pileup.trigger_efficiency), pileup)
    unfolding.split.check_covers(unfolding.split.edge)
    meta = unfolding.meta() | {"max_mult": unfolding.split.edge}
    meta |= {"observables": [], "values": [], "cumulants": [], "systematics": {}}
    return Findings(unfolding.table(), {}, np.zeros((0, 0, 0)), meta, list(pileup_notes(unfolding)))


def _columns(names: Sequence[str], patterns: Mapping[str, Floats], rows: slice) -> Table:
    """A column for each value under each pattern of a name, such as ``{}_err``."""
    return {
        pattern.format(name): table[rows, index].copy()
        for index, name in enumerate(names)
        for pattern, table in patterns.items()
    }


def _error_notes(reached: int, order: int) -> Iterator[str]:
    if reached < order:
        yield (
            f"Errors above order {reached} are NaN. The error of order r needs the sums up to the "
            "power 2r, of unweighted events if they are profiles, and with enough digits left "
            "where N is large. A histogram of (multiplicity, N) has no such limits."
        )

"""The analysis, as its sequence of steps."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hep_pileup._analysis.bootstrap import Estimate, bootstrap
from hep_pileup._analysis.calibration import calibrate
from hep_pileup._analysis.centrality import Centrality
from hep_pileup._analysis.class_notes import class_notes, definition_notes
from hep_pileup._analysis.corrections import choose_corrections
from hep_pileup._analysis.evaluation import Evaluator, evaluators
from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.observables import Observables, choose_observables
from hep_pileup._analysis.pileup_notes import pileup_notes
from hep_pileup._analysis.recorded import measure
from hep_pileup._analysis.restoration import Loss, restore
from hep_pileup._analysis.separation import Both, Separation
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
    restored = restore(tally, pileup, options)
    separation = subtract(restored.tally, observables, restored.pileup)
    return summarise(tally, parent, observables, separation, options, restored.loss)


def summarise(
    tally: Tally,
    parent: Tally,
    observables: Observables,
    separation: Separation,
    options: AnalysisOptions,
    loss: Loss | None = None,
) -> Findings:
    """From the sums of the single collisions to classes, values, errors and warnings.

    `loss` says what was restored to the events before they were separated.
    """
    split = separation.split
    centrality = Centrality(split, options.classes, calibrate(split, options, loss, separation))
    corrections = choose_corrections(options, centrality.calibration)
    notes = [*separation.notes(), *definition_notes(centrality, options)]
    notes += [note for each in corrections for note in each.notes(split, centrality.classes)]
    evaluate = evaluators(separation, centrality, corrections)
    estimates = bootstrap(separation, evaluate, options.errors, progress=options.progress)
    nominal = Nominal(
        tally, parent, observables, separation, centrality, corrections, evaluate.corrected, options
    )
    varied = systematics(nominal) if options.errors.systematics else Systematics()

    in_bins, in_classes = _value_tables(evaluate.corrected, estimates, varied)
    error_order = separation.moments.sums.error_order if options.errors.replicas else 0
    notes += class_notes(centrality, error_order)
    notes += _error_notes(error_order, observables.order) if options.errors.replicas else []
    meta = {
        **separation.meta(),
        **centrality.meta(),
        "observables": observables.texts,
        "values": evaluate.corrected.values.names,
        "cumulants": evaluate.corrected.values.cumulants,
        "systematics": varied.tried,
    }
    for each in corrections:
        meta |= each.meta(split, centrality.classes)
    if corrections:
        meta["corrections"] = {c.prefix: varied.own_tried.get(c.prefix, {}) for c in corrections}
    return Findings(
        separation.table() | centrality.by_multiplicity() | in_bins,
        centrality.table | in_classes,
        estimates.corrected.covariance[-evaluate.corrected.classes :],
        meta,
        notes,
        {"order": observables.order, **centrality.resolved()},
    )


def analyse_spectrum(tally: Tally, pileup: PileupOptions, options: AnalysisOptions) -> Findings:
    """Split the multiplicity distribution, and leave the counts aside."""
    restored = restore(tally, pileup, options)
    recorded = measure(restored.tally, restored.pileup.trigger_efficiency)
    unfolding = unfold(recorded, restored.pileup)
    split = unfolding.split
    split.check_covers(split.edge)
    centrality = Centrality(split, options.classes, calibrate(split, options, restored.loss))
    meta = unfolding.meta() | (centrality.meta() if centrality.calibration else {})
    meta = {"max_mult": split.edge} | meta
    meta |= {"observables": [], "values": [], "cumulants": [], "systematics": {}}
    return Findings(
        unfolding.table() | centrality.by_multiplicity(),
        centrality.table if centrality.calibration else {},
        np.zeros((0, 0, 0)),
        meta,
        [*pileup_notes(unfolding), *definition_notes(centrality, options)],
    )


def _value_tables(
    evaluate: Evaluator, estimates: Both[Estimate], varied: Systematics
) -> tuple[Table, Table]:
    """The columns of the values, for ``by_multiplicity`` and for ``by_centrality``."""
    names = evaluate.values.names
    corrected = {
        "{}": estimates.corrected.values,
        "{}_err": estimates.corrected.errors,
        **{f"{{}}_{suffix}": column for suffix, column in varied.columns.items()},
    }
    measured = {
        "measured_{}": estimates.measured.values,
        "measured_{}_err": estimates.measured.errors,
    }
    in_classes = _columns(names, corrected | measured, evaluate.class_rows)
    for prefix in evaluate.adjustments:
        own = {f"{{}}_{suffix}": column for suffix, column in varied.own.get(prefix, {}).items()}
        patterns = {prefix + pattern: table for pattern, table in (corrected | own).items()}
        in_classes |= _columns(names, patterns, evaluate.rows_of(prefix))
    return _columns(names, corrected | measured, evaluate.bin_rows), in_classes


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

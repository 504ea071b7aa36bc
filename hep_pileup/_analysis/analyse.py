"""The analysis, as its sequence of steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._analysis.centrality.glauber import fit_centrality
from hep_pileup._analysis.centrality.notes import class_notes, definition_notes
from hep_pileup._analysis.centrality.trigger_loss import restore
from hep_pileup._analysis.columns import distribution_table, value_tables
from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.pileup.model.meta import describe
from hep_pileup._analysis.pileup.model.method import remove_pileup
from hep_pileup._analysis.pileup.model.multiplicity import solve_model
from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._analysis.scan import scan_windows
from hep_pileup._analysis.setup import Setup, prepare
from hep_pileup._analysis.sums.observables import choose_observables
from hep_pileup._analysis.systematics import Systematics, systematics
from hep_pileup._analysis.values.unseen import unreliable_orders
from hep_pileup._data.tally import Tally
from hep_pileup._errors import Note
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.pileup import PileupOptions


def analyse(
    tally: Tally, parent: Tally, pileup: PileupOptions, options: AnalysisOptions
) -> Findings:
    """Correct `tally` with a pileup model. `parent` holds its variations."""
    observables = choose_observables(tally, options.values)
    restored = restore(tally, pileup, options)
    method = remove_pileup(restored.tally, observables, restored.pileup)
    return summarise(prepare(tally, parent, observables, method, options, restored.loss))


def summarise(setup: Setup) -> Findings:
    """All that a result holds, for the nominal sample and for each window of a scan."""
    findings = _findings(setup)
    counted = setup.method.distribution(int(setup.classes.high[0]))
    by_scan, scan, notes = scan_windows(setup, _findings, findings.notes)
    return replace(
        findings,
        meta={**findings.meta, "scan": scan},
        notes=findings.notes + notes,
        by_scan=by_scan,
        distributions=distribution_table(*counted, setup.centrality) if counted else {},
    )


def _findings(setup: Setup) -> Findings:
    """From the sums of the single collisions to values, errors and warnings."""
    centrality = setup.centrality
    estimates = setup.estimate()
    varied = systematics(setup, estimates.corrected)
    in_bins, in_classes = value_tables(setup, estimates, varied)
    pileup = setup.method.describe()
    return Findings(
        pileup.table | centrality.by_multiplicity() | in_bins,
        centrality.table | in_classes,
        estimates.corrected.covariance,
        {**pileup.meta, **_meta(setup, varied)},
        [*pileup.notes, *_notes(setup)],
        {"order": setup.observables.order, **centrality.resolved()},
    )


def analyse_spectrum(tally: Tally, pileup: PileupOptions, options: AnalysisOptions) -> Findings:
    """Find the single collisions by multiplicity, and leave the counts aside."""
    restored = restore(tally, pileup, options)
    solved = solve_model(restored.tally, restored.pileup)
    singles, (table, found, notes) = solved.singles, describe(Outcome.of_events(solved))
    singles.check_covers(singles.edge)
    centrality = Centrality(
        singles, options.classes, fit_centrality(singles, options, restored.loss)
    )
    meta = dict(found) | (centrality.meta() if centrality.glauber else {})
    meta = {"max_mult": singles.edge} | meta
    meta |= {"observables": [], "values": [], "cumulants": [], "systematics": {}}
    return Findings(
        table | centrality.by_multiplicity(),
        centrality.table if centrality.glauber else {},
        np.zeros((0, 0, 0)),
        meta,
        [*notes, *definition_notes(centrality, options)],
    )


def _meta(setup: Setup, varied: Systematics) -> dict[str, object]:
    values, total = setup.evaluate.corrected.values, setup.method.moments.total
    counts = np.array(setup.tally.names)[setup.observables.used]
    meta = {
        **setup.centrality.meta(),
        "observables": setup.observables.texts,
        "total": None if total is None else " + ".join(counts[total]),
        "values": values.names,
        "cumulants": values.cumulants,
        "systematics": varied.tried,
    }
    if derived := setup.options.values.derived:
        meta["derived"] = derived
    if responses := setup.observables.responses:
        meta["response"] = {name: each.meta() for name, each in responses.items()}
    if setup.conserved:
        meta |= setup.conserved.meta()
    for each in setup.corrections:
        meta |= each.meta(setup.method.singles, setup.classes)
    if setup.corrections:
        meta["corrections"] = {
            c.prefix: varied.own_tried.get(c.prefix, {}) for c in setup.corrections
        }
    return meta


def _notes(setup: Setup) -> Iterator[Note]:
    yield from definition_notes(setup.centrality, setup.options)
    for name, response in setup.observables.responses.items():
        yield from response.notes(
            setup.tally.cells, 1 + setup.tally.names.index(name), setup.classes
        )
    for each in setup.corrections:
        yield from each.notes(setup.method, setup.classes)
    replicas = setup.options.errors.replicas
    reached = setup.method.moments.sums.error_order if replicas else 0
    unreliable = unreliable_orders(
        setup.tally, setup.observables, setup.method, setup.classes, reached
    )
    yield from class_notes(setup.centrality, reached, unreliable)
    if replicas and reached < setup.observables.order:
        yield Note(
            f"Errors above order {reached} are NaN. The error of order r needs the sums up to the "
            "power 2r, of unweighted events if they are profiles, and with enough digits left "
            "where N is large. A histogram of (multiplicity, N) has no such limits."
        )

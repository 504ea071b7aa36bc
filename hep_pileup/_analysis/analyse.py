"""The analysis, as its sequence of steps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._analysis.centrality.glauber import fit_centrality
from hep_pileup._analysis.centrality.notes import class_notes, definition_notes
from hep_pileup._analysis.centrality.trigger_loss import restore
from hep_pileup._analysis.columns import distribution_table, value_tables
from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.input_checks import check_descending, that_apply
from hep_pileup._analysis.pileup.chosen import remove_pileup
from hep_pileup._analysis.pileup.fast import by_fast
from hep_pileup._analysis.pileup.method import Caveat
from hep_pileup._analysis.pileup.model.meta import describe
from hep_pileup._analysis.pileup.model.multiplicity import solve_model
from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._analysis.scan import scan_windows
from hep_pileup._analysis.setup import Setup, prepare
from hep_pileup._analysis.sums.observables import choose_observables
from hep_pileup._analysis.systematics import Systematics, systematics
from hep_pileup._analysis.values.bootstrap import Estimate
from hep_pileup._analysis.values.unseen import unreliable_orders
from hep_pileup._data.labels import class_labels
from hep_pileup._data.tally import Tally, variation
from hep_pileup._errors import Note, UsageError
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.pileup import PileupOptions

# A caveat is judged by the cumulants up to this order.
_CAVEAT_ORDER = 4


def analyse(parent: Tally, pileup: PileupOptions, options: AnalysisOptions) -> Findings:
    """Correct `parent`, or the variation that the options name, with a pileup model."""
    if options.classes.classes_from == "fast":
        if parent.uncut:
            raise UsageError("--classes-from fast needs the events before any cut against pileup.")
        parent = by_fast(parent, pileup)
    tally = variation(parent, options.values.variation)
    notes = _of_input(tally, pileup, options)
    observables = choose_observables(tally, options.values)
    restored = restore(tally, pileup, options)
    method = remove_pileup(restored.tally, observables, restored.pileup)
    findings = summarise(prepare(tally, parent, observables, method, options, restored.loss))
    return replace(findings, notes=findings.notes + notes)


def _of_input(tally: Tally, pileup: PileupOptions, options: AnalysisOptions) -> list[Note]:
    """Check that the method suits the events, and what their classes go by."""
    notes = check_descending(tally, pileup) if options.classes.descending else []
    if tally.by_slow and not pileup.pileup:
        note = Note(
            "Late pileup adds particles, and not to the fast multiplicity, so it was not removed. "
            "With --classes-from fast, only --pileup auto does that."
        )
        notes.append(note)
    if "band_cut" in tally.settings and pileup.alpha:
        note = Note(
            "What a band cut leaves of the pileup is not described by any alpha, so the values can "
            "be many errors off. Use --uncut, or --pileup auto if the fill has met events that "
            "fail the cut."
        )
        notes.append(note)
    return notes


def summarise(setup: Setup) -> Findings:
    """All that a result holds, for the nominal sample and for each window of a scan."""
    findings = _findings(setup)
    counted = setup.method.distribution(setup.classes.top)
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
    pileup = setup.method.describe()
    passing = estimates.corrected if pileup.passing else None
    if pileup.passing and pileup.passing is not setup.method:
        passing = replace(setup, method=pileup.passing).estimate().corrected
    in_bins, in_classes = value_tables(setup, estimates, varied, passing)
    notes = [*pileup.notes, *_caveats(setup, estimates.corrected, pileup.caveats), *_notes(setup)]
    return Findings(
        pileup.table | centrality.by_multiplicity() | in_bins,
        centrality.table | in_classes,
        estimates.corrected.covariance,
        {**pileup.meta, **_meta(setup, varied)},
        that_apply(notes, ["descending"] * setup.options.classes.descending),
        {"order": setup.observables.order, **centrality.resolved()},
    )


def analyse_spectrum(tally: Tally, pileup: PileupOptions, options: AnalysisOptions) -> Findings:
    """Find the single collisions by multiplicity, and leave the counts aside."""
    notes = _of_input(tally, pileup, options)
    restored = restore(tally, pileup, options)
    solved = solve_model(restored.tally, restored.pileup)
    singles, (table, found, of_model, *_) = solved.singles, describe(Outcome.of_events(solved))
    singles.check_covers(singles.edge)
    centrality = Centrality(
        singles, options.classes, fit_centrality(singles, options, restored.loss)
    )
    meta = dict(found) | (centrality.meta() if centrality.glauber else {})
    meta = {"max_mult": singles.edge} | meta
    meta |= {"observables": [], "values": [], "cumulants": [], "systematics": {}}
    notes += [*of_model, *definition_notes(centrality, options)]
    return Findings(
        table | centrality.by_multiplicity(),
        centrality.table if centrality.glauber else {},
        np.zeros((0, 0, 0)),
        meta,
        that_apply(notes, ["descending"] * options.classes.descending),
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


def _caveats(setup: Setup, estimate: Estimate, caveats: Sequence[Caveat]) -> Iterator[Note]:
    evaluate = setup.evaluate.corrected
    values, rows = evaluate.values, evaluate.class_rows
    judged = np.isin(values.names, values.cumulants) & (values.orders <= _CAVEAT_ORDER)
    labels = np.array(class_labels(setup.centrality.table, setup.centrality.meta()))
    for sums, errors, note in caveats:
        beyond = np.abs(evaluate.once(sums) - estimate.values) > errors * estimate.errors
        if (moved := (judged & beyond[rows]).any(axis=1)).any():
            yield note(", ".join(labels[moved]))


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

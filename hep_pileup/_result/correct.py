"""`correct`: a sample in, pileup-corrected cumulants out."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

from hep_pileup._errors import UsageError
from hep_pileup._fill import sample as samples
from hep_pileup._moments.series import MAX_ORDER
from hep_pileup._options import Named, whole
from hep_pileup._progress import progress_bar
from hep_pileup._read.histograms import Axes
from hep_pileup._read.tallies import load_tally
from hep_pileup._read.text import Numbers
from hep_pileup._result.analysis import Analysis
from hep_pileup._result.class_options import ClassOptions
from hep_pileup._result.meta import make_meta
from hep_pileup._result.observables import Observables
from hep_pileup._result.pileup_options import PileupOptions
from hep_pileup._result.result import Result
from hep_pileup._result.systematics import Variations
from hep_pileup._result.systematics import systematics as vary
from hep_pileup._result.unfolding import Unfolding


def correct(
    inputs: Any,
    *,
    alpha: float | Literal["auto"] | None = None,
    hist: str | None = None,
    axes: Axes = None,
    profiles: str | list[str] | None = None,
    variation: str | None = None,
    skip_bad: bool = False,
    observable: str | Sequence[str] | None = None,
    efficiency: Named | float | None = None,
    order: int | None = None,
    centrality: Numbers | None = None,
    edges: Numbers | None = None,
    max_mult: int | None = None,
    npart: Numbers | None = None,
    cbwc: Literal["pooled", "per-bin"] = "pooled",
    collisions: int | str | Sequence[float] = 2,
    survival: float | Literal["auto"] = 1,
    tail_start: int | None = None,
    start: int = 0,
    trigger_efficiency: Any = None,
    model: Any = None,
    model_singles: Any = None,
    model_pairs: Any = None,
    replicas: int = 500,
    seed: int = 0,
    systematics: bool = False,
    alpha_variation: float | None = None,
    start_variation: int | None = None,
    max_mult_variation: int | None = None,
    efficiency_variation: float | None = None,
    cut_variations: str | Sequence[str | Sequence[str]] | None = None,
    progress: bool | None = None,
) -> Result:
    """Remove pileup from the cumulants of a sample.

    The keywords are the options of ``hep-pileup correct``; docs/commands.md describes them all.

    Parameters
    ----------
    inputs
        A `Sample`; a histogram from hist, boost-histogram, uproot or PyROOT; a list of those; or
        files, globs, URLs and list files. They are added up.
    alpha
        The fraction of events that are pileup, or ``"auto"`` to fit it from the tail.
    hist, axes, profiles, variation, skip_bad
        Which histogram, axes, TProfiles or variation to read, and whether to pass over bad files.
    observable, efficiency, order
        One or two combinations of the counts, their binomial efficiencies, and the highest order
        (6, or as high as profiles or track sums go if that is lower).
    centrality, edges, max_mult, npart, cbwc
        The classes, by percent of single collisions or by lowest multiplicity; the end of the top
        class; the mean Npart of each, for graphs; and how to average over a class.
    collisions, survival, tail_start, start, trigger_efficiency
        The pileup model: how many collisions overlap, which share of the further collisions' tracks
        is kept, where the fitted tail begins, and what to do about the trigger.
    model, model_singles, model_pairs
        Weights from a simulation in place of `alpha`: a file and two histograms' names, or only
        the two as arrays or histograms, or ``model=(alpha_m, w_ij)``.
    replicas, seed
        The bootstrap. 0 replicas leave the errors NaN.
    systematics, alpha_variation, start_variation, max_mult_variation, efficiency_variation
        Add systematic errors, and how far to vary each setting.
    cut_variations
        Groups of the sample's variations, each one more source of systematic error.
    progress
        Show a progress bar. By default only a terminal gets one.
    """
    given = dict(locals())
    pileup, class_options, variations = check_options(given)
    order = None if order is None else whole(order, "--order")
    replicas, seed = whole(replicas, "--replicas"), whole(seed, "--seed")

    parent = load_tally(inputs, hist=hist, axes=axes, profiles=profiles, skip_bad=skip_bad)
    tally = parent if variation is None else samples.variation(parent, variation)
    observables = Observables.parse(tally, observable, efficiency, order)
    unfolding = Unfolding(tally, pileup)
    classes = class_options.classes(unfolding)
    analysis = Analysis(tally, observables, unfolding, classes, per_bin=class_options.per_bin)
    with progress_bar("Bootstrap", replicas, "replicas", show=progress) as advance:
        corrected, measured = analysis.estimate(replicas, seed, advance)

    patterns = {"{}": corrected.values, "{}_err": corrected.errors}
    tried: dict[str, list[Any]] = {}
    if variations:
        columns, tried = vary(
            variations, analysis, corrected.values, (tally, parent), observables, class_options
        )
        patterns |= {f"{{}}_{suffix}": column for suffix, column in columns.items()}
    patterns |= {"measured_{}": measured.values, "measured_{}_err": measured.errors}
    by_multiplicity, by_centrality = unfolding.table(), class_options.table(classes, unfolding)
    bins = len(unfolding.singles)
    for index, name in enumerate(analysis.values.names):
        for pattern, table in patterns.items():
            by_multiplicity[pattern.format(name)] = table[:bins, index].copy()
            by_centrality[pattern.format(name)] = table[bins:, index].copy()

    found = unfolding.meta() | {
        "max_mult": classes.high[0],
        "observables": observables.texts,
        "values": analysis.values.names,
        "cumulants": analysis.values.cumulants,
        "systematics": tried,
    }
    error_order = analysis.moments.error_order if replicas else 0
    notes = [*unfolding.notes(), *class_options.notes(classes, unfolding, error_order)]
    notes += _error_notes(analysis, observables.order) if replicas else []
    meta = make_meta("correct", tally, given, found, notes)
    # Lists may have come from files, which can change; the numbers themselves reproduce the result.
    lists = {"edges": class_options.edges, "npart": class_options.npart}
    meta["settings"] |= {"order": observables.order} | {k: v for k, v in lists.items() if v}
    return Result(
        by_multiplicity, by_centrality, corrected.covariance, meta, samples.Sample(parent)
    )


def check_options(given: dict[str, Any]) -> tuple[PileupOptions, ClassOptions, Variations | None]:
    """Check all the keywords of `correct` that can be checked without the data."""
    if given["order"] is not None:
        whole(given["order"], "--order", 1, MAX_ORDER)
    whole(given["seed"], "--seed")
    if 0 < whole(given["replicas"], "--replicas") < 2:
        raise UsageError("--replicas must be 0, for no errors, or at least 2.")
    return PileupOptions.parse(given), ClassOptions.parse(given), Variations.parse(given)


def _error_notes(analysis: Analysis, order: int) -> Iterator[str]:
    reached = analysis.moments.error_order
    if reached < order:
        yield (
            f"Errors above order {reached} are NaN. The error of order r needs the sums up to the "
            "power 2r, of unweighted events if they are profiles, and with enough digits left "
            "where N is large. A histogram of (multiplicity, N) has no such limits."
        )

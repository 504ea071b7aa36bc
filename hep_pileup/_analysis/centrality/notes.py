"""Which centrality classes cannot be trusted, and why."""

from collections.abc import Iterator

import numpy as np

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._data.labels import class_labels
from hep_pileup._errors import Note
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._types import Ints

_FEW_EVENTS = 1000
# Below this the errors of C5 and C6 depend on a shape that the sample cannot show.
_FEW_FOR_HIGH_ORDERS = 20_000
# A boundary that misses by more than this share of its class's width gives the class a wrong name.
_COARSE = 0.3
# Each bin biases a per-bin C4 by about 3 / sqrt(2 n) of its error, for n events in the class. This
# many bins for each unit of sqrt(2 n) add up to 0.2 errors.
_BINS_THAT_BIAS = 0.07


def definition_notes(centrality: Centrality, options: AnalysisOptions) -> Iterator[Note]:
    """The warnings about how the classes were defined."""
    yield from centrality.options.notes
    if centrality.glauber:
        yield from centrality.glauber.notes()
    elif unused := options.nuclei.changed:
        yield Note(f"Without --glauber, {' and '.join(unused)} is not used.")


def class_notes(centrality: Centrality, error_order: int, unreliable: Ints) -> Iterator[Note]:
    """The warnings about the classes.

    Errors were found up to `error_order`. `unreliable` is that of `unreliable_orders`.
    """
    classes, singles, options = centrality.classes, centrality.singles, centrality.options
    table = centrality.table
    labels = np.array(class_labels(table, {"class_labels": options.labels}))
    events = classes.totals(singles.recorded.entries) * np.nan_to_num(1 - table["pileup_fraction"])
    untriggered = classes.totals(centrality.stand_ins.astype(float)) > 0
    if untriggered.any():
        yield Note(
            f"No values in {', '.join(labels[untriggered])}: the trigger recorded next to nothing "
            f"at multiplicity {np.flatnonzero(centrality.stand_ins)[-1]}. End the classes above "
            "that, with --centrality."
        )
    lost = np.zeros(singles.recorded.bins) if singles.lost is None else singles.lost.astype(float)
    if (cut := ~untriggered & (classes.totals(lost) > 0)).any():
        yield Note(
            f"Only the passing_ values in {', '.join(labels[cut])}: at multiplicity "
            f"{np.flatnonzero(lost[: classes.top + 1])[-1]} the cut has removed too many of the "
            "single collisions to restore them."
        )
    unfilled = ~untriggered & (table["events"] == 0)
    empty = unfilled | untriggered
    if unfilled.any():
        yield Note(
            f"No events, and so no values, in {', '.join(labels[unfilled])}: the multiplicity has "
            "too few different values there. Choose wider classes."
        )
    few = ~empty & (events < _FEW_EVENTS) & (not singles.recorded.normalised)
    if few.any():
        listing = ", ".join(f"{c} ({n:.0f})" for c, n in zip(labels[few], events[few], strict=True))
        yield Note(
            f"Too few events for reliable higher cumulants and errors in {listing}. A class "
            f"needs {_FEW_EVENTS} single collisions, and far more for C4 and above."
        )
    thin = ~empty & ~few & (events < _FEW_FOR_HIGH_ORDERS) & (not singles.recorded.normalised)
    if error_order > 4 and thin.any():
        yield Note(
            "Too few events for reliable errors of order 5 and above in "
            f"{', '.join(labels[thin])}. With under {_FEW_FOR_HIGH_ORDERS} single collisions "
            "they rest on counts so rare that the sample may hold none."
        )
    if (blind := ~empty & ~few & (unreliable > 0) & ~(thin & (unreliable > 4))).any():
        listing = ", ".join(
            f"{label} (from order {order})"
            for label, order in zip(labels[blind], unreliable[blind], strict=True)
        )
        yield Note(
            f"Too few events for reliable errors from sums of powers in {listing}. They rest on "
            "counts so rare that the sample may hold none, and can be far too small. A histogram "
            "of the counts, or a fill of each species, lets the errors allow for those."
        )
    missed = np.abs(table["actual_percent_high"] - table["percent_high"])
    coarse = ~empty & (
        missed > np.maximum(_COARSE * (table["percent_high"] - table["percent_low"]), 1)
    )
    if options.classes:
        # The labels of a table count the cross section, which only the Glauber fit knows.
        if coarse.any() and centrality.glauber:
            yield Note(
                f"The Glauber fit disagrees with the labels {', '.join(labels[coarse])} of "
                f"{options.classes.source}. The columns actual_percent_low and "
                "actual_percent_high say what it finds."
            )
    elif coarse.any():
        yield Note(
            f"Whole multiplicities cannot match the boundaries of {', '.join(labels[coarse])}. "
            "The columns actual_percent_low and actual_percent_high say what each class holds."
        )
    top, edge = classes.top, singles.edge
    last = slice(max(edge + 1, top - 2), top + 1)
    mostly_pileup = singles.events[last].sum() < 0.1 * singles.recorded.spectrum.events[last].sum()
    if mostly_pileup:
        yield Note(
            f"--max-mult {options.max_mult} takes in bins that are over 90% pileup. They add only "
            f"noise, and can make the top class unstable. Pileup passes 50% after {edge}."
        )
    if options.per_bin and not singles.recorded.normalised:
        bins = classes.totals((singles.recorded.counted.events > 0).astype(float))
        unstable = ~empty & (
            (bins > _BINS_THAT_BIAS * np.sqrt(2 * events.clip(0))) | (classes.high > edge)
        )
        if unstable.any():
            yield Note(
                f"Per-bin CBWC is biased or unstable in {', '.join(labels[unstable])}, whose "
                "bins hold few single collisions or mostly pileup. The default, --cbwc "
                "pooled, is not."
            )

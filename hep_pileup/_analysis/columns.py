"""The columns of a result that hold values and distributions."""

from collections.abc import Mapping, Sequence

import numpy as np

from hep_pileup._analysis.centrality.classes import Centrality
from hep_pileup._analysis.pileup.method import Both
from hep_pileup._analysis.setup import Setup
from hep_pileup._analysis.sums.distribution import Counted
from hep_pileup._analysis.systematics import Systematics
from hep_pileup._analysis.values.bootstrap import Estimate
from hep_pileup._types import Floats, Table


def value_tables(
    setup: Setup, estimates: Both[Estimate], varied: Systematics, passing: Estimate | None
) -> tuple[Table, Table]:
    """The columns of the values, for ``by_multiplicity`` and for ``by_centrality``.

    `passing` is for the single collisions that pass a cut against pileup.
    """
    evaluate = setup.evaluate.corrected
    names = evaluate.values.names
    corrected = {
        "{}": estimates.corrected.values,
        "{}_err": estimates.corrected.errors,
        **{f"{{}}_{suffix}": column for suffix, column in varied.columns.items()},
    }
    if estimates.corrected.model_errors is not None:
        corrected["{}_err_model"] = estimates.corrected.model_errors
    measured = {
        "measured_{}": estimates.measured.values,
        "measured_{}_err": estimates.measured.errors,
    }
    common = corrected | measured
    if passing:
        common |= {"passing_{}": passing.values, "passing_{}_err": passing.errors}
    if setup.method.moments.plain:
        common["baseline_{}"] = evaluate.baseline(setup.method.nominal.corrected)
    in_classes = _columns(names, common, evaluate.class_rows)
    if setup.conserved:
        expected = setup.conserved.values(evaluate, setup.method.nominal.corrected)
        in_classes |= _columns(names, {"conserved_{}": expected}, slice(None))
    for prefix in evaluate.adjustments:
        own = {f"{{}}_{suffix}": column for suffix, column in varied.own.get(prefix, {}).items()}
        patterns = {prefix + pattern: table for pattern, table in (corrected | own).items()}
        in_classes |= _columns(names, patterns, evaluate.rows_of(prefix))
    return _columns(names, common, evaluate.bin_rows), in_classes


def _columns(names: Sequence[str], patterns: Mapping[str, Floats], rows: slice) -> Table:
    """A column for each value under each pattern of a name, such as ``{}_err``."""
    return {
        pattern.format(name): table[rows, index].copy()
        for index, name in enumerate(names)
        for pattern, table in patterns.items()
    }


def distribution_table(corrected: Counted, measured: Counted, centrality: Centrality) -> Table:
    """The table ``distributions``. Each class has the range of values that it holds."""
    parts = []
    for index, bins in enumerate(centrality.classes.slices()):
        filled = np.flatnonzero(measured.events[bins].sum(axis=0))
        if corrected.events[bins].sum() <= 0 or centrality.stand_ins[bins].any():
            continue
        span = slice(filled[0], filled[-1] + 1)
        values = measured.values[span]
        part: Table = {"class_index": np.full(len(values), index), "value": values}
        for name, counted in (("measured", measured), ("corrected", corrected)):
            events = counted.events[bins, span].sum(axis=0)
            part[name] = events / events.sum()
            part[f"{name}_err"] = np.sqrt(counted.variances[bins, span].sum(axis=0)) / events.sum()
        parts.append(part)
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]} if parts else {}

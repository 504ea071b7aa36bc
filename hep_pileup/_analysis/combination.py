"""Combine the results of run periods that were corrected one by one.

A cumulant is the periods' average, weighted by their single collisions, just as a class averages
its bins. So a difference between the periods' means does not enter as a fluctuation.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from hep_pileup._analysis.findings import Findings
from hep_pileup._analysis.values.derived import DerivedValues, compute
from hep_pileup._data.meta import Meta
from hep_pileup._data.tables import Tables
from hep_pileup._errors import Note
from hep_pileup._expression.parse import parse
from hep_pileup._math.chance import Agreement
from hep_pileup._math.moments.series import basis
from hep_pileup._types import Floats, Json, Table

# Each prefix of the values' columns, with the column that weighs the periods.
_WEIGHTS = {"": "singles", "measured_": "events"} | dict.fromkeys(
    ("passing_", "vfc_", "baseline_", "conserved_"), "singles"
)
_ROW_NAMES = ("scan_value", "class_index", "mult")
_AVERAGED = ("percent_low", "percent_high", "actual_percent_low", "actual_percent_high")
# The step of numerical derivatives, in standard deviations.
_STEP = 1e-4


def combine_tables(results: Sequence[Tables], watched: str) -> Findings:
    """The tables of results that were found alike. They must agree in the value `watched`."""
    first = results[0].meta
    by_centrality = _table([result.by_centrality for result in results], first)
    covariance = _covariance(results)
    by_centrality |= _ratio_errors(by_centrality, covariance, first)
    by_multiplicity = _table(_equally_long([result.by_multiplicity for result in results]), first)
    agreement = _agreement(results, watched)
    meta = {"agreement": agreement}
    notes = list(_disagreement(agreement))
    scans, shapes = _scans(results), _distributions(results)
    return Findings(by_multiplicity, by_centrality, covariance, meta, notes, {}, scans, shapes)


def _scans(results: Sequence[Tables]) -> Table:
    tables = [result.by_scan for result in results]
    return _table(tables, results[0].meta) if all(tables) else {}


def _distributions(results: Sequence[Tables]) -> Table:
    """P(N) of all the periods' events together."""
    tables = [result.distributions for result in results]
    if not all(tables):
        return {}
    cells = np.concatenate([[table["class_index"], table["value"]] for table in tables], axis=1)
    (classes, values), row = np.unique(cells, axis=1, return_inverse=True)
    period = np.repeat(np.arange(len(tables)), [len(table["value"]) for table in tables])
    combined: Table = {"class_index": classes, "value": values}
    for name, weight in (("measured", "events"), ("corrected", "singles")):
        shares = _shares(_stack([result.by_centrality for result in results], weight))
        chances, errors = (
            shares[period, cells[0]] * np.concatenate([table[key] for table in tables])
            for key in (name, f"{name}_err")
        )
        combined[name] = np.bincount(row.ravel(), chances)
        combined[f"{name}_err"] = np.sqrt(np.bincount(row.ravel(), errors**2))
    return combined


def _table(tables: Sequence[Table], meta: Meta) -> Table:
    """Tables with the same rows, as one."""
    first = tables[0]
    combined = {key: column for key, column in first.items() if key in _ROW_NAMES}
    shares = _shares(_stack(tables, "singles"))
    if "mult_min" in first:
        combined["mult_min"] = np.min([table["mult_min"] for table in tables], axis=0)
        combined["mult_max"] = np.max([table["mult_max"] for table in tables], axis=0)
        combined |= {key: _average(tables, key, shares) for key in _AVERAGED}
    events, singles = (_stack(tables, key).sum(axis=0) for key in ("events", "singles"))
    combined["events"] = events
    if "events_err" in first:
        combined["events_err"] = np.linalg.norm(_stack(tables, "events_err"), axis=0)
    combined["singles"] = singles
    combined["pileup_fraction"] = 1 - singles / np.where(events > 0, events, np.nan)
    for key in ("npart", "npart_err"):
        if all(key in table for table in tables):
            combined[key] = _average(tables, key, shares)
    derived = meta.get("derived", {})
    for name in meta["values"]:
        for prefix, weight in _WEIGHTS.items():
            if all(prefix + name in table for table in tables):
                shares = _shares(_stack(tables, weight))
                combined |= _value(tables, prefix, name, shares, name not in derived)
                if name in derived:
                    combined[prefix + name] = _derived(combined, prefix, derived[name])
    return combined


def _derived(table: Table, prefix: str, text: str) -> Floats:
    return compute(parse(text, "--derived"), lambda name: table[prefix + name].copy())


def _value(tables: Sequence[Table], prefix: str, name: str, shares: Floats, usual: bool) -> Table:
    """The columns of one value. The name of a `usual` one says whether it is a ratio.

    A ratio of two averages is itself an average of the periods' ratios, in which each share is
    scaled by the period's divisor.
    """
    column = prefix + name
    top, is_ratio, bottom = name.partition("_over_")
    with np.errstate(all="ignore"):
        if is_ratio and usual:
            divisors = _stack(tables, prefix + top) / _stack(tables, column)
            divisors = divisors if bottom == "total" else _stack(tables, prefix + bottom)
            divisor = _weighted(shares, divisors).sum(axis=0)
            value = _weighted(shares, _stack(tables, prefix + top)).sum(axis=0) / divisor
            shares = _weighted(shares, divisors) / divisor
        else:
            value = _weighted(shares, _stack(tables, column)).sum(axis=0)
        combined = {column: np.where(np.isfinite(value), value, np.nan)}
        for key in (f"{column}_err", f"{column}_err_model"):
            if any(key in table for table in tables):
                combined[key] = np.linalg.norm(_weighted(shares, _stack(tables, key)), axis=0)
        keys = [key for table in tables for key in table if key.startswith(f"{column}_sys_")]
        # Each source is fully correlated among the periods, and so adds linearly.
        sources = {key: _weighted(np.abs(shares), _stack(tables, key)).sum(axis=0) for key in keys}
    if sources:
        combined[f"{column}_sys"] = np.linalg.norm(list(sources.values()), axis=0)
    return combined | sources


def _covariance(results: Sequence[Tables]) -> Floats:
    shares = _shares(_stack([result.by_centrality for result in results], "singles"))
    matrices = np.array([result.covariance for result in results])
    return np.asarray(_weighted(shares[..., None, None] ** 2, matrices).sum(axis=0))


def _ratio_errors(table: Table, covariance: Floats, meta: Meta) -> Table:
    """The errors of the corrected ratios and derived values, from the covariance of the cumulants.

    That does not hold the total, so what depends on it keeps the error that it has.
    """
    order = sum(bool(re.fullmatch(r"K\d", name)) for name in meta["values"])
    series, derived = basis(len(meta["observables"]), order), meta.get("derived", {})
    values = DerivedValues(series, derived, total=bool(meta.get("total")))
    centre = np.nan_to_num([0 * table["C1"], *(table[name] for name in values.cumulants)]).T
    sizes = np.nan_to_num(_STEP * np.sqrt(np.einsum("cii->ci", covariance)), nan=_STEP)
    steps = sizes[:, :, None] * np.eye(series.size)[1:]
    with np.errstate(all="ignore"):
        changes = values(centre[:, None] + steps) - values(centre[:, None] - steps)
        slopes = changes / (2 * sizes[:, :, None])
    errors = {}
    for name, slope in zip(values.names, np.moveaxis(slopes, -1, 0), strict=True):
        if "_over_" in name or name in derived:
            terms = _weighted(slope[:, :, None] * slope[:, None, :], covariance)
            error = np.sqrt(terms.sum(axis=(1, 2)).clip(0))
            error = np.where(np.isnan(slope).any(axis=1), table[f"{name}_err"], error)
            errors[f"{name}_err"] = np.where(np.isfinite(table[name]), error, np.nan)
    return errors


def _agreement(results: Sequence[Tables], name: str) -> Json | None:
    """The chi-square of the periods about their mean, over all classes."""
    tables = [result.by_centrality for result in results]
    values, errors = _stack(tables, name), _stack(tables, f"{name}_err")
    usable = (np.isfinite(values) & (errors > 0)).all(axis=0)
    if not usable.any():
        return None
    values, weights = values[:, usable], errors[:, usable] ** -2
    chi2 = float((weights * (values - np.average(values, axis=0, weights=weights)) ** 2).sum())
    return {"value": name} | Agreement(chi2, int(usable.sum()) * (len(results) - 1)).meta()


def _disagreement(test: Json | None) -> Iterator[Note]:
    if test and not test["passed"]:
        yield Note(
            f"The combined results disagree in {test['value']}: chi2 is {test['chi2']:.0f} for "
            f"{test['dof']} degrees of freedom. The errors do not cover that. Look at them with "
            "`compare`."
        )


def _equally_long(tables: Sequence[Table]) -> list[Table]:
    """Tables by multiplicity. Beyond its own end each has no events, and so no weight."""
    size = max(len(table["mult"]) for table in tables)
    padded = [{k: np.pad(c, (0, size - len(c))) for k, c in table.items()} for table in tables]
    return [table | {"mult": np.arange(size)} for table in padded]


def _average(tables: Sequence[Table], key: str, shares: Floats) -> Floats:
    """An average that is exact where the periods agree, as a class's bounds must be."""
    values = _stack(tables, key)
    mean = _weighted(shares, values).sum(axis=0)
    agreed = (values == values[0]).all(axis=0)
    return np.asarray(np.where(agreed | np.isnan(mean), values[0], mean))


def _stack(tables: Sequence[Table], key: str) -> Floats:
    """A column by period and row. A source of error that a period lacks is zero."""
    return np.array([table.get(key, np.zeros(len(table["events"]))) for table in tables], float)


def _shares(weights: Floats) -> Floats:
    """Each period's share of each row. NaN where no period has any."""
    weights = np.nan_to_num(weights).clip(0)
    total = weights.sum(axis=0)
    return np.asarray(weights / np.where(total > 0, total, np.nan))


def _weighted(weights: Floats, values: Floats) -> Floats:
    """The product, in which an unknown value without weight is zero."""
    return np.where(weights == 0, 0, weights * values)

"""`combine`: the results of separate run periods in, one result out."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, product, starmap
from typing import Any, Unpack

import numpy as np

from hep_pileup._analysis.combination import combine_tables
from hep_pileup._api.keywords import takes
from hep_pileup._api.result import Result, make_result
from hep_pileup._api.several import read_several
from hep_pileup._data.labelled import Labelled, protected_files
from hep_pileup._data.labels import class_labels
from hep_pileup._data.meta import Meta
from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Fill
from hep_pileup._errors import DataError, Note, warn
from hep_pileup._formats.overlap import described, overlap
from hep_pileup._formats.results.names import headline
from hep_pileup._formats.results.selection import acceptance, has_efficiency
from hep_pileup._formats.sample_file import FORMAT_VERSION
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.presentation import LabelKeywords
from hep_pileup._types import Floats, Json, PathLike
from hep_pileup._version import __version__

# The keys of `meta` that are the same for all periods, if they have them.
_SHARED = ("observables", "values", "derived", "cumulants", "total", "scan", "class_labels")


@takes(COMMANDS["combine"].keywords.values())
def combine(
    inputs: Iterable[Result | PathLike] | PathLike, **keywords: Unpack[LabelKeywords]
) -> Result:
    """Combine the results of separate run periods, each corrected with its own pileup.

    The cumulants of each class are averaged by the periods' single collisions, and the ratios are
    those of the averages. Each source of systematic error is taken as fully correlated.

    Parameters
    ----------
    inputs
        Two or more results, or their files, with the same observables and classes. They must have
        no input in common, or cuts that exclude each other.
    """
    periods = read_several(inputs, "combine", keywords)
    for one, other in combinations(periods, 2):
        _check_alike(one, other)
        _check_separate(one, other)
    results = [period.result for period in periods]
    found = combine_tables(results, headline(results[0].meta["values"]))
    notes = [*_differences(periods), *found.notes]
    warn(*notes)
    meta = _meta(periods, {**found.meta}, notes)
    meta["settings"]["labels"] = keywords.get("labels")
    return make_result(found.outcome(meta), None)


def _check_alike(one: Labelled, other: Labelled) -> None:
    mine, theirs = _kind(one.result), _kind(other.result)
    if _same_classes(one.result, other.result):
        del mine["their classes"]
    for key, value in mine.items():
        is_known = key != "what they count" or (value and theirs[key])
        if is_known and value != theirs[key]:
            raise DataError(
                f"Cannot combine {one.label} and {other.label}: they differ in {key} "
                f"({value!r} against {theirs[key]!r}). Correct both alike, or use `compare`."
            )


def _kind(result: Tables) -> Json:
    meta, table = result.meta, result.by_centrality
    counts = meta["fill"].get("count", {})
    percent = zip(table["percent_low"].tolist(), table["percent_high"].tolist(), strict=True)
    return {
        "their observables": [_squeezed(text) for text in meta["observables"]],
        "what they count": {name: _squeezed(text) for name, text in counts.items()},
        "their values": meta["values"],
        "their derived values": {k: _squeezed(v) for k, v in meta.get("derived", {}).items()},
        "their classes": list(percent),
        "what their classes go by": _estimator(meta),
        "their scan": meta.get("scan"),
        "having an efficiency correction": has_efficiency(meta),
        "having a volume correction": bool(meta.get("volume")),
        "their --volume-from": _reference(meta),
        "having systematic errors": bool(meta["systematics"].keys() - {"response"}),
    }


def _estimator(meta: Meta) -> Json:
    """The settings of it that are not the usual ones."""
    settings = meta["settings"]
    chosen = {key: settings.get(key) for key in ("classes_from", "descending")}
    return {key: value for key, value in chosen.items() if value not in (None, False, "mult")}


def _reference(meta: Meta) -> object:
    periods = meta.get("combination", {}).get("periods")
    return _reference(periods[0]["meta"]) if periods else meta["settings"].get("volume_from")


def _squeezed(formula: object) -> str:
    return "".join(str(formula).split())


def _same_classes(one: Tables, other: Tables) -> bool:
    """Whether the classes have the same names, or were given by the same multiplicities."""
    labels = [class_labels(each.by_centrality, each.meta) for each in (one, other)]
    by_edges = all(each.meta["settings"].get("edges") for each in (one, other))
    edges = [each.by_centrality["mult_min"].tolist() for each in (one, other)]
    return labels[0] == labels[1] or (by_edges and edges[0] == edges[1])


def _check_separate(one: Labelled, other: Labelled) -> None:
    pairs = product(_fills(one.result.meta), _fills(other.result.meta))
    shared = [path for verdict, path in starmap(overlap, pairs) if verdict != "none"]
    spectra = [each.result.by_multiplicity["events"] for each in (one, other)]
    if shared or np.array_equal(spectra[0], spectra[1]):
        what = f"the input {shared[0]}" if shared else "their events"
        raise DataError(
            f"Cannot combine {one.label} and {other.label}: they share {what}, so events could "
            "count twice. Give each period its own files, or cuts that exclude each other, such "
            "as run < 100 and run >= 100."
        )


def _fills(meta: Mapping[str, Any]) -> Iterator[Fill]:
    """Each of the fills that a result rests on."""
    if "combination" in meta:
        for period in meta["combination"]["periods"]:
            yield from _fills(period["meta"])
    elif "extrapolation" in meta:
        # Which sample a record belongs to is not kept, so none may vouch for removed runs.
        inputs = [record | {"bad_runs": {}} for record in meta["inputs"]]
        for settings in meta["extrapolation"].get("fills", [{}]):
            yield described(settings, inputs, meta["warnings"])
    else:
        # The records' removed runs are those of the nominal sample.
        varied: Json = {"bad_runs": {}} if meta["settings"].get("variation") else {}
        yield described(meta["fill"], (r | varied for r in meta["inputs"]), meta["warnings"])


def _differences(periods: list[Labelled]) -> Iterator[Note]:
    first, *others = periods
    for other in others:
        mine, theirs = acceptance(first.result.meta), acceptance(other.result.meta)
        if mine and theirs and _squeezed(mine) != _squeezed(theirs):
            yield Note(
                f"{first.label} counts with {mine}, and {other.label} with {theirs}. They were "
                "combined all the same."
            )
    cuts = [each.result.meta.get("band_cut", {"restored": True})["restored"] for each in periods]
    if not all(cuts):
        yield Note(
            f"{periods[cuts.index(False)].label} is for the single collisions that pass its band "
            "cut, and not for all."
        )
    optional = {
        "Npart": ["npart" in each.result.by_centrality for each in periods],
        "P(N)": [bool(each.result.distributions) for each in periods],
        "a baseline": ["baseline_C1" in each.result.by_centrality for each in periods],
        "a conserved baseline": ["conserved_C1" in each.result.by_centrality for each in periods],
    }
    for name, present in optional.items():
        if any(present) and not all(present):
            yield Note(
                f"{periods[present.index(False)].label} lacks {name}, so the combination does."
            )


def _meta(periods: list[Labelled], tests: Json, notes: list[Note]) -> Json:
    metas = [period.result.meta for period in periods]
    first = metas[0]
    events = np.array([meta["events"] for meta in metas])
    shares = events / events.sum()
    variance = sum(meta["events"] ** 2 / meta["effective_events"] for meta in metas)
    sources = dict.fromkeys(source for meta in metas for source in meta["systematics"])
    records = [{"label": p.label, "path": p.path, "meta": p.result.meta} for p in periods]
    earlier = [f"{p.label}: {note}" for p in periods for note in p.result.meta["warnings"]]
    edges = [meta["settings"].get("edges") for meta in metas]
    volume = {key: first["volume"][key] for key in ("source", "assumptions") if "volume" in first}
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": "combine",
        "events": events.sum(),
        "effective_events": events.sum() ** 2 / variance,
        **_alphas([dict(meta) for meta in metas], shares),
        **dict.fromkeys(("alpha_sys", "alpha_upper_limit", "survival", "survival_err", "fit")),
        "max_mult": max(meta["max_mult"] for meta in metas),
        **{key: value for key, value in first.items() if key in _SHARED},
        **({"volume": volume} if volume else {}),
        "systematics": {s: [meta["systematics"].get(s) for meta in metas] for s in sources},
        "combination": {"periods": records, **tests},
        "settings": {
            "replicas": min(meta["settings"]["replicas"] for meta in metas),
            "edges": edges[0] if all(each == edges[0] for each in edges) else None,
            **_estimator(first),
        },
        "fill": {
            k: v for k, v in first["fill"].items() if all(m["fill"].get(k) == v for m in metas)
        },
        "inputs": [record for meta in metas for record in meta["inputs"]],
        "skipped": [record for meta in metas for record in meta["skipped"]],
        "files_read": protected_files(periods),
        "warnings": earlier + notes,
    }


def _alphas(metas: list[Json], shares: Floats) -> Json:
    """The shares of pileup that all periods have, among all their events."""
    found = {}
    for key in ("alpha", "alpha_in_time", "alpha_late", "weakly_matched"):
        if all(key in meta for meta in metas):
            errors = [meta[f"{key}_err"] or 0 for meta in metas]
            found[key] = shares @ [meta[key] for meta in metas]
            found[f"{key}_err"] = np.linalg.norm(shares * errors)
    return found

"""The lines that say what a result is, and how far it can be trusted.

Results of format version 1 lack some keys of `meta`.
"""

import math
import re
from collections.abc import Iterator
from shlex import quote

from hep_pileup._data.labels import plain_label
from hep_pileup._data.meta import Band, ChiSquare, Combination, Glauber, Meta, TailFit
from hep_pileup._formats.results.names import by_fast
from hep_pileup._formats.results.rounding import with_errors
from hep_pileup._formats.results.selection import analysed, aspect
from hep_pileup._types import Json

_UNSEEN = (
    "pileup that this multiplicity cannot see, as a fast one misses late pileup, is not excluded"
)


def summary(meta: Meta) -> list[str]:
    """The lines above the table."""
    said = analysed(meta)
    # A count that is a branch of its own name needs no words.
    counts = [
        each for each in said.get("counts", "").split("; ") if not re.fullmatch(r"(\w+) = \1", each)
    ]
    said |= {"observable": "", "counts": "; ".join(counts)}
    aspects = [f"{aspect(key)}: {text}" for key, text in said.items() if text]
    aspects += [f"derived: {name} = {text}" for name, text in meta.get("derived", {}).items()]
    lines = [
        _events(meta),
        *aspects,
        *pileup_lines(meta),
        *_responses(meta),
        *_glauber(meta),
        *_conserved(meta),
    ]
    return [*lines, *_classes(meta)] + (
        [meta["volume"]["assumptions"]] if meta.get("volume") else []
    )


def pileup_lines(meta: Meta) -> list[str]:
    """How the pileup was removed, and how that was checked."""
    if meta.get("combination"):
        return list(_periods(meta["combination"]))
    if band := meta.get("band"):
        in_fast = [f"by the fast multiplicity: {line}" for line in _check(meta)] * by_fast(meta)
        return [*_band(meta, band), *in_fast, *_cut(meta)]
    method = _rates(meta) if meta.get("extrapolation") else _model(meta)
    return [*method, *_check(meta), *_misfit(meta)]


def verdict(meta: Meta) -> tuple[str, str]:
    """``good``, ``unsure`` or ``bad``, and a sentence or two that say why."""
    parts = list(_corrections(meta))
    tests = [part.get("check") for part in parts]
    linearities = [part.get("extrapolation", {}).get("linearity") for part in parts]
    count = len(meta["warnings"])
    warnings = f"Read the {count} warnings below." if count > 1 else "Read the warning below."
    matches = [
        test for part in parts for test in part.get("band_cut", {}).get("tests", {}).values()
    ]
    of_planes = [test for part in parts for test in part.get("band", {}).get("tests", {}).values()]
    if any(test and not test["passed"] for test in [*tests, *linearities, *matches, *of_planes]):
        return "bad", f"The data contradict what the pileup correction assumes. {warnings}"
    if tailless := any(map(_lacks_tail, parts)):
        said = "There is no clear tail: either the data have no pileup, or a cut has removed it."
        said += f" {_UNSEEN.capitalize()}." * (not all("band" in part for part in parts))
    elif all(tests):
        where = (
            "The two multiplicities"
            if all("band" in p for p in parts)
            else "The counts in the tail"
        )
        said = f"{where} agree with what the pileup correction assumes."
    elif not meta["values"]:
        said = "Only the multiplicity was unfolded, so no counts were checked."
    elif not any(map(_subtracts, parts)):
        said = "No pileup was subtracted."
    else:
        said = "What the pileup correction assumes could not be checked against the data."
    level = "good" if all(tests) and not (count or tailless) else "unsure"
    return level, f"{said} {warnings if count else 'There are no warnings.'}"


def _corrections(meta: Meta) -> Iterator[Meta]:
    """The `meta` of each pileup correction behind a result."""
    if not meta.get("combination"):
        yield meta
    for period in meta.get("combination", {}).get("periods", ()):
        yield from _corrections(period["meta"])


def _classes(meta: Meta) -> Iterator[str]:
    variable = "fast multiplicity" if by_fast(meta) else "multiplicity"
    end = "the top class ends at" if meta["values"] else "pileup stays under 50% up to"
    if meta["settings"].get("descending") and meta["values"]:
        end = "the lowest values are the most central; no class goes beyond"
    yield f"{end} {variable} {meta['max_mult']}"


def _cut(meta: Meta) -> Iterator[str]:
    if not (cut := meta.get("band_cut")):
        return
    yield (
        f"all this is before the band cut, from {cut['uncut_events']:.12g} events, and "
        f"{cut['counted_events']:.12g} with counts; {cut['passed']:.2%} of them pass it"
    )
    yield f"share of the sample that is pileup which has passed = {cut['alpha_passing']:.3g}"
    for name, test in cut["tests"].items():
        yield f"check of the sample against the uncut events, in the {name}: {_verdict(test)}"
    if cut["restored"]:
        yield "the values are for all single collisions, and the passing ones for those in the cut"
    else:
        yield "the values are for the single collisions that pass the cut"


def _periods(combined: Combination) -> Iterator[str]:
    yield f"combined from {len(combined['periods'])} results, by their single collisions"
    for period in combined["periods"]:
        yield from (f"{period['label']}: {line}" for line in pileup_lines(period["meta"]))
    if test := combined["agreement"]:
        yield f"agreement of their {plain_label(test['value'])}: {_verdict(test)}"


def _glauber(meta: Meta) -> Iterator[str]:
    if not (fit := meta.get("glauber")):
        return
    masses = " + ".join(str(nucleus["mass_number"]) for nucleus in fit["nuclei"])
    quality = f": chi2 {fit['chi2']:.1f} for {_freedom(fit)}" if fit["dof"] else ""
    yield (
        f"Glauber fit of A = {masses} at {fit['cross_section']:g} mb, multiplicity {fit['start']} "
        f"to {fit['end']}{quality}"
    )
    numbers: Json = dict(fit)
    yield "Glauber parameters: " + ", ".join(
        f"{key.replace('_', ' ')} = {_parameter(numbers[key], numbers[f'{key}_err'])}"
        for key in ("mu", "k", "hard_fraction", "track_loss")
    )
    recorded = _parameter(100 * fit["recorded"], 100 * (fit["recorded_err"] or 0))
    yield f"percentages are of the cross section, of which ({recorded})% was recorded"


def _responses(meta: Meta) -> Iterator[str]:
    for name, found in meta.get("response", {}).items():
        yield (
            f"response of {name}: mean efficiency {found['efficiency']:.3g}; check of its "
            f"polynomials against the embedding: {_verdict(found)}"
        )


def _conserved(meta: Meta) -> Iterator[str]:
    if found := meta.get("conserved"):
        baryons, anti = (
            ", ".join(names) or "no count"
            for names in (found["baryons_counts"], found["antibaryons_counts"])
        )
        yield f"the conserved baseline takes {baryons} for baryons, and {anti} for antibaryons"


def _events(meta: Meta) -> str:
    observable = " and ".join(meta["observables"])
    events = f"{meta['events']:.12g} events"
    if not math.isclose(meta["events"], meta["effective_events"], rel_tol=1e-6):
        events = (
            f"{meta['effective_events']:.4g} effective events of total weight {meta['events']:.6g}"
        )
    return events + (f", observable {observable}" if observable else "")


def _model(meta: Meta) -> Iterator[str]:
    fit = meta["fit"]
    yield from _chosen(meta)
    if not fit:
        origin = "given" if meta["settings"]["alpha"] is not None else "from the model"
        yield f"alpha = {meta['alpha']:.6g} ({origin})"
    elif _lacks_tail(meta):
        yield (
            f"alpha = {with_errors(meta['alpha'], meta['alpha_err'])} is compatible with 0; "
            f"alpha < {meta['alpha_upper_limit']:.2g} at 95% confidence, but only if no cut has "
            "removed the tail"
        )
        yield _UNSEEN
    else:
        alpha = with_errors(meta["alpha"], meta["alpha_err"], meta["alpha_sys"] or 0)
        kinds = "statistical and systematic errors" if meta["alpha_sys"] else "statistical error"
        yield f"alpha = {alpha} (fitted; {kinds})"
    yield from _losses(meta)
    if fit:
        quality = f", deviance {fit['deviance']:.1f} for {_freedom(fit)}" if fit["dof"] else ""
        events = f"{fit['tail_events']:.0f} events"
        yield f"tail from multiplicity {fit['tail_start']}: {events}{quality}"


def _chosen(meta: Meta) -> Iterator[str]:
    if choice := meta.get("choice"):
        thinned = any(meta.get("count_survival_err", {}).values())
        yield f"pileup model chosen: {choice['chosen']}{', with a count survival' * thinned}"


def _losses(meta: Meta) -> Iterator[str]:
    """Those of the pileup in time."""
    if (survival := meta["survival"] or 1) < 1 or meta["survival_err"]:
        yield f"survival = {_parameter(survival, meta['survival_err'])}"
    if meta.get("whole"):
        yield f"share of whole further collisions = {_parameter(meta['whole'], meta['whole_err'])}"
    if "crowding" in meta:
        loss = _parameter(meta["crowding"], meta["crowding_err"])
        yield f"share of tracks lost to crowding = {loss} at multiplicity {meta['crowding_mult']}"
    for name, value in meta.get("count_survival", {}).items():
        error = meta["count_survival_err"][name]
        if value != meta["survival"] or error:
            yield f"count survival of {name} = {_parameter(value, error)}"


def _band(meta: Meta, band: Band) -> Iterator[str]:
    in_time = with_errors(meta["alpha_in_time"], meta["alpha_in_time_err"])
    late = with_errors(meta["alpha_late"], meta["alpha_late_err"])
    yield from _chosen(meta)
    yield f"alpha = {with_errors(meta['alpha'], meta['alpha_err'])} (fitted to two multiplicities)"
    if _lacks_tail(meta):
        yield "alpha is compatible with 0, but only if no cut has removed the pileup from the plane"
    if tail := meta["fit"]:
        variable = "fast multiplicity" if by_fast(meta) else "multiplicity"
        source = f"{tail['tail_events']:.0f} events from {variable} {tail['tail_start']} on"
        yield f"pileup in time = {in_time}, from {source}"
    yield from _losses(meta)
    yield (
        f"late pileup = {late}, from {band['pure_events']:.0f} events beyond the band; it rests on "
        "the model for collisions too small to leave the band"
    )
    if meta.get("accidental_match", 0) > 2 * meta.get("accidental_match_err", 0):
        chance = with_errors(meta["accidental_match"], meta["accidental_match_err"])
        yield f"chance that a late track gets a match = {chance}"
    if meta.get("weakly_matched"):
        share = with_errors(meta["weakly_matched"], meta["weakly_matched_err"])
        yield f"weakly matched events = {share}, which are no pileup and were subtracted too"
    yield (
        f"left out as no pileup: {band['dead_events']:.0f} events with a dead fast detector, and "
        f"{band['stray_events']:.0f} on the other side of the band"
    )
    if overflow := band.get("overflow_events"):
        yield f"also left out: {overflow:.0f} events in the overflow of the multiplicity"
    yield "the checks compare the events that are pure pileup with what the fit predicts for them"
    yield from (f"check of the {name}: {_verdict(test)}" for name, test in band["tests"].items())
    yield from _misfit(meta)
    if not meta["values"]:
        mult, fast = (meta["fill"].get(key, key) for key in ("mult", "fast_mult"))
        cut = f"{_under(mult, band['late_edge'], fast)} && {_under(fast, band['stray_edge'], mult)}"
        yield f"the band, for other analyses (not for `correct`): --cut {quote(cut)}"


def _misfit(meta: Meta) -> Iterator[str]:
    if not (misfit := meta.get("misfit")):
        return
    moved = f"the most central cumulants by {misfit:.2g} times their other errors"
    if not meta["values"]:
        moved = f"the pileup among central events by {10 * misfit:.2g}%"
    yield f"the model misses more than chance would; that can move {moved}, and is in the errors"


def _under(formula: object, curve: list[float], of: object) -> str:
    """The condition that `formula` lies under an edge of the band."""
    y, x = (text if text.isidentifier() else f"({text})" for text in map(str, (formula, of)))
    terms = ["", f" * sqrt({x} + 1)", f" * {x}", f" * {x}^2"]
    return f"{y} <= " + " + ".join(
        f"{c:g}{t}" for c, t in zip(curve, terms, strict=True) if c or not t
    )


def _rates(meta: Meta) -> Iterator[str]:
    found = meta["extrapolation"]
    rates = " : ".join(map(_parameter, found["rates"], found["rates_err"]))
    origin = f"from the tails, which start at multiplicity {found['tail_start']}"
    origin = origin if any(found["rates_err"]) else "given"
    yield f"extrapolated to rate 0 from the rates {rates} ({origin})"
    yield "assumed: the samples share their single collisions and their kind of pileup"
    yield f"alpha is at least {with_errors(meta['alpha'], meta['alpha_err'])}"
    if found["linearity"]:
        yield f"check of the linearity in the rate: {_verdict(found['linearity'])}"
    else:
        yield "the linearity in the rate could not be checked: that needs three samples"


def _check(meta: Meta) -> Iterator[str]:
    if check := meta.get("check"):
        worst = max((abs(count["mean_pull"] or 0) for count in check["counts"].values()), default=0)
        mean = f", mean {worst:.1f} errors off" if worst else ""
        compared = f"the cumulants of {', '.join(check['counts'])} there with the pileup model's"
        if meta.get("extrapolation"):
            compared = "the shapes and the mean counts of the samples' tails with each other"
        yield f"check of the counts in the tail: {_verdict(check, mean)}. It compares {compared}"
    elif "check" in meta and _subtracts(meta):
        yield "the pileup model could not be checked: there is no tail, or it says too little"


def _lacks_tail(meta: Meta) -> bool:
    """Whether a fitted alpha is compatible with 0, and that not for want of a known shape."""
    fitted = meta["fit"] or meta.get("band")
    shaped = meta["survival_err"] or meta.get("crowding_err")
    # With two multiplicities the error holds the unknown shape even where none was fitted.
    shaped = shaped or (meta.get("band") and meta["fit"] and meta["fit"]["tail_events"] >= 10)
    return bool(fitted and not shaped and meta["alpha"] <= 2 * meta["alpha_err"])


def _subtracts(meta: Meta) -> bool:
    return bool(meta["alpha"] > 0 or meta["fit"] or meta.get("extrapolation"))


def _verdict(check: ChiSquare, more: str = "") -> str:
    outcome = "passed" if check["passed"] else "FAILED"
    return f"{outcome} (chi2 {check['chi2']:.1f} for {_freedom(check)}{more})"


def _freedom(test: ChiSquare | Glauber | TailFit) -> str:
    return f"{test['dof']} degree{'s' * (test['dof'] != 1)} of freedom"


def _parameter(value: float, error: float | None) -> str:
    return with_errors(value, error) if error else with_errors(value)

"""What was analysed: the observable, the selection of events and the corrections, in words."""

import re
from collections.abc import Iterator

from hep_pileup._data.meta import Combination, Meta
from hep_pileup._formats.class_header import EFFICIENCY
from hep_pileup._formats.results.names import scanned
from hep_pileup._types import Json

NO_EFFICIENCY = "none"


def analysed(meta: Meta) -> dict[str, str]:
    """A text for each aspect. One that does not apply, or is not on record, is left out."""
    settings, fill = meta["settings"], meta["fill"]
    texts = {
        "observable": " and ".join(meta["observables"]),
        "counts": _assignments(fill.get("count", {})) if meta["values"] else "",
        "variation": _variation(settings),
        "cut": fill.get("cut", "none") if fill else "",
        "bad_runs": _bad_runs(fill),
        "weight": fill.get("weight", ""),
        "definitions": _assignments(definitions(fill, _formulas(fill))),
        "efficiency": "; ".join(_efficiencies(meta)) or NO_EFFICIENCY * bool(meta["values"]),
        "trigger_efficiency": _curve(settings.get("trigger_efficiency")),
    }
    if combined := meta.get("combination"):
        each = [analysed(period["meta"]) for period in combined["periods"]]
        texts = {key: _by_period([own.get(key, "") for own in each], combined) for key in texts}
    return {key: " ".join(str(text).split()) for key, text in texts.items() if text != ""}


def has_efficiency(meta: Meta) -> bool:
    """Whether the counts were corrected for their efficiency."""
    if combined := meta.get("combination"):
        return has_efficiency(combined["periods"][0]["meta"])
    return any(_efficiencies(meta))


def acceptance(meta: Meta) -> str:
    """What decides which particles are counted: the counts' definitions, or else themselves."""
    counts = meta["fill"].get("count", {})
    telling = {name: text for name, text in counts.items() if name != text}
    return _assignments(definitions(meta["fill"], list(counts.values())) or telling)


def of_scan(meta: Meta) -> Meta:
    """`meta` without the nominal value of the scanned definition, which no window need have."""
    defined = {k: v for k, v in meta["fill"].get("define", {}).items() if k != scanned(meta)}
    return {**meta, "fill": meta["fill"] | {"define": defined}}


def definitions(fill: Json, formulas: list[object]) -> Json:
    """The definitions of a fill that `formulas` use, directly or through others."""
    known, used, waiting = fill.get("define", {}), {}, list(formulas)
    while waiting:
        for word in re.findall(r"\w+", str(waiting.pop(0))):
            if word in known and word not in used:
                used[word] = known[word]
                waiting.append(known[word])
    return used


def _formulas(fill: Json) -> list[object]:
    named = [*fill.get("count", {}).values(), *fill.get("track_efficiency", {}).values()]
    return [*named, *(fill.get(key, "") for key in ("cut", "weight", "mult"))]


def _assignments(entries: Json) -> str:
    return "; ".join(f"{name} = {text}" for name, text in entries.items())


def _variation(settings: Json) -> str:
    in_folder = re.fullmatch(r"variations/(.*?)(/counts)?", settings.get("hist") or "")
    return str(settings.get("variation") or (in_folder[1] if in_folder else ""))


def _bad_runs(fill: Json) -> str:
    count = len(fill.get("bad_runs") or ())
    return f"{count} listed, by {fill.get('run_number')}" if count else ""


def _efficiencies(meta: Meta) -> Iterator[str]:
    settings = meta["settings"]
    if by_track := meta["fill"].get("track_efficiency"):
        yield f"track by track, {_assignments(by_track)}"
    if meta.get("q_terms_corrected"):
        yield "track by track, in the q-terms"
    if given := _curve(settings.get("efficiency")):
        yield f"binomial, {given}"
    if (table := settings.get("classes")) and EFFICIENCY in table[0]:
        yield "binomial, from the table of classes"


def _curve(given: object) -> str:
    """An efficiency as the user gave it, unless that was an array."""
    if isinstance(given, dict):
        return _assignments({name: _curve(each) for name, each in given.items()})
    if isinstance(given, list):
        are_texts = all(isinstance(each, str) for each in given)
        return "; ".join(given) if are_texts else "given by multiplicity"
    return "" if given is None else str(given)


def _by_period(texts: list[str], combined: Combination) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    labels = (period["label"] for period in combined["periods"])
    return "; ".join(f"{t or 'none'} in {label}" for t, label in zip(texts, labels, strict=True))

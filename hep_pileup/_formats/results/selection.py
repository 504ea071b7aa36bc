"""What was analysed: the observable, the selection of events and the corrections, in words."""

import re
from collections.abc import Iterable, Iterator, Mapping

from hep_pileup._data.meta import Meta
from hep_pileup._formats.class_header import EFFICIENCY
from hep_pileup._formats.results.names import by_fast, scanned
from hep_pileup._types import Json

NO_EFFICIENCY = "none"
# The aspects that only a fill puts on record.
FROM_FILL = ("counts", "cut", "bad_runs", "weight", "definitions")


def analysed(meta: Meta) -> dict[str, str]:
    """A text for each aspect. One that does not apply, or is not on record, is left out."""
    texts = _aspects(meta)
    if combined := meta.get("combination"):
        texts = _by_part(texts, {p["label"]: analysed(p["meta"]) for p in combined["periods"]})
    elif fills := meta.get("extrapolation", {}).get("fills"):
        samples = {f"sample {i}": _aspects({**meta, "fill": f}) for i, f in enumerate(fills, 1)}
        texts = _by_part(texts, samples)
    return {key: " ".join(text.split()) for key, text in texts.items() if text != ""}


def aspect(key: str) -> str:
    """The words for a key of `analysed`."""
    return "efficiency correction" if key == "efficiency" else key.replace("_", " ")


def _aspects(meta: Meta) -> dict[str, str]:
    settings, fill = meta["settings"], meta["fill"]
    return {
        "observable": " and ".join(meta["observables"]),
        "counts": _assignments(fill.get("count", {})) if meta["values"] else "",
        "variation": _variation(settings),
        "cut": str(fill.get("cut", "none")) if fill else "",
        "band_cut": str(fill.get("band_cut") or settings.get("band_cut") or ""),
        "classes": _classes(meta),
        "bad_runs": _bad_runs(fill),
        "weight": str(fill.get("weight", "")),
        "definitions": _assignments(definitions(fill, _formulas(fill))),
        "efficiency": "; ".join(_efficiencies(meta)) or NO_EFFICIENCY * bool(meta["values"]),
        "trigger_efficiency": _curve(settings.get("trigger_efficiency")),
    }


def _classes(meta: Meta) -> str:
    """Nothing is said of the usual ones."""
    words = ["by the fast multiplicity"] * by_fast(meta)
    return ", ".join(words + ["descending"] * bool(meta["settings"].get("descending")))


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
    return [*named, *(fill.get(key, "") for key in ("cut", "band_cut", "weight", "mult"))]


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
    for name, response in meta.get("response", {}).items():
        source = response["source"].partition(" ")[2].removeprefix(f"{name} ")
        yield f"by the response of {name}" + f", {source}" * (source not in ("", name))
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


def _by_part(keys: Iterable[str], parts: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """The text that all parts have for each key, or else each part's own."""
    return {key: each_own({n: part.get(key, "") for n, part in parts.items()}) for key in keys}


def each_own(texts: Mapping[str, str]) -> str:
    """The text that all labels have, or else that of each."""
    if len({*texts.values()}) == 1:
        return next(iter(texts.values()))
    return "; ".join(f"{text or 'none'} in {label}" for label, text in texts.items())

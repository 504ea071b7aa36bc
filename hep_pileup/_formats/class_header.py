"""What the columns of a table of classes mean: by their header, or by their contents."""

import re
from collections.abc import Sequence

from hep_pileup._errors import DataError
from hep_pileup._formats.text_table import PLUS_MINUS, with_error

RANGE = re.compile(r"([0-9]+(?:[.,][0-9]+)?)%?-([0-9]+(?:[.,][0-9]+)?)%?")
EFFICIENCY = "efficiency"

_LOW, _HIGH = "(min|minimum|low|lower|lowest|lo|from)", "(max|maximum|high|highest|upper|up|hi|to)"
_PERCENT = "(centrality|cent|percent|percentile)"
_MULT = "((ref|gref|fxt)?mult(iplicity)?3?(corr)?|m|nch|tracks|ntracks|edges?|cut)"
# The spellings of each column, in lower case and with letters and digits only.
_SPELLINGS = {
    "centrality": f"{_PERCENT}?(class|label|name)?",
    "percent_low": f"{_PERCENT}{_LOW}|{_LOW}{_PERCENT}",
    "percent_high": f"{_PERCENT}{_HIGH}|{_HIGH}{_PERCENT}",
    "mult_min": f"{_LOW}?{_MULT}{_LOW}?(edge|cut|range)?|lowest",
    "mult_max": f"{_HIGH}{_MULT}|{_MULT}{_HIGH}|highest",
    "npart": "(mean|avg|average)?npart(mean)?|participants",
    "npart_err": "npart(err|error|unc|uncertainty)|(d|err|error)npart",
}


def column_name(cell: str) -> str | None:
    """The column that a header's cell names, if any. Units in brackets do not count."""
    cell = re.sub(rf"(?i){PLUS_MINUS}.*|\((err|unc|stat|sys)\w*\.?\)", "", cell).strip()
    if match := re.fullmatch(r"(?i:eff(?:iciency)?)(?:[\s_:(\[]+([A-Za-z]\w*)[)\]]?)?", cell):
        return f"{EFFICIENCY}_{match[1]}" if match[1] else EFFICIENCY
    if match := re.fullmatch(r"([A-Za-z]\w*?)[ _](?i:eff(?:iciency)?)", cell):
        return f"{EFFICIENCY}_{match[1]}"
    plain = re.sub(r"[^a-z0-9]", "", cell.lower())
    known = (name for name, spellings in _SPELLINGS.items() if re.fullmatch(spellings, plain))
    return next(known, None) if plain else None


def join_words(words: Sequence[str], columns: int) -> list[str]:
    """A header whose names may hold blanks, such as ``lowest multiplicity``, in `columns` cells."""
    cells = [word for word in words if re.search(r"\w", word) or not word]
    for index in reversed(range(len(cells) - 1)):
        pair = " ".join(cells[index : index + 2])
        if len(cells) > columns and column_name(pair):
            cells[index : index + 2] = [pair]
    return cells


def guess_header(columns: Sequence[Sequence[str]], source: str) -> list[str]:
    """The names of columns that can mean one thing only: labels, whole numbers and an Npart."""
    kinds = [_kind(column) for column in columns]
    if kinds[0] == "centrality" and sorted(kinds[1:]) in (["mult_min"], ["mult_min", "npart"]):
        return kinds
    raise DataError(
        f"{source}: has no header, and the columns of {' '.join(c[0] for c in columns)!r} could "
        f"mean several things. Add a first line that names them, such as "
        f"{' '.join(_likely(kinds))!r}. The names are {', '.join(_SPELLINGS)} and "
        f"{EFFICIENCY}_COUNT."
    )


def _kind(column: Sequence[str]) -> str:
    values, errors = zip(*map(with_error, column), strict=True)
    if any(errors):
        return EFFICIENCY if _kind(values) == EFFICIENCY else "npart"
    if all(re.fullmatch(r"(>=)?[0-9]+", cell) for cell in column):
        return "mult_min"
    if all(re.fullmatch(r"[01][.,][0-9]+|1", cell) for cell in column):
        return EFFICIENCY
    if all(re.fullmatch(r"-?[0-9]+([.,][0-9]*)?", cell) for cell in column):
        return "npart"
    percent = all(RANGE.fullmatch(cell) for cell in column)
    return "centrality" if percent or not re.match(r"[-+>.0-9]", column[-1]) else "mult_min"


def _likely(kinds: Sequence[str]) -> list[str]:
    """The header that the commonest layout with so many columns has."""
    numbers = sum(kind not in ("centrality", EFFICIENCY) for kind in kinds)
    names = ["mult_min", "npart", "npart_err"]
    if numbers > 2 and "centrality" not in kinds:
        names = ["percent_low", "percent_high", *names]
    elif numbers > 2 and kinds.count("mult_min") > 1:
        names.insert(1, "mult_max")
    several = kinds.count(EFFICIENCY) > 1
    efficiencies = [f"{EFFICIENCY}_p", f"{EFFICIENCY}_pbar"] if several else [EFFICIENCY]
    unused = {"centrality": iter(["centrality"]), EFFICIENCY: iter(efficiencies)}
    others = iter(names)
    return [next(unused.get(kind, others), "other") for kind in kinds]

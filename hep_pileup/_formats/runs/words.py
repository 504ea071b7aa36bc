"""One run, or one range of runs, as it is written."""

import re

from hep_pileup._errors import DataError

RANGE = re.compile(r"([0-9]+)(?:-|\N{EN DASH}|\.\.)([0-9]+)")
# A number with this many digits is a run, wherever it stands.
LONG = re.compile(r"[0-9]{5}")
# What lists and columns are called that hold the runs to keep.
GOOD = re.compile(r"(?<![a-z])(?<!not )(?<!no )(?<!not_)(good|golden|keep|accepted)", re.IGNORECASE)
_RUN = re.compile(r"\+?(?P<whole>[0-9]+)\.?(?P<more>[0-9]*)([eE](?P<power>[-+]?[0-9]{1,2}))?")
# A longer range is a slip of the hand.
_LONGEST_RANGE = 1_000_000


def words_of(line: str) -> list[str]:
    line = re.sub(r"(?<=[0-9])\s+(-|\N{EN DASH}|\.\.)\s+(?=[0-9])", "-", line)
    return re.findall(r"""[^\s,;|{}\[\]()"'\u200b]+""", line)


def runs_in(word: str, where: str) -> list[int]:
    if found := RANGE.fullmatch(word):
        first, last = map(int, found.groups())
        if not 0 <= last - first < _LONGEST_RANGE:
            raise DataError(f"{where}: {word!r} is not a range of runs. Write both ends in full.")
        return list(range(first, last + 1))
    found = _RUN.fullmatch(word)
    if not found or not float(word).is_integer() or float(word) >= 2**53:
        raise DataError(f"{where}: {word!r} is not a run number.")
    if int(found["power"] or 0) > len(found["more"]):
        raise DataError(f"{where}: {word!r} may have lost its last digits. Write them all.")
    return [int(float(word))]

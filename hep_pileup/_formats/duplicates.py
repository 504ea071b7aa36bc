"""Notice events that would be counted twice."""

from collections.abc import Iterable, Iterator

from hep_pileup._errors import DataError
from hep_pileup._types import Json

# ROOT gives this to every file that is written as "reproducible".
_NO_UUID = "00000000-0000-0000-0000-000000000000"


def check_distinct(records: Iterable[Json]) -> None:
    """Refuse events that were read twice, under one name or under two."""
    for earlier, later in repeats(records):
        raise DataError(
            f"{later['path']} and {earlier['path']} are the same file or copies of one, so its "
            "events would count twice."
        )


def repeats(records: Iterable[Json]) -> Iterator[tuple[Json, Json]]:
    """The pairs of input records that stand for the same events.

    A record has ``path`` and ``uuid``, and may have ``entries``, ``tree`` (the names of what was
    read) and ``identity`` (a digest of the contents). Those in older files lack the last two.
    """
    by_uuid: dict[str | None, list[Json]] = {}
    for record in records:
        alike = by_uuid.setdefault(record.get("uuid"), [])
        yield from ((earlier, record) for earlier in alike if _same_events(earlier, record))
        alike.append(record)


def _same_events(first: Json, second: Json) -> bool:
    """Whether two records with one UUID share events. A UUID alone does not show that."""
    has_uuid = first.get("uuid") not in (None, "", _NO_UUID)
    digests = first.get("identity"), second.get("identity")
    same_path = first["path"] == second["path"]
    mine, theirs = _trees(first), _trees(second)
    if mine and theirs and mine != theirs:
        # A digest or a number of entries may cover just the trees that were read.
        same_file = same_path or has_uuid or (all(digests) and digests[0] == digests[1])
        return same_file and bool(mine & theirs)
    if first.get("entries") != second.get("entries"):
        return False
    if all(digests):
        return bool(digests[0] == digests[1])
    return has_uuid or same_path


def _trees(record: Json) -> set[str]:
    names = record.get("tree") or ()
    return {names} if isinstance(names, str) else set(names)

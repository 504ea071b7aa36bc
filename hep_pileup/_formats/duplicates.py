"""Notice events that would be counted twice."""

from collections.abc import Iterable, Iterator

from hep_pileup._data.tally import Fill, differing_settings, trees_read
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


def by_selection(fills: Iterable[Fill]) -> list[list[Json]]:
    """The input records of `fills`, in groups that were filled alike.

    Fills of one file under other cuts may well hold other events.
    """
    groups: list[tuple[Fill, list[Json]]] = []
    for fill in fills:
        records = next((own for known, own in groups if not differing_settings(known, fill)), None)
        if records is None:
            groups.append((fill, records := []))
        records.extend(fill.inputs)
    return [records for _, records in groups]


def repeats(records: Iterable[Json]) -> Iterator[tuple[Json, Json]]:
    """The pairs of input records that stand for the same events.

    A record has ``path`` and ``uuid``, and may have ``entries``, ``tree`` (the names of what was
    read) and ``identity`` (a digest of the contents). Those in older files lack the last two.
    """
    known: dict[object, list[Json]] = {}
    for record in records:
        uuid = _uuid(record)
        for mark in filter(None, [uuid] if uuid else [record["path"], record.get("identity")]):
            alike = known.setdefault(mark, [])
            yield from ((earlier, record) for earlier in alike if _same_events(earlier, record))
            alike.append(record)


def _uuid(record: Json) -> object:
    return None if record.get("uuid") == _NO_UUID else record.get("uuid")


def _same_events(first: Json, second: Json) -> bool:
    """Whether two records that share a UUID, or else a path or a digest, share events."""
    digests = first.get("identity"), second.get("identity")
    mine, theirs = trees_read(first), trees_read(second)
    if mine and theirs and mine != theirs:
        # Digests and numbers of entries cover just the trees that were read.
        return bool(mine & theirs)
    if first.get("entries") != second.get("entries"):
        return False
    if all(digests) and first.get("entries") != 0:
        return bool(digests[0] == digests[1])
    return bool(_uuid(first) or first["path"] == second["path"])

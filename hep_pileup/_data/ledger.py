"""The tasks of a fill, and the account of which are done."""

from dataclasses import dataclass, field, replace

from hep_pileup._data.tally import Tally
from hep_pileup._types import Json

# The entries of a file's record that hold numbers of events, beside "selected".
_COUNTED = ("bad_runs", "variations")


@dataclass(frozen=True)
class Task:
    """One of the `parts` shares of the entries of the file with the number `file`.

    A chain names the `tree` of each of its files.
    """

    file: int
    path: str
    part: int
    parts: int
    size: float
    tree: str | None = None


@dataclass(frozen=True)
class Stamp:
    """What shows that a file has changed. The size is 0 if it could not be found."""

    path: str
    size: int
    version: str


@dataclass(frozen=True)
class Partial:
    """The finished parts of a file that has more."""

    done: frozenset[int]
    parts: int
    tally: Tally
    record: Json


@dataclass
class Ledger:
    """Finished work, by file number. A file joins `total` only once all its parts succeeded.

    Ledgers of separate tasks merge in any order, on one machine or on many.
    """

    total: Tally | None = None
    records: dict[int, Json] = field(default_factory=dict)
    partial: dict[int, Partial] = field(default_factory=dict)
    skipped: dict[int, Json] = field(default_factory=dict)

    def has(self, task: Task) -> bool:
        if task.file in self.partial:
            return task.part in self.partial[task.file].done
        return task.file in self.records or task.file in self.skipped

    def merge(self, other: "Ledger") -> None:
        self._commit(other.total)
        self.records |= other.records
        self.skipped |= other.skipped
        for file, finished in other.partial.items():
            new = _with_one_record(finished)
            if old := self.partial.pop(file, None):
                assert not old.done & new.done, "a task was merged twice"
                record = _added(old.record, new.record)
                new = Partial(old.done | new.done, new.parts, old.tally + new.tally, record)
            if len(new.done) == new.parts:
                self._commit(new.tally)
                self.records[file] = new.record
            else:
                self.partial[file] = new
        for file in self.partial.keys() & self.skipped.keys():
            del self.partial[file]

    def _commit(self, tally: Tally | None) -> None:
        self.total = self.total + tally if self.total and tally else self.total or tally


def _with_one_record(partial: Partial) -> Partial:
    """Move what the tally says of its input into the file's record."""
    record = partial.record
    for remarks in partial.tally.inputs:
        record = remarks | record
    return replace(partial, tally=replace(partial.tally, inputs=()), record=record)


def _added(old: Json, new: Json) -> Json:
    """The record of two parts of one file."""
    record = new | {"selected": old["selected"] + new["selected"]}
    for key in _COUNTED:
        if key in old and key in new:
            record[key] = _sum(old[key], new[key])
        else:
            record.pop(key, None)
    return record


def _sum(old: Json, new: Json) -> Json:
    """Add numbers of events in tables, or in tables of tables."""
    total = old | new
    for key in old.keys() & new.keys():
        total[key] = _sum(old[key], new[key]) if isinstance(new[key], dict) else old[key] + new[key]
    return total

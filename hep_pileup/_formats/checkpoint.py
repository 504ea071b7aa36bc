"""The saved progress of a fill: a ROOT file with a tally for the total and each unfinished file."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import astuple

from hep_pileup._data.ledger import Ledger, Partial, Stamp
from hep_pileup._errors import DataError, Note, UsageError, warn, without_secrets
from hep_pileup._formats.atomic import atomic_root, check_output
from hep_pileup._formats.files import open_root
from hep_pileup._formats.sample_file import FORMAT_VERSION, check_version, read_tally, write_tally
from hep_pileup._types import Json
from hep_pileup._version import __version__


class Checkpoint:
    """Saves a ledger every `interval` seconds, and loads it for the same settings and files."""

    def __init__(self, path: str, settings: Json, stamps: Sequence[Stamp], interval: float) -> None:
        self._path, self._interval = path, interval
        self._settings = json.loads(json.dumps(without_secrets(settings)))
        # Without its token a URL stays the same file when the token is renewed.
        self._files = without_secrets([list(astuple(stamp)) for stamp in stamps])
        self._due = time.monotonic() + interval

    def start(self, *, resume: bool) -> Ledger:
        """The ledger to go on from."""
        check_output(self._path, force=True, inputs=[path for path, _, _ in self._files])
        if not os.path.exists(self._path):
            if resume:
                note = Note(
                    f"There is no checkpoint {self._path}, so the fill starts from the beginning."
                )
                warn(note)
            return Ledger()
        if not resume:
            raise UsageError(
                f"{self._path}: holds the progress of an earlier fill. Pass --resume to go on with "
                "it, or delete it."
            )
        with open_root(self._path) as directory:
            if "checkpoint" not in directory:
                raise DataError(f"{self._path}: is not a checkpoint.")
            state = without_secrets(json.loads(str(directory["checkpoint"])))
            check_version(state, self._path)
            self._check(state)
            partial = {
                int(file): Partial(
                    frozenset(done),
                    parts,
                    read_tally(directory, self._path, f"file{file}/"),
                    record,
                )
                for file, (done, parts, record) in state["partial"].items()
            }
            total = read_tally(directory, self._path, "total/") if state["records"] else None
        # Files that were skipped get another try.
        return Ledger(total, {int(file): r for file, r in state["records"].items()}, partial)

    def offer(self, ledger: Ledger) -> None:
        """Save `ledger` if it is time to."""
        began = time.monotonic()
        if began >= self._due:
            self._save(ledger)
            # However large the tallies, saving takes no more than a twentieth of the time.
            now = time.monotonic()
            self._due = now + max(self._interval, 20 * (now - began))

    def finish(self, ledger: Ledger) -> None:
        """Complete a checkpoint that exists, so that a later failure costs no second pass."""
        if os.path.exists(self._path):
            self._save(ledger)

    def _save(self, ledger: Ledger) -> None:
        state = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "settings": self._settings,
            "files": self._files,
            "records": ledger.records,
            "partial": {f: [sorted(p.done), p.parts, p.record] for f, p in ledger.partial.items()},
        }
        with atomic_root(self._path, force=True) as file:
            file["checkpoint"] = json.dumps(without_secrets(state))
            if ledger.total:
                write_tally(file, ledger.total, "total/")
            for number, partial in ledger.partial.items():
                write_tally(file, partial.tally, f"file{number}/")

    def _check(self, state: Json) -> None:
        advice = "Restore them, or delete the checkpoint to start again."
        if state["settings"] != self._settings:
            raise DataError(
                f"{self._path}: the settings have changed since it was saved. They were "
                f"{json.dumps(state['settings'][''])[:300]}. {advice}"
            )
        if state["files"] != self._files:
            changed = {tuple(f) for f in state["files"]} ^ {tuple(f) for f in self._files}
            which = min(changed)[0] if changed else "their order"
            raise DataError(
                f"{self._path}: the input files have changed since it was saved ({which}). {advice}"
            )

"""The `meta` object of a result."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hep_pileup._errors import warn
from hep_pileup._fill.sample import files_behind
from hep_pileup._fill.tally import Tally
from hep_pileup._read.files import option_files
from hep_pileup._version import __version__
from hep_pileup._write.sample_file import FORMAT_VERSION


def make_meta(
    command: str, tally: Tally, given: dict[str, Any], found: dict[str, Any], notes: Iterable[str]
) -> dict[str, Any]:
    """Collect what was `given` and `found`, and issue the `notes` as warnings."""
    notes = list(notes)
    for note in notes:
        warn(note)
    meta = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": command,
        "events": tally.cells.total,
        "effective_events": tally.cells.effective,
        **found,
        "settings": {
            key: value for key, value in given.items() if key not in ("inputs", "progress")
        },
        "fill": tally.settings,
        "inputs": tally.inputs,
        "skipped": tally.skipped,
        "files_read": list(dict.fromkeys([*files_behind(tally), *option_files(given)])),
        "warnings": [*tally.warnings, *notes],
    }
    return dict(plain(meta))


def plain(value: Any) -> Any:
    """`value` as strict JSON values, in which NaN is null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else "(in memory)"

"""Find the files that a config names. No shell has seen those names, and it may lie elsewhere."""

import glob
import os
import re
from collections.abc import Callable, Mapping
from functools import partial

from hep_pileup._errors import Note, warn
from hep_pileup._formats.files import FILE_OPTIONS, is_remote


def with_files_found(options: Mapping[str, object], config: str) -> dict[str, object]:
    """Expand ``~`` and ``$NAME``. What is not in the current folder is sought beside `config`."""
    folder = os.path.dirname(config)
    found = dict(options)
    for written, value in options.items():
        key = written.replace("-", "_")
        if key == "inputs":
            found[written] = _each_text(value, partial(_input, folder=folder))
        elif key in ("output", "checkpoint"):
            found[written] = _each_text(value, _expanded)
        elif key in FILE_OPTIONS:
            found[written] = _each_text(value, partial(_reference, folder=folder))
        elif key == "variations" and isinstance(value, dict):
            found[written] = {
                name: with_files_found(table, config) if isinstance(table, dict) else table
                for name, table in value.items()
            }
    return found


def _each_text(value: object, change: Callable[[str], str]) -> object:
    if isinstance(value, dict):
        return {name: _each_text(item, change) for name, item in value.items()}
    if isinstance(value, list):
        return [_each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _expanded(text: str) -> str:
    return text if os.path.lexists(text) else os.path.expanduser(os.path.expandvars(text))


def _input(text: str, folder: str) -> str:
    """A file, a URL or a glob."""
    path = _expanded(text)
    if is_remote(path) or not glob.has_magic(path) or os.path.lexists(path):
        return _located(path, folder) or path
    for pattern in (path, os.path.join(glob.escape(folder), path)):
        # Brackets may be part of a name, as in "run[1]/*.root".
        if any(any(glob.iglob(p, recursive=True)) for p in (pattern, pattern.replace("[", "[[]"))):
            return pattern
    return _located(path, folder) or path


def _reference(text: str, folder: str) -> str:
    """``FILE``, ``FILE:HIST`` or ``NAME=FILE:HIST``. Anything else, such as numbers, stays."""
    named = None if os.path.lexists(text) else re.match(r"\s*\w+\s*=\s*", text)
    prefix = named[0] if named else ""
    reference = _expanded(text.removeprefix(prefix))
    if whole := _located(reference, folder):
        return prefix + whole
    path, colon, name = reference.rpartition(":")
    return prefix + (_located(path, folder) or path) + colon + name


def _located(path: str, folder: str) -> str | None:
    beside = os.path.join(folder, path)
    if not os.path.isfile(path):
        return beside if os.path.isfile(beside) else None
    if os.path.isfile(beside) and not os.path.samefile(path, beside):
        note = Note(
            f"{path} is read from the current folder. Another lies beside the config: {beside}."
        )
        warn(note)
    return path

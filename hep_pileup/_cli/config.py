"""The TOML file that can hold any option."""

import os
import re
import tomllib
from collections.abc import Iterator

from hep_pileup._cli.locations import with_files_found
from hep_pileup._errors import UsageError, suggest
from hep_pileup._formats.text import read_text
from hep_pileup._options.commands import COMMANDS

# These describe the events, so the config of a `run` also serves `fill` and `correct`.
_ANALYSIS = ("run", "fill", "correct", "unfold", "extrapolate")
# A QA looks at the analysis's events, but has files of its own, and is to find the bad runs.
_EVENTS = (
    "inputs",
    "tree",
    "mult",
    "cut",
    "weight",
    "define",
    "map",
    "run_number",
    "variable",
    "rate",
    "skip_bad",
    "jobs",
    "scheduler",
)
_TABLES = (
    "count",
    "define",
    "map",
    "track_efficiency",
    "efficiency",
    "derived",
    "response",
    "count_survival",
    "variations",
    "scan",
    "variable",
)
# Options whose names are also usual for a definition, which only a flag may then use.
_USUAL_DEFINITIONS = {
    "mult",
    "weight",
    "npart",
    "k",
    "mu",
    "pileup",
    "rate",
    "rates",
    "variable",
    "classes",
    "volume",
    "scan",
    "glauber",
    "nuclei",
    "barlow",
    "labels",
    "values",
    "caption",
}


def read_config(path: str, command: str) -> dict[str, object]:
    """The options for `command`. A table named after a command holds for that command alone."""
    path = os.path.expanduser(path)
    text = read_text(path)
    # Text copied from a web page has these beside its equals signs.
    text = re.sub(
        r"(?m)^[^\"'\n]*", lambda start: start[0].replace("\N{NO-BREAK SPACE}", " "), text
    )
    try:
        everything = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: is not valid TOML: {error}.") from error
    words = {word for text in _texts(everything) for word in re.findall(r"\w+", text)}
    sections = {
        name: everything.pop(name) for name in COMMANDS if isinstance(everything.get(name), dict)
    }
    checked = {name: _checked(table, [name], path, words) for name, table in sections.items()}
    shared = _checked(everything, list(COMMANDS), path, words)
    # A simulation must not take the analysis's alpha, seed or output for its own, nor a report that
    # output, unless the file is written for them.
    if command not in _ANALYSIS and (sections or shared.keys() - _keys(command)):
        shared = {key: value for key, value in shared.items() if command == "qa" and key in _EVENTS}
    if command == "unfold" and not shared.get("glauber"):
        shared = {k: v for k, v in shared.items() if k not in ("centrality", "max_mult")}
    if command == "run":
        for key in shared.keys() & {"hist", "axes", "profiles", "q_terms"}:
            raise UsageError(f"{path}: `run` does not take {key!r}, which is for histograms.")
    options = {k: v for k, v in shared.items() if k in _keys(command)} | checked.get(command, {})
    return with_files_found(options, path)


def _keys(command: str) -> set[str]:
    keys = set(COMMANDS[command].config_keys) - {"config"}
    return keys | {"inputs"} if COMMANDS[command].inputs else keys


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _checked(
    table: dict[str, object], commands: list[str], path: str, words: set[str]
) -> dict[str, object]:
    """The table with plain keys. `words` are those in all the file's values."""
    known = {key for command in commands for key in _keys(command)}
    switches = {
        k for c in commands for k, option in COMMANDS[c].options.items() if not option.value
    }
    result: dict[str, object] = {}
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in known:
            raise UsageError(f"{path}: unknown key {written!r}.{suggest(key, known)}")
        if key in result:
            raise UsageError(f"{path}: {written!r} is given twice.")
        if isinstance(value, bool) != (key in switches):
            need = (
                "be true or false" if key in switches else "have a value other than true or false"
            )
            raise UsageError(f"{path}: {written!r} must {need}.")
        if isinstance(value, dict) and key not in _TABLES:
            raise UsageError(f"{path}: {written!r} cannot be a table.")
        if key in ("output", "checkpoint", "tree", "hist", "inputs"):
            items = value if key == "inputs" and isinstance(value, list) else [value]
            if not all(isinstance(item, str) for item in items):
                raise UsageError(f"{path}: {written!r} must be text in quotes.")
        # A line that lands below a table's heading belongs to that table, which is rarely meant.
        if isinstance(value, dict) and key == "define":
            for name in {n.replace("-", "_") for n in value} & known - words - _USUAL_DEFINITIONS:
                raise UsageError(f"{path}: {name!r} is an option. Move it above the first [table].")
        result[key] = value
    return result

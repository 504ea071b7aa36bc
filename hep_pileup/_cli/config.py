"""The TOML file that can hold any option."""

import tomllib

from hep_pileup._errors import UsageError, suggest
from hep_pileup._formats.text import read_text
from hep_pileup._options.commands import COMMANDS

# These describe the events, so the config of a `run` also serves `fill` and `correct`.
_ANALYSIS = ("run", "fill", "correct", "unfold", "extrapolate")
_TABLES = (
    "count",
    "define",
    "map",
    "track_efficiency",
    "efficiency",
    "count_survival",
    "variations",
    "scan",
)


def read_config(path: str, command: str) -> dict[str, object]:
    """The options for `command`. A table named after a command holds for that command alone."""
    text = read_text(path).encode(errors="replace").decode()
    try:
        everything = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: is not valid TOML: {error}.") from error
    sections = {
        name: everything.pop(name) for name in COMMANDS if isinstance(everything.get(name), dict)
    }
    checked = {name: _checked(table, [name], path) for name, table in sections.items()}
    shared = _checked(everything, list(COMMANDS), path)
    # A simulation must not take the analysis's alpha, seed or output for its own, nor a report that
    # output, unless the file is written for them.
    if command not in _ANALYSIS and (sections or shared.keys() - _keys(command)):
        shared = {}
    if command == "run":
        for key in shared.keys() & {"hist", "axes", "profiles"}:
            raise UsageError(f"{path}: `run` does not take {key!r}, which is for histograms.")
    return {k: v for k, v in shared.items() if k in _keys(command)} | checked.get(command, {})


def _keys(command: str) -> set[str]:
    keys = set(COMMANDS[command].config_keys) - {"config"}
    return keys | {"inputs"} if COMMANDS[command].inputs else keys


def _checked(table: dict[str, object], commands: list[str], path: str) -> dict[str, object]:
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
            for name in {n.replace("-", "_") for n in value} & known - {
                "mult",
                "weight",
                "npart",
                "k",
                "mu",
            }:
                raise UsageError(f"{path}: {name!r} is an option. Move it above the first [table].")
        result[key] = value
    return result

"""The TOML config that reproduces a result."""

import json

from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally, describe
from hep_pileup._options.commands import COMMANDS
from hep_pileup._types import Json


def as_config(result: Tables, tally: Tally | None) -> str:
    """The options that differ from their defaults, with the inputs."""
    meta = result.meta
    command = meta["command"]
    defaults = COMMANDS[command].keywords
    options = {
        k: v for k, v in meta["settings"].items() if k not in defaults or v != defaults[k].default
    }
    sample = describe(tally) if tally else None
    if sample and sample["settings"]:
        # The inputs on record are the event files, also where a filled file came in between.
        command = "run"
        options = _fill_options(sample["settings"]) | options
        options = {key: value for key, value in options.items() if key not in ("hist", "axes")}
        varied = {name: _fill_options(settings) for name, settings in sample["variations"].items()}
        nominal = _fill_options(sample["settings"])
        for name, settings in varied.items():
            changes = {k: v for k, v in settings.items() if v != nominal.get(k) and k != "order"}
            removed = {
                key: "" for key in ("cut", "weight") if key in nominal.keys() - settings.keys()
            }
            options[f"variations.{_toml(name)}"] = changes | removed
    lines = [f"# hep-pileup {meta['version']}: hep-pileup {command} --config THIS_FILE"]
    lines += [f"{key} = {_toml(value)}" for key, value in options.items()]
    paths = [f"  {_toml(record['path'])}," for record in meta["inputs"]]
    lines += ["inputs = [", *paths, "]"] if paths else ["# The input was in memory."]
    return "\n".join(lines + [f"# skipped: {_toml(record['path'])}" for record in meta["skipped"]])


def _fill_options(settings: Json) -> Json:
    maps = {name: found["source"] for name, found in settings.get("map", {}).items()}
    return settings | ({"map": maps} if maps else {})


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)

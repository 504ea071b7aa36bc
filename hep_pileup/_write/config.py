"""The TOML config that reproduces a result."""

import inspect
import json
from typing import Any

import hep_pileup
from hep_pileup._result.result import Result


def as_config(result: Result) -> str:
    """The options that differ from their defaults, with the inputs."""
    meta = result.meta
    command = meta["command"]
    defaults = inspect.signature(getattr(hep_pileup, command)).parameters
    options = {
        k: v for k, v in meta["settings"].items() if k not in defaults or v != defaults[k].default
    }
    sample = result.sample.meta if result.sample else None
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


def _fill_options(settings: dict[str, Any]) -> dict[str, Any]:
    maps = {name: found["source"] for name, found in settings.get("map", {}).items()}
    return settings | ({"map": maps} if maps else {})


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)

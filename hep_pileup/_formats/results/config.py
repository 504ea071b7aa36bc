"""The TOML config that reproduces a result."""

import json
import os
import shlex

from hep_pileup._data.meta import Meta
from hep_pileup._data.scan import ordinary_variations
from hep_pileup._data.tables import Tables
from hep_pileup._data.tally import Tally
from hep_pileup._options.commands import COMMANDS
from hep_pileup._types import Json

_IN_MEMORY = "# The input was in memory."


def as_config(result: Tables, tally: Tally | None) -> str:
    """The options that differ from their defaults, with the inputs."""
    meta = result.meta
    command = meta["command"]
    defaults = COMMANDS[command].keywords
    options = {
        k: v for k, v in meta["settings"].items() if k not in defaults or v != defaults[k].default
    }
    paths = [record["path"] for record in meta["inputs"]]
    first: list[str] = []
    if command == "combine":
        paths = [period["path"] for period in meta["combination"]["periods"]]
        options = {key: value for key, value in options.items() if key in defaults}
    elif command == "extrapolate":
        paths, first = _rate_inputs(meta)
        options = _with_fill(options, tally) if first else options
    elif command == "unfold" and meta["fill"]:
        paths = _filled_files(meta)
    elif tally and tally.settings:
        # The inputs on record are the event files, also where a filled file came in between.
        command, options = "run", _with_fill(options, tally)
    lines = [f"# hep-pileup {meta['version']}: hep-pileup {command} --config THIS_FILE", *first]
    lines += [f"{key} = {_toml(value)}" for key, value in options.items()]
    listed = ["inputs = [", *(f"  {_toml(path)}," for path in paths), "]"]
    lines += listed if paths and all(paths) else [_IN_MEMORY]
    return "\n".join(lines + [f"# skipped: {_toml(record['path'])}" for record in meta["skipped"]])


def _rate_inputs(meta: Meta) -> tuple[list[str], list[str]]:
    """A file for each rate, and comments with the commands that must make those first."""
    groups = meta["extrapolation"]["inputs"]
    if meta["fill"] and len(filled := _filled_files(meta)) == len(groups):
        return filled, []
    if not all(groups):
        return [], []
    if not meta["fill"] and all(len(group) == 1 for group in groups):
        return [path for (path,) in groups], []
    paths = [f"rate_{i}.{'root' if meta['fill'] else 'list'}" for i in range(1, len(groups) + 1)]
    make = "hep-pileup fill --config THIS_FILE {} -o {}" if meta["fill"] else "ls {} > {}"
    first = ["First make the input of each rate:"]
    first += [
        f"  {make.format(shlex.join(g), path)}" for g, path in zip(groups, paths, strict=True)
    ]
    if meta["fill"]:
        first.append("The cut and the bad runs below are the first rate's. Add any that differed.")
    return paths, [f"# {' '.join(line.splitlines())}" for line in first]


def _filled_files(meta: Meta) -> list[str]:
    """The files that were read and hold neither events nor what an option names."""
    events = {record["path"] for record in meta["inputs"] + meta["skipped"]}
    named = json.dumps([meta["settings"], meta["fill"]], ensure_ascii=False)
    return [
        path
        for path in meta["files_read"]
        if path.endswith(".root") and path not in events and os.path.basename(path) not in named
    ]


def _with_fill(options: Json, tally: Tally | None) -> Json:
    """`options` after those that filled `tally`."""
    if not tally or not tally.settings:
        return options
    nominal = _fill_options(tally.settings)
    options = {k: v for k, v in (nominal | options).items() if k not in ("hist", "axes")}
    for name in ordinary_variations(tally):
        settings = _fill_options(tally.variations[name].settings)
        changes = {k: v for k, v in settings.items() if v != nominal.get(k) and k != "order"}
        if scan := nominal.get("scan"):
            own = {k: v for k, v in changes.pop("define", {}).items() if k not in scan}
            changes |= {"define": own} if own else {}
        removed = dict.fromkeys(
            sorted({"cut", "band_cut", "weight"} & nominal.keys() - settings.keys()), ""
        )
        options[f"variations.{_toml(name)}"] = changes | removed
    return options


def _fill_options(settings: Json) -> Json:
    options = dict(settings)
    if maps := settings.get("map"):
        options["map"] = {name: found["source"] for name, found in maps.items()}
    if scan := settings.get("scan"):
        options["scan"] = {scan["name"]: scan["values"]}
    return options


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)

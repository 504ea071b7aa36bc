"""Call the public function behind a command, and return what to print."""

import json
import os
from pathlib import Path
from typing import Any

import hep_pileup as hp
from hep_pileup._cli.config import read_config
from hep_pileup._errors import UsageError
from hep_pileup._options import as_list, named
from hep_pileup._read.files import find_files, option_files
from hep_pileup._write.atomic import check_output

# A flag from one of these sets replaces the config's other way to say the same.
_ALTERNATIVES = [
    ({"centrality"}, {"edges"}),
    ({"alpha"}, {"model", "model_singles", "model_pairs"}),
]


def execute(command: str, flags: dict[str, Any]) -> str:
    options = _with_config(command, flags)
    protected = option_files(options)
    options.pop("config", None)
    as_json, force = options.pop("json", False), options.pop("force", False)
    inputs, output = as_list(options.pop("inputs", None)), options.pop("output", None)
    output = output and os.path.expanduser(output)
    if command != "simulate" and not inputs:
        raise UsageError(f"`{command}` needs an input file.")
    if command in ("report", "export", "inspect") and len(inputs) > 1:
        raise UsageError(f"`{command}` takes one file.")
    if command == "inspect":
        found = hp.inspect(inputs[0])
        return json.dumps(found) if as_json else _contents(found)
    if output is None and command not in ("run", "correct", "unfold"):
        raise UsageError(f"`{command}` needs -o, the file to write.")
    if output is not None:
        exists = inputs and Path(output).exists()
        protected += [path for paths in find_files(inputs) for path in paths] if exists else []
        check_output(output, force=force, inputs=protected)

    if command == "simulate":
        hp.simulate(output, force=force, **options)
        return f"Wrote {output}."
    if command in ("report", "export"):
        getattr(hp.read(inputs[0]), command)(output, force=force, **options)
        return f"Wrote {output}."
    if command in ("run", "fill"):
        for key in ("mult", "count"):
            if key not in options:
                raise UsageError(f"`{command}` needs --{key}. `hep-pileup inspect` suggests one.")
        if output is not None:
            options.setdefault("checkpoint", f"{output}.checkpoint")
            if Path(options["checkpoint"]).resolve() == Path(output).resolve():
                raise UsageError("--checkpoint must be another file than the output.")
    outcome = getattr(hp, command)(inputs, **options)
    if output is not None:
        outcome.write(output, force=force)
    if "checkpoint" in options:
        Path(options["checkpoint"]).unlink(missing_ok=True)

    if command == "fill":
        return json.dumps(outcome.meta) if as_json else f"Wrote {output}: {repr(outcome)[9:-1]}."
    if as_json:
        from hep_pileup._write.export import as_json as to_json

        return to_json(outcome)
    return repr(outcome)


def _with_config(command: str, flags: dict[str, Any]) -> dict[str, Any]:
    config = read_config(flags["config"], command) if "config" in flags else {}
    for one, other in _ALTERNATIVES:
        for mine, theirs in ((one, other), (other, one)):
            if mine & flags.keys():
                config = {key: value for key, value in config.items() if key not in theirs}
    options = config | flags
    # A flag changes one definition or map and keeps the config's others.
    for key in {"define", "map"} & config.keys() & flags.keys():
        options[key] = named(config[key], f"--{key}") | named(flags[key], f"--{key}")
    return options


def _contents(found: dict[str, Any]) -> str:
    kinds = {"result": "a result of hep-pileup", "filled": "a filled file", "other": ""}
    lines = [f"{found['path']}: {kinds[found['kind']]}".rstrip()]
    if found["kind"] == "filled":
        lines += [
            f"  {key}: {found[key]}" for key in ("events", "counts", "variations", "settings")
        ]
    for name, tree in found["trees"].items():
        lines.append(f"\ntree {name}, {tree['entries']} entries")
        width = max(map(len, [*tree["branches"], *tree["aliases"]]), default=0)
        lines += [f"  {branch:{width}}  {kind}" for branch, kind in tree["branches"].items()]
        lines += [f"  {alias:{width}}  = {text}" for alias, text in tree["aliases"].items()]
    lines += [""] * bool(found["histograms"])
    for name, item in found["histograms"].items():
        axes = " x ".join(
            f"{bins} bins from {low:g} to {high:g}" for bins, low, high in item["axes"]
        )
        lines.append(f"{item['class']} {name}, {axes}")
        lines += [f"  not an input as it stands: {item['problem']}"] * bool(item["problem"])
    if not found["command"]:
        return "\n".join([*lines, "\nIt holds no usable tree or histogram."])
    return "\n".join([*lines, "\nA guess to start from:", f"  {found['command']}"])

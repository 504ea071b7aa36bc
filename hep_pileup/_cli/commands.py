"""Call the public function behind a command, and return what to print."""

import json
import os
from pathlib import Path
from typing import cast

import hep_pileup as hp
from hep_pileup._cli.config import read_config
from hep_pileup._cli.contents import contents_as_text
from hep_pileup._errors import UsageError
from hep_pileup._formats.atomic import check_output
from hep_pileup._formats.files import option_files
from hep_pileup._formats.paths import find_files
from hep_pileup._formats.readers import READERS
from hep_pileup._options.checks import as_list, named
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.output import OutputOptions

_PRINTS_A_RESULT = ("run", "correct", "unfold", "extrapolate", "combine", "qa")
# A flag from one of these sets replaces the config's other way to say the same.
_ALTERNATIVES = [
    ({"centrality"}, {"edges"}),
    ({"alpha", "pileup"}, {"model", "model_singles", "model_pairs"}),
    ({"alpha"}, {"pileup"}),
    ({"centrality", "edges", "npart"}, {"classes"}),
]


def execute(command: str, flags: dict[str, object]) -> str:
    given = _with_config(command, flags)
    out = OutputOptions.parse(given, READERS)
    keywords = {key: value for key, value in given.items() if key in COMMANDS[command].keywords}
    inputs = [str(path) for path in as_list(given.get("inputs"))]
    if COMMANDS[command].inputs and not inputs:
        raise UsageError(f"`{command}` needs an input file.")
    if COMMANDS[command].inputs == "?" and len(inputs) > 1:
        raise UsageError(f"`{command}` takes one file.")
    if command == "inspect":
        found = hp.inspect(inputs)
        return json.dumps(found) if out.json else contents_as_text(found)

    output = out.output and os.path.expanduser(out.output)
    if output is None:
        if command not in _PRINTS_A_RESULT:
            raise UsageError(f"`{command}` needs -o, the file to write.")
    else:
        protected = option_files(given)
        if inputs and os.path.exists(output):
            protected += [path for paths in find_files(inputs) for path in paths]
        check_output(output, force=out.force, inputs=protected)
        if command in ("simulate", "report", "export", "compare"):
            _write_only(command, inputs, output, out, keywords)
            return f"Wrote {output}."

    fills = command in ("run", "fill") or (command == "qa" and not keywords.get("profiles"))
    checkpoint = _checkpoint(command, output, keywords) if fills else None
    keywords |= {"checkpoint": checkpoint} if checkpoint else {}
    outcome: hp.Result | hp.Sample | hp.QA = getattr(hp, command)(inputs, **keywords)
    if output is not None:
        outcome.write(output, force=out.force)
    if checkpoint:
        Path(checkpoint).unlink(missing_ok=True)
    if isinstance(outcome, hp.Sample):
        return json.dumps(outcome.meta) if out.json else f"Wrote {output}: {repr(outcome)[9:-1]}."
    if command == "qa" and out.json:
        from hep_pileup._formats.qa.file import qa_as_json

        return qa_as_json(cast("hp.QA", outcome))
    if out.json:
        from hep_pileup._formats.results.export import as_json  # A fill starts faster without.

        return as_json(cast("hp.Result", outcome))
    return repr(outcome)


def _write_only(
    command: str, inputs: list[str], output: str, out: OutputOptions, keywords: dict[str, object]
) -> None:
    """Run a command whose outcome is a file and nothing else."""
    if command in ("report", "export"):
        keywords = keywords | ({"table": out.table} if command == "export" else {})
        from hep_pileup._formats.contents import kind_of

        kind = kind_of(os.path.expanduser(inputs[0]))
        if kind == "qa":
            keywords = {
                key: value for key, value in keywords.items() if value not in (None, "by_run")
            }
            for key in keywords.keys() - {"style", "values", "caption"}:
                raise UsageError(f"--{key.replace('_', '-')} does not apply to the output of `qa`.")
        read = hp.QA.read if kind == "qa" else hp.read
        stored = (
            hp.Sample.read(inputs) if (kind, command) == ("filled", "report") else read(inputs[0])
        )
        getattr(stored, command)(output, force=out.force, **keywords)
    else:
        arguments = [inputs, output] if command == "compare" else [output]
        getattr(hp, command)(*arguments, force=out.force, **keywords)


def _checkpoint(command: str, output: str | None, keywords: dict[str, object]) -> str | None:
    """Check what a fill needs, and return where it saves its progress."""
    for key in ("mult", "count") if command != "qa" else ():
        if key not in keywords and not (
            key == "count" and command == "fill" and "fast_mult" in keywords
        ):
            raise UsageError(f"`{command}` needs --{key}. `hep-pileup inspect` suggests one.")
    checkpoint = keywords.get("checkpoint", output and f"{output}.checkpoint")
    if output and Path(str(checkpoint)).resolve() == Path(output).resolve():
        raise UsageError("--checkpoint must be another file than the output.")
    return str(checkpoint) if checkpoint else None


def _with_config(command: str, flags: dict[str, object]) -> dict[str, object]:
    config = read_config(str(flags["config"]), command) if "config" in flags else {}
    for one, other in _ALTERNATIVES:
        for mine, theirs in ((one, other), (other, one)):
            if mine & flags.keys():
                config = {key: value for key, value in config.items() if key not in theirs}
    if flags.get("systematics") is False:
        of_systematics = ("_variation", "_variations", "barlow")
        config = {key: value for key, value in config.items() if not key.endswith(of_systematics)}
    options = config | flags
    # A flag changes one definition or map and keeps the config's others.
    for key in {"define", "map"} & config.keys() & flags.keys():
        options[key] = named(config[key], f"--{key}") | named(flags[key], f"--{key}")
    return options

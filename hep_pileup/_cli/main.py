"""The entry point. Nothing heavy is imported until the arguments are parsed."""

import argparse
import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NoReturn, TextIO

from hep_pileup._errors import (
    DataError,
    PileupError,
    PileupWarning,
    UsageError,
    suggest,
    without_secrets,
)
from hep_pileup._options.commands import COMMANDS
from hep_pileup._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: object = None) -> None:
        _print(message)


def _main_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hep-pileup",
        description="Remove pileup from higher-order cumulants (arXiv:2006.15809).",
        epilog="Start with `hep-pileup inspect FILE`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hep-pileup {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        commands.add_parser(name, help=command.help)
    return parser


def _command_parser(name: str) -> argparse.ArgumentParser:
    command = COMMANDS[name]
    inputs = {"*": " INPUT...", "?": " FILE", None: ""}[command.inputs]
    parser = _Parser(
        prog=f"hep-pileup {name}",
        usage=f"%(prog)s{inputs} [options]",
        description=command.help.capitalize() + ".",
        allow_abbrev=False,
    )
    if command.inputs:
        what = "files, globs, URLs or list files" if command.inputs == "*" else "a ROOT file"
        parser.add_argument("inputs", nargs=command.inputs, metavar=inputs.strip(" ."), help=what)
    for title, options in command.groups.items():
        group = parser.add_argument_group(title)
        for option in (each for each in options if each.on_command_line):
            flags = ["-o"] * (option.key == "output") + [option.flag]
            text = option.help.replace("%", "%%")
            if option.value:
                group.add_argument(*flags, help=text, action="append", metavar=option.value)
            else:
                group.add_argument(*flags, help=text, action=argparse.BooleanOptionalAction)
    return parser


def parse(arguments: Sequence[str]) -> tuple[str, dict[str, object]]:
    """The command, and the options that were given."""
    if not arguments or arguments[0] not in COMMANDS:
        _main_parser().parse_args(arguments or ["--help"])
    name, known = arguments[0], COMMANDS[arguments[0]].options
    flags = {option.flag: option for option in known.values()}
    words: list[str] = []
    for word in arguments[1:]:
        # argparse would take a value such as "-30 < vz" or "-nPbar" for a flag.
        takes_value = words and words[-1] in flags and flags[words[-1]].value
        if takes_value and word.startswith("-") and not word.startswith("--") and word != "-o":
            words[-1] += "=" + word
        else:
            words.append(word)
    parsed, unknown = _command_parser(name).parse_known_intermixed_args(words)
    if unknown:
        word = unknown[0].partition("=")[0]
        raise UsageError(f"`{name}` does not take {word!r}.{suggest(word, flags)}")
    given = {key: value for key, value in vars(parsed).items() if value not in (None, [])}
    for key, option in known.items():
        if option.value and not option.many and key in given:
            if len(given[key]) > 1:
                raise UsageError(f"{option.flag} is given twice.")
            given[key] = given[key][0]
    return name, given


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PileupWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            name, options = parse(sys.argv[1:] if arguments is None else arguments)
            # The matrices here are small, and idle BLAS threads would spin on the workers' cores.
            if "numpy" not in sys.modules:
                os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
            from hep_pileup._cli.commands import execute

            with _showing_notes():
                text = execute(name, options)
        _print(text + "\n")
    except PileupError as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def script() -> NoReturn:
    """The console command."""
    # Collecting the libraries' many long-lived objects costs a tenth of a second, mostly on exit.
    gc.set_threshold(200_000)
    # A file that we open must not take the place of a closed standard stream.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    if sys.argv[1:2] in (["correct"], ["extrapolate"], ["unfold"], ["report"], ["compare"]):
        # awkward would import pyarrow, which only tables of events need.
        sys.modules["pyarrow"] = None  # type: ignore[assignment]
    status = main()
    gc.freeze()
    sys.exit(status)


@contextmanager
def _showing_notes() -> Iterator[None]:
    """Print what the package logs, such as how many events were removed."""
    import logging  # --help starts faster without.

    logger, handler = logging.getLogger("hep_pileup"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("hep-pileup: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _say(message: str) -> None:
    if sys.stderr:
        with suppress(OSError):
            _write(f"hep-pileup: {without_secrets(message)}\n", sys.stderr)


def _print(text: str) -> None:
    if sys.stdout is None:
        raise DataError("Nothing can be printed: the standard output is closed.")
    try:
        _write(text, sys.stdout)
    except BrokenPipeError:
        pass  # The reader has seen enough, as `head` does.
    except OSError as error:
        raise DataError(f"The standard output cannot be written: {error.strerror}.") from error


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python must not fail at it again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise

"""Run the manual's commands without a new Python for each, which would double their time."""

import os
import runpy
import subprocess
import sys
import warnings
from unittest import mock

from hep_pileup._cli.main import main

# bash parses the text, hands each of these commands to us, and waits for its status.
_FUNCTIONS = """
hand_over() {{ printf '%s\\0' "$#" "$@" >&{calls}; read -r status <&{replies}; return "$status"; }}
hep-pileup() {{ hand_over hep-pileup "$@"; }}
python() {{ hand_over python "$@"; }}
"""


def python(script, *arguments):
    """Run a script as the main program."""
    with mock.patch.object(sys, "argv", [script, *arguments]), warnings.catch_warnings():
        runpy.run_path(script, run_name="__main__")
    return 0


def bash(text):
    """Run `text` in bash, and return its exit status."""
    (from_bash, calls), (replies, to_bash) = os.pipe(), os.pipe()
    script = _FUNCTIONS.format(calls=calls, replies=replies) + text
    with (
        subprocess.Popen(["bash", "-ec", script], pass_fds=(calls, replies)) as process,
        open(from_bash) as requests,
        open(to_bash, "w") as answers,
    ):
        os.close(calls)
        os.close(replies)

        def word():
            return "".join(iter(lambda: requests.read(1) or "\0", "\0"))

        while count := word():
            program, *words = (word() for _ in range(int(count)))
            print(python(*words) if program == "python" else main(words), file=answers, flush=True)
    return process.returncode

"""Run real ROOT in a process of its own. A test that calls these skips where it is missing."""

import importlib.util
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest


def _package():
    spec = importlib.util.find_spec("ROOT")
    if spec is None:
        pytest.skip("needs ROOT: pip install --pre root")
    return Path(spec.origin).parent


def _run(command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pyroot(script, cwd):
    """Run a Python script in `cwd`, with ROOT imported in batch mode."""
    _package()
    header = "import ROOT\nROOT.gROOT.SetBatch(True)\n"
    return _run([sys.executable, "-c", header + textwrap.dedent(script)], cwd)


def run_script(name, cwd):
    """Run one of the scripts in root_scripts/."""
    return pyroot((Path(__file__).with_name("root_scripts") / name).read_text(), cwd)


def hadd(output, *inputs):
    program = _package() / "bin" / "hadd"
    return _run([str(program) if program.exists() else "hadd", "-f", output, *inputs], None)

import gc
import importlib.util
import os

# Tests run side by side, so idle BLAS threads would only be in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings
from real_root import run_script
from support import write_tree

from hep_pileup._cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The collector would else go through all the libraries' objects again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_report_header():
    found = importlib.util.find_spec("ROOT") is not None
    return f"real ROOT: {'found' if found else 'not installed, so the tests that need it skip'}"


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, capsys):
    """Run a command; return its exit status, output and error output."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def events(here):
    """The columns of events.root, which has 20000 events with 5% pileup."""
    rng = np.random.default_rng(1)
    size = 60 * rng.random((2, 20_000)) ** 2
    size = size[0] + size[1] * (rng.random(20_000) < 0.05)
    columns = {
        "mult": rng.poisson(size).astype(np.int32),
        "nProton": rng.poisson(0.5 + size / 10).astype(np.uint16),
        "nAnti": rng.poisson(0.5 + size / 30).astype(np.uint16),
        "vz": rng.normal(0, 20, len(size)).astype(np.float32),
        "run": rng.integers(22_000_001, 22_000_011, len(size)).astype(np.int32),
    }
    write_tree("events.root", columns)
    return columns


@pytest.fixture(scope="session")
def by_root(tmp_path_factory):
    """A folder with the files that real ROOT writes in root_writer.py."""
    folder = tmp_path_factory.mktemp("by_root")
    run_script("root_writer.py", folder)
    return folder


@pytest.fixture
def seen_only(monkeypatch):
    """Errors from the sample's own events alone, as inputs without cells have them."""
    monkeypatch.setattr("hep_pileup._analysis.setup.find_unseen", lambda *_: None)

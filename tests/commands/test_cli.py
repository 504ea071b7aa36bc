"""The command line: statuses, messages, and the config file."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import uproot
from support import any_classes, assert_same_tables

import hep_pileup as hp

pytestmark = any_classes
FILL = ["events.root", "--mult", "mult", "--count", "nProton"]
RUN = ["run", *FILL, "--alpha", "0.05", "--replicas", "5"]


def test_run_equals_fill_and_correct_and_python(events, cli):
    status, output, errors = cli(*RUN, "--cut", "-30 < vz < 30", "-o", "run.root")
    assert status == 0
    assert cli("fill", *FILL, "--cut", "-30 < vz < 30", "-o", "filled.root")[0] == 0
    assert cli("correct", "filled.root", *RUN[-4:], "-o", "two.root")[1:] == (output, errors)
    direct = hp.run(
        "events.root", mult="mult", count="nProton", cut="abs(vz)<30", alpha=0.05, replicas=5
    )
    for name in ("run.root", "two.root"):
        assert_same_tables(hp.read(name), direct)
    assert output == f"{direct}\n".replace("cut: abs(vz)<30", "cut: -30 < vz < 30")
    value, error = (direct.by_centrality[key][0] for key in ("C1", "C1_err"))
    assert f"{value:.{1 - math.floor(math.log10(error))}f} +- " in output
    assert errors.splitlines() == [
        f"hep-pileup: warning: {note}" for note in direct.meta["warnings"]
    ]
    assert sorted(os.listdir()) == ["events.root", "filled.root", "run.root", "two.root"]


def test_json(events, cli):
    printed = json.loads(cli(*RUN, "--json", "-o", "result.root")[1])
    result = hp.read("result.root")
    assert result.meta.items() <= printed.items()
    assert printed["by_centrality"]["C2"] == result.by_centrality["C2"].tolist()
    assert json.loads(cli("fill", *FILL, "--json", "-o", "filled.root")[1])["events"] == 20_000
    assert json.loads(cli("unfold", "filled.root", "--json")[1])["alpha"] == pytest.approx(
        0.05, abs=0.03
    )
    assert (
        json.loads(cli("inspect", "events.root", "--json")[1])["trees"]["events"]["entries"]
        == 20_000
    )


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["run", *FILL], 2, "Give --alpha"),
        (["run", "none.root", *FILL[1:], "--alpha", "5"], 2, "--alpha must be a number in [0, 1)"),
        (["run", "none.root", *FILL[1:], "--alpha", "0", "--observable", "p"], 2, "no count 'p'"),
        ([*RUN, "--alhpa", "0"], 2, "Did you mean '--alpha'"),
        ([*RUN, "--cut", "1", "--cut", "2"], 2, "--cut is given twice"),
        ([*RUN, "--count", "nAnti"], 2, "Give each its own name"),
        ([*RUN, "--order", "x"], 2, "--order must be a whole number"),
        ([*RUN, "--cbwc", "none"], 2, "pooled or per-bin"),
        ([*RUN, "--checkpoint", "./out.root"], 2, "another file than the output"),
        ([*RUN, "--jobs", "0"], 2, "--jobs must be"),
        ([*RUN, "--npart", "1,2"], 2, "2 values for 9 classes"),
        (["fill", "events.root"], 2, "needs --mult"),
        (["fill", *FILL[1:]], 2, "needs an input"),
        (["simulate", "--events", "0.5"], 2, "--events must be"),
        (["fil"], 2, "invalid choice"),
        ([*RUN, "none.root"], 1, "none.root: no such file"),
        ([*RUN, "."], 1, "cannot be read: Is a directory"),
        ([*RUN, "--edges", "edges.txt"], 1, "neither numbers nor a file"),
        ([*RUN, "--edges", "4,900"], 1, "outside the data"),
        ([*RUN, "--config", "none.toml"], 1, "none.toml: cannot be read"),
        (["correct", "events.root", "--alpha", "0"], 1, "Use `fill` or `run`"),
        (["export", "events.root"], 1, "is not a result"),
    ],
)
def test_mistakes_give_one_message_and_no_file(events, cli, words, status, message):
    found, output, errors = cli(*words, "-o", "out.root")
    assert (found, output, errors.count("\n")) == (status, "", 1)
    assert message in errors
    assert os.listdir() == ["events.root"]


def test_outputs_are_checked_first(events, cli, here):
    (here / "edges.txt").write_text("4\n20\n")
    (here / "files.list").write_text("events.root\n")
    run = ["run", "files.list", *RUN[2:], "--edges", "edges.txt"]
    for output in ("events.root", "edges.txt", "files.list"):
        assert "an input is never overwritten" in cli(*run, "-o", output, "--force")[2]
    assert "does not exist" in cli(*run, "-o", "no/out.root")[2]
    assert [cli(*run, "-o", "out.root", *force)[0] for force in ([], [], ["--force"])] == [0, 2, 0]


CONFIG = """
inputs = ["events.root"]  # Simulated.
output = "config.root"
mult = "mult"
cut = "abs(vz) < limit"
alpha = 0.02
max-mult = 50
edges = [4, 20]
replicas = 5
observable = "p - pbar"

[count]
p = "nProton"
pbar = "nAnti + shift"

[define]
limit = 30
shift = 0

[variations.near]
define.limit = 10
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_config_and_flags_that_win(events, cli, here, encoding):
    (here / "a.toml").write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    flags = ["--alpha", "0.05", "--centrality", "0,20,50"]
    assert cli("run", "--config", "a.toml", *flags, "--define", "limit=20")[0] == 0
    options = {"mult": "mult", "cut": "abs(vz) < 20", "alpha": 0.05, "max_mult": 50}
    options |= {"centrality": [0, 20, 50], "replicas": 5}
    counts = {"p": "nProton", "pbar": "nAnti"}
    direct = hp.run("events.root", count=counts, observable="p - pbar", **options)
    assert_same_tables(hp.read("config.root"), direct)
    net = hp.run("events.root", count="nProton - nAnti", **options)
    for name in net.meta["values"]:
        assert direct.by_centrality[name] == pytest.approx(net.by_centrality[name], rel=1e-9)
    assert cli("fill", "--config", "a.toml", "-o", "filled.root")[0] == 0
    assert (
        cli(
            "correct", "filled.root", "--config", "a.toml", "--variation", "near", "-o", "near.root"
        )[0]
        == 0
    )
    assert hp.read("near.root").meta["events"] == (abs(events["vz"]) < 10).sum()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alhpa = 0.1", "unknown key 'alhpa'. Did you mean 'alpha'?"),
        ("[correct]\nmult = 'm'", "unknown key 'mult'"),
        ("systematics = 'no'", "must be true or false"),
        ("cut = abs(vz)", "is not valid TOML"),
        ("[define]\nx = 1\ncut = 'vz > 0'", "Move it above"),
        ("[variations.a]\ncutt = '1'", "Did you mean 'cut'"),
        ("events = 100\nalpha = 0.1\n[variations.a]\nalpha = 0", "cannot change 'alpha'"),
        ("hist = 'h'", "`run` does not take 'hist'"),
    ],
)
def test_wrong_config(events, cli, here, text, message):
    (here / "a.toml").write_text(text)
    status, _, errors = cli(*RUN, "--config", "a.toml")
    assert status == 2
    assert message in errors


def test_files_that_a_config_names(events, cli, here, monkeypatch):
    for folder in ("home", "store", "set [1]"):
        (here / folder).mkdir()
    monkeypatch.setenv("HOME", str(here / "home"))
    monkeypatch.setenv("DATA", str(here / "store"))
    (here / "home/edges.txt").write_text("4\n20\n")
    (here / "npart.txt").write_text("50\n200\n")
    (here / "set [1]/bad.txt").write_text("22000003\n")
    (here / "set [1]/worse.txt").write_text("22000004\n")
    os.rename("events.root", "set [1]/events.root")
    for name in ("store/map.root", "set [1]/map.root"):
        with open(name, "w+b") as stream, uproot.recreate(stream) as file:
            file["h"] = np.array([2.0]), np.array([0.0, 1000])
    (here / "set [1]/a.toml").write_text(
        'inputs = ["ev*.root"]\nmult = "mult"\ncount = "nProton"\nalpha =\u00a00\nreplicas = 2\n'
        'edges = "~/edges.txt"\nnpart = "npart.txt"\nbad-runs = "bad.txt"\nrun-number = "run"\n'
        'map = ["a=$DATA/map.root:h", "b=map.root:h"]\nweight = "a(mult) * b(mult) * order"\n'
        'output = "${DATA}/out.root"\nvariations.v.bad-runs = "worse.txt"\n[define]\norder = 1'
    )
    assert cli("run", "--config", "set [1]/a.toml")[0] == 0
    result = hp.read("store/out.root")
    assert result.meta["events"] == 4 * (events["run"] != 22_000_003).sum()
    assert sorted(result.by_centrality["npart"]) == [50, 200]

    (here / "bad.txt").write_text("22000005\n")
    status, _, errors = cli("run", "--config", "set [1]/a.toml", "--force")
    assert status == 0
    assert "bad.txt is read from the current folder" in errors
    assert hp.read("store/out.root").meta["fill"]["bad_runs"] == [22_000_005]
    overwrite = ["-o", "set [1]/worse.txt", "--force"]
    assert "never overwritten" in cli("run", "--config", "set [1]/a.toml", *overwrite)[2]


def test_help_imports_nothing_heavy():
    script = (
        "import sys\nfrom hep_pileup._cli.main import main\ntry: main(['run', '--help'])\nexcept "
        "SystemExit: print({'numpy', 'uproot'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--alpha A|auto" in output
    assert output.endswith("set()\n")


def test_progress_bar(events, cli, monkeypatch):
    monkeypatch.setattr("hep_pileup._progress._DELAY_SECONDS", 0)
    assert "Filling" not in cli(*RUN)[2]
    errors = cli(*RUN, "--progress")[2]
    assert "Filling" in errors
    assert "Bootstrap" in errors


def test_no_systematics_switches_off_the_variations_of_a_config(events, cli, here):
    (here / "a.toml").write_text("systematics = true\nalpha-variation = 0.2\n")
    status, output, _ = cli(*RUN, "--config", "a.toml", "--no-systematics", "--json")
    assert (status, json.loads(output)["systematics"]) == (0, {})


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        ("correct events.root --alpha 0 --replicas 1e9", "to 1000000,"),
        ("simulate --events 1e15", "to 100000000000,"),
        (
            f"fill events.root --mult m --count a --define a=0 --scan a={list(range(1000))}",
            "at most 200 values",
        ),
    ],
)
def test_endless_requests_are_refused_before_any_work(cli, words, limit):
    status, _, errors = cli(*words.replace(", ", ",").split(), "-o", "out.root")
    assert status == 2
    assert limit in errors

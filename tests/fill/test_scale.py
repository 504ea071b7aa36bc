"""Helper processes, Dask, and fills that are killed and resumed. No event is lost or doubled."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._api.sample import tally_of
from hep_pileup._fill import processes, tasks
from hep_pileup._fill.inputs import look_at

PLAIN = {"mult": "mult", "count": "nProton"}
COMMAND = [
    sys.executable,
    "-m",
    "hep_pileup",
    "fill",
    "in_*.root",
    "--mult",
    "mult",
    "--count",
    "nProton",
]
# A cut that passes everything, slowly, so that there is time to interfere.
SLOW = " && ".join(f"sin(mult + {n}) < 2" for n in range(60))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, rng, rows = tmp_path_factory.mktemp("scale"), np.random.default_rng(0), []
    for index, size in enumerate([1_500_000] + [6000] * 70):
        mult = rng.integers(0, 30 + index, size, np.int32)
        rows.append([mult, rng.poisson(1 + mult / 10).astype(np.int32)])
        columns = dict(zip(PLAIN.values(), rows[-1], strict=True))
        # The unused branch makes the first file large enough to be split.
        write_tree(
            path / f"in_{index:02}.root",
            columns | {"noise": rng.random(size)},
            baskets=1 + 9 * (not index),
        )
    return path, counted(*np.concatenate(rows, axis=1))


@pytest.fixture
def truth(folder, here):
    for path in folder[0].iterdir():
        (here / path.name).symlink_to(path)
    assert len(tasks.make_tasks(look_at(["in_00.root"], None)[0])) > 1
    return folder[1]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def handed_over(monkeypatch):
    """The tasks sent to helpers. This process waits with its own until one has been sent."""
    sent, send, run = [], processes._send, tasks.Runner.__call__

    def watch(message, pipe):
        send(message, pipe)
        if isinstance(message, tasks.Task):
            sent.append(message)

    monkeypatch.setattr(processes, "_START_SECONDS", 0)
    monkeypatch.setattr(processes, "_send", watch)
    monkeypatch.setattr(
        tasks.Runner, "__call__", lambda *args: wait_for(lambda: sent) or run(*args)
    )
    return sent


def test_one_job(truth):
    assert cells(hp.fill("in_*.root", **PLAIN, jobs=1)) == truth


@pytest.mark.parametrize("jobs", [2, 3])
def test_helpers(truth, handed_over, jobs):
    sample = hp.fill("in_*.root", **PLAIN, jobs=jobs)
    assert cells(sample) == truth
    assert [record["selected"] for record in sample.meta["inputs"]] == [1_500_000] + [6000] * 70


@pytest.mark.long
def test_killed_helper(truth, handed_over, monkeypatch):
    start = processes._Helper.__init__

    def doomed(helper, *args):
        start(helper, *args)
        threading.Thread(
            target=lambda: wait_for(lambda: handed_over) or helper._process.kill()
        ).start()

    monkeypatch.setattr(processes._Helper, "__init__", doomed)
    assert cells(hp.fill("in_*.root", **PLAIN, cut=SLOW, jobs=2)) == truth


def test_error_in_a_helper_reaches_the_caller(truth, handed_over):
    with pytest.raises(hp.DataError, match=r"in_01\.root.*is -1; a"):
        hp.fill(["in_00.root", "in_01.root"], mult="29 - mult", count="nProton", jobs=3)


def test_small_input_starts_no_helper(events, monkeypatch):
    monkeypatch.setattr(processes, "_Helper", lambda *_: pytest.fail("started a helper"))
    assert hp.fill("events.root", **PLAIN, jobs=8).meta["events"] == 20_000


@pytest.mark.long
def test_script_without_a_main_guard(truth, here):
    (here / "script.py").write_text(
        "import hep_pileup as hp\nprint('top')\nprint(hp.fill('in_*.root', mult='mult', "
        f"count='nProton', cut={SLOW!r}, jobs=2).meta['events'])"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("top\n1920000.0\n", "")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.long
def test_kill_and_resume(truth, here, cli, how):
    (here / "out.root").write_text("old")
    words = [*COMMAND, "--cut", SLOW, "-o", "out.root", "--force"]
    with subprocess.Popen(
        [*words, "--checkpoint-interval", "0", "--jobs", "2"], stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        wait_for((here / "out.root.checkpoint").exists)
        process.send_signal(how)
        # The pipe closes only when the helpers, which share it, have gone too.
        errors = process.stderr.read()
    assert (process.returncode, errors) == (
        (-9, "") if how == signal.SIGKILL else (130, "hep-pileup: interrupted\n")
    )
    assert (here / "out.root").read_text() == "old"

    assert "Pass --resume" in cli(*words[3:])[2]
    assert "the settings have changed" in cli(*words[3:], "--resume", "--weight", "2")[2]
    os.rename("in_70.root", "in_71.root")
    assert "input files have changed" in cli(*words[3:], "--resume")[2]
    os.rename("in_71.root", "in_70.root")

    done, run = [], tasks.Runner.__call__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            tasks.Runner, "__call__", lambda self, task: done.append(task) or run(self, task)
        )
        assert cli(*words[3:], "--resume", "--jobs", "1")[0] == 0
    assert (
        0 < len(done) < len(tasks.make_tasks(look_at(sorted(map(str, here.glob("in_*"))), None)[0]))
    )
    assert cells(hp.Sample.read("out.root")) == truth
    assert not (here / "out.root.checkpoint").exists()


def test_resume_refuses_a_rewritten_file(events):
    options = PLAIN | {"checkpoint": "saved", "checkpoint_interval": 0}
    first = hp.fill("events.root", **options)
    assert cells(hp.fill("events.root", **options, resume=True)) == cells(first)
    write_tree("events.root", events)
    with pytest.raises(hp.DataError, match=r"files have changed.*events\.root"):
        hp.fill("events.root", **options, resume=True)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")  # Dask's own.
@pytest.mark.long
def test_dask_with_a_killed_worker(truth, cli):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
        "n_workers": 2,
    }
    with (
        distributed.LocalCluster(**local, silence_logs=50) as cluster,
        distributed.Client(cluster) as client,
    ):
        marker = os.path.abspath("killed")

        def doom():
            """The first worker to begin its third task dies, and its finished work with it."""
            run, begun = tasks.Runner.__call__, []

            def counting(self, task):
                begun.append(task)
                if len(begun) == 3:
                    with contextlib.suppress(FileExistsError):
                        os.mkdir(marker)
                        os.kill(os.getpid(), signal.SIGKILL)
                return run(self, task)

            tasks.Runner.__call__ = counting

        client.run(doom)
        sample = hp.fill("in_*.root", **PLAIN, scheduler=client)
        assert os.path.exists(marker)
        assert cells(sample) == truth
        two = PLAIN | {"fast_mult": "mult - mult % 3"}
        planes = [
            tally_of(hp.fill("in_0[123].root", **two, **way)).plane.cells
            for way in ({"scheduler": client}, {"jobs": 1})
        ]
        assert np.array_equal(planes[0].values, planes[1].values)
        assert np.array_equal(planes[0].weights, planes[1].weights)

        words = [*COMMAND[3:], "--scheduler", cluster.scheduler_address, "-o", "out.root"]
        assert "no such file" in cli(*words, "none.root")[2]
        assert cli(*words, "none.root", "--skip-bad")[0] == 0

        def downgrade():
            hp.__version__ = "0.0.1"

        def uninstall():
            sys.modules["hep_pileup"] = None

        for change, message in [(downgrade, r"another .*0\.0\.1"), (uninstall, "cannot import")]:
            client.run(change)
            with pytest.raises(hp.DataError, match=f"A Dask worker .* {message}"):
                hp.fill("in_01.root", **PLAIN, scheduler=client, skip_bad=True)
    with pytest.warns(hp.PileupWarning, match="Skipped 1"):
        assert cells(hp.Sample.read("out.root")) == truth


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")  # Dask's own.
def test_lost_dask_scheduler(events, here):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with distributed.LocalCluster(**local, silence_logs=50) as cluster:
        words = [*COMMAND[:4], "events.root", *COMMAND[5:], "-o", "out.root", "--scheduler"]
        process = subprocess.Popen(
            [*words, cluster.scheduler_address], stderr=subprocess.PIPE, text=True
        )
        wait_for(lambda: cluster.scheduler.tasks)
    try:
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert (process.returncode, errors.count("\n")) == (1, 1), errors
    assert "scheduler was lost" in errors


def test_random_numbers_depend_on_the_event_alone(truth, handed_over, monkeypatch):
    files = ["in_00.root", "in_01.root", "in_02.root"]
    options = {"mult": "mult", "count": "int(50 * rndm())"}
    shared = cells(hp.fill(files, **options, jobs=2))
    monkeypatch.setattr(tasks, "_PART_BYTES", 2**20)
    monkeypatch.setattr("hep_pileup._data.columns.CHUNK", 77_777)
    os.rename("in_01.root", "renamed.root")
    assert cells(hp.fill([files[2], "renamed.root", files[0]], **options, jobs=1)) == shared
    first, second = (hp.fill(f, **options | {"mult": "1"}) for f in ("in_02.root", "in_03.root"))
    assert cells(first) != cells(second)

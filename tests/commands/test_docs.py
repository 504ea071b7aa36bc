"""The manual's commands and the examples run, and its links and option list are complete."""

import csv
import os
import re
import runpy
import sys
from pathlib import Path

import pytest
import shell
from real_root import pyroot
from support import TOP

import hep_pileup as hp
from hep_pileup._options.commands import COMMANDS

PAGES = [TOP / "README.md", TOP / "data/README.md", *sorted((TOP / "docs").glob("*.md"))]
TUTORIAL = TOP / "docs/tutorial.md"


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def run(here, capfd, monkeypatch):
    """Run commands as in a clone with its virtual environment active, and return their output."""
    pytest.importorskip("mplhep")
    import matplotlib.pyplot as plt

    for name in ("data", "examples"):
        (here / name).symlink_to(TOP / name)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(text):
        status, (printed, errors) = shell.bash(text), capfd.readouterr()
        assert status == 0, errors
        assert "warning" not in errors.lower()
        return printed

    with plt.rc_context({"backend": "agg"}):
        yield run
    plt.close("all")


def run_in_one_folder(run, here, pages):
    """No block may warn, or write a file that an earlier one wrote."""
    written = {}
    for language, code in (block for page in pages for block in blocks(page)):
        (here / "block.py").write_text(code, encoding="utf-8")
        run(code if language == "sh" else "python block.py")
        files = {p.name: p.stat().st_mtime_ns for p in here.iterdir() if p.name != "block.py"}
        assert written.items() <= files.items(), code
        written = {name: time for name, time in files.items() if (here / name).is_file()}


def test_the_tutorial_finds_the_truth(run, here):
    run_in_one_folder(run, here, [TUTORIAL])
    with open("pulls.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["label"] == "model"]
    pulls = [float(row[key]) for row in rows for key in row if key.endswith("_pull")]
    assert len(pulls) == 18
    assert max(map(abs, pulls)) < 3


@pytest.mark.long
def test_the_tutorial_the_recipes_and_all_other_pages_run_in_one_folder(run, here):
    from matplotlib.image import imread

    run_in_one_folder(run, here, [TUTORIAL, *(page for page in PAGES if page != TUTORIAL)])
    command = re.search(r"^hep-pileup report .*?figure.png$", TUTORIAL.read_text(), re.M | re.S)[0]
    assert command.rpartition("hep-pileup")[2] in (TOP / "README.md").read_text()
    ours, shown = imread(here / "figure.png"), imread(TOP / "docs/figures/figure.png")
    # Other versions of matplotlib move a few pixels.
    assert ours.shape == shown.shape
    assert abs(ours - shown).mean() < 0.02


def test_quickstart_and_the_macro_that_reads_its_result(run, here):
    assert "C2 in 0-5%" in run("python examples/quickstart.py")
    printed = pyroot(
        """ROOT.gROOT.Macro('examples/read_result.C("quickstart.root")')""", here
    ).stdout
    assert (
        f"0-5%: C4/C2 = {hp.read('quickstart.root').by_centrality['C4_over_C2'][0]:.3f}" in printed
    )
    assert (here / "C4_over_C2.png").stat().st_size > 1000


@pytest.mark.long
def test_paper_figures(run, here):
    printed = run("python examples/reproduce_paper.py --events 3e5")
    assert len(list((here / "paper_figures").glob("figure_?.png"))) == 8
    measured, corrected = map(float, re.findall(r"C1 against 10.* ([\d.]+)", printed))
    assert measured > 5
    assert corrected == pytest.approx(1, abs=0.25)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_reference_lists_every_option_with_its_help():
    reference = (TOP / "docs/commands.md").read_text(encoding="utf-8")
    for command in COMMANDS.values():
        for option in command.options.values():
            assert re.search(rf"{option.flag}[ `].*\| {re.escape(option.help)}", reference), (
                option.flag
            )


def test_option_tables_are_current():
    script = runpy.run_path(str(TOP / "docs/option_tables.py"))
    page = script["PAGE"].read_text(encoding="utf-8")
    assert script["updated"](page) == page, "run python docs/option_tables.py"


@pytest.mark.long
def test_each_way_out_of_a_cut_against_pileup(run):
    pulls = {}
    for line in run("python examples/pileup_cut.py").splitlines():
        numbers = re.findall(r"= ([\d.]+) \+- ([\d.]+)", line)
        pulls[line.partition(":")[0]] = [(float(x) - 10) / float(error) for x, error in numbers]
    assert min(pulls.pop("wrong, fitted after the cut")) > 5
    assert len(pulls) == 3
    assert max(abs(pull) for each in pulls.values() for pull in each) < 2.5

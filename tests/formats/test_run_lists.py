"""A list of runs is read exactly, or it is refused."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hep_pileup as hp
from hep_pileup._formats.runs.read import run_numbers


def lines(pattern, above=""):
    return lambda runs: (
        above
        + "".join(
            pattern.format(run, index=index, events=52_000 + 7 * run % 9_000_000) + "\n"
            for index, run in enumerate(runs, 1)
        )
    )


def joined(pattern, mark=", "):
    return lambda runs: pattern.replace("RUNS", mark.join(map(str, runs))).replace(
        "SIZE", str(len(runs))
    )


# These hold nothing but the bad runs, so they must be read.
CLEAR = [
    lines("{}"),
    lines("{},"),
    lines("{}.0"),
    lines("{:.18e}"),
    lines("{} # 3 trays off"),
    lines("{}", "run\n"),
    lines("{} TPC trip", "Bad runs for 3 GeV\n"),
    lines("{}: sector 12 off"),
    lines('{},"rate, 250 kHz"', "run,why\n"),
    lines("{index};{};{events}", "no;Run ID;events\n"),
    lines("{},bad", "run,status\n"),
    lines("{},1", "run,bad\n"),
    lines("| {} | TOF |", "| run | why |\n|---|---|\n"),
    lines("{}\t{events}", "run\tevents\n"),
    joined("RUNS\n", "; "),
    joined("bad = [RUNS]"),
    joined("bad = RUNS"),
    joined("bad_runs = (RUNS,)"),
    joined("[RUNS]"),
    joined("import numpy as np\nbad = np.array([RUNS], dtype=int)", ",\n"),
    joined("const int nBad = SIZE + 0;\nconst int bad[nBad] = {RUNS};"),
    joined("std::set<int> skip{RUNS};"),
    joined(
        "#ifndef H\n#define H\nnamespace cuts {\nstatic const Int_t kN = SIZE;\n"
        "Int_t mBadRun[kN] =\n{\nRUNS\n};\n}\n#endif",
        ", // x = 0\n",
    ),
    joined("std::array<int, SIZE> bad = {{RUNS}};"),
    joined("auto bad = std::vector<int>{RUNS};"),
    joined('bad = {RUNS: "rate"}', ': "TOF",\n'),
]
# These hold other numbers too, or leave a doubt.
DOUBTFUL = [
    lines("{:,}"),
    lines("{:_}"),
    lambda runs: lines("{:,}")(runs).replace(",", " "),
    lines("{},0"),
    lines("{:.2e}"),
    lines("{index} {}"),
    lines("{index}. {}"),
    lines("{} {events}", "run events\n"),
    lines("{} {events}", "# run events\n"),
    lines("{} 3 trays off"),
    lines("Run {}"),
    lines("Run #{}"),
    lines("Run {}, TOF trays = 0"),
    lines("- {}"),
    lines("{:,},TOF", "run,why\n"),
    lines("TOF,{:,}", "why,run\n"),
    lines("#define BAD{index} {}"),
    lambda runs: f"Run {runs[0]}, TOF trays = 0\n" + lines("{}")(runs[1:]),
    lambda runs: lines("{},bad", "run,status\n7,good\n")(runs),
    lambda runs: lines("{},1", "run,is_bad\n7,0\n")(runs),
    lambda runs: lines("{},x", "run,exclude\n7,\n")(runs),
    lambda runs: lines("{} bad", "7 ok\n")(runs),
    joined("int good[] = {7};\nint bad[] = {RUNS};"),
    joined("int trays = 120;\nint bad[] = {RUNS};"),
    joined("int bad[] = {RUNS\n#if 0\n, 7\n#endif\n};"),
    joined("RUNS\n# good runs\n7\n", "\n"),
]
# Indices, and the numbers of ALICE, STAR and HADES.
RUNS = st.sampled_from(
    [(10, 3000), (244_000, 297_000), (19_150_000, 19_180_000), (444_000_000, 446_000_000)]
).flatmap(lambda ends: st.lists(st.integers(*ends), min_size=1, max_size=6, unique=True))


def read(text):
    Path("runs.txt").write_text(text)
    return run_numbers("runs.txt", "--bad-runs")


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(RUNS)
def test_exact_or_refused(here, runs):
    for style in CLEAR:
        assert read(style(runs)) == runs, style(runs)
    # One line of two small numbers is a list of two runs.
    for style in DOUBTFUL if len(runs) > 1 or runs[0] > 9999 else ():
        try:
            found = read(style(runs))
        except hp.DataError as error:
            found = runs if "runs.txt" in str(error) else None
        assert found == runs, style(runs)


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        ("19,170,002\n19,170,003\n", [19170002, 19170003]),
        ("19,151,129\n19,151,130\n", [19151129, 19151130]),
        ("int bad_tpc[] = {19170002};\nint bad_tof[] = {19170003};", [19170002, 19170003]),
        ("bad runs\n19170002 19170003\n19170004 19170005\n", [*range(19170002, 19170006)]),
        ("# none so far\n", []),
    ],
)
def test_read(here, text, runs):
    assert read(text) == runs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run,status\n19170001,good\n19170002,bad\n", "the column 'status'"),
        ("first last\n19170001 19170005\n", "FIRST-LAST"),
        ("run,last\n19170001,19170005\n", "the column 'last'"),
        ("int bad[][2] = {{19170001, 19170005}};", "may be ranges"),
        ("19170001 and all later\n", "'and' is not a number"),
        ("2\n19170001\n19170005\n", "the number of runs"),
        ("Good runs\n19170001\n", "announce good runs"),
        ("int goodRuns[] = {19170001};", "hold bad runs"),
    ],
)
def test_refused(here, text, message):
    with pytest.raises(hp.DataError, match=message):
        read(text)

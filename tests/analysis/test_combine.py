"""Combining run periods, against averages by hand and against the spread of repeated samples."""

import numpy as np
import pytest
from support import any_classes, assert_same_tables, write_tree

import hep_pileup as hp

pytestmark = any_classes
NET = {"mult": "mult", "count": ["p=nProton", "pbar=nAnti"], "observable": "p - pbar"}
OPTIONS = NET | {"edges": [3, 10, 30], "max_mult": 55, "order": 4, "replicas": 40}


@pytest.fixture
def periods(events):
    """Two periods of unequal size, in files, with pileup fractions of their own."""
    for name, part in (("a", slice(6000)), ("b", slice(6000, None))):
        write_tree(f"{name}.root", {key: column[part] for key, column in events.items()})
    options = OPTIONS | {"systematics": True}
    return [hp.run("a.root", alpha=0.045, **options), hp.run("b.root", alpha=0.055, **options)]


def test_classes_are_weighted_by_their_single_collisions(periods):
    combined = hp.combine(periods)
    table, (a, b) = combined.by_centrality, (each.by_centrality for each in periods)
    share = a["singles"] / (a["singles"] + b["singles"])
    for key in ("C1", "C4", "K3", "C4_sys_alpha", "baseline_C2"):
        assert table[key] == pytest.approx(share * a[key] + (1 - share) * b[key])
    assert table["measured_C2"] * table["events"] == pytest.approx(
        a["measured_C2"] * a["events"] + b["measured_C2"] * b["events"]
    )
    assert table["C4_err"] == pytest.approx(
        np.hypot(share * a["C4_err"], (1 - share) * b["C4_err"])
    )
    assert table["C4_err"] ** 2 == pytest.approx(combined.covariance[:, 3, 3])
    assert table["C4_over_C2"] == pytest.approx(table["C4"] / table["C2"])
    # For a net number the baseline of C2 is the mean total.
    assert table["C2_over_total"] == pytest.approx(table["C2"] / table["baseline_C2"])
    sources = [table[f"C4_sys_{name}"] for name in combined.meta["systematics"]]
    assert table["C4_sys"] == pytest.approx(np.linalg.norm(sources, axis=0))

    ratio, matrix = table["C4_over_C2"], combined.covariance
    variance = matrix[:, 3, 3] - 2 * ratio * matrix[:, 1, 3] + ratio**2 * matrix[:, 1, 1]
    assert table["C4_over_C2_err"] == pytest.approx(np.sqrt(variance) / table["C2"])


def test_without_pileup_the_mean_and_the_distribution_are_those_of_all_events(events):
    options = OPTIONS | {"alpha": 0, "replicas": 0, "scan": "k=1,2", "define": "k=1"}
    options["count"] = ["p=k * nProton", "pbar=nAnti"]
    parts = [{k: c[part] for k, c in events.items()} for part in (slice(500), slice(500, None))]
    combined, whole = hp.combine([hp.run(p, **options) for p in parts]), hp.run(events, **options)
    for key, column in whole.distributions.items():
        held = whole.distributions["measured"] > 0
        assert combined.distributions[key][combined.distributions["measured"] > 0] == pytest.approx(
            column[held]
        )
    for key in ("scan_value", "class_index", "events", "C1"):
        assert combined.by_scan[key] == pytest.approx(whole.by_scan[key])
    assert combined.by_multiplicity["events"].tolist() == whole.by_multiplicity["events"].tolist()
    assert combined.by_multiplicity["C1"][:3] == pytest.approx(whole.by_multiplicity["C1"][:3])


def test_errors_match_the_spread_and_unequal_means_add_no_fluctuations():
    rng, pulls = np.random.default_rng(2), []
    options = {"mult": "m", "count": "n", "alpha": 0, "edges": range(60), "order": 3}
    options |= {"max_mult": 59, "replicas": 100}

    def period(size, mean):
        return hp.run({"m": rng.integers(0, 60, size), "n": rng.poisson(mean, size)}, **options)

    for _ in range(3):
        table = hp.combine([period(60_000, 3), period(150_000, 6)]).by_centrality
        keys = ("C2_over_C1", "C3_over_C2", "measured_C3_over_C2")
        pulls.append([(table[key] - 1) / table[f"{key}_err"] for key in keys])
    pulls = np.concatenate(pulls, axis=1)
    assert pulls.mean(axis=1) == pytest.approx(0, abs=0.25)
    assert pulls.std(axis=1) == pytest.approx(1, abs=0.15)


def test_the_command_writes_an_ordinary_result(periods, cli):
    periods[0].meta["warnings"].append("Look at this.")
    for name, period in zip(("early", "late"), periods, strict=True):
        period.write(f"{name}.root")
    status, output, _ = cli("combine", "early.root", "late.root", "-o", "both.root")
    assert status == 0
    assert "late: alpha = 0.055 (given)" in output
    both = hp.read("both.root")
    assert_same_tables(both, hp.combine(periods))
    assert both.meta["events"] == 20_000
    assert both.meta["warnings"] == ["early: Look at this."]
    assert cli("export", "both.root", "-o", "both.csv")[0] == 0
    assert "never overwritten" in cli("combine", "early.root", "late.root", "-o", "late.root")[2]
    assert "they share the input" in cli("combine", "both.root", "late.root")[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observable": "p"}, "their observables"),
        ({"count": ["p=nAnti", "pbar=nProton"]}, "what they count"),
        ({"edges": [3, 10, 31]}, "their classes"),
        ({"order": 3}, "their values"),
        ({"efficiency": "p=0.8"}, "having an efficiency correction"),
        ({"systematics": True}, "having systematic errors"),
        ({"cut": "vz > 0"}, r"share the input .*events\.root"),
    ],
)
def test_unlike_or_overlapping_results_are_refused(events, change, message):
    options = OPTIONS | {"alpha": 0, "replicas": 0}
    results = [hp.run("events.root", **each) for each in (options, options | change)]
    with pytest.raises(hp.DataError, match=message):
        hp.combine(results)


def test_the_same_events_in_memory_are_refused(events):
    result = hp.run(events, **OPTIONS, alpha=0)
    with pytest.raises(hp.DataError, match="share their events"):
        hp.combine([result, result])


def test_periods_that_disagree_give_a_warning():
    rng = np.random.default_rng(0)
    options = {"mult": "m", "count": "n", "alpha": 0, "edges": [0], "order": 2, "replicas": 50}
    counts = rng.poisson(4, 5000), rng.binomial(8, 0.5, 5000)
    results = [hp.run({"m": rng.integers(0, 9, 5000), "n": n}, **options) for n in counts]
    with pytest.warns(hp.PileupWarning, match="disagree in C2_over_C1"):
        assert "FAILED" in repr(hp.combine(results))

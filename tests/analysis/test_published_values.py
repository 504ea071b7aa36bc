"""Derived values, the conserved baseline, a response and a reference, through every later step."""

import csv
import tarfile

import hist
import numpy as np
import pytest
import uproot
from support import any_classes, assert_same_tables, write_tree

import hep_pileup as hp
from hep_pileup._formats.results.config import as_config

pytestmark = any_classes
CONFIG = """
mult = "mult"
count = { p = "k > 1 ? wide : narrow", pbar = "anti", pi = "pions" }
define = { k = "1" }
scan = { k = [1, 2] }
observable = "p - pbar"
response = { p = "embedding.root:h" }
derived = { Sigma_total = "C2_over_total / 2", x = "C2 - C1", _ = "x" }
volume-from = "pi"
baryons = "baryons.txt"
antibaryons = [9, 5]
edges = [20, 5]
npart = [70, 30]
max-mult = 40
alpha = 0
order = 2
replicas = 10
systematics = true
"""


@pytest.mark.long
def test_scans_periods_plots_and_exports(here, cli):
    pytest.importorskip("matplotlib")
    pytest.importorskip("hepdata_lib")
    rng = np.random.default_rng(0)
    true = rng.integers(0, 30, 100_000)
    embedding = hist.new.Reg(30, -0.5, 29.5).Reg(30, -0.5, 29.5).Double()
    with uproot.recreate("embedding.root") as file:
        file["h"] = embedding.fill(true, rng.binomial(true, 0.8))
    (here / "baryons.txt").write_text("80\n40\n")
    (here / "a.toml").write_text(CONFIG)
    for name in ("one", "two"):
        volume = 40 * rng.random(5000) ** 2
        shares = {"mult": 1, "narrow": 0.1, "wide": 0.2, "anti": 0.02, "pions": 0.3}
        write_tree(f"{name}.root", {key: rng.poisson(s * volume) for key, s in shares.items()})
        assert cli("run", f"{name}.root", "--config", "a.toml", "-o", f"r_{name}.root")[0] == 0
    one = hp.read("r_one.root")
    assert one.meta["settings"]["baryons"] == [80, 40]
    assert {str(here / "baryons.txt"), str(here / "embedding.root")} <= set(one.meta["files_read"])
    scan = one.by_scan
    np.testing.assert_allclose(scan["conserved_C2"][:2], one.by_centrality["conserved_C2"])
    np.testing.assert_allclose(scan["conserved_C1"], scan["C1"])
    assert (scan["C1"][2:] > 2 * scan["C1"][:2]).all()

    status, printed, _ = cli("combine", "r_one.root", "r_two.root", "-o", "both.root")
    assert status == 0
    assert "conserved baseline C2/C1" in printed
    both = hp.read("both.root")
    for table in (both.by_centrality, both.by_scan):
        for p in ("", "vfc_", "baseline_", "conserved_"):
            np.testing.assert_allclose(table[p + "x"], table[p + "C2"] - table[p + "C1"])
        assert (table["vfc_x_sys_response"] > 0).all()
        assert (table["Sigma_total_err"] > 0).all()
    with uproot.open("both.root") as file:
        graph = file["corrected/conserved_x_by_scan_0"]
        assert graph.member("fY").tolist() == both.by_scan["conserved_x"][::2].tolist()

    ax = hp.plot.by_centrality(
        one, "Sigma_total", ax=pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    )
    assert ax.get_ylabel() == r"$\Sigma_{\mathrm{total}}$"
    (line,) = (each for each in ax.lines if each.get_label() == "Conserved baryon number")
    assert line.get_ydata().tolist() == one.by_centrality["conserved_Sigma_total"][::-1].tolist()
    one.report("r.html")
    page = (here / "r.html").read_text()
    assert "The polynomials of the response" in page
    assert "Derived values: by centrality" in page
    both.export("r.tar.gz")
    with tarfile.open("r.tar.gz") as archive:
        assert b"Conserved baryon number" in archive.extractfile("sigma_total.yaml").read()
    hp.compare([one, both], "c.csv", labels=["one", "both"])
    with open("c.csv", newline="") as file:
        assert (
            float(next(csv.DictReader(file))["conserved_x"]) == one.by_centrality["conserved_x"][0]
        )

    (here / "again.toml").write_text(as_config(one, one.sample._tally))
    assert cli("run", "--config", "again.toml", "-o", "again.root")[0] == 0
    assert_same_tables(one, hp.read("again.root"))

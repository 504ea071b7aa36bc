"""Correct a TH2 that another program filled, with edges from a text file. It is simulated."""

from pathlib import Path

import numpy as np
import uproot

import hep_pileup as hp

events = uproot.open(Path(__file__).parents[1] / "data" / "simulated.root")["events"].arrays(
    library="np"
)
with uproot.recreate("analysis.root") as file:
    # Edges at integers for the multiplicity, at half-integers for the net protons.
    edges = [np.arange(1001.0), np.arange(-10.5, 70)]
    file["cumulants/hNetProton"] = np.histogram2d(events["mult"], events["N"], edges)
Path("cent_edge.txt").write_text("363\n302\n211\n144\n95\n")
Path("Npart.txt").write_text("343\n291\n228\n161\n111\n")

result = hp.correct(
    "analysis.root",
    hist="hNetProton",
    alpha="auto",
    edges="cent_edge.txt",
    npart="Npart.txt",
    order=4,
)
print(result)
result.write("th2_result.root", force=True)

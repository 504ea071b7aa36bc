"""From an event tree to corrected cumulants, in Python. The events are simulated."""

from pathlib import Path

import hep_pileup as hp

events = Path(__file__).parents[1] / "data" / "simulated.root"

sample = hp.fill(events, mult="mult", count="N")
result = hp.correct(sample, pileup="auto", order=4)
print(result)

table = result.by_centrality
print(f"\nC2 in 0-5%: {table['C2'][0]:.2f} +- {table['C2_err'][0]:.2f}")
result.write("quickstart.root", force=True)

"""Data after a cut against pileup, and the three ways to correct them. The events are simulated.

The cut removes large second collisions and leaves small ones, so the tail no longer says how much
pileup is left. Every collision here has a Poisson N with the mean 10, so the true C1 and C2 are 10.
"""

import warnings

import hep_pileup as hp

COLLISIONS = {"mean": 10, "mu": 0.125, "glauber_events": 3000, "events": 5e5, "force": True}
CUT = {"pileup_cut": 30}  # A second collision of 30 tracks passes with the chance 1 / e.
CLASSES = {"hist": "measured", "edges": [45], "max_mult": 62, "order": 2, "replicas": 100}

hp.simulate("uncut.root", alpha=0.06, seed=1, **COLLISIONS)
hp.simulate("cut.root", alpha=0.06, seed=1, **COLLISIONS, **CUT)
hp.simulate("cut_low_rate.root", alpha=0.02, seed=2, **COLLISIONS, **CUT)
# This stands for your simulation of the detector, with the cut applied to its overlaid events.
hp.simulate("model.root", alpha=0.06, seed=3, **COLLISIONS | {"events": 2e6}, **CUT)

model = {"model": "model.root", "model_singles": "model_singles", "model_pairs": "model_pairs"}
results = {
    "without the cut": hp.correct("uncut.root", pileup="auto", **CLASSES),
    "with a model of the cut": hp.correct("cut.root", **model, **CLASSES),
    "from two rates": hp.extrapolate(["cut_low_rate.root", "cut.root"], rates=[1, 3], **CLASSES),
}
with warnings.catch_warnings(action="ignore", category=hp.PileupWarning):
    results["wrong, fitted after the cut"] = hp.correct("cut.root", alpha="auto", **CLASSES)

for way, result in results.items():
    table = result.by_centrality
    values = (
        f"{name} = {table[name][0]:.3f} +- {table[name + '_err'][0]:.3f}" for name in ("C1", "C2")
    )
    print(f"{way}: {', '.join(values)}")

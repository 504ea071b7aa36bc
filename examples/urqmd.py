"""A closure test on a model tree laid out like UrQMD's. The events are simulated.

The model has no pileup. We overlay its events, correct them, and compare with the model itself.
"""

import awkward as ak
import numpy as np
import uproot

import hep_pileup as hp


def make_model_tree(path, size=200_000):
    rng = np.random.default_rng(0)
    lengths = rng.poisson(1 + 100 * rng.random(size) ** 3)
    total = lengths.sum()
    particles = {
        "pid": rng.choice(np.array([2212, 211, -211], np.int32), total),
        **{name: rng.normal(0, 0.6, total).astype(np.float32) for name in ("px", "py", "pz")},
    }
    tracks = ak.unflatten(ak.zip(particles), lengths)
    with uproot.recreate(path, compression=None) as file:
        naming = {"counter_name": lambda _: "mul", "field_name": lambda _, field: field}
        file.mktree("urqmd", {"tracks": tracks.type}, **naming).extend({"tracks": tracks})


make_model_tree("urqmd.root")

model = hp.fill(
    "urqmd.root",
    define={"pt": "sqrt(px^2 + py^2)", "y": "asinh(pz / hypot(pt, 0.938272))"},
    mult="Sum$(abs(pid) == 211)",
    count="Sum$(pid == 2212 && abs(y) < 0.5 && pt > 0.4)",
)
hp.simulate("urqmd_overlaid.root", overlay=model, alpha=0.05, events=500_000, force=True)

classes = {"edges": [10, 25, 45], "max_mult": 75, "order": 4}
corrected = hp.run(
    "urqmd_overlaid.root", mult="mult", count="N", alpha=0.05, **classes
).by_centrality
truth = hp.correct(model, alpha=0, **classes).by_centrality
for name in ("C1", "C2", "C3", "C4"):
    print(
        f"{name} in the top class: model {truth[name][0]:.2f}, with pileup "
        f"{corrected[f'measured_{name}'][0]:.2f}, corrected {corrected[name][0]:.2f} "
        f"+- {corrected[f'{name}_err'][0]:.2f}"
    )

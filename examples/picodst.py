"""Net protons from a tree laid out like STAR's picoDst. The events are simulated.

As in a split TClonesArray, the event's own fields are lists of length one.
"""

from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import hep_pileup as hp


def make_picodst(path):
    collisions = {"mu": 0.35, "anti_ratio": 0.2, "glauber_events": 5000, "tracks": True}
    hp.simulate("simulated.root", events=100_000, alpha=0.02, late=0.03, force=True, **collisions)
    events, rng = uproot.open("simulated.root:events").arrays(), np.random.default_rng(0)
    quarters = rng.multinomial(events.mult, [0.25] * 4).astype(np.uint16).T
    sides = ["NegEast", "PosEast", "NegWest", "PosWest"]
    header = {f"mRefMult3{side}": part for side, part in zip(sides, quarters, strict=True)}
    header["mNBTOFMatch"] = events.fast_mult.to_numpy().astype(np.uint16)
    header["mPrimaryVertexZ"] = rng.normal(0, 20, len(events)).astype(np.float32)
    header["mRunId"] = rng.integers(19151031, 19151041, len(events), np.int32)

    pt, y, charge = (ak.flatten(events[f"Track_{n}"]).to_numpy() for n in ("pt", "y", "charge"))
    phi = rng.uniform(0, 2 * np.pi, len(pt)).astype(np.float32)
    tracks = {
        "mPMomentumX": pt * np.cos(phi),
        "mPMomentumY": pt * np.sin(phi),
        "mPMomentumZ": np.hypot(pt, 0.938272) * np.sinh(y),
        "mNHitsFit": charge * rng.integers(15, 45, len(pt), np.int8),
        "mNSigmaProton": rng.normal(0, 1000, len(pt)).astype(np.int16),
    }
    branches = {
        "Event": ak.unflatten(ak.zip(header), np.ones(len(events), int)),
        "Track": ak.unflatten(ak.zip(tracks), events.nTrack),
    }
    with uproot.recreate(path) as file:
        types = {name: array.type for name, array in branches.items()}
        file.mktree("PicoDst", types, field_name=lambda a, b: f"{a}.{b}").extend(branches)


make_picodst("simulated.picoDst.root")
Path("bad_runs.txt").write_text("19151033\n19151036\n")

sample = hp.fill(
    "*.picoDst.root",
    tree="PicoDst",
    define={
        "pt": "hypot(Track.mPMomentumX, Track.mPMomentumY)",
        "y": "asinh(Track.mPMomentumZ / hypot(pt, 0.938272))",
        "identified": "abs(Track.mNSigmaProton / 1000) < 2 && abs(Track.mNHitsFit) > 20",
        "accepted": "identified && abs(y) < 0.5 && 0.4 < pt < 2",
    },
    mult="Event.mRefMult3NegEast + Event.mRefMult3PosEast"
    " + Event.mRefMult3NegWest + Event.mRefMult3PosWest",
    fast_mult="Event.mNBTOFMatch",
    count={
        "p": "Sum$(accepted && Track.mNHitsFit > 0)",
        "pbar": "Sum$(accepted && Track.mNHitsFit < 0)",
    },
    cut="abs(Event.mPrimaryVertexZ) < 30",
    bad_runs="bad_runs.txt",
    run_number="Event.mRunId",
)
print(hp.correct(sample, pileup="auto", observable="p - pbar", order=4))

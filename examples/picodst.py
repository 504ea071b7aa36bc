"""Write simulated events in the layout of STAR's picoDst, for picodst.toml to analyse.

As in a split TClonesArray, the event's own fields are lists of length one.
"""

from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import hep_pileup as hp

MASS = 0.938272
rng = np.random.default_rng(0)
collisions = {"mu": 0.35, "anti_ratio": 0.2, "glauber_events": 5000, "tracks": True}
hp.simulate("pico_events.root", events=100_000, alpha=0.02, late=0.03, force=True, **collisions)
events = uproot.open("pico_events.root:events").arrays()

quarters = rng.multinomial(events.mult, [0.25] * 4).astype(np.uint16).T
sides = ["NegEast", "PosEast", "NegWest", "PosWest"]
header = {f"mRefMult3{side}": part for side, part in zip(sides, quarters, strict=True)}
header["mNBTOFMatch"] = events.fast_mult.to_numpy().astype(np.uint16)
header["mRunId"] = np.sort(rng.integers(19151031, 19151041, len(events), np.int32))
header["mTriggerIds"] = rng.choice(np.uint32([820000, 820010]), len(events), p=[0.9, 0.1])

pt, y, charge = (ak.flatten(events[f"Track_{n}"]).to_numpy() for n in ("pt", "y", "charge"))
phi, pz = rng.uniform(0, 2 * np.pi, len(pt)).astype(np.float32), np.hypot(pt, MASS) * np.sinh(y)
tracks = {"mPMomentumX": pt * np.cos(phi), "mPMomentumY": pt * np.sin(phi), "mPMomentumZ": pz}
for axis, width in {"X": 0.3, "Y": 0.3, "Z": 20}.items():
    vertex = header[f"mPrimaryVertex{axis}"] = rng.normal(0, width, len(events)).astype(np.float32)
    origin = np.repeat(vertex, events.nTrack.to_numpy()) + rng.normal(0, 0.3, len(pt))
    tracks[f"mOrigin{axis}"] = origin.astype(np.float32)
hits = rng.integers(15, 45, len(pt), np.uint8)
tracks |= {"mNHitsFit": charge * hits.astype(np.int8), "mNHitsMax": hits, "mNHitsDedx": hits - 5}
tracks["mNSigmaProton"] = rng.normal(0, 1000, len(pt)).astype(np.int16)

# The TOF has a list of its own, into which the matched tracks point.
matched = ak.unflatten(rng.random(len(pt)) < 0.7, events.nTrack)
beta = (20_000 / np.hypot(1, MASS / np.hypot(pt, pz))).astype(np.uint16)
beta = ak.unflatten(beta, events.nTrack)[matched]
tracks["mBTofPidTraitsIndex"] = np.full(len(pt), -1, np.int16)
tracks["mBTofPidTraitsIndex"][ak.flatten(matched)] = ak.flatten(ak.local_index(beta))

branches = {
    "Event": ak.unflatten(ak.zip(header), np.ones(len(events), int)),
    "Track": ak.unflatten(ak.zip(tracks), events.nTrack),
    "BTofPidTraits": ak.zip({"mBTofBeta": beta, "mBTofMatchFlag": ak.ones_like(beta, dtype="u1")}),
}
with uproot.recreate("simulated.picoDst.root") as file:
    types = {name: array.type for name, array in branches.items()}
    file.mktree("PicoDst", types, field_name=lambda a, b: f"{a}.{b}").extend(branches)
Path("bad_runs.txt").write_text("19151033\n19151036\n")

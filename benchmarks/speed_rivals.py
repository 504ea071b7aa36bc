"""The other ways to fill the histogram, each a whole process: ``speed_rivals.py WAY PATTERN``.

Each prints the sum of N, so that `speed.py` can check that all did the same work.
"""

import glob
import sys
import time
import warnings

SIDES = ["NegEast", "PosEast", "NegWest", "PosWest"]
# The picoDst's selection. Protons are identified, well measured and come from the vertex.
PICO_MULT = " + ".join(f"Event.mRefMult3{side}" for side in SIDES)
PICO_CUT = (
    "abs(Event.mPrimaryVertexZ) < 30 && Event.mPrimaryVertexX^2 + Event.mPrimaryVertexY^2 < 4"
)
PICO_DEFINITIONS = {
    "pt": "sqrt(Track.mPMomentumX^2 + Track.mPMomentumY^2)",
    "y": "asinh(Track.mPMomentumZ / sqrt(pt^2 + 0.8804))",
    "dca2": " + ".join(f"(Track.mOrigin{a} - Event.mPrimaryVertex{a})^2" for a in "XYZ"),
}
PICO_COUNT = (
    "Sum$(Track.mNHitsFit > 20 && Track.mNHitsFit > 0.52 * Track.mNHitsMax && Track.mNHitsDedx > 5"
    " && abs(Track.mNSigmaProton) < 2000 && dca2 < 1 && pt > 0.4 && pt < 2 && abs(y) < 0.5)"
)
PICO_IN_CPP = r"""
auto square = [](double x) { return x * x; };
int count = 0;
for (size_t t = 0; t < Track.mNHitsFit.size(); ++t) {
  int fit = (signed char)Track.mNHitsFit[t];
  if (fit <= 20 || fit <= 0.52 * Track.mNHitsMax[t] || Track.mNHitsDedx[t] <= 5) continue;
  if (std::abs(Track.mNSigmaProton[t]) >= 2000) continue;
  double dca2 = square(double(Track.mOriginX[t]) - Event.mPrimaryVertexX[0]) +
                square(double(Track.mOriginY[t]) - Event.mPrimaryVertexY[0]) +
                square(double(Track.mOriginZ[t]) - Event.mPrimaryVertexZ[0]);
  double pt = std::sqrt(square(Track.mPMomentumX[t]) + square(Track.mPMomentumY[t]));
  double y = std::asinh(Track.mPMomentumZ[t] / std::sqrt(pt * pt + 0.8804));
  count += dca2 < 1 && pt > 0.4 && pt < 2 && std::abs(y) < 0.5;
}
return count;
"""
# What examples/picodst.toml adds to that. The protons by the TOF are counted in units of 1000.
RECIPE_IN_CPP = PICO_IN_CPP.replace(
    "  count += dca2 < 1 && pt > 0.4 && pt < 2 && std::abs(y) < 0.5;",
    """
  if (dca2 >= 1 || std::abs(y) >= 0.5) continue;
  count += pt > 0.4 && pt <= 0.8;
  int hit = Track.mBTofPidTraitsIndex[t];
  if (pt <= 0.8 || pt >= 2 || hit < 0 || !BTofPidTraits.mBTofMatchFlag[hit]) continue;
  double p2 = pt * pt + square(Track.mPMomentumZ[t]);
  double mass2 = p2 * (square(20000. / BTofPidTraits.mBTofBeta[hit]) - 1);
  count += 1000 * (mass2 > 0.6 && mass2 < 1.2);
""",
)
RECIPE_BAD_RUN = 19151033
PICO_TRACKS = ["NHitsFit", "NHitsMax", "NHitsDedx", "NSigmaProton"]
PICO_TRACKS += [f"{vector}{axis}" for vector in ("PMomentum", "Origin") for axis in "XYZ"]
PICO_EVENT = [*(f"RefMult3{side}" for side in SIDES), *(f"PrimaryVertex{axis}" for axis in "XYZ")]


def branches(pattern):
    if "pico" in pattern:
        return [f"Event.m{name}" for name in PICO_EVENT] + [f"Track.m{n}" for n in PICO_TRACKS]
    return ["mult", "pid", "pt", "y"] if "tracks" in pattern else ["mult", "N"]


def rdataframe(pattern, recipe=False):
    warnings.simplefilter("ignore")
    import ROOT

    ROOT.gErrorIgnoreLevel = ROOT.kError  # The picoDst's classes have no dictionary here.
    ROOT.EnableImplicitMT(2)
    frame = ROOT.RDataFrame("events", pattern)
    if "pico" in pattern:
        x, y, z = (f"double(Event.mPrimaryVertex{axis}[0])" for axis in "XYZ")
        frame = frame.Filter(f"std::abs({z}) < 30 && {x} * {x} + {y} * {y} < 4")
        frame = frame.Define("mult", PICO_MULT.replace(" +", "[0] +") + "[0]")
        if recipe:
            return whole_recipe(frame)
        frame = frame.Define("N", PICO_IN_CPP)
    elif "tracks" in pattern:
        frame = frame.Define("N", "Sum(pid == 2212 && abs(y) < 0.5 && pt > 0.4 && pt < 2)")
    counts = frame.Histo2D(("counts", "", 1200, -0.5, 1199.5, 200, -0.5, 199.5), "mult", "N")
    return counts.GetMean(2) * counts.GetEntries()


def whole_recipe(frame):
    """All but the trigger: RDataFrame cannot read a vector within a TClonesArray."""
    frame = frame.Filter(f"Event.mRunId[0] != {RECIPE_BAD_RUN}")
    frame = frame.Define("both", RECIPE_IN_CPP).Define("N", "both % 1000 + both / 1000")
    axes = ("counts", "", 1200, -0.5, 1199.5, 100, -0.5, 799.5, 60, -0.5, 59.5)
    frame = frame.Define("fast", "Event.mNBTOFMatch[0]")
    counts = frame.Histo3D(axes, "mult", "fast", "N")
    return counts.GetMean(3) * counts.GetEntries()


def plain_uproot(pattern):
    import awkward as ak
    import boost_histogram as bh
    import numpy as np
    import uproot

    counts = bh.Histogram(bh.axis.Regular(1200, -0.5, 1199.5), bh.axis.Regular(200, -0.5, 199.5))
    files, names = {pattern: "events"}, branches(pattern)
    if "pico" in pattern:
        for arrays in uproot.iterate(files, filter_name=names):
            counts.fill(*pico_in_awkward(arrays))
    elif "tracks" in pattern:
        for a in uproot.iterate(files, names):
            chosen = (a.pid == 2212) & (abs(a.y) < 0.5) & (a.pt > np.float64(0.4)) & (a.pt < 2)
            counts.fill(a.mult, ak.sum(chosen, axis=1))
    else:
        for a in uproot.iterate(files, names, library="np"):
            counts.fill(a["mult"], a["N"])
    return counts.values().sum(axis=0) @ np.arange(200)


def pico_in_awkward(arrays):
    import awkward as ak
    import numpy as np

    event = {name: arrays[f"Event.m{name}"][:, 0] * np.float64(1) for name in PICO_EVENT}
    track = {name: arrays[f"Track.m{name}"] * np.float64(1) for name in PICO_TRACKS}
    pt = np.sqrt(track["PMomentumX"] ** 2 + track["PMomentumY"] ** 2)
    y = np.arcsinh(track["PMomentumZ"] / np.sqrt(pt**2 + 0.8804))
    dca2 = sum((track[f"Origin{a}"] - event[f"PrimaryVertex{a}"]) ** 2 for a in "XYZ")
    fit = track["NHitsFit"]
    chosen = (fit > 20) & (fit > 0.52 * track["NHitsMax"]) & (track["NHitsDedx"] > 5)
    chosen = chosen & (abs(track["NSigmaProton"]) < 2000) & (dca2 < 1)
    chosen = chosen & (pt > 0.4) & (pt < 2) & (abs(y) < 0.5)
    x, y, z = (event[f"PrimaryVertex{axis}"] for axis in "XYZ")
    kept = (abs(z) < 30) & (x**2 + y**2 < 4)
    return sum(event[f"RefMult3{side}"] for side in SIDES)[kept], ak.sum(chosen, axis=1)[kept]


def floor(pattern):
    """The seconds that one core needs only to unpack the baskets, once they are in memory."""
    from hep_pileup._formats.events.sources import open_events
    from hep_pileup._formats.events.ttree.baskets import unpack

    seconds = 0
    for path in glob.glob(pattern):
        with open_events(path, "events") as events, open(path, "rb") as file:
            for name in branches(pattern):
                branch = events.sources[0].branches[name].branch
                for seek, size in zip(branch.seeks, branch.sizes, strict=True):
                    file.seek(seek)
                    stored = memoryview(file.read(size))
                    start = time.process_time()
                    unpack(stored, seek)
                    seconds += time.process_time() - start
    return seconds


if __name__ == "__main__":
    ways = {"rdataframe": rdataframe, "uproot": plain_uproot, "floor": floor}
    ways["recipe"] = lambda pattern: rdataframe(pattern, recipe=True)
    print(ways[sys.argv[1]](sys.argv[2]))

"""The other ways to fill the histogram, each a whole process: ``speed_rivals.py WAY PATTERN``.

Each prints the sum of N, so that `speed.py` can check that all did the same work.
"""

import glob
import sys
import time
import warnings


def rdataframe(pattern):
    warnings.simplefilter("ignore")
    import ROOT

    ROOT.EnableImplicitMT(2)
    frame = ROOT.RDataFrame("events", pattern)
    if frame.HasColumn("pid"):
        frame = frame.Define("N", "Sum(pid == 2212 && abs(y) < 0.5 && pt > 0.4 && pt < 2)")
    counts = frame.Histo2D(("counts", "", 1200, -0.5, 1199.5, 200, -0.5, 199.5), "mult", "N")
    return counts.GetMean(2) * counts.GetEntries()


def plain_uproot(pattern):
    import awkward as ak
    import boost_histogram as bh
    import numpy as np
    import uproot

    counts = bh.Histogram(bh.axis.Regular(1200, -0.5, 1199.5), bh.axis.Regular(200, -0.5, 199.5))
    if "tracks" in pattern:
        for a in uproot.iterate({pattern: "events"}, ["mult", "pid", "pt", "y"]):
            chosen = (a.pid == 2212) & (abs(a.y) < 0.5) & (a.pt > np.float64(0.4)) & (a.pt < 2)
            counts.fill(a.mult, ak.sum(chosen, axis=1))
    else:
        for a in uproot.iterate({pattern: "events"}, ["mult", "N"], library="np"):
            counts.fill(a["mult"], a["N"])
    return counts.values().sum(axis=0) @ np.arange(200)


def floor(pattern):
    """The seconds that one core needs only to inflate the baskets, once they are in memory."""
    import uproot

    from hep_pileup._formats.events.baskets import inflate

    seconds = 0
    for path in glob.glob(pattern):
        with uproot.open(path) as file, open(path, "rb") as raw:
            for branch in file["events"].values(filter_name=["mult", "N", "pid", "pt", "y"]):
                for basket in range(branch.num_baskets):
                    key = branch.basket_key(basket)
                    raw.seek(key.fSeekKey + key.fKeylen)
                    payload = memoryview(raw.read(key.fNbytes - key.fKeylen))
                    start = time.perf_counter()
                    inflate(payload, key.fObjlen)
                    seconds += time.perf_counter() - start
    return seconds


if __name__ == "__main__":
    ways = {"rdataframe": rdataframe, "uproot": plain_uproot, "floor": floor}
    print(ways[sys.argv[1]](sys.argv[2]))

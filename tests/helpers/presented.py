"""A result that has all there is to show, under labels that must stay text."""

import hist
import numpy as np
import pytest
import uproot

import hep_pileup as hp

CLASSES = [
    "centrality;mult_min;npart;npart_err",
    "=1+1 $x_{$;30;300;4",
    "<b>mid</b>;10;100;3",
    "_low;3;10;1",
]


def labelled_result():
    """From events.root of the fixture `events`."""
    mult = np.repeat(np.arange(61), 3)
    volume = hist.new.Reg(61, -0.5, 60.5).Reg(70, -0.5, 69.5).Double()
    volume.fill(mult, mult + np.tile([1, 2, 3], 61), weight=100)
    with uproot.recreate("volume.root") as file:
        file["joint"] = volume
    with pytest.warns(hp.PileupWarning):
        return hp.run(
            ["events.root", "gone.root"], skip_bad=True, mult="mult", weight="1 + (vz > 0)",
            count=["p=k * nProton", "pbar=nAnti"], define="k=1", scan="k=1,2",
            bad_runs=[22_000_005], run_number="run", variations={"near": {"cut": "-40 < vz"}},
            variation="near", observable="p - pbar", efficiency="p=0.8", alpha=0.05, order=2,
            classes=CLASSES, max_mult=55, volume="volume.root:joint", replicas=10, systematics=True,
        )  # fmt: skip

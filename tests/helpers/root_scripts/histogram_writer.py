"""Run by real ROOT: histograms in every container and state, and what ROOT reads from them."""

import json

import numpy as np
import ROOT

ROOT.gInterpreter.Declare(r"""
// What ClassDef and a compiled dictionary would give.
#define STORED(name) \
  static Version_t Class_Version() { return 1; } \
  TClass *IsA() const override { return TClass::GetClass(#name); } \
  void Streamer(TBuffer &b) override { b.WriteClassBuffer(IsA(), this); }
struct Extra { int fNumber = 1; };
struct OwnList : TList { double fScale = 2; STORED(OwnList) };
struct Deeper : Extra, OwnList { STORED(Deeper) };
struct OwnArray : TObjArray { STORED(OwnArray) };
struct OwnTH2 : TH2D { using TH2D::TH2D; int fMore = 3; STORED(OwnTH2) };
// Its bytes are not what its class describes, as with any streamer written by hand.
struct Odd : TNamed {
  int fFirst = 0;
  Odd() : TNamed("odd", "") {}
  void Streamer(TBuffer &b) override {
    auto start = b.WriteVersion(IsA(), true);
    TNamed::Streamer(b);
    b << 1.0 << 2.0;
    b.SetByteCount(start, true);
  }
  TClass *IsA() const override { return TClass::GetClass("TPaveText"); }
};
struct Undescribed : TList {
  TClass *IsA() const override { return TClass::GetClass("Undescribed"); }
};
template <class T> T *make() { return new T; }
""")

rng = np.random.default_rng(2)
mult = rng.integers(0, 30, 400)
rows = np.column_stack([mult, rng.poisson(mult / 8) - 1, rng.poisson(1, 400)]).astype(float)
np.save("rows.npy", rows.astype(int))
MULT, COUNT = (30, -0.5, 29.5), (20, -5.5, 14.5)
ROOT.TH1.AddDirectory(False)


def kept(item):
    ROOT.SetOwnership(item, False)
    return item


def pour(histogram, part=rows, weight=1.0):
    if histogram.InheritsFrom("THnBase"):
        for row in part:
            histogram.Fill(row, weight)
    else:
        for row in part[:, : max(2, histogram.GetDimension())].tolist():
            histogram.Fill(*row, weight)
    return kept(histogram)


def th2(name, part=rows):
    return pour(ROOT.TH2D(name, "", *MULT, *COUNT), part)


def holding(container, *items, name=None):
    for item in items:
        container.Add(kept(item))
    if name:
        container.SetName(name)
    return kept(container)


def store(file, **objects):
    for name, item in objects.items():
        file.WriteTObject(item, name)


with ROOT.TFile("containers.root", "RECREATE") as file:
    canvas = kept(ROOT.TCanvas("canvas"))
    canvas.Divide(2)
    canvas.cd(1)
    shown = th2("on_pad")
    shown.GetListOfFunctions().Add(kept(ROOT.TF2("fit", "[0] * x * y")))
    shown.Draw("colz")
    canvas.cd(2)
    holding(ROOT.THStack("stack", ""), th2("stacked")).Draw()
    canvas.Update()
    folder, pairs, holes = kept(ROOT.TFolder("top", "")), ROOT.TMap(), ROOT.TObjArray()
    folder.AddFolder("sub", "").Add(th2("in_folder"))
    pairs.Add(kept(ROOT.TObjString("key")), th2("mapped"))
    holes.AddAt(th2("after_holes"), 3)
    twice, referred = th2("twice"), th2("referred")
    reference = ROOT.TRef(referred)
    store(
        file,
        canvas=canvas,
        folder=folder,
        pairs=pairs,
        holes=holes,
        hashed=holding(ROOT.THashList(), th2("in_hashed")),
        ordered=holding(ROOT.TOrdCollection(), th2("in_ordered")),
        own=holding(
            ROOT.TList(),
            holding(ROOT.make["OwnList"](), th2("in_own"), name="first"),
            holding(ROOT.make["Deeper"](), th2("in_deeper"), name="second"),
            holding(ROOT.make["OwnArray"](), th2("in_array")),
        ),
        mixed=holding(
            ROOT.TList(), ROOT.Odd(), th2("after_odd"), twice, twice, referred, th2("x" * 300)
        ),
        derived=pour(ROOT.OwnTH2("derived", "", *MULT, *COUNT)),
    )
    file.mkdir("folder2").WriteTObject(th2("a/b:c"))

with ROOT.TFile("shown.root", "RECREATE") as file:
    canvas = kept(ROOT.TCanvas("picture"))
    th2("h", rows[:10]).Draw()
    store(file, picture=canvas)
    file.mkdir("data").WriteTObject(th2("h"))

with ROOT.TFile("poly.root", "RECREATE") as file:
    store(file, h=kept(ROOT.TH2Poly("h", "", 0, 1, 0, 1)))
with ROOT.TFile("undescribed.root", "RECREATE") as file:
    store(file, out=holding(ROOT.make["Undescribed"](), th2("h")))
with ROOT.TFile("odd.root", "RECREATE") as file:
    spoilt = th2("h")
    spoilt.GetListOfFunctions().Add(kept(ROOT.Odd()))
    store(file, h=spoilt, text=kept(ROOT.TPaveText()))

with ROOT.TFile("states.root", "RECREATE") as file:
    axes = np.array([MULT, COUNT, (9, -0.5, 8.5)]).T.copy()
    for kind in ("D", "F", "L", "I", "S", "C", "D_weighted", "D_empty"):
        dense = getattr(ROOT, f"THn{kind[0]}")(kind, "", 3, axes[0].astype(np.int32), *axes[1:])
        if kind == "D_weighted":
            dense.Sumw2()
        pour(dense, rows[: 0 if kind == "D_empty" else None], 0.25 if "weighted" in kind else 1.0)
        file.WriteTObject(dense, f"THn{kind}")

    def buffered(histogram, weight=1.0):
        histogram.SetBuffer(1000)
        return pour(histogram, rows, weight)

    emptied = buffered(ROOT.TH2D("", "", *MULT, *COUNT))
    emptied.BufferEmpty(0)
    spilled = ROOT.TH2D("", "", *MULT, *COUNT)
    spilled.SetBuffer(150)
    profile = ROOT.TProfile("", "", *MULT)
    store(
        file,
        waiting=buffered(ROOT.TH2F("", "", *MULT, *COUNT)),
        waiting_weighted=buffered(ROOT.TH2D("", "", *MULT, *COUNT), 0.25),
        waiting_3d=buffered(ROOT.TH3D("", "", *MULT, *COUNT, *COUNT)),
        no_range=pour(ROOT.TH2D("", "", 10, 0, 0, 10, 0, 0)),
        emptied=emptied,
        spilled=pour(spilled),
        waiting_profile=buffered(profile),
        plain_profile=pour(ROOT.TProfile("", "", *MULT)),
    )

    by_label = {name: ROOT.TH2D("", "", 3, 0, 3, 3, 0, 3) for name in ("labelled", "words")}
    for m, n, _ in rows.astype(int).tolist():
        by_label["labelled"].Fill(str(m), str(n), 1)
        by_label["words"].Fill(str(m), "odd" if n % 2 else "even", 1)
    by_label["labelled"].LabelsOption("a", "X")
    shifted = pour(ROOT.TH2D("", "", *MULT, 20, 0, 20), rows + np.array([0, 5, 0]))
    for number in range(1, 21):
        shifted.GetYaxis().SetBinLabel(number, f"{number - 6:+d}")
    decorated, misleading = th2(""), th2("")
    for number in range(1, 31, 5):
        decorated.GetXaxis().SetBinLabel(number, str(number - 1))
        misleading.GetXaxis().SetBinLabel(number, str(2 * number))
    decorated.GetXaxis().SetBinLabel(30, "pileup")
    store(file, **by_label, shifted=shifted, decorated=decorated, misleading=misleading)

# Maps, with ROOT's value at each of some points.
expected = {}
with ROOT.TFile("maps.root", "RECREATE") as file:

    def add(name, item, value, points):
        file.WriteTObject(item, name)
        values = [value(item.FindFixBin(*point)) for point in points.tolist()]
        expected[name] = {"points": points.tolist(), "values": values}

    for number in range(40):
        bins, low = int(rng.integers(1, 60)), round(rng.uniform(-3, 3), 1)
        steps = ROOT.TH1D("", "", bins, low, round(low + rng.integers(1, 50) / 10, 1))
        for each in range(bins):
            steps.SetBinContent(each + 1, each + 1)
        edges = np.array([steps.GetBinLowEdge(each) for each in range(2, bins + 1)])
        near = [edges, edges.round(6), edges.astype(np.float32), np.nextafter(edges, -9), [low]]
        add(f"steps{number}", steps, steps.GetBinContent, np.concatenate(near)[:, None])

    AXES = (4, 0, 1, 3, 0, 1, 2, 0, 1)
    for size, name in enumerate(("TProfile", "TProfile2D", "TProfile3D"), 1):
        for state in ("", "_waiting"):
            profile = getattr(ROOT, name)("", "", *AXES[: 3 * size])
            if state:
                profile.SetBuffer(1000)
            for numbers in rng.random((60, size + 2)).tolist():
                profile.Fill(*numbers)
            add(name + state, profile, profile.GetBinContent, rng.random((40, size)))

    for option in ("kFCP", "kFWilson", "kBUniform", "kBJeffrey", "kBBayesian"):
        for variant in ("mean", "mode", "priors", "weights"):
            efficiency = ROOT.TEfficiency("", "", *AXES[:6])
            efficiency.SetDirectory(ROOT.nullptr)
            efficiency.SetBetaAlpha(3)
            efficiency.SetStatisticOption(getattr(ROOT.TEfficiency, option))
            efficiency.SetPosteriorMode(variant == "mode")
            if variant == "priors":
                efficiency.SetBetaBinParameters(efficiency.GetGlobalBin(2, 1), 5, 2)
            if variant == "weights":
                efficiency.SetUseWeightedEvents()
            for chance, weight, x, y in rng.random((25, 4)).tolist():
                if variant == "weights":
                    efficiency.FillWeighted(chance < 0.7, weight, x, y)
                else:
                    efficiency.Fill(chance < 0.7, x, y)
            add(f"{option}_{variant}", efficiency, efficiency.GetEfficiency, rng.random((60, 2)))
with open("maps.json", "w") as output:
    json.dump(expected, output)

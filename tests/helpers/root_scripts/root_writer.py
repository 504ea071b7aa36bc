"""Run by real ROOT: the same simulated events in every layout, and what ROOT makes of them."""

import json

import numpy as np
import ROOT

ROOT.gSystem.Load("libROOTNTuple")
ROOT.gInterpreter.Declare(r"""
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleWriter.hxx>

struct Ev { int mult; std::vector<int> pid; std::vector<float> pt, y; };
struct Head { int mRefMult3; float mVz; int np[3]; };
struct PicoEvent : TObject {
  unsigned short mNeg, mPos; float mVz; short np[3]; ClassDef(PicoEvent, 1)
};
struct PicoTrack : TObject { float mPt, mY; int mPid; Float16_t mDca; ClassDef(PicoTrack, 1) };

std::vector<Ev> make_events() {
  TRandom3 rng(7);
  std::vector<Ev> all(5000);
  for (auto &e : all) {
    double size = 50 * std::pow(rng.Rndm(), 2) + (rng.Rndm() < 0.05) * 50 * std::pow(rng.Rndm(), 2);
    e.mult = rng.Poisson(size);
    for (int t = rng.Poisson(size / 2); t > 0; --t) {
      e.pid.push_back((rng.Rndm() < 0.5 ? 2212 : 211) * (rng.Rndm() < 0.7 ? 1 : -1));
      e.pt.push_back(rng.Rndm() < 0.05 ? 0.4f : rng.Exp(0.7));
      e.y.push_back(rng.Uniform(-1, 1));
    }
  }
  return all;
}
const auto all = make_events();

int count(const Ev &e, int pid) {
  int n = 0;
  for (size_t t = 0; t < e.pid.size(); ++t)
    n += e.pid[t] == pid && std::abs(e.y[t]) < 0.5 && e.pt[t] > 0.4;
  return n;
}

void write_tracks(const char *path, int compression, bool close) {
  auto file = new TFile(path, "RECREATE", "", compression);
  if (close) file->mkdir("deep")->cd();
  auto tree = new TTree("events", "");
  int mult, n, pid[200], fixed[3], grid[200][2];
  unsigned short up, down;
  unsigned long long bits;
  bool good;
  float pt[200], y[200], tenth;
  struct { float vz; int run; } leaves;
  std::vector<float> vpt;
  std::vector<char> vq;
  tree->Branch("mult", &mult, 4000);
  tree->Branch("up", &up); tree->Branch("down", &down); tree->Branch("tenth", &tenth);
  tree->Branch("bits", &bits); tree->Branch("good", &good); tree->Branch("n", &n);
  tree->Branch("pid", pid, "pid[n]/I"); tree->Branch("pt", pt, "pt[n]/F", 7000);
  tree->Branch("y", y, "y[n]/F"); tree->Branch("fixed", fixed, "fixed[3]/I");
  tree->Branch("grid", grid, "grid[n][2]/I"); tree->Branch("info", &leaves, "vz/F:run/I");
  tree->Branch("vpt", &vpt); tree->Branch("vq", &vq);
  tree->SetAlias("net", "up - down");
  tree->SetAlias("accepted", "abs(y)<0.5 && pt>0.4");
  tree->SetAlias("protons", "Sum$(pid==2212 && accepted)");
  for (size_t i = 0; i < all.size(); ++i) {
    auto &e = all[i];
    mult = e.mult; n = e.pid.size(); up = count(e, 2212); down = count(e, -2212);
    tenth = 0.1f * (i % 3); bits = i % 16; good = i % 5;
    leaves = {float(i % 100) - 50, int(i / 500)};
    vpt = e.pt; vq.clear();
    for (int t = 0; t < n; ++t) {
      pid[t] = e.pid[t]; pt[t] = e.pt[t]; y[t] = e.y[t]; vq.push_back(pid[t] > 0 ? 1 : -1);
      grid[t][0] = t % 2; grid[t][1] = pid[t] > 0;
    }
    fixed[0] = mult; fixed[1] = up; fixed[2] = down;
    tree->Fill();
    if (i == 2999) tree->AutoSave("SaveSelf");
  }
  if (close) { tree->Write(); file->Close(); } else file->Flush();
}

void write_objects() {
  TFile file("objects.root", "RECREATE");
  TTree pico("PicoDst", ""), reduced("fDst", "");
  TClonesArray event("PicoEvent"), tracks("PicoTrack");
  Head head;
  pico.Branch("Event", &event, 8000, 99); pico.Branch("Track", &tracks, 8000, 99);
  reduced.Branch("head", &head, 8000, 99);
  TNtuple tuple("tuple", "", "mult:N");
  for (size_t i = 0; i < all.size(); ++i) {
    auto &e = all[i];
    event.Clear(); tracks.Clear();
    auto h = (PicoEvent *)event.ConstructedAt(0);
    h->mNeg = e.mult / 2; h->mPos = e.mult - e.mult / 2; h->mVz = float(i % 100) - 50;
    h->np[0] = h->np[2] = 0; h->np[1] = count(e, 2212);
    for (size_t t = 0; t < e.pid.size(); ++t) {
      auto k = (PicoTrack *)tracks.ConstructedAt(t);
      k->mPt = e.pt[t]; k->mY = e.y[t]; k->mPid = e.pid[t]; k->mDca = 0.5;
    }
    head = {e.mult, h->mVz, {0, count(e, 2212), 0}};
    pico.Fill(); reduced.Fill(); tuple.Fill(e.mult, count(e, 2212));
  }
  file.Write();
}

void write_ntuple() {
  auto model = ROOT::RNTupleModel::Create();
  auto mult = model->MakeField<std::uint16_t>("mult");
  auto pid = model->MakeField<std::vector<int>>("pid");
  auto pt = model->MakeField<std::vector<float>>("pt");
  auto y = model->MakeField<std::vector<float>>("y");
  auto fixed = model->MakeField<std::array<int, 2>>("fixed");
  auto head = model->MakeField<std::vector<std::pair<int, bool>>>("pairs");
  ROOT::RNTupleWriteOptions options;
  options.SetMaxUnzippedPageSize(1000);
  auto writer = ROOT::RNTupleWriter::Recreate(std::move(model), "events", "rntuple.root", options);
  for (size_t i = 0; i < all.size(); ++i) {
    *mult = all[i].mult; *pid = all[i].pid; *pt = all[i].pt; *y = all[i].y;
    *fixed = {all[i].mult, count(all[i], 2212)};
    head->clear();
    for (int code : all[i].pid) head->emplace_back(code, code > 0);
    writer->Fill();
    if (i % 1500 == 1499) writer->CommitCluster();
  }
}
""")

for name, compression in {"zlib": 101, "lzma": 204, "lz4": 404, "zstd": 505, "none": 0}.items():
    ROOT.write_tracks(f"{name}.root", compression, True)
ROOT.write_objects()
ROOT.write_ntuple()
rows = np.array([[e.mult, ROOT.count(e, 2212), ROOT.count(e, -2212)] for e in ROOT.all], float)
np.save("rows.npy", rows.astype(int))

# What TTree::Draw gives for each expression, event by event.
EXPRESSIONS = [
    "up - down", "mult / 2", "mult % 7", "(up - 3) % 2", "up^2", "-up^2", "2^-up", "up**2 - 1",
    "mult / down", "sqrt(up - 2)", "log(up)", "log10(up)", "acos(up - 1)", "asin(up - 1)",
    "tenth > 0.1", "tenth == 0.1", "!up", "!up + 1", "!(up > 1) || down", "up > 1 && down",
    "up > 1 & down < 2", "bits & 6", "bits | 1", "bits << 2", "(bits & 4) == 4", "good",
    "good + good", "up > 2 ? mult : -1", "TMath::Abs(info.vz) < 30", "fabs(info.vz)", "info.run",
    "int(info.vz / 7)", "TMath::Floor(info.vz / 7)", "TMath::Nint(mult / 2)", "sign(info.vz)",
    "TMath::Sign(1., info.vz)", "max(up, down)", "TMath::Min(up, down)", "atan2(up, down + 1)",
    "TMath::Power(up, 0.5)", "exp(-up)", "TMath::Pi() * up", "pi * up", "fmod(info.vz, 7)",
    "1 + 2 * up - down / 4 * 2", "(up < 2) == (down < 1)", "fixed[1]", "Sum$(fixed)", "Length$(pt)",
    "Sum$(pt)", "Sum$(pt > 0.4)", "Sum$(pt[] * mult)", "Max$(pt)",
    "Sum$(pid == 2212 && abs(y) < 0.5)",
    "Min$(y)", "Alt$(pt[1], -1)", "Sum$(vpt > 0.4)", "Sum$(vq)", "Sum$(grid[][1])", "Sum$(grid)",
    "Sum$(pt > Sum$(pt) / n)", "net * 2",
]  # fmt: skip
with ROOT.TFile("zlib.root") as file:
    tree, drawn = file.Get("deep/events"), {}
    for text in EXPRESSIONS:
        size = tree.Draw(f"({text})", "", "goff")
        drawn[text] = [tree.GetV1()[i] for i in range(size)]
with open("drawn.json", "w") as output:
    json.dump(drawn, output)

keep = []


def filled(histogram, columns=(0, 1), weight=None):
    for row in rows[:, columns]:
        if histogram.InheritsFrom("THnBase"):
            histogram.Fill(np.ascontiguousarray(row), *[weight] * bool(weight))
        else:
            histogram.Fill(*map(float, row), *[weight] * bool(weight))
    keep.append(histogram)
    return histogram


ROOT.TH1.AddDirectory(False)
MULT, COUNT = (150, -0.5, 149.5), (40, -10.5, 29.5)
with ROOT.TFile("histograms.root", "RECREATE") as file:
    for kind in "DFIS":
        filled(getattr(ROOT, f"TH2{kind}")(f"TH2{kind}", "", *MULT, *COUNT)).Write()
    filled(ROOT.TH2D("integer_edges", "", 100 + 50, 0, 150, 100, 0, 100)).Write()
    filled(ROOT.TH2D("fine", "", 300, 0, 150, *COUNT)).Write()
    filled(ROOT.TH2D("swapped", "", *COUNT, *MULT), (1, 0)).Write()
    filled(ROOT.TH2D("short", "", 40, -0.5, 39.5, *COUNT)).Write()
    filled(ROOT.TH2D("weighted", "", *MULT, *COUNT), weight=0.25).Write()
    scaled = filled(ROOT.TH2F("scaled", "", *MULT, *COUNT))
    scaled.Scale(1 / 1024, "nosw2")
    scaled.Write()
    filled(ROOT.TH3D("TH3D", "", *MULT, *COUNT, *COUNT), (0, 1, 2)).Write()
    filled(ROOT.TH2D("wide", "", 75, -0.5, 149.5, *COUNT)).Write()
    filled(ROOT.TH2D("offset", "", 150, -0.3, 149.7, *COUNT)).Write()
    filled(ROOT.TH2D("clipped", "", *MULT, 4, -0.5, 3.5)).Write()
    filled(ROOT.TH2D("underflow", "", 100, 4.5, 104.5, *COUNT)).Write()
    filled(ROOT.TH2C("TH2C", "", *MULT, *COUNT)).Write()
    for name, weight in (("sparse", None), ("sparse_weighted", 0.25)):
        axes = np.array([COUNT, MULT, (1022, -10.5, 1011.5)]).T.copy()
        sparse = ROOT.THnSparseD(name, "", 3, axes[0].astype(np.int32), axes[1], axes[2], 100)
        if weight:
            sparse.Sumw2()
        filled(sparse, (2, 0, 1), weight).Write()
    for power in range(1, 9):
        profile = ROOT.TProfile(f"p{power}", "", *MULT)
        for mult, count, _ in rows:
            profile.Fill(mult, count**power)
        profile.Write()
    inner, outer = ROOT.TList(), ROOT.TList()
    inner.SetName("inner")
    inner.Add(filled(ROOT.TH2F("listed", "", *MULT, *COUNT)))
    outer.Add(inner)
    outer.Write("outer", ROOT.TObject.kSingleKey)

    # A TH2F stops counting at 2^24. Merging, unlike filling, can carry it further.
    ROOT.gInterpreter.Declare("void pour(TH2 &h, int n) { while (n--) h.Fill(1., 1.); }")
    stuck, half = (filled(ROOT.TH2F(name, "", *MULT, *COUNT)) for name in ("stuck", "merged"))
    ROOT.pour(stuck, 17_500_000)
    ROOT.pour(half, 9_000_000)
    stuck.Write()
    for histogram, name in ((stuck, "stuck_merged"), (half, "merged")):
        histogram.Add(histogram.Clone())
        histogram.Write(name)
    stuck.Scale(1e-3)
    stuck.Write("stuck_scaled")

    efficiency = ROOT.TEfficiency(
        "efficiency", "", 2, np.array([0.0, 1, 50]), 1, np.array([-1.0, 1])
    )
    for i in range(20):
        efficiency.Fill(i < 10, 0.5, 0.0)
        efficiency.Fill(i < 16, 1.5, 0.0)
    efficiency.Write()
    file.mkdir("folder").cd()
    filled(ROOT.TH2D("nested", "", *MULT, *COUNT)).Write()

# Copied while its writer still has it open, as a killed job leaves it.
ROOT.write_tracks("open.root", 101, False)
with open("open.root", "rb") as source, open("unclosed.root", "wb") as copy:
    copy.write(source.read())
